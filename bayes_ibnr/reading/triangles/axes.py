"""Step 2: when each cell's origin starts and when the cell ends, whatever their labels."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from bayes_ibnr.data.calendar import (
    MONTHS,
    PERIOD_DAYS,
    Days,
    Resolution,
    detect_resolution,
    first_day,
    iso,
    month_of,
)
from bayes_ibnr.data.spelling import VALID, full_year
from bayes_ibnr.reading.cells.dates import DateColumn, fiscal_note, parse_dates
from bayes_ibnr.reading.cells.numbers import labels
from bayes_ibnr.reading.columns.vocabulary import unit_in
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.triangles.block import TriangleBlock
from bayes_ibnr.reading.triangles.labels import age_of, split_period
from bayes_ibnr.support.errors import InputError

NOMINAL_YEAR = 2000  # The origin that is numbered 1 is taken to start a year after this.
CLEARLY_BETTER = 0.12  # the share of a triangle's cells by which one unit must fit it better
_UNIT_OF = {months: unit for unit, months in MONTHS.items()}


class Axes(NamedTuple):
    """The first day of each row's origin, and the day after its cell."""

    starts: Int[np.ndarray, " rows"]
    ends: Int[np.ndarray, " rows"]
    lumped: Bool[np.ndarray, " rows"]  # whether the cell holds all later ages too
    grain: Resolution
    date_order: str | None
    notes: list[str]


def find_axes(
    block: TriangleBlock, values: np.ndarray, options: ReadOptions, valuation: int | None
) -> Axes:
    """`values` are NaN in the rows that show no development. `valuation` dates numbered origins."""
    filled = np.isfinite(values)
    texts = [labels(block.table.frame[name]) for name in (block.origin, block.development)]
    for name, axis in zip(("origin", "age or valuation date"), texts, strict=True):
        if (axis == "").any():
            line = block.table.frame.index[axis == ""][0]
            raise InputError(
                f"The cell on line {line} of {block.table.name} has no {name}. Fill it in."
            )
    (origin_numbers, _, _), (ages, age_unit, lumped) = map(_numbers, texts)
    dates, order = _dates(block, texts, [origin_numbers is None, ages is None], options)
    if ages is None and origin_numbers is None and block.wide:
        before, after = ((filled & side).sum() for side in _sides(dates[0].days, dates[1].days))
        dates = dates[::-1] if before > after else dates
    title = f"{age_unit or ''} {block.development}"
    if origin_numbers is None:
        grain = _origin_grain(dates[0], block)
        starts, notes = grain.start(dates[0].days), fiscal_note(block.table, dates[0])
    elif ages is None:
        raise InputError(
            f"The origins of {block.table.name} are numbered, but its development is dated. Give "
            "the origins' dates too."
        )
    else:
        grain = Resolution(unit_in(block.origin) or _nominal_unit(origin_numbers, ages, filled))
        starts, notes = _nominal_starts(origin_numbers, grain), []
    if ages is None:
        ends = _ends_by_date(dates[-1], grain)
    else:
        ends, said = _ends_by_age(ages, starts, grain, values, title, options.lag_unit)
        notes += said
    if origin_numbers is not None:
        shift = _months_to_present(int(ends[filled].max()), block, valuation)
        starts, ends = (first_day(month_of(days) + shift) for days in (starts, ends))
        grain = Resolution(grain.unit, shift % MONTHS[grain.unit])
        notes.append(
            f"The origins are numbered, and were taken as {grain.unit}s with the last diagonal at "
            f"{iso(ends[filled].max() - 1)}. A later --valuation-date dates that diagonal."
        )
    return Axes(starts, ends, lumped, grain, order, notes)


