"""The marked Cox model in NumPyro: its parts, its priors and its specification."""
