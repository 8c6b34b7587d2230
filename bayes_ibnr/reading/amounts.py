"""Reading a triangle of amounts: long or wide, cumulative or incremental."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.amount_triangle import Amounts, AmountTriangle
from bayes_ibnr.data.calendar import MONTHS, Resolution, first_day, iso, month_of
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.shape import AMOUNTS
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading import columns, roles
from bayes_ibnr.reading.cells import labels, numbers_in
from bayes_ibnr.reading.profile import Profile
from bayes_ibnr.reading.running_totals import steps_of
from bayes_ibnr.reading.sieve import Sieve
from bayes_ibnr.reading.table import read_table
from bayes_ibnr.reading.triangle_axes import Placed, place_cells, without_future
from bayes_ibnr.reading.triangle_cells import (
    ChainladderTriangle,
    development_column,
    development_headers,
    frame_of,
    origin_column,
    refuse,
)
from bayes_ibnr.support.errors import InputError

MAX_CELLS = 100_000
_MEASURES = {
    "count": re.compile(r"count|number of|\bno\.? of|^n(_|$)"),
    "premium": re.compile(r"prem"),
    "incurred": re.compile(r"incur|^reported$|reported (loss|claims|amount)"),
    "case reserve": re.compile(r"case|outstanding"),
    "paid": re.compile(r"paid|payment"),
}
_OTHER_WORDS = (
    "amount",
    "amounts",
    "value",
    "values",
    "loss",
    "losses",
    "cumulative",
    "incremental",
)


def read_amounts(
    source: Any,
    *,
    paid: str | None = None,
    by: str | None = None,
    triangle: str | None = None,
    occurrence: str | None = None,
    date_order: str | None = None,
    year_end: int | None = None,
    **dialect: Any,
) -> Amounts | None:
    """None where the source is no triangle. `dialect` is the sheet, encoding and decimal mark."""
    if isinstance(source, ChainladderTriangle):
        source, triangle = _long_frame(source)
    table = read_table(
        source, ("occurrence", "report", "development"), named=(occurrence,), **dialect
    )
    table = replace(table, year_end=year_end)
    profile = Profile(table)
    origin, headers = roles.occurrence_column(profile, occurrence, None), development_headers(table)
    if origin and roles.report_column(profile, origin):
        return None
    names = profile.without(origin, *headers)
    development = (
        "" if headers else development_column(profile, names) or _payment_period(profile, names)
    )
    if development is None or (
        not headers and roles.id_columns(names) and columns.matches(development, "lag")
    ):
        return None
    origin = origin or origin_column(profile, profile.without(development, *headers))
    names = [name for name in names if name not in (origin, development)]
    by = by and columns.find_named(names, by)
    found = _value_columns(table, profile, names, paid, wide=bool(headers))
    measure = _measure_column(profile, names)
    segments = [name for name in roles.segment_columns(profile, names) if name != measure]
    numbered = [
        n
        for n in names
        if n not in (*found.values(), measure, *segments)
        and profile[n].is_whole
        and re.search("group|code|company|segment|line|class", n.lower())
    ]
    segments = list(dict.fromkeys([*segments, *numbered, *filter(None, [by])]))

    cells: dict[str, pd.DataFrame] = {}
    grids: list[tuple[Resolution, Rows]] = []
    notes = list(table.notes)
    sieve = Sieve(table)
    sieve.reject_totals(segments)
    kinds = (
        None
        if measure is None
        else np.array([_measure_of(text) for text in labels(table.frame[measure])])
    )
    for role in ("paid", "incurred", "case reserve", "count"):
        if kinds is not None and role in kinds:
            rows, value = sieve.kept & (kinds == role), found.get("paid")
        elif kinds is None and (role in found or role == "paid"):
            rows, value = sieve.kept, found.get(role)
        else:
            continue
        own = Sieve(table.select(rows))
        placed = place_cells(own, origin, development, value, date_order)
        title = f"{value or ''} {table.title}"
        like_paid = (
            ("incremental", "cumulative")[int(cells["paid"]["total"].iloc[0])]
            if "paid" in cells
            else None
        )
        cells[role], said = _cumulative(
            placed, own.table, segments, by, role, triangle, title, like_paid
        )
        if "premium" in found and role == "paid":
            cells[role]["premium"] = numbers_in(own.table, found["premium"])[0][cells[role]["row"]]
        notes, grids = [*notes, *placed.notes, *said], [*grids, (placed.origins, own.account(0))]
    if "paid" not in cells:
        raise InputError(f"{table.name} has no paid amounts. Name their column with --amount.")
    grain, account = grids[0]
    if grain.unit not in MONTHS:
        raise InputError(
            "A triangle of amounts needs origins by month, quarter or year. Group them."
        )
    if cells["paid"]["segment"].nunique() > 1 and by is None:
        notes.append(
            f"The triangle's segments, by {' and '.join(map(repr, segments))}, were added up. "
            f"--by reserves each."
        )
    named = {"occurrence": origin, "development": development or f"{headers[0]} to {headers[-1]}"}
    parts = {
        name: _triangle({role: own[own["by"] == name] for role, own in cells.items()}, grain)
        for name in (sorted(set(cells["paid"]["by"])) if by else [])
    }
    whole = _triangle(cells, grain)
    set_aside = pd.concat([sieve.account(0).set_aside, account.set_aside])
    return Amounts(
        whole,
        parts,
        Rows(len(table.frame) - len(set_aside), set_aside),
        tuple(dict.fromkeys(notes)),
        {"source": table.name, "shape": AMOUNTS, "columns": named | found},
        table.path,
    )


def _payment_period(profile: Profile, names: list[str]) -> str | None:
    dated = [
        name
        for name in roles.dated(profile, names, "payment")
        if re.search("year|period|quarter|month", name.lower())
    ]
    return columns.only(dated, "development")


def _measure_of(text: str) -> str:
    words = " ".join(re.findall(r"[a-z.]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    return next((role for role, pattern in _MEASURES.items() if pattern.search(words)), "")


def _measure_column(profile: Profile, names: list[str]) -> str | None:
    """A column that says of each row whether it is paid, incurred or a count."""
    texts = [name for name in names if not len(profile[name].numbers)]
    return next((n for n in texts if "paid" in map(_measure_of, set(profile[n].labels))), None)


def _value_columns(
    table: Table, profile: Profile, names: list[str], paid: str | None, wide: bool
) -> dict[str, str]:
    numeric = [name for name in names if len(profile[name].numbers) and "bulk" not in name.lower()]
    by_role = {role: [n for n in numeric if _measure_of(n) == role] for role in _MEASURES}
    # Net premium goes with amounts that do not say that they are gross.
    by_role["premium"] = [n for n in by_role["premium"] if "net" in n.lower()] or by_role["premium"]
    if wide:
        if (
            _measure_of(table.title) in ("count", "incurred")
            and _measure_column(profile, names) is None
        ):
            raise InputError(
                f"By its title {table.title[:60]!r}, {table.name} does not hold paid amounts. Give "
                "the triangle of paid amounts, with incurred and counts beside it in the long form."
            )
        by_role = {"premium": by_role["premium"]}
    elif paid is not None:
        by_role["paid"] = [columns.find_named(names, paid)]
    elif not by_role["paid"]:
        by_role["paid"] = [n for n in numeric if set(columns.words_of(n)) <= set(_OTHER_WORDS)]
        if not by_role["paid"]:
            raise columns.no_column(
                table.names, "paid", table.name, "--amount COLUMN (amount= in Python)"
            )
    found = {
        role: columns.only(own, role, "--amount COLUMN" * (role == "paid"))
        for role, own in by_role.items()
    }
    return {role: name for role, name in found.items() if name}


def _cumulative(
    placed: Placed,
    table: Table,
    segments: list[str],
    by: str | None,
    role: str,
    kind: str | None,
    title: str,
    like_paid: str | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The known cells as totals to date, with none missing."""
    cells = placed.cells.copy()
    keys = [labels(table.frame[name])[cells["row"]] for name in segments]
    cells["segment"] = pd.MultiIndex.from_arrays([0 * cells["row"], *keys]).factorize()[0]
    cells["by"] = keys[segments.index(by)] if by else ""
    refuse(cells, cells.duplicated(["segment", "origin", "end"]), "is given twice. Keep one.")
    cells, notes = without_future(cells, placed.origins, ["segment"])
    refuse(
        cells, cells["blank"], "is empty, though later amounts are known. Write its value, or 0."
    )
    named = (
        "incremental"
        if re.search("increment|non-?cum|movement", title.lower())
        else "cumulative" * ("cum" in title.lower())
    )
    if not (kind := kind or named or like_paid):
        kind = _kind_of(cells)
        notes.append(f"The amounts look {kind} and were read so; --triangle overrules that.")
    cells["total"] = kind == "cumulative" or role == "case reserve"
    return cells, notes


