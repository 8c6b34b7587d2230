"""Backtests, scores, chain-ladder baselines and checks of a fit."""
