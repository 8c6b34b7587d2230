"""How far an answer rests on its priors, by power-scaling (Kallioinen et al. 2024)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.inference.arviz_adapter import array_statistics, smoothed_weights

WEAKER, STRONGER = 0.8, 1.25
SLIGHT = 1.01  # the power at which ArviZ takes the derivative


def power_scaling(
    answer: Float[np.ndarray, "chains draws"], log_densities: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Raise each density to a power by reweighting the draws, and see how the answer moves."""
    rows = {}
    for name, log_density in log_densities.items():
        (weaker, weak_k), (stronger, strong_k), (lower, _), (upper, _) = (
            smoothed_weights((power - 1) * log_density)
            for power in (WEAKER, STRONGER, 1 / SLIGHT, SLIGHT)
        )
        index = array_statistics().power_scale_sense(answer, lower, upper, 1 / SLIGHT, SLIGHT)
        rows[name] = {
            "mean_if_weaker": (weaker * answer).sum(),
            "mean_if_stronger": (stronger * answer).sum(),
            "sensitivity": float(np.nan_to_num(index)),
            "pareto_k": max(weak_k, strong_k),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("scaled")
