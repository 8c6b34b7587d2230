"""A fit as labelled datasets, in the groups that ArviZ expects."""

from collections.abc import Mapping, Sized
from itertools import pairwise
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.data.features import PARTS, Features
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.ibnr import IBNR

if TYPE_CHECKING:
    from xarray import Dataset

Variables: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]

SITE = "site"  # the attribute that holds a variable's own name, where netCDF cannot
EFFECTS = ("delay_effects", "rate_effects", "size_effects")
EFFECT_UNITS = "the logarithm of a factor, for a level or for one unit of a number"
_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def arviz_groups(
    draws: Mapping[str, Mapping[str, np.ndarray]],
    dimensions: Mapping[str, tuple[str, ...]],
    answer: IBNR,
    log_densities: Float[np.ndarray, "chains draws periods"] | None,
) -> dict[str, "Dataset"]:
    """`reported` holds the periods that are modelled one by one. Older rows have their own name."""
    forecast, chains = answer.forecast, len(draws["posterior"]["expected_ibnr"])
    single = forecast.single_periods if log_densities is None else log_densities.shape[-1]
    pooled = len(forecast.reported) - single

    def by_origin(counts: np.ndarray, *leading: str) -> Variables:
        variables = {"reported": ((*leading, "origin"), counts[..., pooled:])}
        if pooled:
            variables["reported_pooled"] = ((*leading, "pooled_origin"), counts[..., :pooled])
        return variables

    replicated = forecast.replicated.reshape(chains, -1, len(forecast.reported))
    groups = {
        **{name: _by_draw(arrays, dimensions) for name, arrays in draws.items()},
        "observed_data": by_origin(forecast.reported),
        "posterior_predictive": by_origin(replicated, "chain", "draw"),
        "predictions": _by_draw({"ibnr": answer.by_row.sum(1).reshape(chains, -1)}, {}),
    }
    if log_densities is not None:
        groups["log_likelihood"] = {"reported": (("chain", "draw", "origin"), log_densities)}
    return {name: _labelled(forecast, variables) for name, variables in groups.items() if variables}


def reserve_groups(
    draws: Mapping[str, Mapping[str, np.ndarray]],
    outstanding: Float[np.ndarray, " draws"],
    cells: pd.DataFrame,
    features: Features | None,
) -> dict[str, "Dataset"]:
    """The reserve's draws pair up with the posterior's, unless it has been reordered."""
    chains = len(next(iter(draws["posterior"].values())))
    by_chain = outstanding.reshape(1 if len(outstanding) % chains else chains, -1)
    every = {**draws, "predictions": {"outstanding": by_chain}}
    dimensions = {"increment": ("cell",), "size_effects": ("size_term",)}
    groups = {name: _by_draw(arrays, dimensions) for name, arrays in every.items() if arrays}
    labels = {"size_term": features.effects("size")} if features else {}
    if "increment" in cells:
        groups["observed_data"] = {"increment": (("cell",), cells["increment"].to_numpy())}
        labels["cell"] = [f"{c.measure} {c.origin} at {c.age} months" for c in cells.itertuples()]
    return {name: _dataset(variables, labels) for name, variables in groups.items()}


def _by_draw(
    arrays: Mapping[str, np.ndarray], dimensions: Mapping[str, tuple[str, ...]]
) -> Variables:
    def axes(name: str, count: int) -> tuple[str, ...]:
        usual = dimensions.get(name, (f"{name}_term",))
        return usual if len(usual) == count else tuple(f"{name}_dim_{i}" for i in range(count))

    return {name: (("chain", "draw", *axes(name, v.ndim - 2)), v) for name, v in arrays.items()}


def _dataset(variables: Variables, labels: Mapping[str, Sized]) -> "Dataset":
    """Number the axes that have no labels. netCDF allows no slash, which a NumPyro scope adds."""
    import xarray

    data = xarray.Dataset()
    for name, (axes, values) in variables.items():
        notes = {SITE: name} if "/" in name else {}
        notes |= {"units": EFFECT_UNITS} if name in EFFECTS else {}
        data[name.replace("/", ".")] = [axis.replace("/", ".") for axis in axes], values, notes
    given = {name: own for name, own in labels.items() if data.sizes.get(name) == len(own)}
    return data.assign_coords({name: np.arange(size) for name, size in data.sizes.items()} | given)


def _labelled(forecast: Forecast, variables: Variables) -> "Dataset":
    """The names of states and delays have axes of their own, as ArviZ 1 takes only indexes."""
    sizes = {a: n for axes, v in variables.values() for a, n in zip(axes, v.shape, strict=True)}
    starts = to_dates(forecast.edges[:-1]).as_unit("ns")
    labels: dict[str, Sized] = {
        "day": _WEEKDAYS,
        "covariate": list(forecast.snapshot.covariates),
        "pooled_origin": starts[: sizes.get("pooled_origin")],
        **{name: starts[-sizes[name] :] for name in ("period", "origin") if name in sizes},
    }
    if features := forecast.snapshot.features:
        labels |= {f"{part}_term": features.effects(part) for part in PARTS}
    names = {"state_name": state_names(sizes["state"])} if "state" in sizes else {}
    if isinstance(forecast.development, MovingDevelopment) and "delay_bin" in sizes:
        names["delay"] = _delay_names(forecast.development.lags, forecast.snapshot.period)
    return _dataset(variables, labels).assign_coords(names)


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
