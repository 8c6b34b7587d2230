"""Errors, limits and plumbing that every layer shares. Nothing here knows the model."""
