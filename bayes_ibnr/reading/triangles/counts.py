"""A triangle of counts as claims, each dated by its origin and its period of report."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import MONTHS, Resolution, iso, month_of
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.table import Dialect, Shape
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.triangles.choice import choose_counts
from bayes_ibnr.reading.triangles.cumulative import CUMULATIVE, decide_kind
from bayes_ibnr.reading.triangles.measures import COUNT, Series
from bayes_ibnr.reading.triangles.reader import Located, locate
from bayes_ibnr.reading.triangles.record import (
    ByCell,
    Measured,
    TriangleArrays,
    check_latest,
    measured,
)
from bayes_ibnr.support.errors import InputError

_UNIT_OF = {months: unit for unit, months in MONTHS.items()}
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over the unit interval.


def counts_from(found: list[Series], options: ReadOptions, valuation: int | None = None) -> Claims:
    located = locate(choose_counts(found, options), options, None, valuation)
    grid, values, series = located.grid, located.values[COUNT], located.series[COUNT]
    _refuse(grid, values % 1 > 0, "is not a whole number of claims. Mend it.")
    kind, notes = decide_kind(series, values.reshape(-1, len(grid.ages)), options.triangle)
    counts = measured(grid, values, kind, omits_zeros=series.block.omits_zeros, real_zeros=True)
    check_latest(grid, counts, series.name)
    complete_from = _complete_from(grid, counts, kind)
    steps = np.diff(np.nan_to_num(counts.totals), prepend=0)
    _refuse(
        grid,
        grid.past & (steps < 0),
        "is a negative increment. The model counts reports, which cannot be negative: take "
        "withdrawn claims out of the cell where they were first counted.",
    )
    if (grid.past & ~counts.written & np.isfinite(counts.totals) & ~counts.lost).any():
        notes.append("Cells of the triangle that are empty or have no row were read as zeros.")
    if complete_from is not None:
        notes.append(
            f"The triangle does not show when claims were reported before {iso(complete_from)}, "
            "so a fit uses only the reports from that day on."
        )
    reports = _report_periods(grid)
    claims = _claims(located, steps, counts, reports, options)
    if located.segment_names:
        notes.append(
            f"The triangle holds {len(grid.segments)} segments, by "
            f"{' and '.join(map(repr, located.segment_names))}, which were added up. --by fits "
            "each."
        )
    if located.placed[COUNT].cells["lumped"].any():
        notes.append(
            "The last column lumps all longer delays. Its claims were spread over those delays, "
            "falling at the rate that its size suggests."
        )
    return replace(claims, warnings=(*located.notes, *notes), complete_from=complete_from)


def _refuse(grid: TriangleArrays, bad: np.ndarray, complaint: str) -> None:
    if bad.any():
        raise InputError(f"The cell of {grid.describe(bad.sum(0) > 0)} {complaint}")


def _complete_from(grid: TriangleArrays, counts: Measured, kind: str) -> int | None:
    """Where the early diagonals are unknown, the reports are left-truncated. Other gaps fail."""
    unknown = grid.past & (np.isnan(counts.totals) | counts.lost).any(0)
    if not unknown.any():
        return None
    first = int(grid.ends[counts.written.any(0)].min())
    if (counts.skipped & unknown).any():
        raise InputError(
            f"The triangle ends on {iso(grid.now - 1)}, but its earlier diagonals are at other "
            "times of the year, so its reports cannot be put in equal periods. Give all diagonals "
            "at one time of the year, or leave out the last."
        )
    _refuse(
        grid,
        (unknown & (grid.ends >= first))[None],
        "is empty, though later reports are known. Write its value, or 0 if no claim was reported: "
        "a missing cell is not a zero.",
    )
    return first if kind == CUMULATIVE else int(grid.ends[unknown].max())


def _claims(
    located: Located, steps: ByCell, counts: Measured, reports: Resolution, options: ReadOptions
) -> Claims:
    grid, placed = located.grid, located.placed[COUNT]
    lines = grid.spread(placed.cells, "line")
    segment, origin, age = np.nonzero(counts.written)
    cells = pd.DataFrame(
        {
            "segment": segment,
            "origin": grid.origins[origin],
            "reported": reports.start(grid.ends[origin, age] - 1),
            "count": steps[segment, origin, age].astype(np.int64),
        },
        lines[segment, origin, age].astype(np.int64),
    )
    if placed.cells["lumped"].any() and len(grid.ages) > 1:
        last = age == len(grid.ages) - 1
        cells = pd.concat([cells[~last], _distributed(cells[last], steps, grid, reports)])
    names = located.segment_names
    keys = grid.segments.to_frame(index=False).iloc[cells["segment"], 1:]
    frame = keys.set_axis(names, axis=1).set_axis(cells.index)
    table = replace(located.block.table, frame=frame, overlong=np.zeros(len(frame), bool))
    dialect = Dialect(
        placed.axes.date_order, options.decimal, options.encoding, options.sheet, table.path
    )
    return Claims(
        located.rows(len(cells)),
        (),
        table,
        cells["origin"].to_numpy(),
        cells["reported"].to_numpy(),
        cells["count"].to_numpy(),
        (grid.grain.unit, reports.unit),
        dialect,
        Shape("triangle", located.columns, tuple(names)),
        stated_end=grid.now - 1,
    )


def _distributed(
    lumps: pd.DataFrame, steps: ByCell, grid: TriangleArrays, reports: Resolution
) -> pd.DataFrame:
    """Share each lump over its periods up to the last diagonal, as a geometric tail would.

    In the older origins such a tail is q / (1 - q) times the column before it, which gives q.
    """
    older = np.flatnonzero(grid.past[:, -1])[: max(grid.past[:, -1].sum() // 2, 1)]
    before, lumped = steps[:, older, -2:].sum((0, 1))
    decay = lumped / max(before + lumped, 1)
    parts = []
    for place, (line, cell) in enumerate(lumps.iterrows()):
        periods = np.arange(reports.number(cell["reported"]), reports.number(grid.now - 1) + 1)
        shares = np.cumsum(decay ** np.arange(len(periods)))
        # Each origin rounds differently, or the small shares of the far tail would all be lost.
        totals = np.floor(cell["count"] * shares / shares[-1] + place * _GOLDEN % 1)
        counts = np.diff(totals, prepend=0).astype(np.int64)
        part = {**cell, "reported": reports.edge(periods), "count": counts}
        parts.append(
            pd.DataFrame(part, [line] * len(periods))[(counts > 0) | (periods == periods[0])]
        )
    return pd.concat(parts)


def _report_periods(grid: TriangleArrays) -> Resolution:
    """Return the longest step between two ages, counted back from the last day."""
    grain, ages = grid.grain, grid.ages
    if grain.unit not in MONTHS:
        by_day = (ages % 7).any()
        return Resolution() if by_day else grain
    step = min(max(np.diff(ages, prepend=0)), MONTHS[grain.unit])
    months = min(months for months in _UNIT_OF if months >= step)
    reports = Resolution(_UNIT_OF[months], int(month_of(grid.now)) % months)
    # An age at which a period of report ends must not fall between two of the triangle's ages.
    needed = np.arange((reports.phase - grain.phase) % months or months, ages[-1], months)
    missing = np.setdiff1d(needed, ages)
    if len(missing) and (ages % months != ages[-1] % months).any():
        raise InputError(
            f"The triangle ends on {iso(grid.now - 1)}, but has no age {missing[0]}, so its "
            f"reports cannot be put in {reports.unit}s that end then. Add that age, or leave out "
            "the cells after the last year end."
        )
    return reports
