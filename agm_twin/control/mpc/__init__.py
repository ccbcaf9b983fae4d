"""Predictive control on the learned AGM. docs/control.md gives the method."""
