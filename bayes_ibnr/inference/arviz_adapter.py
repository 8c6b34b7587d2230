"""The one place that imports ArviZ, and that knows how 0.23 and 1.x differ."""

import functools
import sys
import tempfile
import warnings
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

MOST_PANELS = 40
TAIL_FROM, UNDERFLOW = 0.8, 700  # a quantile below the fitted tail, and a logarithm


@functools.cache
def arviz() -> ModuleType:
    with warnings.catch_warnings():
        # Version 0.23 announces its successor on import.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        try:
            return import_module("arviz")
        except OSError:
            return _import_without_home()


def _import_without_home() -> ModuleType:
    """Version 0.23 notes the day of its announcement in the home folder, and fails if it cannot."""
    from unittest import mock

    for name in [name for name in sys.modules if name.partition(".")[0] == "arviz"]:
        del sys.modules[name]
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("platformdirs.user_cache_dir", return_value=folder),
    ):
        return import_module("arviz")


@functools.cache
def array_statistics() -> Any:
    """Return ArviZ's statistics on plain arrays, which serve both generations and load sooner."""
    from arviz_stats.base import array_stats

    return array_stats


def chain_statistics(draws: Float[np.ndarray, "chains draws"]) -> tuple[float, float, float]:
    """Rank-normalised split R-hat, bulk ESS and tail ESS."""
    found = array_statistics()
    halves = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):  # stuck chains, which the verdict names
        tail = found.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(found.rhat(halves)), float(found.ess(draws, method="bulk")), float(tail)


def smoothed_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Pareto-smoothed importance weights that add up to 1, and their Pareto k."""
    if np.ptp(log_weights) < 1e-9:
        return np.full(log_weights.shape, 1 / log_weights.size), 0.0
    if np.quantile(log_weights, TAIL_FROM) < log_weights.max() - UNDERFLOW:
        # A few weights dwarf all others. ArviZ would fit a tail of zeros, and call it light.
        return special.softmax(log_weights), np.inf
    # ArviZ takes log likelihoods, whose negatives are the log weights of cross-validation.
    with np.errstate(over="ignore"):  # at a very large k, which the caller is told of
        smoothed, shape = array_statistics().psislw(-log_weights.ravel())
    return special.softmax(smoothed).reshape(log_weights.shape), float(shape)


def container(groups: dict[str, Any]) -> Any:
    """Return datasets as this version's container: an InferenceData or a DataTree.

    Version 1 refuses a figure of more than 40 panels, so there the longest arrays of the posterior
    go to the group `posterior_arrays`. Version 0.23 plots the first 40, so the shortest lead.
    """
    posterior = groups["posterior"]
    sizes = {name: values[0, 0].size for name, values in posterior.items()}
    names = sorted(sizes, key=lambda name: (sizes[name], not name.startswith("expected_")))
    ordered = posterior[names].assign_coords(posterior.coords)
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(**groups | {"posterior": ordered})
    import xarray

    shown = int((np.cumsum([sizes[name] for name in names]) <= MOST_PANELS).sum())
    groups = groups | {"posterior": ordered.drop_vars(names[shown:])}
    if names[shown:]:
        groups["posterior_arrays"] = ordered.drop_vars(names[:shown])
    return xarray.DataTree.from_dict(groups)
