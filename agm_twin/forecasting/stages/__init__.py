"""The stages of a forecast, a file each. `agm_twin.forecasting.pipeline` runs them in order."""
