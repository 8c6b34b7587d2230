"""Step 4: the chosen series as arrays on one grid, in which an unknown cell is not a zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from bayes_ibnr.data.calendar import MONTHS, Resolution, first_day, grain_labels, iso, month_of
from bayes_ibnr.reading.triangles import unknown
from bayes_ibnr.reading.triangles.cumulative import CUMULATIVE
from bayes_ibnr.support.errors import InputError

MAX_CELLS = 50_000_000
BY_CHANCE, BY_CHANCE_IN_ANY_SEGMENT = 0.02, 1e-4  # below these, an empty diagonal was lost

Cells = Float[np.ndarray, "segments origins ages"]


@dataclass(frozen=True, eq=False)
class Grid:
    """Ages are in months, or in days where the origins are shorter than a month."""

    grain: Resolution
    segments: pd.MultiIndex
    origins: Int[np.ndarray, " origins"]
    ages: Int[np.ndarray, " ages"]
    now: int  # the day after the last diagonal

    @classmethod
    def of(cls, cells: pd.DataFrame, segments: pd.MultiIndex, grain: Resolution) -> "Grid":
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

    def spread(self, cells: pd.DataFrame, column: str = "value") -> Cells:
        """A column of the cells as an array, with NaN where there is none."""
        places = (
            cells["segment"].to_numpy(),
            pd.Index(self.origins).get_indexer(cells["origin"]),
            pd.Index(self.ages).get_indexer(_ages(cells, self.grain)),
        )
        inside = (np.min(places, 0) >= 0) & (cells["end"].to_numpy() <= self.now)
        array = np.full((len(self.segments), *self.ends.shape), np.nan)
        array[tuple(index[inside] for index in places)] = cells[column].to_numpy()[inside]
        return array

    def skipped(self, values: Cells) -> Bool[np.ndarray, "origins ages"]:
        """The cells at dates on which the book was not valued, as when only year ends were kept."""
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
        """The first of these cells, in words."""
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

    totals: Cells
    lost: Bool[np.ndarray, "segments origins ages"]
    skipped: Bool[np.ndarray, "origins ages"]
    written: Bool[np.ndarray, "segments origins ages"]  # where the file has a number


def measured(
    grid: Grid, values: Cells, kind: str, *, omits_zeros: bool, real_zeros: bool
) -> Measured:
    """With `real_zeros`, a diagonal of zeros is believed, and only an absent one can be lost."""
    skipped, past, several = grid.skipped(values), grid.past, len(values) > 1
    level = BY_CHANCE_IN_ANY_SEGMENT / len(values) if several else BY_CHANCE
    parts = []
    for cells in values:
        lost = np.zeros_like(past)
        if grid.grain.unit in MONTHS:
            lost = unknown.lost_diagonals(cells, grid.ends, past & ~skipped, level, not real_zeros)
        if kind != CUMULATIVE:
            parts.append(
                unknown.from_increments(np.where(lost, np.nan, cells), past, skipped, lost)
            )
            continue
        totals = unknown.from_totals(cells, past, skipped, lost, several or omits_zeros)
        if omits_zeros:
            after_all = np.cumsum(np.isfinite(totals.values)[:, ::-1], 1)[:, ::-1] == 0
            totals.values[after_all & past & ~lost] = 0
        parts.append(totals)
    by_segment = np.array([part.values for part in parts]), np.array([part.lost for part in parts])
    return Measured(*by_segment, skipped, np.isfinite(values))


def check_latest(grid: Grid, found: Measured, name: str) -> None:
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
