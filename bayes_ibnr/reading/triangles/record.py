"""Step 4: the chosen series as arrays on one grid, in which an unknown cell is not a zero."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.calendar import MONTHS, Resolution, first_day, grain_labels, iso, month_of
from bayes_ibnr.reading.triangles.cumulative import CUMULATIVE
from bayes_ibnr.support.errors import InputError

MAX_CELLS = 50_000_000
SIGNIFICANCE, SIGNIFICANCE_OVER_SEGMENTS = 0.02, 1e-4  # below these, an empty diagonal was lost

ByCell = Float[np.ndarray, "segments origins ages"]
Mask = Bool[np.ndarray, "origins ages"]

ZERO_WEIGHT = 1 / 3  # A zero that was written is weaker evidence of a lost cell than a blank is.
MOSTLY_LATE = 1 / 3  # the share of origins without a first cell, from which those cells are zeros


@dataclass(frozen=True, eq=False)
class TriangleArrays:
    """Ages are in months, or in days where the origins are shorter than a month."""

    grain: Resolution
    segments: pd.MultiIndex
    origins: Int[np.ndarray, " origins"]
    ages: Int[np.ndarray, " ages"]
    now: int  # the day after the last diagonal

    @classmethod
    def of(
        cls, cells: pd.DataFrame, segments: pd.MultiIndex, grain: Resolution
    ) -> "TriangleArrays":
        origins, ages = np.unique(cells["origin"]), np.unique(_ages(cells, grain))
        if len(segments) * len(origins) * len(ages) > MAX_CELLS:
            raise InputError(f"The triangle has over {MAX_CELLS:,} cells. Use longer periods.")
        return cls(grain, segments, origins, ages, int(cells["end"].max()))

    @cached_property
    def ends(self) -> Int[np.ndarray, "origins ages"]:
        if self.grain.unit in MONTHS:
            return first_day(month_of(self.origins)[:, None] + self.ages)
        return self.origins[:, None] + self.ages

    @property
    def past(self) -> Bool[np.ndarray, "origins ages"]:
        return self.ends <= self.now

    def spread(self, cells: pd.DataFrame, column: str = "value") -> ByCell:
        """Return a column of the cells as an array, with NaN where there is none."""
        places = (
            cells["segment"].to_numpy(),
            pd.Index(self.origins).get_indexer(cells["origin"]),
            pd.Index(self.ages).get_indexer(_ages(cells, self.grain)),
        )
        inside = (np.min(places, 0) >= 0) & (cells["end"].to_numpy() <= self.now)
        array = np.full((len(self.segments), *self.ends.shape), np.nan)
        array[tuple(index[inside] for index in places)] = cells[column].to_numpy()[inside]
        return array

    def skipped(self, values: ByCell) -> Bool[np.ndarray, "origins ages"]:
        """Return the cells at dates with no valuation, as when only year ends were kept."""
        if self.grain.unit not in MONTHS:
            return np.zeros(self.ends.shape, bool)
        within = self.past & (self.grain.start(self.ends) != self.ends)
        periods = self.grain.number(self.ends - 1)
        valued = np.isfinite(values).any(0)
        with_end = np.isin(periods, periods[valued & ~within])
        return within & with_end & ~np.isin(periods, periods[valued & within])

    def name_of(self, segment: int) -> str:
        return ", ".join(self.segments[segment][1:])

    def describe(self, mask: Bool[np.ndarray, "origins ages"]) -> str:
        """Return the first of these cells, in words."""
        origin, age = np.argwhere(mask)[0]
        unit = "months" if self.grain.unit in MONTHS else "days"
        label = grain_labels(self.origins[[origin]], self.grain)[0]
        return f"origin {label} at {self.ages[age]} {unit}"


def _ages(cells: pd.DataFrame, grain: Resolution) -> np.ndarray:
    origins, ends = cells["origin"].to_numpy(), cells["end"].to_numpy()
    return month_of(ends) - month_of(origins) if grain.unit in MONTHS else ends - origins


@dataclass(frozen=True, eq=False)
class Measured:
    """One measure's totals to date. They leave out the increments that are `lost`."""

    totals: ByCell
    lost: Bool[np.ndarray, "segments origins ages"]
    skipped: Bool[np.ndarray, "origins ages"]
    written: Bool[np.ndarray, "segments origins ages"]  # where the file has a number


