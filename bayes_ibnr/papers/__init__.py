"""The closed forms of the four papers, with fixed parameters."""
