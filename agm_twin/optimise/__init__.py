"""The quadratic programs that predictive control and economic dispatch share."""