def _sides(origins: Days, developments: Days) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that lie clearly before their origin, and those clearly after it."""
    step = np.diff(np.unique(origins)).min(initial=366) * 0.9
    return developments < origins - step / 2, developments > origins + step


def _numbers(texts: np.ndarray) -> tuple[np.ndarray | None, str | None, np.ndarray]:
    """Return the labels as numbers, if they all are; their unit; and which lump later ages."""
    codes, distinct = pd.factorize(texts)
    ages = [age for label in distinct if (age := age_of(label) or _long_age(label, distinct))]
    if len(ages) < len(distinct):
        return None, None, np.zeros(len(texts), bool)
    numbers, _, units, lumped = zip(*ages, strict=True)
    return np.array(numbers)[codes], next(filter(None, units), None), np.array(lumped)[codes]


def _long_age(label: str, others: np.ndarray) -> tuple[int, str, None, bool] | None:
    """Four digits are an age in days, and no year, where shorter ages stand beside them."""
    beside_ages = label.isdigit() and any(map(age_of, others))
    return (int(label), "", None, False) if beside_ages else None


def _dates(
    block: TriangleBlock, texts: list[np.ndarray], dated: list[bool], options: ReadOptions
) -> tuple[list[DateColumn], str | None]:
    table, names = block.table, (block.origin, block.development)
    columns = [
        pd.Series(axis, table.frame.index, name=name).map(lambda label: split_period(label)[0])
        for axis, name, is_dated in zip(texts, names, dated, strict=True)
        if is_dated
    ]
    stated = options.date_order, table.date_system, table.year_end, table.date_unit
    dates, order = parse_dates(columns, *stated)
    for column, found in zip(columns, dates, strict=True):
        if (faulty := found.status != VALID).any():
            # Among ages, the fault lies with the label that is no age either.
            odd = faulty & column.map(age_of).isna().to_numpy()
            faulty = odd if odd.any() else faulty
            raise InputError(
                f"{column[faulty].iloc[0]!r} on line {column.index[faulty][0]} of {table.name} is "
                "no period, date or age like the other labels of its axis. Mend it."
            )
    return dates, order


def _origin_grain(origins: DateColumn, block: TriangleBlock) -> Resolution:
    declared = block.origin_unit or origins.unit
    grain = detect_resolution(origins.days, declared)
    if block.origin_unit:
        return Resolution(declared, int(month_of(origins.days[0])) % MONTHS[declared])
    months = np.unique(month_of(origins.days))
    if grain.unit == "month" and len(months) == 2 and months[1] - months[0] in _UNIT_OF:
        # Two dates are too few for `detect_resolution`, but a triangle's origins are adjacent.
        return detect_resolution(origins.days, _UNIT_OF[months[1] - months[0]])
    return grain


def _nominal_unit(origins: np.ndarray, ages: np.ndarray, filled: np.ndarray) -> str:
    """Ages in months show the origins' length, by how far apart they end. Else it is a year."""
    latest = pd.Series(ages[filled]).groupby(origins[filled]).max()
    months = int(-latest.diff().iloc[-1]) if len(latest) > 1 else 0
    in_months = np.gcd.reduce(ages) % 3 == 0
    return _UNIT_OF.get(months, "year") if in_months else "year"


def _nominal_starts(numbers: np.ndarray, grain: Resolution) -> Days:
    if grain.unit not in MONTHS:
        raise InputError(f"Origins that are numbered {grain.unit}s need dates. Give their dates.")
    if grain.unit == "year" and numbers.max() >= 69:  # They are years of two digits.
        numbers = np.array([full_year(f"{number:02}") - NOMINAL_YEAR for number in numbers])
    elif numbers.min() < 1:
        numbers = numbers - numbers.min() + 1
    return first_day(12 * (NOMINAL_YEAR + 1 - 1970) + MONTHS[grain.unit] * (numbers - 1))


def _months_to_present(end: int, block: TriangleBlock, valuation: int | None) -> int:
    """A date within the nominal years names one of their diagonals, and so moves nothing."""
    years = {int(year) for year in re.findall(r"\b20\d\d\b", " ".join(block.titles))}
    stated = 12 * (years.pop() + 1 - 1970) if len(years) == 1 else month_of(end)
    return int(max(stated, month_of(valuation + 1) if valuation else 0) - month_of(end))