def _kind_of(cells: pd.DataFrame) -> str:
    """Totals stay near their peak, where increments die away."""
    keys = [cells[name].to_numpy() for name in ("segment", "origin")]
    steps = steps_of(cells["value"].to_numpy(), cells["end"].to_numpy(), keys)
    rows = cells["value"].abs().groupby(keys)
    older = rows.size() > rows.size().max() / 2
    kept = rows.last()[older].sum() / max(rows.max()[older].sum(), 1e-300)
    if kept > 0.6 or not steps.falls or steps.falls < steps.rises / 2:
        return "cumulative"
    if steps.falls < 0.7 * steps.rises:
        raise InputError(
            "The paid amounts could be cumulative or incremental. Pass --triangle cumulative or "
            "--triangle incremental (triangle= in Python)."
        )
    return "incremental"


def _triangle(cells: dict[str, pd.DataFrame], grain: Resolution) -> AmountTriangle:
    paid = cells["paid"]
    origins = np.unique(paid["origin"])
    ages = np.unique(month_of(paid["end"].to_numpy()) - month_of(paid["origin"].to_numpy()))
    if len(origins) * len(ages) > MAX_CELLS:
        raise InputError(f"The triangle has over {MAX_CELLS:,} cells. Use longer periods.")
    known = first_day(month_of(origins)[:, None] + ages) <= paid["end"].max()

    def added(own: pd.DataFrame) -> np.ndarray:
        whole = np.where(known, 0.0, np.nan)
        for _, part in own.groupby("segment"):
            age = month_of(part["end"].to_numpy()) - month_of(part["origin"].to_numpy())
            table = part.assign(age=age).pivot(index="origin", columns="age", values="value")
            table = table.reindex(index=origins, columns=ages)
            if part["total"].iloc[0]:
                absent = (
                    known & table.isna().to_numpy() & table.notna().any(axis=1).to_numpy()[:, None]
                )
                _refuse_gaps(absent, origins, ages)
                whole += table.fillna(0).to_numpy()
            else:
                whole += table.fillna(0).to_numpy().cumsum(1)
        return whole

    found = {role: added(own) for role, own in cells.items()}
    if "case reserve" in found:
        found.setdefault("incurred", found["paid"] + found["case reserve"])
    premium = None
    if "premium" in paid:
        by_segment = paid.groupby(["origin", "segment"])["premium"].last()
        premium = by_segment.groupby("origin").sum(min_count=1).to_numpy()
    return AmountTriangle(
        grain, origins, ages, found["paid"], found.get("incurred"), found.get("count"), premium
    )


def _refuse_gaps(absent: np.ndarray, origins: np.ndarray, ages: np.ndarray) -> None:
    if absent.any():
        row, column = np.argwhere(absent)[0]
        raise InputError(
            f"The cumulative triangle has no cell of origin {iso(origins[row])} at {ages[column]} "
            "months, though it lies in the past. Add it."
        )


def _long_frame(triangle: Any) -> tuple[pd.DataFrame, str]:
    """A chainladder Triangle's columns side by side. A single one is taken as paid."""
    names = [name for name in triangle.columns if _measure_of(str(name))] or list(
        triangle.columns[:1]
    )
    frames = [frame_of(triangle, name) for name in names]
    long = {
        str(name) if len(names) > 1 else "paid": frame.set_index("origin").stack().dropna()
        for name, (frame, _) in zip(names, frames, strict=True)
    }
    return pd.DataFrame(long).rename_axis(["origin", "development"]).reset_index(), frames[0][1]


def with_counts(amounts: Amounts, claims: Claims) -> Amounts:
    """The whole's triangle with the cumulative counts of the same cells."""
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
