"""Forecasts that use the pipes: the simulator beside the meters, blended with the predictor."""