def _ends_by_date(dates: DateColumn, grain: Resolution) -> Days:
    grid = detect_resolution(dates.days, dates.unit)
    if grain.unit in MONTHS and grid.unit not in MONTHS:
        # Books often close on the last working day of a month.
        return first_day(month_of(dates.days + 15))
    in_step = (
        grid.unit not in MONTHS
        or not ((month_of(dates.days) - grain.phase) % MONTHS[grid.unit]).any()
    )
    if grid.label < 0 or in_step or dates.unit not in ("day", "month"):
        return grid.end(dates.days)
    # A month that does not open a period, such as 2024-06 beside calendar years, is a valuation.
    return first_day(month_of(dates.days) + 1)


def _time_passed(ages: np.ndarray, step: int, starts: Days, values: np.ndarray) -> np.ndarray:
    """Ages that start at 0 count the periods before each cell, and others those up to its end.

    In 0, 12, 24, the 0 is the origin's start if it holds only zeros and the latest origin goes on.
    """
    if ages.min() != 0:
        return ages
    filled = np.isfinite(values)
    only_zeros = not values[filled & (ages == 0)].any()
    goes_on = starts[filled].max() in starts[filled & (ages > 0)]
    return ages if step > 1 and only_zeros and goes_on else ages + max(step, 1)


def _ends_in(unit: str, passed: np.ndarray, starts: Days, grain: Resolution) -> Days:
    if unit in MONTHS:
        return first_day(month_of(starts) + MONTHS[unit] * passed)
    if grain.unit in MONTHS:
        months = np.round(passed * PERIOD_DAYS[unit] / PERIOD_DAYS["month"]).astype(np.int64)
        return first_day(month_of(starts) + months)
    return starts + int(PERIOD_DAYS[unit]) * passed


def _ends_by_age(
    ages: np.ndarray,
    starts: Days,
    grain: Resolution,
    values: np.ndarray,
    title: str,
    stated: str | None,
) -> tuple[Days, list[str]]:
    """The right unit puts every origin's last cell on one date. The title must agree with it."""
    shorter = [unit for unit in PERIOD_DAYS if PERIOD_DAYS[unit] <= PERIOD_DAYS[grain.unit]]
    units = [unit for unit in shorter if (unit in MONTHS) == (grain.unit in MONTHS)]
    step, named = int(np.gcd.reduce(ages - ages.min())), unit_in(title)
    units = [u for u in units if step * PERIOD_DAYS[u] <= PERIOD_DAYS[grain.unit]] or units[:1]
    usual = grain.unit if step <= 1 else units[0]
    if step >= 28 and grain.unit in MONTHS:
        usual = named = "day"
    # "Development year" often stands over ages in months.
    expected = stated or (named if named and (step <= 1 or named in ("day", usual)) else usual)
    passed, filled = _time_passed(ages, step, starts, values), np.isfinite(values)
    ends = {unit: _ends_in(unit, passed, starts, grain) for unit in {*units, expected}}
    gaps = {unit: _share_missing(starts, ends[unit], ages, filled) for unit in ends}
    best = min(units, key=lambda unit: (gaps[unit], unit != usual))
    better = gaps[best] == 0 < gaps[expected] or gaps[best] < gaps[expected] - CLEARLY_BETTER
    if stated or not better:
        return ends[expected], []
    if named == expected:
        raise InputError(
            f"By their title the ages are in {named}s, but the triangle's shape is that of ages in "
            f"{best}s. Give their unit with --lag-unit (lag_unit= in Python)."
        )
    return ends[best], [f"The ages were read as {best}s, as the shape of the triangle shows."]


def _share_missing(starts: Days, ends: Days, ages: np.ndarray, filled: np.ndarray) -> float:
    """Return the share of the cells to date that follow their origin's last filled one."""
    cells = pd.DataFrame({"origin": starts, "age": ages, "days": ends - starts})[filled]
    lengths, reached = cells.groupby("age")["days"].median(), cells.groupby("origin")["age"].max()
    # Months differ in length, so the ages' usual lengths are a few days out.
    slack = np.diff(lengths, prepend=0).min() / 4
    due = np.searchsorted(lengths, ends[filled].max() - reached.index + slack, "right")
    return float(1 - np.searchsorted(lengths.index, reached, "right").sum() / due.sum())
