"""A fit as labelled datasets, in the groups that ArviZ expects."""

from typing import Any

import numpy as np

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.models.dynamic import SERIES
from bayes_ibnr.prediction.estimate import Estimate

_DIMENSIONS = {
    **dict.fromkeys(SERIES, ("period",)),
    **dict.fromkeys(("shapes", "state_means", "initial", "state_speed"), ("state",)),
    **dict.fromkeys(
        ("delay_weights", "delay_shapes", "delay_scales", "delay_log_means"), ("component",)
    ),
    **dict.fromkeys(("hazard", "delay_law"), ("delay_bin",)),
    **dict.fromkeys(("weekday", "report_weekday"), ("day",)),
    "transition": ("state", "next_state"),
    "covariates": ("covariate",),
}


def row_counts(fit: Estimate) -> np.ndarray:
    """The reported claims in each of the forecast's rows."""
    snapshot, edges = fit._snapshot, fit._forecast.edges
    rows = np.searchsorted(edges, snapshot.occurred, "right") - 1
    return np.bincount(rows, snapshot.counts, len(edges) - 1).astype(np.int64)


def arviz_groups(fit: Estimate) -> dict[str, Any]:
    import xarray

    starts = to_dates(fit._forecast.edges[:-1]).as_unit("ns")
    named = {
        "day": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"],
        "covariate": fit.provenance["covariates"],
    }

    def dataset(variables: dict[str, Any]) -> Any:
        data = xarray.Dataset(variables)
        labels = {
            name: starts[-size:]
            if name in ("period", "origin")
            else named.get(name, np.arange(size))
            for name, size in data.sizes.items()
        }
        return data.assign_coords(labels)

    def by_draw(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
        return {
            name: (
                ("chain", "draw", *_DIMENSIONS.get(name, (f"{name}_term",)))[: values.ndim],
                values,
            )
            for name, values in arrays.items()
        }

    chains = len(fit.parameters["expected_ibnr"])
    replicated = fit._forecast.replicated
    predictive = {
        "reported": (("chain", "draw", "origin"), replicated.reshape(chains, -1, len(starts))),
        "ibnr": (("chain", "draw"), fit.ibnr()._rows.sum(1).reshape(chains, -1)),
    }
    groups = {
        "posterior": by_draw(fit.parameters),
        "sample_stats": by_draw(fit._statistics),
        "observed_data": {"reported": (("origin",), row_counts(fit))},
        "posterior_predictive": predictive,
    }
    return {name: dataset(variables) for name, variables in groups.items() if variables}
