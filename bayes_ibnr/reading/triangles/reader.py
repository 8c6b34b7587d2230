"""The four steps in order: blocks, axes, measures, and one record."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import PERIOD_DAYS, Resolution, iso
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.reading.cells.numbers import check_one_currency, labels
from bayes_ibnr.reading.claims.totals import total_rows
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.unused import ask_about_segments
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.tables.row_filter import PRIOR, TOTAL
from bayes_ibnr.reading.tables.table import Document
from bayes_ibnr.reading.triangles.axes import Axes, find_axes
from bayes_ibnr.reading.triangles.block import TriangleBlock
from bayes_ibnr.reading.triangles.choice import ChosenSeries
from bayes_ibnr.reading.triangles.long import long_block
from bayes_ibnr.reading.triangles.measures import Series, series_of
from bayes_ibnr.reading.triangles.record import ByCell, TriangleArrays
from bayes_ibnr.reading.triangles.wide import wide_blocks
from bayes_ibnr.support.errors import InputError

LONGEST_WIDE = 25_000  # rows; a longer file is not searched for wide blocks


def find_blocks(document: Document, options: ReadOptions, by: str | None) -> list[TriangleBlock]:
    """Step 1. A sheet's name is the most general of its blocks' titles."""
    if len(document.pages) > 1 and (table := document.joined()) is not None:
        joined = long_block(table, options, by)
        if joined or document.join_all:
            page = document.pages[0]._replace(table=table, rows=lambda: _rows_of(table.frame))
            return [joined] if joined else wide_blocks(page)
    blocks = []
    for page in document.pages:
        found = wide_blocks(page) if len(page.table.frame) <= LONGEST_WIDE else []
        if not found and len(page.table.frame):
            found = list(filter(None, [long_block(page.table, options, by)]))
        blocks += [replace(block, titles=(*block.titles, page.sheet)) for block in found]
    return blocks


def _rows_of(frame: pd.DataFrame) -> list[list[object]]:
    return [list(frame.columns), *frame.to_numpy(object).tolist()]


def series_in(blocks: list[TriangleBlock]) -> list[Series]:
    return [series for block in blocks for series in series_of(block)]


class Placed(NamedTuple):
    """A series' cells, with their `origin`, `end`, `value`, `line` and `segment`."""

    cells: pd.DataFrame
    axes: Axes
    totals: list[int]  # the lines that add up other segments


@dataclass(frozen=True, eq=False)
class Located:
    """The chosen series on the grid of the first, as they were written."""

    grid: TriangleArrays
    series: dict[str, Series]
    values: dict[str, ByCell]
    placed: dict[str, Placed]
    segment_names: list[str]
    notes: list[str]

    @property
    def main(self) -> str:
        return next(iter(self.series))

    @property
    def block(self) -> TriangleBlock:
        return self.series[self.main].block

    @property
    def columns(self) -> dict[str, str]:
        block = self.block
        axes = {"occurrence": block.origin, "development": block.span or block.development}
        return axes | {role: series.name for role, series in self.series.items()}

    def rows(self, used: int | None = None) -> Rows:
        """By default, each line that holds a cell counts once."""
        totals = {line for placed in self.placed.values() for line in placed.totals}
        lines = {line for placed in self.placed.values() for line in placed.cells["line"]}
        tables = [series.block.set_aside for series in self.series.values()]
        tables.append(pd.DataFrame({"line": sorted(totals), "reason": TOTAL}))
        set_aside = pd.concat([table for table in tables if len(table)] or tables[:1])
        set_aside = set_aside.drop_duplicates().sort_values("line", ignore_index=True)
        return Rows(used or self.block.rows_used or len(lines - totals), set_aside)


def locate(
    choice: ChosenSeries, options: ReadOptions, by: str | None, valuation: int | None
) -> Located:
    """Step 2 for each chosen series."""
    main = next(iter(choice.series.values()))
    names = [name for name in main.block.labels if main.block.table.frame[name].nunique() > 1]
    if by is not None:
        by = columns.find_named(main.block.labels, by)
        names = [by, *(name for name in names if name != by)]
    axes: dict[TriangleBlock, Axes] = {}
    for series in choice.series.values():
        if series.block not in axes:
            axes[series.block] = find_axes(series.block, _shown(series), options, valuation)
    found = {
        role: _placed(series, axes[series.block], names, series is main)
        for role, series in choice.series.items()
    }
    first = next(iter(found.values()))
    cells, notes = _without_future(first.cells, first.axes.grain)
    segments = pd.MultiIndex.from_frame(cells[["whole", *_keys(names)]]).unique().sort_values()
    ask_about_segments(segments.to_frame(index=False).iloc[:, 1:].set_axis(names, axis=1))
    found[next(iter(found))] = first._replace(cells=cells)
    for placed in found.values():
        keys = pd.MultiIndex.from_frame(placed.cells[["whole", *_keys(names)]])
        placed.cells["segment"] = segments.get_indexer(keys)
    grid = TriangleArrays.of(cells, segments, first.axes.grain)
    notes = [*main.block.table.notes, *main.block.notes, *choice.notes, *first.axes.notes, *notes]
    if (main.block.set_aside["reason"] == PRIOR).any():
        notes.append("The row of prior years was left out, so nothing is reserved for those years.")
    if first.totals:
        notes.append("A segment that is the total of the others was left out.")
    values = {role: grid.spread(placed.cells) for role, placed in found.items()}
    return Located(grid, choice.series, values, found, names, notes)


