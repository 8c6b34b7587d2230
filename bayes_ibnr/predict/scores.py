"""Scores of a predictive distribution against what came."""

import numpy as np
import pandas as pd
from jaxtyping import Shaped


def crps(draws: Shaped[np.ndarray, " draws"], outcome: float) -> float:
    """Return the continuous ranked probability score, E|X - y| - E|X - X'| / 2."""
    ordered, size = np.sort(draws).astype(float), len(draws)
    half_mean_difference = (2 * np.arange(size) + 1 - size) @ ordered / size**2
    return float(np.abs(ordered - outcome).mean() - half_mean_difference)


def score(draws: Shaped[np.ndarray, " draws"], outcome: float) -> dict[str, float | bool]:
    """The PIT is taken in the middle of its jump, as counts are discrete."""
    q05, q25, q75, q95 = np.quantile(
        draws, [0.05, 0.25, 0.75, 0.95], method="inverted_cdf"
    ).tolist()
    return {
        "outcome": outcome,
        "mean": float(draws.mean()),
        "sd": float(draws.std()),
        "5%": q05,
        "25%": q25,
        "75%": q75,
        "95%": q95,
        "error": float(draws.mean() - outcome),
        "crps": crps(draws, outcome),
        "inside_50": bool(q25 <= outcome <= q75),
        "inside_90": bool(q05 <= outcome <= q95),
        "pit": float((draws < outcome).mean() + (draws == outcome).mean() / 2),
    }


def totals(scores: pd.DataFrame) -> pd.DataFrame:
    """Average each model's scores. Bias is the summed error over the summed outcome."""
    by_model = scores.assign(absolute=scores["error"].abs()).groupby("model", sort=False)
    return pd.DataFrame(
        {
            "dates": by_model.size(),
            "bias": by_model["error"].sum() / by_model["outcome"].sum().replace(0, np.nan),
            "absolute_error": by_model["absolute"].mean(),
            "crps": by_model["crps"].mean(),
            "coverage_50": by_model["inside_50"].mean(),
            "coverage_90": by_model["inside_90"].mean(),
            "mean_pit": by_model["pit"].mean(),
            "converged": by_model["converged"].mean(),
        }
    )
