"""What the values of each column look like, judged from a sample of the rows."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.spelling import VALID, is_missing
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.dates import parse_dates
from bayes_ibnr.reading.cells.numbers import distinct, labels, parse_numbers
from bayes_ibnr.support.errors import InputError

SAMPLE = 2000  # from the top of the table, and as many again from all of it
MOST_SEGMENTS = 200


class Column:
    """Each property is worked out when it is first asked for. None of them refuses anything."""

    def __init__(self, cells: pd.Series, table: Table) -> None:
        self.cells, self._table = cells, table

    @cached_property
    def filled(self) -> int:
        codes, values = distinct(self.cells)
        return int((~np.array([is_missing(value) for value in values])[codes]).sum())

    @cached_property
    def labels(self) -> np.ndarray:
        return labels(self.cells)

    @cached_property
    def days(self) -> Float[np.ndarray, " rows"]:
        """NaN where there is no date. An open order of day and month is taken as month first."""
        given = self._table.date_system, self._table.year_end, self._table.date_unit
        try:
            (dates,), _ = parse_dates([self.cells], None, *given)
        except InputError:
            (dates,), _ = parse_dates([self.cells], "mdy", *given)
        return np.where(dates.status == VALID, dates.days, np.nan)

    @cached_property
    def numbers(self) -> Float[np.ndarray, " filled"]:
        """The values of a column of numbers; empty for any other column."""
        readings = []
        for mark in self._table.decimal or ".,":
            with suppress(InputError):
                numbers = parse_numbers(self.cells, mark)[0]
                readings.append(numbers[np.isfinite(numbers)])
        # 1,200 and 1.200 can both be whole numbers.
        best = max(readings, key=lambda numbers: (len(numbers), (numbers % 1 == 0).sum()))
        return best if len(best) > self.filled / 2 else best[:0]

    @property
    def dates(self) -> int:
        """The number of distinct dates."""
        return len(np.unique(self.days[np.isfinite(self.days)]))

    @property
    def is_date(self) -> bool:
        """Amounts can pass for years or serial days, but not nearly all, nor so close together."""
        days = self.days[np.isfinite(self.days)]
        if not len(self.numbers):
            return len(days) > self.filled / 2
        return len(days) > 0.9 * self.filled and np.ptp(np.quantile(days, [0.05, 0.95])) < 60 * 365

    @property
    def is_whole(self) -> bool:
        return bool(len(self.numbers)) and (self.numbers % 1 == 0).mean() > 0.9

    @property
    def is_segment(self) -> bool:
        """Text with a few values, such as a line of business."""
        few = 1 < self.cells.nunique() <= min(MOST_SEGMENTS, len(self.cells) / 2)
        return few and not len(self.numbers) and not self.is_date


class Profile(dict[str, Column]):
    """The columns by name."""

    def __init__(self, table: Table) -> None:
        size = len(table.frame)
        rows = np.union1d(
            np.arange(min(size, SAMPLE)), np.linspace(0, size - 1, SAMPLE).astype(int)
        )
        sample = table.frame.iloc[rows]
        sample = sample.astype(dict.fromkeys(sample.select_dtypes(exclude="datetime"), object))
        super().__init__({name: Column(sample[name], table) for name in table.names})
        self.source = table.name

    def without(self, *taken: str | None) -> list[str]:
        return [name for name in self if name not in taken]