def _keys(names: list[str]) -> list[str]:
    return [f"key {place}" for place in range(len(names))]


def _shown(series: Series) -> np.ndarray:
    """Return the numbers that show a triangle's shape, or NaN. In a square, those that moved."""
    block, known = series.block, np.isfinite(series.numbers)
    if not known.any():
        raise InputError(f"The triangle in {block.table.name} is empty. Check the extract.")
    frame = block.table.frame[series.rows]
    if known.all() and frame.groupby(block.origin, observed=True).size().nunique() == 1:
        values = frame[[block.origin, *block.labels]].assign(**{"value ": series.numbers})
        moved = ~values.duplicated().to_numpy() & (series.numbers != 0)
        known = moved if moved.any() else known
    shown = np.full(len(series.rows), np.nan)
    shown[series.rows] = np.where(known, series.numbers, np.nan)
    return shown


def _placed(series: Series, axes: Axes, names: list[str], main: bool) -> Placed:
    """Only the main series shows which segment is a total. Round premiums can add up by chance."""
    table, rows = series.block.table, series.rows
    keys = [labels(table.frame[name])[rows] if name in table.names else "" for name in names]
    cells = pd.DataFrame(
        {
            "origin": axes.starts[rows],
            "end": axes.ends[rows],
            "lumped": axes.lumped[rows],
            "value": series.numbers,
            "line": table.frame.index[rows],
            "label": labels(table.frame[series.block.development])[rows],
            "whole": "",
        }
        | dict(zip(_keys(names), keys, strict=True))
    )
    _refuse(cells, cells["value"].isna() & ~series.blank, "is not a number. Mend it.")
    check_one_currency(table.frame[series.column][rows][np.isfinite(series.numbers)])
    before = cells["end"] <= cells["origin"]
    _refuse(cells, before & (cells["value"].fillna(0) != 0), "lies before its origin. Mend it.")
    cells = cells[~before & cells["value"].notna()]
    totals = total_rows(cells[["origin", "end"]], cells[_keys(names)], cells["value"].to_numpy())[0]
    totals &= main
    kept = cells[~totals].copy()
    if series.measure != "premium":
        twice = kept.duplicated(["origin", "end", *_keys(names)])
        _refuse(kept, twice, "is given twice. Keep one, or add a column that tells them apart.")
    return Placed(kept, axes, cells.loc[totals, "line"].tolist())


def _refuse(cells: pd.DataFrame, bad: pd.Series, complaint: str) -> None:
    if bad.any():
        first = cells[bad].iloc[0]
        raise InputError(
            f"The cell of origin {iso(first['origin'])} and development {first['label']}, on line "
            f"{first['line']}, {complaint}"
        )


def _without_future(cells: pd.DataFrame, grain: Resolution) -> tuple[pd.DataFrame, list[str]]:
    """Drop the cells after the last origin's first period, if they only fill out the square.

    They then hold zeros, or repeat the latest total.
    """
    keys = [name for name in cells if name.startswith("key ")]
    cells = cells.sort_values([*keys, "origin", "end"])
    steps = cells.groupby([*keys, "origin"])["value"].diff()
    moved = cells.loc[(cells["value"] != 0) & (steps != 0), "end"]
    newest = cells[cells["origin"] == cells["origin"].max()]
    now = max(moved.max() if len(moved) else 0, newest["end"].min())
    reached = (cells["end"] - cells["origin"]).groupby(cells["origin"]).max()
    is_square = np.ptp(reached) < PERIOD_DAYS[grain.unit] / 2
    if now > grain.end(newest["origin"].iloc[0]) or not (is_square and (cells["end"] > now).any()):
        return cells, []
    note = (
        f"The cells after {iso(now - 1)} hold nothing new, and were taken to lie in the future. If "
        "they are real, give a later --valuation-date."
    )
    return cells[cells["end"] <= now].copy(), [note]
