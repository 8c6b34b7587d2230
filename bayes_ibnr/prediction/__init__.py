"""From fitted parameters to the distribution of IBNR counts."""
