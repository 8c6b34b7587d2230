"""EM, the model search, NUTS and their diagnostics."""
