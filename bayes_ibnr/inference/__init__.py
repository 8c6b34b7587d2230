"""NUTS, its diagnostics and accelerated EM, for any NumPyro function."""