def measured(
    grid: TriangleArrays, values: ByCell, kind: str, *, omits_zeros: bool, real_zeros: bool
) -> Measured:
    """With `real_zeros`, a diagonal of zeros is believed, and only an absent one can be lost."""
    skipped, past, several = grid.skipped(values), grid.past, len(values) > 1
    level = SIGNIFICANCE_OVER_SEGMENTS / len(values) if several else SIGNIFICANCE
    parts = []
    for cells in values:
        lost = np.zeros_like(past)
        if grid.grain.unit in MONTHS:
            lost = lost_diagonals(cells, grid.ends, past & ~skipped, level, not real_zeros)
        if kind != CUMULATIVE:
            parts.append(from_increments(np.where(lost, np.nan, cells), past, skipped, lost))
            continue
        totals = from_totals(cells, past, skipped, lost, several or omits_zeros)
        if omits_zeros:
            after_all = np.cumsum(np.isfinite(totals.values)[:, ::-1], 1)[:, ::-1] == 0
            totals.values[after_all & past & ~lost] = 0
        parts.append(totals)
    by_segment = np.array([part.values for part in parts]), np.array([part.lost for part in parts])
    return Measured(*by_segment, skipped, np.isfinite(values))


def check_latest(grid: TriangleArrays, found: Measured, name: str) -> None:
    """Every origin's latest total must be known, and all segments must end on one date."""
    latest = grid.past & (grid.past.sum(1, keepdims=True) - 1 == np.arange(len(grid.ages)))
    missing = latest & (np.isnan(found.totals) | (found.lost & (grid.ends == grid.now)))
    for segment in np.flatnonzero(missing.any((1, 2))).tolist():
        known = found.written[segment] & ~found.lost[segment] & np.isfinite(found.totals[segment])
        last = int(grid.ends[known].max(initial=0))
        if last < grid.now and len(grid.segments) > 1:
            raise InputError(
                f"The segment {grid.name_of(segment)!r} ends on {iso(last - 1)}, and the others on "
                f"{iso(grid.now - 1)}. Reserves of two dates cannot be added. Add its later cells, "
                f"or leave out all cells after {iso(last - 1)}."
            )
        raise InputError(
            f"{name!r} has no value for {grid.describe(missing[segment])}, which is its latest "
            "cell. A missing cell is not a zero: write the total to date."
        )


class Totals(NamedTuple):
    """Totals to date, with NaN where they are unknown. They leave out the `lost` increments."""

    values: Float[np.ndarray, "origins ages"]
    lost: Mask


def lost_diagonals(
    cells: Float[np.ndarray, "origins ages"],
    ends: Int[np.ndarray, "origins ages"],
    due: Mask,
    level: float,
    zeros_count: bool,
) -> Mask:
    """Return the cells of the empty diagonals, where that has a probability below `level`.

    A cell's probability of being empty is the share of empty ones at its age on other diagonals.
    """
    absent = np.isnan(cells)
    empty = absent | (cells == 0)
    due = due & ~empty.all(1, keepdims=True)
    dates, diagonal = np.unique(ends, return_inverse=True)
    diagonal = diagonal.reshape(ends.shape)
    used = np.bincount(diagonal[due], minlength=len(dates)) > 0
    shown = ~empty if zeros_count else ~absent
    blank = used & (np.bincount(diagonal[due & shown], minlength=len(dates)) == 0)
    # Zeros on the last diagonal are for the checks of amounts to judge.
    last = diagonal[due].max(initial=0)
    blank[last] &= absent[due & (diagonal == last)].all()
    others = due & ~blank[diagonal]
    log_probabilities = np.log(((others & empty).sum(0) + 0.5) / (others.sum(0) + 1))
    evidence = np.where(absent, 1, ZERO_WEIGHT) * log_probabilities
    # Neighbouring diagonals are judged together.
    run = np.cumsum(used & ~blank)[diagonal]
    suspect = due & blank[diagonal]
    by_run = np.bincount(run[suspect], evidence[suspect], run.max() + 1)
    return suspect & (by_run[run] < np.log(level))


def from_increments(
    cells: Float[np.ndarray, "origins ages"], past: Mask, skipped: Mask, lost: Mask
) -> Totals:
    """An empty cell is a zero, unless `lost`. What came by a `skipped` date is in the next cell."""
    return Totals(np.where(past & ~skipped, np.nancumsum(cells, 1), np.nan), lost)


def from_totals(
    cells: Float[np.ndarray, "origins ages"],
    past: Mask,
    skipped: Mask,
    lost: Mask,
    starts_at_zero: bool,
) -> Totals:
    """An empty cell is unknown, unless its origin has had nothing yet and that is common."""
    values = np.where(lost, np.nan, cells)
    before_any = past & ~skipped & ~lost & (np.cumsum(np.isfinite(values), 1) == 0)
    with_rows = np.isfinite(values).sum(1) > 0
    first = (past & ~skipped).argmax(1)
    late = before_any[np.arange(len(cells)), first][with_rows]
    if not (starts_at_zero or (len(late) and late.mean() > MOSTLY_LATE)):
        before_any &= ~with_rows[:, None]
    return Totals(np.where(before_any, 0.0, values), np.zeros_like(past))
