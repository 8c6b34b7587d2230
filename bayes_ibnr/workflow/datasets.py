"""A fit as labelled datasets, in the groups that ArviZ expects."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.predict.development import MovingDevelopment

if TYPE_CHECKING:
    from xarray import Dataset

    from bayes_ibnr.workflow.fit import Fit

Variables: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def arviz_groups(fit: "Fit") -> dict[str, "Dataset"]:
    """`reported` holds single periods only. Older rows, which pool several, have their own name."""
    forecast, dimensions = fit.forecast, model_for(fit.model).dimensions
    chains, pooled = (
        len(fit.parameters["expected_ibnr"]),
        len(forecast.reported) - forecast.single_periods,
    )

    def by_draw(arrays: Mapping[str, np.ndarray]) -> Variables:
        def names(name: str, axes: int) -> tuple[str, ...]:
            usual = dimensions.get(name, (f"{name}_term",))
            return usual if len(usual) == axes else tuple(f"{name}_dim_{i}" for i in range(axes))

        return {k: (("chain", "draw", *names(k, v.ndim - 2)), v) for k, v in arrays.items()}

    def by_origin(counts: np.ndarray, *leading: str) -> Variables:
        variables = {"reported": ((*leading, "origin"), counts[..., pooled:])}
        if pooled:
            variables["reported_pooled"] = ((*leading, "pooled_origin"), counts[..., :pooled])
        return variables

    replicated = forecast.replicated.reshape(chains, -1, len(forecast.reported))
    ibnr = fit.ibnr().by_row.sum(1).reshape(chains, -1)
    groups = {
        "posterior": by_draw(fit.parameters),
        "sample_stats": by_draw(fit.statistics),
        "log_prior": by_draw(fit.log_priors),
        "observed_data": by_origin(forecast.reported),
        "posterior_predictive": by_origin(replicated, "chain", "draw") | by_draw({"ibnr": ibnr}),
    }
    return {name: _labelled(fit, variables) for name, variables in groups.items() if variables}


def _labelled(fit: "Fit", variables: Variables) -> "Dataset":
    """States and delays keep their numbers as an index, and have their names beside those."""
    import xarray

    data = xarray.Dataset(variables)
    starts = to_dates(fit.forecast.edges[:-1]).as_unit("ns")
    named = {"day": _WEEKDAYS, "covariate": fit.provenance["covariates"]}
    labels = {}
    for name, size in data.sizes.items():
        dated = {"period": starts[-size:], "origin": starts[-size:], "pooled_origin": starts[:size]}
        values = (named | dated).get(name, ())
        labels[name] = values if len(values) == size else np.arange(size)
        if name in ("state", "next_state"):
            labels[f"{name}_name"] = name, state_names(size)
    development = fit.forecast.development
    if isinstance(development, MovingDevelopment) and data.sizes.get("delay_bin") == len(
        development.lags
    ):
        labels["delay"] = "delay_bin", _delay_names(development.lags, fit.snapshot.period)
    return data.assign_coords(labels)


def state_names(states: int) -> list[str]:
    """States are in the order of their claim rates."""
    usual = {1: ["only state"], 2: ["lower rate", "higher rate"]}
    middles = (
        ["middle rate"] if states == 3 else [f"rate {n} of {states}" for n in range(2, states)]
    )
    return usual.get(states, ["lowest rate", *middles, "highest rate"])


def _delay_names(edges: np.ndarray, period: str) -> list[str]:
    closed = [
        f"{first} to {end - 1} {period}s"
        if end > first + 1
        else f"{first} {period}s"
        if end > first
        else "unused"
        for first, end in pairwise(edges)
    ]
    return [*closed, f"{edges[-1]} {period}s or more"]
