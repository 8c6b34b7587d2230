"""A triangle of amounts: the whole, and each segment."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.amount_checks import checked
from bayes_ibnr.data.amount_triangle import Amounts, AmountTriangle
from bayes_ibnr.data.calendar import MONTHS, grain_labels, iso, month_of
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.table import AMOUNTS
from bayes_ibnr.reading.columns.unused import ask_about_currencies
from bayes_ibnr.reading.columns.vocabulary import kind_in, says
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.triangles import cumulative
from bayes_ibnr.reading.triangles.choice import choose_amounts
from bayes_ibnr.reading.triangles.cumulative import INCREMENTAL
from bayes_ibnr.reading.triangles.measures import BULK, CASE, COUNT, INCURRED, PAID, PREMIUM, Series
from bayes_ibnr.reading.triangles.reader import Located, locate
from bayes_ibnr.reading.triangles.record import ByCell, Measured, check_latest, measured
from bayes_ibnr.support.errors import InputError

MAX_CELLS = 100_000
LARGEST_RATIO, TINY_BESIDE_PREMIUM = 5, 1e-3  # of a loss ratio; of numbers that must be ratios
FALLS_OF_INCURRED, EARLY_INCURRED = 0.15, 0.6  # shares of the steps, and of the latest total


def amounts_from(
    found: list[Series], options: ReadOptions, by: str | None = None, valuation: int | None = None
) -> Amounts:
    located = locate(choose_amounts(found, options), options, by, valuation)
    if located.grid.grain.unit not in MONTHS:
        raise InputError(
            "A triangle of amounts needs origins by month, quarter, half-year or year. Group them."
        )
    if located.grid.ends.size > MAX_CELLS:
        raise InputError(f"The triangle has over {MAX_CELLS:,} cells. Use longer periods.")
    ask_about_currencies(located.block.table.frame[located.segment_names])
    located, notes = _with_latest_origins(located)
    grid, premium = located.grid, _premium(located)
    values = {
        role: _in_money(located.series[role], cells, premium, notes) if role != COUNT else cells
        for role, cells in located.values.items()
        if role != PREMIUM
    }
    totals = _totals(located, values, options, notes)
    main = totals[located.main]
    tables = _tables(located, totals, notes)

    def triangle_of(segments: np.ndarray, name: str = "") -> AmountTriangle:
        origins = main.written[segments].any((0, 2)) | ~main.written.any((0, 2))
        summed = {role: table[segments].sum(0)[origins] for role, table in tables.items()}
        usable = {
            role: table
            for role, table in summed.items()
            if np.isfinite(table[np.arange(len(table)), grid.past[origins].sum(1) - 1]).all()
        }
        for role in summed.keys() - usable.keys():
            notes.append(
                f"{name}The {role} values are not known for every origin, and were not used."
            )
        triangle = AmountTriangle(
            grid.grain,
            grid.origins[origins],
            grid.ages,
            grid.now - 1,
            usable[located.main],
            usable.get(INCURRED) if located.main == PAID else None,
            usable.get(COUNT),
            None
            if premium is None
            else pd.DataFrame(premium[segments]).sum(min_count=1).to_numpy()[origins],
            lost=np.any([measure.lost[segments].any(0)[origins] for measure in totals.values()], 0),
            measure=located.main,
            policy_months=options.policy_months or 0,
        ).as_of(grid.now - 1)
        triangle, said = checked(
            triangle,
            located.columns,
            name,
            allow_outliers=options.allow_outliers,
            allow_mixed_units=options.allow_mixed_units,
        )
        notes.extend(said)
        return triangle

    keys = grid.segments.get_level_values(-len(located.segment_names)).to_numpy()
    names = sorted(set(keys)) if by else []
    segments = {name: triangle_of(keys == name, f"{name}: ") for name in names}
    whole = triangle_of(np.ones(len(keys), bool))
    notes += _remarks(located, main, options, by)
    table = located.block.table
    source = {"source": table.name, "shape": AMOUNTS, "columns": located.columns}
    return Amounts(
        whole,
        segments,
        located.rows(),
        tuple(dict.fromkeys([*located.notes, *notes])),
        source | {"reading": options.given()},
        table.path,
        by,
    )


def _with_latest_origins(located: Located) -> tuple[Located, list[str]]:
    """A ledger has no row where nothing has been paid, so the latest origins can be absent.

    They were written if most other origins had no cell at that age either.
    """
    grid, length = located.grid, MONTHS[located.grid.grain.unit]
    first_ages = np.isfinite(located.values[located.main]).any(0).argmax(1)
    usual_first = np.median(grid.ages[first_ages][len(first_ages) // 2 :])
    later = grid.grain.edge(
        np.arange(grid.grain.number(grid.origins[-1]), grid.grain.number(grid.now - 1)) + 1
    )
    if not len(later) or grid.past.all():
        return located, []
    listed = " and ".join(grain_labels(later[[0, -1]][: len(later)], grid.grain))
    youngest = month_of(grid.now) - month_of(later[-1])
    if len(later) * length >= usual_first or (located.block.wide and youngest not in grid.ages):
        return located, [
            f"The triangle has no rows for {listed.replace(' and ', ' to ')}, so nothing is "
            "reserved for that. If business was written then, give each origin a row of zeros."
        ]
    step = int(np.diff(grid.ages).min(initial=length))
    ages = np.union1d(np.arange(grid.ages[0], 0, -step), grid.ages)
    wider = replace(grid, origins=np.append(grid.origins, later), ages=ages)
    values = {role: wider.spread(placed.cells) for role, placed in located.placed.items()}
    for role in values.keys() & {located.main, INCURRED}:
        before_any = np.cumsum(np.isfinite(values[role]), 2) == 0
        values[role][before_any & wider.past] = 0
    note = (
        f"The triangle has no rows for {listed}. Other origins had none at that age either, so "
        "nothing was taken to have been paid yet, and it is reserved like them."
    )
    return replace(located, grid=wider, values=values), [note]


def _premium(located: Located) -> Float[np.ndarray, "segments origins"] | None:
    """Return each origin's latest premium that is not zero, or the sum of its increments."""
    if PREMIUM not in located.values:
        return None
    series, values = located.series[PREMIUM], located.values[PREMIUM]
    cells = pd.DataFrame(values.reshape(-1, values.shape[2]))
    repeated = (cells.nunique(axis=1) <= 1).all()
    if (kind_in(series.name) or series.block.kind) == INCREMENTAL and not repeated:
        latest = cells.sum(axis=1, min_count=1)
    else:
        latest = cells.mask(cells == 0).ffill(axis=1).iloc[:, -1].fillna(cells.max(axis=1))
    return latest.to_numpy().reshape(values.shape[:2])


