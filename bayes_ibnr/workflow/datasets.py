"""A fit as labelled datasets, in the groups that ArviZ expects."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.data.features import PARTS
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.ibnr import IBNR

if TYPE_CHECKING:
    from xarray import Dataset

Variables: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def arviz_groups(
    draws: Mapping[str, Mapping[str, np.ndarray]],
    dimensions: Mapping[str, tuple[str, ...]],
    answer: IBNR,
) -> dict[str, "Dataset"]:
    """`reported` holds single periods only. Older rows, which pool several, have their own name."""
    forecast, chains = answer.forecast, len(draws["posterior"]["expected_ibnr"])
    pooled = len(forecast.reported) - forecast.single_periods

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
    ibnr = answer.by_row.sum(1).reshape(chains, -1)
    groups = {
        **{name: by_draw(arrays) for name, arrays in draws.items()},
        "observed_data": by_origin(forecast.reported),
        "posterior_predictive": by_origin(replicated, "chain", "draw") | by_draw({"ibnr": ibnr}),
    }
    return {name: _labelled(forecast, variables) for name, variables in groups.items() if variables}


def datasets_of(
    groups: Mapping[str, Mapping[str, np.ndarray]], outstanding: np.ndarray
) -> dict[str, "Dataset"]:
    """Of a reserve. Its draws pair up with the posterior's, unless it has been reordered."""
    import xarray

    def dataset(arrays: Mapping[str, np.ndarray]) -> "Dataset":
        data = xarray.Dataset(
            {
                name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(v.ndim - 2))), v)
                for name, v in arrays.items()
            }
        )
        return data.assign_coords({name: np.arange(data.sizes[name]) for name in ("chain", "draw")})

    chains = len(next(iter(groups["posterior"].values())))
    by_chain = outstanding.reshape(1 if len(outstanding) % chains else chains, -1)
    every = {**groups, "posterior_predictive": {"outstanding": by_chain}}
    return {name: dataset(arrays) for name, arrays in every.items() if arrays}


def _labelled(forecast: Forecast, variables: Variables) -> "Dataset":
    """States and delays keep their numbers as an index, and have their names beside those."""
    import xarray

    data = xarray.Dataset(variables)
    starts = to_dates(forecast.edges[:-1]).as_unit("ns")
    named = {"day": _WEEKDAYS, "covariate": list(forecast.snapshot.covariates)}
    if features := forecast.snapshot.features:
        named |= {f"{part}_term": features.effects(part) for part in PARTS}
    labels = {}
    for name, size in data.sizes.items():
        dated = {"period": starts[-size:], "origin": starts[-size:], "pooled_origin": starts[:size]}
        values = (named | dated).get(name, ())
        labels[name] = values if len(values) == size else np.arange(size)
        if name in ("state", "next_state"):
            labels[f"{name}_name"] = name, state_names(size)
    development = forecast.development
    if isinstance(development, MovingDevelopment) and data.sizes.get("delay_bin") == len(
        development.lags
    ):
        labels["delay"] = "delay_bin", _delay_names(development.lags, forecast.snapshot.period)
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
