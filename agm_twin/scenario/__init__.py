"""Scenario files: their keys, their checks, and the models that they describe."""