def _in_money(
    series: Series, cells: ByCell, premium: np.ndarray | None, notes: list[str]
) -> ByCell:
    """Loss ratios are multiplied by the premium."""
    largest = np.quantile(np.abs(series.known), 0.9) if len(series.known) else np.inf
    titled = any(says(title, "ratio", "percent") or "%" in title for title in series.titles[:2])
    tiny = premium is not None and largest < min(
        LARGEST_RATIO, TINY_BESIDE_PREMIUM * np.nanmax(premium, initial=0)
    )
    if not (tiny or (titled and largest < 100 * LARGEST_RATIO)):
        return cells
    if premium is None or np.isnan(premium)[np.isfinite(cells).any(2)].any():
        raise InputError(
            f"{series.name!r} holds loss ratios, which give amounts only with each origin's "
            "premium. Add a column of premium."
        )
    notes.append(f"{series.name!r} holds loss ratios, and was multiplied by the premium.")
    return cells * premium[..., None] / (100 if largest > LARGEST_RATIO else 1)


def _totals(
    located: Located, values: dict[str, ByCell], options: ReadOptions, notes: list[str]
) -> dict[str, Measured]:
    """Return each series as totals to date. The main one helps to tell the others' kinds."""
    grid, main = located.grid, located.series[located.main]

    def by_row(cells: ByCell) -> Float[np.ndarray, "rows ages"]:
        return cells.reshape(-1, len(grid.ages))

    def totals_of(role: str, kind: str) -> Measured:
        # A reserve that has run off is often left blank, and is zero for whole diagonals.
        omits_zeros = located.series[role].block.omits_zeros or role in (CASE, BULK)
        zeros_are_real = role not in (PAID, INCURRED) or options.allow_outliers
        return measured(
            grid, values[role], kind, omits_zeros=omits_zeros, real_zeros=zeros_are_real
        )

    kind, said = cumulative.decide_kind(main, by_row(values[located.main]), options.triangle)
    totals = {located.main: totals_of(located.main, kind)}
    notes += said
    check_latest(grid, totals[located.main], main.name)
    if main.measure is None and located.main == PAID and options.measure is None:
        _ask_if_incurred(main, totals[PAID].totals.sum(0))
    paid = by_row(totals[located.main].totals)
    for role in values.keys() - {located.main}:
        beside = paid if role == INCURRED else None
        role_kind = cumulative.kind_beside(located.series[role], by_row(values[role]), beside, kind)
        totals[role] = totals_of(role, role_kind)
        # A segment that lacks this series altogether does not have zeros in it.
        totals[role].totals[~totals[role].written.any((1, 2)) & (role != BULK)] = np.nan
        if role == INCURRED:
            unwritten = ~totals[role].written.any(2) & np.nan_to_num(totals[PAID].totals).any(2)
            totals[role].totals[unwritten] = np.nan
    return totals


