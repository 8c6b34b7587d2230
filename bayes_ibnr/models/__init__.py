"""The models. Each goes from a snapshot to a NumPyro function, and on to a forecast."""
