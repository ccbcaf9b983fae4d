"""The online predictor, and the scoring of any forecaster. Start reading at `pipeline`."""
