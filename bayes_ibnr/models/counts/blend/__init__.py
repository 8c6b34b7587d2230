"""The default: several views of the dynamic model, weighted by their past forecasts."""
