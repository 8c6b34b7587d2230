"""All that prediction needs from a fit, whichever model made it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.papers.pascal_hmm import normal_residuals
from bayes_ibnr.predict.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.predict.hidden import Hidden

MEMBER = "chain ladder"
ASSUMPTION = "Outside events, claims go on being reported as they were on the latest diagonals."
# Each purpose draws from its own stream, so asking for one table never changes another.
_STREAMS = (
    "intensity",
    "future",
    "total",
    "horizon",
    "origin",
    "report",
    "replicate",
    "amounts",
    "blend",
    "model error",
    "undated",
    "tail",
    "profile",
)


NO_OVERDISPERSION = 1e9  # a concentration so high that it adds no noise
# At or above this concentration, no Dirichlet noise is simulated. Older fits have the lower one.
NOISELESS = 1e12


@dataclass(frozen=True, eq=False)
class Guard:
    """Rows come in blocks of periods. A block of age k is known up to its lag k."""

    weight: Float[np.ndarray, ""]
    taken: Bool[np.ndarray, " draws"]  # which draws are the ladder's
    ages: Int[np.ndarray, " rows"]  # of each row's block, or the last lag if it is older
    reach: Float[np.ndarray, " rows"]  # the day from which reports are left to the Cox model
    # Over the forecast's mean intensities, so that a factor on those reaches the ladder too.
    # Rows at zero are left to the Cox model.
    ultimates: Float[np.ndarray, "draws rows"]
    left: Float[np.ndarray, "draws lags"]  # the share that is unreported after each lag
    dispersion: Float[np.ndarray, "draws lags"]  # of what follows each lag
    timing: Float[np.ndarray, "lags periods"]  # the share of a lag that each period completes

    @property
    def covered(self) -> Bool[np.ndarray, "draws rows"]:
        return self.taken[:, None] & (self.ultimates > 0)

    def pending(self, ahead: np.ndarray) -> Float[np.ndarray, "draws rows"]:
        """Return what comes within the ladder's reach, from so many periods ahead."""
        lags, grain = self.timing.shape
        passed = np.append(0, np.arange(lags - 1)[:, None] + self.timing[1:])
        places = np.interp(self.ages * grain + np.maximum(ahead, 0), np.arange(len(passed)), passed)
        before = np.minimum(places.astype(int), lags - 2)
        left = self.left - self.left[:, -1:].astype(float)
        steps = (places - before) * np.diff(left)[:, before]
        return self.ultimates * np.maximum(left[:, before] + steps, 0)


def random_stream(seed: int, purpose: str) -> np.random.RandomState:
    """NumPy promises never to change this generator, so a saved fit keeps its draws."""
    return np.random.RandomState([seed, _STREAMS.index(purpose)])