def _ask_if_incurred(series: Series, totals: Float[np.ndarray, "origins ages"]) -> None:
    """Incurred amounts start near their ultimate, and often fall."""
    steps = np.diff(totals, axis=1)
    falls, moves = (steps < 0).sum(), (np.nan_to_num(steps) != 0).sum()
    early = np.nansum(totals[:, 0]) > EARLY_INCURRED * np.nansum(np.fmax.reduce(totals, 1))
    if early and falls >= max(FALLS_OF_INCURRED * moves, 3) and not series.block.omits_zeros:
        raise InputError(
            f"No title says what {series.block.table.name} holds, and its numbers look like "
            "incurred amounts. Pass --measure incurred or --measure paid (measure= in Python)."
        )


def _tables(located: Located, totals: dict[str, Measured], notes: list[str]) -> dict[str, ByCell]:
    """Paid, incurred and counts. The incurred is paid plus case reserves, and nothing more."""
    tables = {role: found.totals for role, found in totals.items()}
    if CASE in tables:
        tables[INCURRED] = tables[PAID] + tables.pop(CASE)
    if BULK in tables:
        name = located.series[INCURRED].name
        less = tables[INCURRED] - tables.pop(BULK)
        if not says(name, "excluding") and "case" not in name.lower():
            tables[INCURRED] = less
            notes.append(
                f"{name!r} was taken to include the bulk reserves, {located.series[BULK].name!r}, "
                "as in Schedule P. They were taken off it."
            )
    return tables


def _remarks(located: Located, main: Measured, options: ReadOptions, by: str | None) -> list[str]:
    grid, notes = located.grid, []
    unknown = grid.past & ~main.skipped & (np.isnan(main.totals) | main.lost).any(0)
    if unknown.any():
        dates = [iso(end - 1) for end in np.unique(grid.ends[unknown])]
        listed = ", ".join(dates) if len(dates) < 6 else f"{dates[0]} to {dates[-1]}"
        estimated = " The paid to date includes an estimate of them." * bool(main.lost.any())
        notes.append(
            f"{unknown.sum():,} cells are missing from the diagonals of {listed}. They were taken "
            f"as unknown, and not as zeros.{estimated}"
        )
    with_rows = main.written.any(2, keepdims=True)
    if (grid.past & with_rows & ~main.written & np.isfinite(main.totals) & ~main.lost).any():
        notes.append("Cells that are empty or have no row were read as holding no payment.")
    if len(grid.segments) > 1 and by is None:
        notes.append(
            f"The triangle's segments, by {' and '.join(map(repr, located.segment_names))}, were "
            "added up. --by reserves each."
        )
    if located.main == INCURRED:
        notes.append(
            "The triangle holds incurred amounts and no paid ones. The answer is the development "
            "of the incurred: add the case reserves to it for what is still to be paid."
        )
    if options.policy_months is None and _by_underwriting_period(located):
        notes.append(
            "The origins are underwriting periods, so the reserve includes claims that have not "
            "yet occurred on unexpired policies. --policy-months 12 leaves those out."
        )
    return notes


def _by_underwriting_period(located: Located) -> bool:
    block = located.block
    first = f"{block.origin} {block.table.frame[block.origin].iloc[0]}"
    # S.19.01 names both in its label, and the one that holds after that.
    titles = (
        re.sub(r"(?i)accident year ?/ ?underwriting year", "", title) for title in block.titles
    )
    titled = any(says(title, "underwriting") and says(title, "year") for title in titles)
    return says(first, "underwriting") or titled


def with_counts(amounts: Amounts, claims: Claims) -> Amounts:
    """Return the whole's triangle with the cumulative counts of the same cells."""
    whole = amounts.whole
    if amounts.segments:
        raise InputError("With --by, give the counts as a column of the triangle of amounts.")
    rows = np.searchsorted(whole.origins, claims.occurred, "right") - 1
    inside = (rows >= 0) & (claims.occurred < whole.grain.end(whole.origins[-1]))
    counts = np.zeros(whole.paid.shape)
    np.add.at(
        counts,
        rows[inside],
        claims.counts[inside, None] * (claims.reported[inside, None] < whole.ends[rows[inside]]),
    )
    if not counts[:, -1].all():
        raise InputError(
            f"The counts have no claims of the origin {whole.labels[counts[:, -1].argmin()]}. They "
            "must cover the origins of the amounts."
        )
    whole = replace(whole, counts=np.where(whole.known, counts, np.nan))
    return replace(amounts, whole=whole, source=amounts.source | {"counts": claims.table.name})
