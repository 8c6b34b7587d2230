"""Finding columns by the names that people give them."""

import re
from collections.abc import Sequence
from typing import Any

from bayes_ibnr.data.spelling import clean
from bayes_ibnr.support.errors import InputError

_DATE = "date dt d da dat datetime time timestamp of on at day week month quarter year period claim"

# For each role: the words of which a name needs one, and the other words that it may hold.
_ROLES = {
    "occurrence": (
        "occurrence occurence occurred occ accident acc loss incident origin onset event injury "
        "incurred dol doa ay",
        _DATE,
    ),
    "report": (
        "report reported reporting rep rpt notification notified notice received receipt fnol",
        _DATE + " first",
    ),
    "count": ("count counts n claims cases nclaims", "claim number num no of reported"),
    "id": ("id number no nr num ref reference claim", "claim"),
    "development": ("development dev lag age", "year month months quarter period"),
    "value": (
        "count counts n claims cases value values cumulative incremental reported",
        "claim number of",
    ),
    "settlement": ("settlement settled closed close closure closing finalised finalized", _DATE),
    "status": ("status disposition", "claim"),
    "amount": ("amount paid size ultimate cost", "claim total close settled final payment gross"),
    "payment": ("payment paid transaction date", _DATE),
    "start": (
        "start inception effective from begin date period day week month quarter year",
        _DATE + " policy cover occurrence accident origin",
    ),
    "end": ("end expiry expiration to until termination", _DATE + " policy cover"),
    "exposure": ("exposure exposures earned premium policies units weight", "years in force"),
}
_OPTIONS = {
    role: f"--{role} COLUMN ({role}= in Python)"
    for role in ("occurrence", "report", "count", "settlement", "amount", "id")
}


def _words(name: Any) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*?\)|\[.*?\]", " ", clean(name)).lower()
    spaced = re.sub(r"(?<=[a-z]{3})(date|dt|year|amount)\b", r" \1", spaced.replace("#", " no"))
    spaced = re.sub(r"\b(claim|date)(id|no|number|of|count|reported|received)", r"\1 \2 ", spaced)
    return re.findall(r"[a-z]+", spaced)


def matches(name: Any, role: str) -> bool:
    keys, others = (set(words.split()) for words in _ROLES[role])
    words = set(_words(name))
    return bool(words & keys) and words <= keys | others


def candidates(names: Sequence[str], role: str) -> list[str]:
    found = [name for name in names if matches(name, role)]
    # "Accident date" outranks "Accident year" or a bare "Loss", but not "Loss date".
    dated = [name for name in found if {"date", "dt", "datetime"} & set(_words(name))]
    named = [name for name in found if _words(name) in ([role], ["claim", role])]
    return dated or (named if role in ("amount", "id", "count", "exposure") else []) or found


def find_optional(
    names: Sequence[str], role: str, chosen: str | None = None, option: str | None = None
) -> str | None:
    """The column for a role: the one chosen, else the only one whose name fits, else None."""
    if chosen is not None:
        return find_named(names, chosen)
    found = candidates(names, role)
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
        raise InputError(
            f"{source} has no {role} column; it has {_list(names)}. {_cure(role, option)}"
        )
    return found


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
