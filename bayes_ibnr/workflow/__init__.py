"""Fits, segments, backtests, updates and comparisons, for every kind of data."""
