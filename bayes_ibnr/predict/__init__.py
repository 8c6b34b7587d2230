"""From draws to distributions, cash flows and exhibits; and the classical baselines."""
