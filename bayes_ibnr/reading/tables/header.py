"""Finding a table's header below its titles."""

import re
from collections.abc import Sequence
from typing import Any

from bayes_ibnr.data.spelling import clean, is_missing
from bayes_ibnr.reading.columns import finding as columns

_DATE_LIKE = re.compile(r"\d+[-/.]\w+[-/.]\d+")
SEARCHED = 50  # rows


def header_place(rows: list[list[Any]], roles: Sequence[str], named: Sequence[str | None]) -> int:
    """Return the first row that names the most of what is wanted, before the data begins."""
    wanted = {clean(name).lower() for name in named if name}
    filled = [[clean(cell) for cell in row if not is_missing(cell)] for row in rows[:SEARCHED]]
    widest = max(map(len, filled))
    dated = [
        {place for place, cell in enumerate(row) if _DATE_LIKE.match(str(cell).strip())}
        for row in rows[: SEARCHED + 1]
    ]

    def fit(cells: list[str]) -> tuple[int, int]:
        if len(cells) < max(2, widest / 2):
            return 0, min(len(cells), 1)
        known = sum(any(columns.resembles(cell, role) for cell in cells) for role in roles)
        known += 2 * len(wanted & {cell.lower() for cell in cells})
        return known, len(cells) if known else 2

    # Cells of data can look like names too, so the search ends where dates stand under dates.
    fits: list[tuple[int, int]] = []
    for place, cells in enumerate(filled):
        below = dated[place + 1] if place + 1 < len(dated) else dated[place]
        if fits and max(fits) > (0, 1) and dated[place] & below and len(cells) > widest / 2:
            break
        fits.append(fit(cells))
    return fits.index(max(fits))


def title_of(rows: list[list[Any]]) -> str:
    """Return the words of the rows above a header."""
    return " ".join(clean(cell) for row in rows for cell in row if not is_missing(cell))


def unique_names(header: list[Any]) -> list[str]:
    names: list[str] = []
    for place, cell in enumerate(header, 1):
        name = clean(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        names.append(f"{name} ({place})".strip() if not name or name in names else name)
    return names
