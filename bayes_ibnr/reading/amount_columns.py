"""Which column of a triangle of amounts holds what."""

import re
from typing import NamedTuple

from bayes_ibnr.data.table import Table
from bayes_ibnr.reading import columns, roles
from bayes_ibnr.reading.profile import Profile
from bayes_ibnr.reading.triangle_cells import (
    development_column,
    development_headers,
    origin_column,
)
from bayes_ibnr.support.errors import InputError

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


class Layout(NamedTuple):
    origin: str
    development: str  # empty in a wide triangle, whose ages are its `headers`
    headers: list[str]
    values: dict[str, str]  # each role's column
    measure: str | None  # a column that gives each row's role
    segments: list[str]
    by: str | None

    @property
    def used(self) -> list[str | None]:
        return [self.origin, self.development, self.measure, *self.values.values(), *self.segments]

    def named(self) -> dict[str, str]:
        ages = self.development or f"{self.headers[0]} to {self.headers[-1]}"
        return {"occurrence": self.origin, "development": ages} | self.values


def layout_of(
    table: Table, occurrence: str | None, paid: str | None, by: str | None
) -> Layout | None:
    """None where the table is no triangle."""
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
    return Layout(origin, development, headers, found, measure, segments, by)


def _payment_period(profile: Profile, names: list[str]) -> str | None:
    dated = [
        name
        for name in roles.dated(profile, names, "payment")
        if re.search("year|period|quarter|month", name.lower())
    ]
    return columns.only(dated, "development")


def measure_of(text: str) -> str:
    words = " ".join(re.findall(r"[a-z.]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    return next((role for role, pattern in _MEASURES.items() if pattern.search(words)), "")


def _measure_column(profile: Profile, names: list[str]) -> str | None:
    """A column that says of each row whether it is paid, incurred or a count."""
    texts = [name for name in names if not len(profile[name].numbers)]
    return next((n for n in texts if "paid" in map(measure_of, set(profile[n].labels))), None)


def _value_columns(
    table: Table, profile: Profile, names: list[str], paid: str | None, wide: bool
) -> dict[str, str]:
    numeric = [name for name in names if len(profile[name].numbers) and "bulk" not in name.lower()]
    by_role = {role: [n for n in numeric if measure_of(n) == role] for role in _MEASURES}
    # Net premium goes with amounts that do not say that they are gross.
    by_role["premium"] = [n for n in by_role["premium"] if "net" in n.lower()] or by_role["premium"]
    if wide:
        if (
            measure_of(table.title) in ("count", "incurred")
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
