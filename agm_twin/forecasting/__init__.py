"""The online predictor, a file for each stage, and the scoring of forecasts."""