@dataclass(frozen=True, eq=False)
class Forecast:
    """A first axis of 1 in place of `draws` means that all draws share the value."""

    development: FixedDevelopment | MovingDevelopment
    intensity: Float[np.ndarray, "draws rows"]  # expected ultimate claims, drawn given the data
    mean_intensity: Float[np.ndarray, "_ rows"]  # its mean given the parameters
    concentration: Float[np.ndarray, "_ #rows"]  # of the Dirichlet noise in the cells
    states: Float[np.ndarray, "rows states"]  # P(state | data)
    residuals: Float[np.ndarray, " rows"]
    replicated: Int[np.ndarray, "draws rows"]  # reported counts, drawn again given the states
    longest_delay: int
    tail_factor: float | None
    # A segment's draws are reordered to line up with those of the other segments.
    order: Int[np.ndarray, " kept"] | None = None
    # With one set of parameters the distribution is exact: see `total_law`.
    chain: Float[np.ndarray, "rows states states"] | None = None
    shapes: Float[np.ndarray, "rows states"] | None = None
    scales: Float[np.ndarray, " rows"] | None = None
    # In place of the development's tail: the claims beyond the longest delay, over those within.
    tail_masses: Float[np.ndarray, "draws 1"] | None = None
    errors: Float[np.ndarray, "draws 1"] | None = None  # of the model; the intensities hold them
    guard: Guard | None = None  # All the other fields are the Cox model's, in every draw.

    @property
    def expected(self) -> Float[np.ndarray, " draws"]:
        """The Cox model's mean IBNR count, given each draw's parameters."""
        return (self.mean_intensity * self._own_pending(self.snapshot.observed_until)).sum(1)

    @property
    def stacked(self) -> tuple[Float[np.ndarray, "draws rows"], Float[np.ndarray, "_ #rows"]]:
        """The intensity and the concentration, with the guard's in the draws that it takes."""
        if (guard := self.guard) is None:
            return self.intensity, self.concentration
        excess = np.maximum(guard.dispersion[:, guard.ages] - 1, 1 / NO_OVERDISPERSION)
        return (
            np.where(guard.covered, self.mean_intensity, self.intensity),
            np.where(guard.covered, self.mean_intensity / excess, self.concentration),
        )

    @property
    def without_error(self) -> "Forecast":
        return self if self.errors is None else replace(self.scaled(1 / self.errors), errors=None)

    @property
    def without_guard(self) -> "Forecast":
        return replace(self, guard=None)

    def of_member(self, name: str) -> "Forecast":
        """Give all the draws to the guard, if that is named, or else to the Cox model."""
        if self.guard is None or name != MEMBER:
            return self.without_guard
        return replace(self, guard=replace(self.guard, taken=np.ones_like(self.guard.taken)))

    @property
    def snapshot(self) -> Snapshot:
        return self.development.snapshot

    @property
    def edges(self) -> Int[np.ndarray, " rows+1"]:
        return self.development.edges

    @property
    def reported(self) -> Int[np.ndarray, " rows"]:
        rows = np.searchsorted(self.edges, self.snapshot.occurred, "right") - 1
        return np.bincount(rows, self.snapshot.counts, len(self.edges) - 1).astype(np.int64)

    @property
    def single_periods(self) -> int:
        """How many of the latest rows are single periods, and not old ones pooled."""
        periods = np.diff(np.searchsorted(self.snapshot.edges, self.edges))
        return int((periods == 1)[::-1].cumprod().sum())

    def scaled(self, factors: Float[np.ndarray, "draws 1"] | float) -> "Forecast":
        return replace(
            self,
            intensity=(self.intensity * factors).astype(np.float32),
            mean_intensity=(self.mean_intensity * factors).astype(np.float32),
            scales=None if self.scales is None else self.scales * factors,
        )

    @cached_property
    def tail_starts(self) -> Float[np.ndarray, " rows"]:
        """The day on which each row passes the longest delay seen."""
        return (self.edges[:-1] + self.edges[1:]) / 2 + self.longest_delay

    @cached_property
    def _within_longest(self) -> Float[np.ndarray, "_ rows"]:
        starts = self.tail_starts
        return 1 - (self.development.pending(starts) - self.development.held_back(starts))

    def pending(self, days: np.ndarray | float) -> Float[np.ndarray, "_ rows"]:
        """Return the share of each row's intensity that is reported on or after these days."""
        own = self._own_pending(days)
        if (guard := self.guard) is None:
            return own
        beyond = np.where(days < guard.reach, self._beyond_guard, own)
        return np.where(guard.covered, guard.pending(self.snapshot.position(0, days)) + beyond, own)

    @cached_property
    def _beyond_guard(self) -> Float[np.ndarray, "draws rows"]:
        assert self.guard is not None
        return self._own_pending(self.guard.reach)

    def _own_pending(self, days: np.ndarray | float) -> Float[np.ndarray, "_ rows"]:
        fitted = self.development.pending(days)
        masses = self.tail_masses if self.tail_factor is None else self.tail_factor - 1
        if masses is None:
            return fitted
        # This tail replaces the fitted one, and decays over half the longest delay seen.
        waited = np.maximum(days - self.tail_starts, 0)
        stated = masses * self._within_longest * np.exp(-2 * waited / self.longest_delay)
        # A backlog is no part of the tail, however long it has waited.
        held = self.development.held_back(days)
        return np.maximum(fitted - held - (1 - self._within_longest), 0) + held + stated

    def tail(self, days: np.ndarray | float) -> Float[np.ndarray, "_ rows"]:
        """Return the part of `pending` whose own delay is longer than any seen."""
        days = np.maximum(days, self.tail_starts)
        return self._own_pending(days) - self.development.held_back(days)


def forecast_from(
    development: FixedDevelopment | MovingDevelopment,
    hidden: Hidden,
    *,
    longest_delay: int,
    tail_factor: float | None,
    seed: int,
    concentration: np.ndarray | float = NOISELESS,
) -> Forecast:
    return Forecast(
        development=development,
        intensity=hidden.intensity,
        mean_intensity=hidden.mean_intensity,
        concentration=np.atleast_2d(concentration),
        states=hidden.states[0],
        residuals=normal_residuals(hidden.below[0], hidden.above[0], seed),
        replicated=hidden.replicated,
        longest_delay=longest_delay,
        tail_factor=tail_factor,
    )
