"""How each row of claims comes to be reported, for each draw of the parameters.

A row is a period of occurrence, or several old ones pooled. Both kinds of development answer
one question: what share of a row's claims is reported on or after a given day?
"""

from dataclasses import dataclass
from functools import cached_property, partial

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.kernels.erlang import MAX_FAST_SHAPE, integrated_survival
from bayes_ibnr.papers.erlang_mixture import erlang_terms
from bayes_ibnr.predict.clock import clock_speed, cumulative_hazard, hazard_spline, lead_factor
from bayes_ibnr.predict.composition import CLASS_DELAYS, Composition, class_ages
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import CachedJit
from bayes_ibnr.support.runtime import float64, pad, padded_size

_BLOCK = 32  # draws, whose tables fit a core's cache


def _excess(
    points: Numbers, weights: Numbers, shapes: Numbers, scales: Numbers, any_shape: bool
) -> jax.Array:
    def one(mixture: tuple[Numbers, Numbers]) -> jax.Array:
        return integrated_survival(points, mixture[0], shapes, mixture[1], any_shape)

    return jax.lax.map(one, (weights, scales))


_EXCESS = {
    slow: CachedJit(partial(_excess, any_shape=slow), f"excess {slow}") for slow in (False, True)
}


@dataclass(frozen=True, eq=False)
class FixedDevelopment:
    """One Erlang mixture for all rows."""

    snapshot: Snapshot
    edges: Int[np.ndarray, " rows+1"]
    weights: Float[np.ndarray, "draws components"]
    shapes: Float[np.ndarray, " components"]
    scales: Float[np.ndarray, "draws components"]

    @float64
    def pending(self, days: np.ndarray | float) -> Float[np.ndarray, "draws rows"]:
        ages = np.stack([days - self.edges[1:], days - self.edges[:-1]]).astype(float)
        points, places = np.unique(np.maximum(ages, 0), return_inverse=True)
        points, slow = (
            pad(points, padded_size(len(points))),
            bool(self.shapes.max() > MAX_FAST_SHAPE),
        )
        table = np.asarray(_EXCESS[slow](points, self.weights, self.shapes, self.scales))
        excess = table[:, places.reshape(ages.shape)] - np.minimum(ages, 0)
        return np.clip((excess[:, 0] - excess[:, 1]) / np.diff(self.edges), 0, 1)

    def held_back(self, days: np.ndarray | float) -> float:
        return 0.0

    def survival(self, delays: Float[np.ndarray, " delays"]) -> Float[np.ndarray, " delays"]:
        """Return the mean probability that a delay exceeds these days."""
        mixtures = list(zip(self.weights[::50], self.scales[::50], strict=True))
        return np.mean([erlang_terms(delays, self.shapes, s, False)[0] @ w for w, s in mixtures], 0)


