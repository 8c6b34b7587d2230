"""Times in UTC beside local times."""

import re
from dataclasses import replace

import pandas as pd

from bayes_ibnr.data.table import Table

_OFFSET = r"\d:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
_SAMPLE = 200  # rows


def in_one_zone(table: Table, first: str, second: str) -> tuple[Table, list[str]]:
    """Where one column is in UTC and the other is local, move the first to each row's local time.

    Otherwise a claim that is reported within hours can seem to be reported the day before.
    """
    columns = {name: table.frame[name] for name in (first, second)}
    samples = {name: _offsets(column.iloc[:_SAMPLE]).dropna() for name, column in columns.items()}
    in_utc = [name for name, found in samples.items() if len(found) and not found.any()]
    local = [name for name, found in samples.items() if found.any()]
    if not (in_utc and local):
        return table, []
    texts = columns[in_utc[0]].astype(str)
    instants = pd.to_datetime(texts, utc=True, errors="coerce", format="ISO8601")
    shifted = instants + pd.to_timedelta(_offsets(columns[local[0]]), "min")
    dates = shifted.dt.strftime("%Y-%m-%d").where(shifted.notna(), texts)
    note = f"{in_utc[0]!r} is in UTC, and was moved to the time zone of {local[0]!r}."
    return replace(table, frame=table.frame.assign(**{in_utc[0]: dates})), [note]


def _offsets(column: pd.Series) -> pd.Series:
    """Minutes ahead of UTC; NaN where a cell names no zone."""
    zones = column.astype(str).str.strip().str.extract(_OFFSET, flags=re.IGNORECASE)[0]
    return zones.map({zone: _minutes(zone) for zone in zones.dropna().unique()}).astype(float)


def _minutes(zone: str) -> int:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if zone.startswith("-") else 1) * (60 * int(digits[:2]) + int(digits[2:]))
