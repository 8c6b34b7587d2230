"""Simulated claims from the marked Cox model, with the truth behind them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import PERIODS, iso, period_edges, to_dates, to_days
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_whole
from bayes_ibnr.support.limits import MAX_PERIODS, MAX_ROWS, MAX_SEED

# Most claims come within a week, and a few after a year or more, as in motor liability.
_DELAY = {"weights": (0.72, 0.2, 0.06, 0.02), "shapes": (1, 1, 1, 2), "scales": (3, 18, 110, 260)}
_LEVELS = np.array([0.8, 1.0, 1.25])
_TRANSITION = np.array([[0.90, 0.09, 0.01], [0.04, 0.92, 0.04], [0.02, 0.13, 0.85]])


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated claims, those reported after the valuation date included."""

    claims: pd.DataFrame
    exposure: pd.DataFrame
    states: pd.Series
    valuation_date: str
    parameters: dict[str, float] = field(default_factory=dict)  # true ones, by their sites' names

    def true_ibnr(self, *, horizon_days: int | None = None) -> int:
        wait = to_days(self.claims["report_date"]) - to_days(self.valuation_date)
        return int(
            ((wait > 0) & (wait <= (np.inf if horizon_days is None else horizon_days))).sum()
        )

    def __repr__(self) -> str:
        return (
            f"<Simulation: {len(self.claims):,} simulated claims, {self.true_ibnr():,} of them "
            f"unreported at {self.valuation_date}>"
        )


def simulate(
    *,
    periods: int = 260,
    period: str = "week",
    start: DateLike = "2005-01-03",
    claims_per_period: float | None = None,
    arrivals: Any = None,
    delay: Any = None,
    exposure: Any = None,
    seed: int = 0,
) -> Simulation:
    """Draw claims from the model. By default the portfolio is of the 2019 paper's size.

    Args:
        claims_per_period: The middle state's mean in the default three-state chain: 440.
        arrivals: A `PascalHMM` for one period's claims at an exposure of 1, instead.
        delay: An `ErlangMixture` in days, or `delay(rng, times)` that returns a delay for each
            occurrence time, both in days, with times counted from `start`.
        exposure: One value for each period; 1 by default.
    """
    check_whole("periods", periods, 1, MAX_PERIODS)
    check_choice("period", period, PERIODS)
    rng = np.random.default_rng(check_whole("seed", seed, 0, MAX_SEED))
    first = parse_day("start", start)
    edges = period_edges(first, first, first + 366 * periods, period)[: periods + 1]
    weights = np.ones(periods) if exposure is None else np.asarray(exposure, float)
    if weights.shape != (periods,) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"exposure must be {periods} numbers, one a period, none negative.")
    if arrivals is None:
        mean = 440 if claims_per_period is None else claims_per_period
        scale = check_number("claims_per_period", mean, 0, above=True) / 200
        shapes, transition, initial = 200 * _LEVELS, _TRANSITION, np.full(3, 1 / 3)
    elif claims_per_period is None:
        shapes, scale = arrivals.shapes, arrivals.scale
        transition, initial = arrivals.transition, arrivals.initial
    else:
        raise InputError("Give claims_per_period or arrivals, not both.")
    states = draw_states(rng, initial, transition, periods)
    counts = rng.poisson(rng.gamma(shapes[states], scale) * weights)
    times = draw_times(rng, edges - first, counts)
    delays = _delay_sampler(delay)(rng, times)
    starts = to_dates(edges[:-1])
    claims = {
        "occurrence_date": to_dates(first + np.floor(times)),
        "report_date": to_dates(first + np.floor(times + delays)),
    }
    return Simulation(
        pd.DataFrame(claims),
        pd.DataFrame({"date": starts, "exposure": weights}),
        pd.Series(states, starts, name="state"),
        iso(edges[-1] - 1),
    )


def draw_states(
    rng: np.random.Generator,
    initial: Float[np.ndarray, " states"],
    transition: Float[np.ndarray, "states states"],
    periods: int,
) -> Int[np.ndarray, " periods"]:
    states, distribution = np.empty(periods, np.int64), initial
    for period, uniform in enumerate(rng.random(periods)):
        states[period] = np.searchsorted(distribution.cumsum()[:-1], uniform, "right")
        distribution = transition[states[period]]
    return states


def draw_times(
    rng: np.random.Generator, edges: np.ndarray, counts: Int[np.ndarray, " periods"]
) -> Float[np.ndarray, " claims"]:
    """Given the counts, times are uniform within their periods (2016, Theorem 5.2)."""
    if counts.sum() > MAX_ROWS:
        raise InputError(f"That would be more than {MAX_ROWS:,} claims. Simulate fewer.")
    return np.sort(rng.uniform(np.repeat(edges[:-1], counts), np.repeat(edges[1:], counts)))


def draw_erlang(
    rng: np.random.Generator, size: int, weights: Any, shapes: Any, scales: Any
) -> Float[np.ndarray, " size"]:
    chosen = rng.choice(len(weights), size, p=weights)
    return rng.gamma(np.asarray(shapes)[chosen], np.asarray(scales)[chosen])


def _delay_sampler(delay: Any) -> Callable[[np.random.Generator, np.ndarray], np.ndarray]:
    if callable(delay):
        return delay
    distribution = _DELAY if delay is None else {name: getattr(delay, name) for name in _DELAY}
    return lambda rng, times: draw_erlang(rng, len(times), **distribution)