@dataclass(frozen=True, eq=False)
class MovingDevelopment:
    """The dynamic model's hazard, with each draw's simulated future of reporting."""

    snapshot: Snapshot
    edges: Int[np.ndarray, " rows+1"]
    window: Int[np.ndarray, ""]
    origins: Float[np.ndarray, " rows"]  # in periods from the start of the window
    recent: Bool[np.ndarray, " rows"]
    lags: Int[np.ndarray, " bins+1"]
    loadings: Float[np.ndarray, "2 bins+1"]
    hazard: Float[np.ndarray, "draws bins+1"]
    drift: Float[np.ndarray, "draws 2 rows"]
    activity: Float[np.ndarray, "draws times"]  # the last value holds for ever
    speed: Float[np.ndarray, "draws rows"] | None = None  # of the hidden state, up to format 3
    # In a stall, these shares have been held back. They come in over about as long again.
    held: Float[np.ndarray, "draws rows"] | None = None
    held_periods: Float[np.ndarray, "#draws 1"] | None = None
    # Of the last row's claims. Where it is not zero, time is that of `on_report_clock`.
    yet_to_occur: Float[np.ndarray, ""] | float = 0.0
    composition: Composition | None = None  # where the claims have features
    # These shares of the claims come from an event, and their hazard is multiplied by this ratio.
    event_shares: Float[np.ndarray, "draws rows"] | None = None
    event_hazard: Float[np.ndarray, "draws 1"] | None = None
    event_leads: Float[np.ndarray, " rows"] | None = None  # see `lead_factor`

    def _position(self, days: np.ndarray | float) -> np.ndarray:
        snapshot = self.snapshot.on_report_clock if self.yet_to_occur else self.snapshot
        return snapshot.position(int(self.window), days)

    # These tables have the draws last, so that looking up a time copies one block of memory.
    @cached_property
    def _activity(
        self,
    ) -> tuple[Float[np.ndarray, "times draws"], Float[np.ndarray, "times draws"]]:
        """The activity in each period, and its sum over the periods before."""
        activity = np.ascontiguousarray(self.activity.T)
        return activity, activity.cumsum(0) - activity

    def _clock(self, times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, "rows draws"]:
        activity, running = self._activity
        index = np.clip(np.floor(times), 0, len(activity) - 1).astype(int)
        clock = running[index] + (times - index)[:, None] * activity[index]
        clock[~self.recent] = times[~self.recent, None]
        return clock

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The speed of each row's own clock and its intercept, by bin, row and draw."""
        speed, intercept = np.empty((2, len(self.lags), len(self.origins), len(self.drift)))
        for first in range(0, len(self.drift), _BLOCK):
            some = slice(first, first + _BLOCK)
            block = clock_speed(self.drift[some], self.loadings, np)
            if self.speed is not None:
                block = block * self.speed[some, None]
            speed[..., some] = block.transpose(1, 2, 0)
        passed, entered = 0.0, self._clock(self.origins + self.lags[0])
        for place, lag in enumerate(self.lags):
            if place:
                earlier, entered = entered, self._clock(self.origins + lag)
                passed += speed[place - 1] * (entered - earlier)
            intercept[place] = passed - speed[place] * entered
        return speed, intercept

    @cached_property
    def _spline(self) -> Float[np.ndarray, "draws bins+1 4"]:
        return np.asarray(hazard_spline(self.hazard, self.lags, np))

    def pending(self, days: np.ndarray | float) -> Float[np.ndarray, "draws rows"]:
        pending = self._pending(days)
        if self.yet_to_occur:
            # Claims that are yet to occur are taken to be reported in step with the others.
            left = pending[:, -1] / np.maximum(
                self._pending(self.snapshot.observed_until)[:, -1], 1e-300
            )
            pending[:, -1] = np.maximum(pending[:, -1] - self.yet_to_occur * np.minimum(left, 1), 0)
        return pending

    def _pending(self, days: np.ndarray | float) -> Float[np.ndarray, "draws rows"]:
        held = self.held_back(days)
        if self.composition is None:
            pending = self._left(self._ages(days)) + held
        else:
            shares = self.composition.class_shares[..., self.composition.row_blocks]
            pending = np.einsum("dkr,kdr->dr", shares, self.pending_by_class(days))
        if self.event_shares is not None:
            events = np.nonzero(self.event_shares)
            usual = np.maximum(pending - held, 0)[events]
            timing = lead_factor(self._position(days) - self.origins, np.asarray(self.event_leads))
            ratios = (np.asarray(self.event_hazard) * timing)[events]
            pending[events] += self.event_shares[events] * (usual**ratios - usual)
        return pending

    def pending_by_class(self, days: np.ndarray | float) -> Float[np.ndarray, "classes draws rows"]:
        ages, held = self._ages(days), self.held_back(days)
        first_lag = self._ages_at(self.origins + self.lags[1])
        return np.array(
            [self._left(class_ages(ages, first_lag, own, np)) + held for own in CLASS_DELAYS]
        )

    def _left(self, ages: Numbers) -> Float[np.ndarray, "draws rows"]:
        return np.exp(-cumulative_hazard(self._spline, self.lags, np.asarray(ages)))

    def _ages(self, days: np.ndarray | float) -> Float[np.ndarray, "draws rows"]:
        return self._ages_at(np.maximum(self._position(days), self.origins))

    def _ages_at(self, times: Float[np.ndarray, " rows"]) -> Float[np.ndarray, "draws rows"]:
        cell = np.searchsorted(self.lags, times - self.origins, "right") - 1, np.arange(len(times))
        speed, intercept = (table[cell] for table in self._tables)
        return np.maximum(intercept + speed * self._clock(times), 0).T

    def held_back(self, days: np.ndarray | float) -> Float[np.ndarray, "draws rows"] | float:
        """Return the part of what is pending that waits in a backlog."""
        if self.held is None or self.held_periods is None:
            return 0.0
        times = np.maximum(self._position(days), self.origins)
        now = self._position(self.snapshot.observed_until)
        begun = np.maximum(now - self.held_periods, self.origins)
        building = np.clip((times - begun) / np.maximum(now - begun, 1e-9), 0, 1)
        return self.held * building * np.exp(-np.maximum(times - now, 0) / self.held_periods)

    def survival(self, delays: Float[np.ndarray, " delays"]) -> Float[np.ndarray, " delays"]:
        periods = delays / PERIOD_DAYS[self.snapshot.period]
        # Lag 0 covers half a period of delay, on average.
        ages = (periods + np.minimum(periods, 0.5))[None]
        spline = self._spline[::50]
        if self.composition is None:
            return np.exp(-cumulative_hazard(spline, self.lags, ages)).mean(0)
        by_class = [
            np.exp(
                -cumulative_hazard(spline, self.lags, np.asarray(class_ages(ages, 1.0, own, np)))
            ).mean(0)
            for own in CLASS_DELAYS
        ]
        return (
            self.composition.class_shares.mean(0)[:, self.composition.row_blocks].mean(1) @ by_class
        )
