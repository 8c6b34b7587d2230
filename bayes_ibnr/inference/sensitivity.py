"""How far an answer rests on its priors, by power-scaling (Kallioinen et al. 2024)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.inference.arviz_adapter import array_statistics, smoothed_weights
from bayes_ibnr.support.errors import InputError

WEAKER, STRONGER = 0.8, 1.25
SLIGHT = 1.01  # the power at which ArviZ takes the derivative


def sensitivity_of(
    answer: str, parameters: Mapping[str, np.ndarray], log_priors: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Power-scale the likelihood, all priors together, and each prior."""
    if not log_priors:
        raise InputError("This fit holds no log priors. Fit the model again by NUTS or Laplace.")
    together = np.sum(list(log_priors.values()), axis=0)
    densities = {"likelihood": parameters["log_likelihood"], "all priors": together, **log_priors}
    # A mixture's weights stay as they are, so each member's densities are centred.
    member = parameters.get("member", np.zeros_like(together, int))
    sizes = np.bincount(member.ravel()).clip(1)
    centred = {
        name: values - (np.bincount(member.ravel(), values.ravel()) / sizes)[member]
        for name, values in densities.items()
    }
    return power_scaling(parameters[answer], centred)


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
