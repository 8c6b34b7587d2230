"""One fit from several: each draw is the same draw of one member, unchanged."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.inference.diagnostics import Diagnostics, diagnose_chains
from bayes_ibnr.models.base import ANSWER, Fitted
from bayes_ibnr.predict.composition import Mix
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast, random_stream

_FORECAST = ("intensity", "mean_intensity", "concentration", "replicated")
_DEVELOPMENT = ("hazard", "drift", "speed", "activity")


def members_by_draw(
    weights: Mapping[str, float], shape: tuple[int, ...], seed: int
) -> Int[np.ndarray, "chains draws"]:
    """Each member gets its exact share of the draws, in a random order."""
    size, edges = int(np.prod(shape)), np.cumsum(list(weights.values()))[:-1]
    places = (random_stream(seed, "blend").permutation(size) + 0.5) / size
    return np.searchsorted(edges, places).reshape(shape)


def mixed(fits: Mapping[str, Fitted], weights: Mapping[str, float], seed: int) -> Fitted:
    each = list(fits.values())
    if len(each) == 1:
        return each[0]
    # NUTS may have drawn more for some members than for others.
    shape = min(fit.parameters[ANSWER].shape for fit in each)
    member = members_by_draw(weights, shape, seed)

    def chosen(tables: list[np.ndarray]) -> np.ndarray:
        return np.stack([table[:, : shape[1]] for table in tables])[member, *np.indices(shape)]

    def by_name(groups: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        return {name: chosen([group[name] for group in groups]) for name in groups[0]}

    def by_draw(tables: list[np.ndarray]) -> np.ndarray:
        by_chain = chosen([table.reshape(shape[0], -1, *table.shape[1:]) for table in tables])
        return by_chain.reshape(-1, *by_chain.shape[2:])

    parameters = by_name([fit.parameters for fit in each]) | {"member": member}
    return Fitted(
        _mixed_forecast([fit.forecast for fit in each], list(weights.values()), by_draw),
        _all_diagnostics(fits, parameters[ANSWER]),
        parameters,
        by_name([fit.statistics for fit in each]),
        by_name([fit.log_priors for fit in each]),
        notes=tuple(dict.fromkeys(note for fit in each for note in fit.notes)),
        member_fits=dict(fits),
    )


def _mixed_forecast(forecasts: list[Forecast], weights: list[float], by_draw: Any) -> Forecast:
    parts = [f.development for f in forecasts if isinstance(f.development, MovingDevelopment)]
    clock = {name: by_draw([getattr(part, name) for part in parts]) for name in _DEVELOPMENT}
    if jumped := [part for part in parts if part.held is not None]:
        held = [np.zeros_like(part.speed) if part.held is None else part.held for part in parts]
        clock |= {"held": by_draw(held), "held_periods": jumped[0].held_periods}
    if mixes := [part.composition for part in parts if part.composition]:
        drawn = {name: by_draw([getattr(mix, name) for mix in mixes]) for name in Mix._fields}
        clock["composition"] = replace(mixes[0], **drawn)
    tables = {name: by_draw([getattr(part, name) for part in forecasts]) for name in _FORECAST}
    for name in ("states", "residuals"):
        tables[name] = np.average([getattr(part, name) for part in forecasts], 0, weights)
    return replace(forecasts[0], development=replace(parts[0], **clock), **tables)


def _all_diagnostics(fits: Mapping[str, Fitted], answers: np.ndarray) -> Diagnostics:
    """The mixture has converged if every member has, and its figures are the worst of theirs."""
    each = {name: fit.diagnostics for name, fit in fits.items()}
    failed = {name: found for name, found in each.items() if not found.converged}
    message = " ".join(f"The {name} member: {d.message}" for name, d in (failed or each).items())
    first = next(iter((failed or each).values()))
    if first.r_hat is None:
        return replace(first, message=message)
    figures = pd.DataFrame([vars(found) for found in each.values()])
    rows = {f"{name}: {key}": row for name, d in each.items() for key, row in d.quantities.items()}
    return Diagnostics(
        not failed,
        message,
        r_hat=float(figures["r_hat"].max()),
        ess_bulk=float(figures["ess_bulk"].min()),
        ess_tail=float(figures["ess_tail"].min()),
        divergences=int(figures["divergences"].sum()),
        quantities=diagnose_chains({ANSWER: answers}, ANSWER, 0).quantities | rows,
        attempts=[attempt for found in each.values() for attempt in found.attempts],
    )
