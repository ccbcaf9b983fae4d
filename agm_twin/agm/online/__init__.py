"""The parts of the online predictor. `agm.predictor.Predictor` puts them together."""
