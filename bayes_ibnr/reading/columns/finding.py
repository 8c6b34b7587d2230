"""Finding columns by the names that people give them."""

import re
from collections.abc import Sequence
from typing import Any

from bayes_ibnr.data.spelling import clean
from bayes_ibnr.reading.columns.vocabulary import UNITS, holds, phrases, words_of
from bayes_ibnr.support.errors import InputError

_TIME = phrases("date", *UNITS)
_TOTALS = {"claim", "total", "gross", "loss", "losses", "amount", "to", "date", "cumulative", "cum"}

# A role's name needs one of its own words in the vocabulary, and may hold these too.
_COMPANIONS = {
    "occurrence": _TIME | {"policy", "reference", "account"},
    "report": _TIME | {"first"},
    "lag": phrases(*UNITS) | {"in", "report", "reporting", "notification"},
    "count": {"claim", "case", "number", "num", "no", "of", "reported", "new", "total"}
    | {"cumulative", "incremental"},
    "id": {"claim", "claims", "clm", "case", "file", "unique"},
    "development": phrases(*UNITS) | {"period", "periods", "date", "in", "of", "no", "number"},
    "evaluation": _TIME | {"end"},
    "settlement": _TIME,
    "status": {"claim"},
    "amount": {"claim", "total", "close", "settled", "final", "payment", "gross"},
    "paid": _TOTALS | {"itd"},
    "incurred": _TOTALS | {"case"},
    "case reserve": phrases("reserve") | _TOTALS,
    "term": {"in", "to"},
    "rate": phrases("percent") | {"annual", "interest", "discount", "zero", "risk", "free"},
    "payment": _TIME,
    "start": _TIME | {"policy", "cover", "occurrence", "accident", "origin"},
    "end": _TIME | {"policy", "cover"},
    "exposure": {"years", "in", "force"},
}
# A name with further words may still fill these roles, unless it holds one of these.
_AGAINST = {
    "occurrence": phrases("report", "other date") - {"policy"},
    "report": phrases("other date"),
    "lag": {"settlement", "payment", "closure", "development"},
    "evaluation": set(),
    "payment": phrases("occurrence", "report") | {"birth", "close", "closed", "settlement"},
    "amount": {"reserve", "incurred", "outstanding"},
    "count": phrases("money") - {"loss"}
    | {"open", "closed", "settled", "prior", "previous", "policy", "policies", "id"},
}
_OPTIONS = {
    role: f"--{role} COLUMN ({role}= in Python)"
    for role in ("occurrence", "report", "count", "settlement", "amount", "id", "lag")
}


def _keys(role: str) -> set[str]:
    return phrases(role, "reserve") - {"case"} if role == "case reserve" else phrases(role)


def matches(name: Any, role: str) -> bool:
    words, keys = words_of(name), _keys(role)
    return holds(words, keys) and set(words) <= keys | _COMPANIONS[role]


def resembles(name: Any, role: str) -> bool:
    """Return whether the name has one of the role's words, and none that speaks against it."""
    words = words_of(name)
    if role not in _AGAINST or holds(words, _AGAINST[role]):
        return matches(name, role)
    return holds(words, _keys(role))


def candidates(names: Sequence[str], role: str, loosely: bool = False) -> list[str]:
    found = [name for name in names if matches(name, role)] or [
        name for name in names if loosely and resembles(name, role)
    ]
    # "Accident date" outranks "Accident year" or a bare "Loss", but not "Loss date".
    dated = [name for name in found if {"date", "dt", "datetime"} & set(words_of(name))]
    named = [name for name in found if words_of(name) in ((role,), ("claim", role))]
    return dated or (named if role in ("amount", "id", "count", "exposure") else []) or found


def find_optional(
    names: Sequence[str], role: str, chosen: str | None = None, option: str | None = None
) -> str | None:
    """Return the column for a role: the one chosen, else the only name that fits, else None."""
    if chosen is not None:
        return find_named(names, chosen)
    return only(candidates(names, role), role, option)


def only(found: Sequence[str], role: str, option: str | None = None) -> str | None:
    if len(found) > 1:
        raise InputError(
            f"The columns {' and '.join(map(repr, found))} could each be the {role}. "
            f"{_cure(role, option)}"
        )
    return found[0] if found else None


def find(
    names: Sequence[str],
    role: str,
    source: str,
    chosen: str | None = None,
    option: str | None = None,
) -> str:
    found = find_optional(names, role, chosen, option)
    if found is None:
        raise no_column(names, role, source, option)
    return found


def no_column(
    names: Sequence[str], role: str, source: str, option: str | None = None
) -> InputError:
    if not any(re.search("[a-z]", name, re.IGNORECASE) for name in names):
        return InputError(
            f"{source} has no header: its first row is {_list(names)}. Pass --no-header, and name "
            "columns by their numbers. If it is a triangle without origins, pass --no-origins too."
        )
    return InputError(
        f"{source} has no {role} column; it has {_list(names)}. {_cure(role, option)}"
    )


def find_named(names: Sequence[str], chosen: str) -> str:
    found = [name for name in names if name == chosen] or [
        name for name in names if name.lower() == clean(chosen).lower()
    ]
    if len(found) != 1:
        raise InputError(f"There is no column {chosen!r}. Choose from {_list(names)}.")
    return found[0]


def _list(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:30]) or "none"


def _cure(role: str, option: str | None) -> str:
    """`option` chooses the column, where that is not done by the claims' option of this name."""
    if option := option or _OPTIONS.get(role):
        return f"Name the right one with {option}."
    return f"Call the right column, and only that one, {role!r}."
