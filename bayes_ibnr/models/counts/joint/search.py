"""Choosing the number of states and their shapes (2019, sections 3.2.3 and 3.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.models.counts.joint.hmm_em import (
    LEAST_DISPERSION,
    Control,
    EMResult,
    run_em,
    series_of,
)
from bayes_ibnr.models.counts.joint.likelihood import Arrivals
from bayes_ibnr.papers.pascal_hmm import PascalHMM, as_series
from bayes_ibnr.support.errors import InputError, check_choice, check_whole
from bayes_ibnr.support.limits import MAX_PERIODS, MAX_STATES
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import computing

_GAIN = 1e-5  # a smaller rise of the log-likelihood is none


@dataclass(frozen=True, eq=False)
class PascalHMMFit:
    """The chosen model. `trace` has a row for each model that the search kept on its way."""

    model: PascalHMM
    log_likelihood: float
    aic: float
    bic: float
    converged: bool
    trace: pd.DataFrame


def fit_pascal_hmm(
    counts: Any,
    multipliers: Any = None,
    *,
    states: int | None = None,
    max_states: int = 10,
    criterion: str = "aic",
    search: str = "fast",
    spreads: Sequence[int] = range(1, 17),
    device: str | None = None,
    progress: bool | None = None,
) -> PascalHMMFit:
    """Fit a Pascal-HMM with whole shapes to counts with known multipliers, by EM.

    Args:
        states: Fixes the number of states; otherwise `criterion`, "aic" or "bic", chooses it.
        search: "fast", or "paper" for the published procedure from each of the `spreads`.
    """
    counts, multipliers = as_series(counts, multipliers)
    check_whole("The number of periods", len(counts), 1, 50 * MAX_PERIODS)
    check_choice("criterion", criterion, ("aic", "bic"))
    check_choice("search", search, ("fast", "paper"))
    most = check_whole(
        "The number of states", max_states if states is None else states, 1, MAX_STATES
    )
    spreads = [check_whole("Each spread factor", spread, 1, 10**6) for spread in spreads]
    if not counts.any() or counts[multipliers == 0].any() or not spreads:
        raise InputError(
            "A fit needs a count above zero, a multiplier above zero wherever the count is, and "
            "at least one spread factor."
        )
    steps = len(spreads) if search == "paper" else most
    with computing(device), progress_bar("Searching", steps, progress) as bar:
        searcher = _Search(counts, multipliers, criterion, most, states is not None, bar)
        best = searcher.as_published(spreads) if search == "paper" else searcher.fast()
    model = PascalHMM(**{**best.arrivals._asdict(), "scale": float(best.arrivals.scale)})
    return PascalHMMFit(
        model,
        best.log_likelihood,
        searcher.score(best, "aic"),
        searcher.score(best, "bic"),
        best.converged,
        pd.DataFrame(searcher.trace),
    )


class _Search:
    def __init__(
        self,
        counts: np.ndarray,
        multipliers: np.ndarray,
        criterion: str,
        most: int,
        fixed: bool,
        bar: Any,
    ) -> None:
        self.series = series_of(counts, multipliers)
        self.counts, self.multipliers = counts[multipliers > 0], multipliers[multipliers > 0]
        self.criterion, self.most, self.fixed, self.bar = criterion, most, fixed, bar
        self.trace: list[dict[str, Any]] = []

    def score(self, fitted: EMResult, criterion: str | None = None) -> float:
        """Count parameters as the paper does: shapes, scale, transitions and initial state."""
        states = len(fitted.arrivals.shapes)
        cost = 2 if (criterion or self.criterion) == "aic" else np.log(len(self.counts))
        return float(cost * (states**2 + states) - 2 * fitted.log_likelihood)

    def note(self, stage: str, fitted: EMResult, spread: int | None = None) -> EMResult:
        self.trace.append(
            {
                "stage": stage,
                "spread": np.nan if spread is None else spread,
                "states": len(fitted.arrivals.shapes),
                "shapes": " ".join(f"{shape:.7g}" for shape in np.round(fitted.arrivals.shapes, 1)),
                "scale": float(fitted.arrivals.scale),
                "log_likelihood": fitted.log_likelihood,
                "aic": self.score(fitted, "aic"),
                "bic": self.score(fitted, "bic"),
            }
        )
        return fitted

    def best_of(self, starts: list[Arrivals], control: Control, keep: int = 1) -> list[EMResult]:
        return sorted(run_em(starts, self.series, control), key=lambda f: -f.log_likelihood)[:keep]

    def as_published(self, spreads: Sequence[int]) -> EMResult:
        """From each spread factor, run EM, the +1/-1 search and backward deletion."""
        control, found = Control(accelerate=False), []
        for spread in spreads:
            shapes = spread * np.arange(1.0, self.most + 1)
            scale = np.mean(self.counts / self.multipliers) / shapes.mean()
            (best,) = self.best_of([_start(shapes, scale, 0.01)], control)
            best = self.note("start", self.step_shapes(best, control), spread)
            while len(best.arrivals.shapes) > 1 and not self.fixed:
                (smaller,) = self.best_of(
                    [_without(best.arrivals, _least_probable_state(best.arrivals))], control
                )
                smaller = self.note("deleted", self.step_shapes(smaller, control), spread)
                if self.score(smaller) >= self.score(best):
                    break
                best = smaller
            found.append(best)
            self.bar.update()
        return min(found, key=self.score)

    def step_shapes(self, best: EMResult, control: Control) -> EMResult:
        """Raise each shape from the last, then lower each from the first, while that helps."""
        states = range(len(best.arrivals.shapes))
        moves = [(state, 1) for state in reversed(states)] + [(state, -1) for state in states]
        before = -np.inf
        while best.log_likelihood > before + _GAIN:
            before = best.log_likelihood
            for state, change in moves:
                while True:
                    shapes = best.arrivals.shapes + change * (np.array(states) == state)
                    if (np.diff(shapes, prepend=0) <= 0).any():
                        break
                    (moved,) = self.best_of([best.arrivals._replace(shapes=shapes)], control)
                    if moved.log_likelihood <= best.log_likelihood + _GAIN:
                        break
                    best = moved
        return best

    def fast(self) -> EMResult:
        """Search with real shapes, then round only the models that can still win."""
        relaxed: list[EMResult] = []
        for states in range(1, self.most + 1):
            splits = (
                [] if not relaxed else [_split(relaxed[-1].arrivals, i) for i in range(states - 1)]
            )
            relaxed.append(self.note("added", self.relax(self.starts(states) + splits)))
            self.bar.update()
            if (
                not self.fixed
                and np.argmin([self.score(fitted) for fitted in relaxed]) < states - 2
            ):
                break
        if self.fixed:
            return self.note("rounded", self.make_whole(relaxed[-1]))
        for states in range(len(relaxed) - 1, max(len(relaxed) - 4, 1), -1):
            larger = relaxed[states].arrivals
            smaller = self.relax([_without(larger, state) for state in range(states + 1)])
            if smaller.log_likelihood > relaxed[states - 1].log_likelihood + 1e-2:
                relaxed[states - 1] = self.note("deleted", smaller)
        whole: list[EMResult] = []
        for fitted in sorted(relaxed, key=self.score):
            if all(self.score(fitted) < self.score(other) for other in whole):
                whole.append(self.note("rounded", self.make_whole(fitted)))
        return min(whole, key=self.score)

    def starts(self, states: int) -> list[Arrivals]:
        """State means at quantiles of the rates, and evenly over their range; sticky and not."""
        telling = self.multipliers >= 0.2 * np.median(self.multipliers)
        rates = (self.counts / self.multipliers)[telling]
        mean, usual = self.counts.sum() / self.multipliers.sum(), np.median(self.multipliers)
        excess = max(rates.var() / mean / states**1.5 - 1 / usual, 10 * LEAST_DISPERSION / usual)
        places = (np.arange(states) + 0.5) / states
        low, high = np.quantile(rates, [0.01, 0.99])
        return [
            _start(np.maximum(means / excess, 1) * (1 + places / 100), excess, leak / states)
            for means in (np.quantile(rates, places), low + (high - low) * places)
            for leak in ((0.1, 1.0) if states > 1 else (1.0,))
        ]

    def relax(self, starts: list[Arrivals]) -> EMResult:
        leaders = self.best_of(starts, Control(1e-2, 24, free_shapes=True), keep=2)
        return self.best_of([leader.arrivals for leader in leaders], Control(1e-3, 200, True))[0]

    def make_whole(self, relaxed: EMResult) -> EMResult:
        """Round at many points of the ridge on which the state means stay put, then polish."""
        factors = np.geomspace(0.75, 1.33, 41)
        rounded = np.unique(
            np.maximum(np.round(np.outer(factors, relaxed.arrivals.shapes)), 1), axis=0
        )
        leaders = self.best_of(
            [_reshaped(relaxed.arrivals, s) for s in rounded], Control(limit=2), 4
        )
        (best,) = self.best_of([leader.arrivals for leader in leaders], Control(1e-4, 100))
        unit = np.eye(len(best.arrivals.shapes))
        for _ in range(20):
            moved = np.maximum(best.arrivals.shapes + np.vstack([unit, -unit]), 1)
            (near,) = self.best_of([_reshaped(best.arrivals, s) for s in moved], Control(1e-4, 8))
            if near.log_likelihood < best.log_likelihood + 1e-3:
                break
            best = near
        return self.best_of([best.arrivals], Control(1e-8, 5000))[0]


def _start(shapes: Float[np.ndarray, " states"], scale: float, leak: float) -> Any:
    size = len(shapes)
    transition = leak + (1 - leak * size) * np.eye(size)
    return _arrivals(shapes, scale, transition, np.ones(size))


def _arrivals(shapes: Any, scale: Any, transition: Any, initial: Any) -> Arrivals:
    return Arrivals(
        shapes, scale, transition / transition.sum(1, keepdims=True), initial / initial.sum()
    )


def _reshaped(arrivals: Arrivals, shapes: Any) -> Arrivals:
    return arrivals._replace(
        shapes=shapes, scale=arrivals.scale * arrivals.shapes.sum() / shapes.sum()
    )


def _least_probable_state(arrivals: Arrivals) -> int:
    return int(PascalHMM(**{**arrivals._asdict(), "scale": 1.0}).stationary.argmin())


def _without(arrivals: Arrivals, state: int) -> Arrivals:
    shapes, scale, transition, initial = arrivals
    keep = np.delete(np.arange(len(shapes)), state)
    # EM cannot leave a zero, so the moves that the deleted state served get a foothold.
    return _arrivals(
        shapes[keep], scale, transition[np.ix_(keep, keep)] + 1e-4, initial[keep] + 1e-4
    )


def _split(arrivals: Arrivals, state: int) -> Arrivals:
    """Split one state in two, a little apart, with less noise left to explain."""
    shapes, scale, transition, _ = arrivals
    copy = np.append(np.arange(len(shapes)), state)
    twins = copy == state
    apart = np.ones(len(copy))
    apart[twins] = np.exp(np.array([-0.7, 0.7]) / np.sqrt(shapes[state]))
    moves = np.asarray(transition)[np.ix_(copy, copy)] * np.where(twins, 0.5, 1) + 0.01 / len(copy)
    moves[twins, twins] *= 3
    return _arrivals(
        np.maximum(1.2 * shapes[copy] * apart, 1), scale / 1.2, moves, np.ones(len(copy))
    )
