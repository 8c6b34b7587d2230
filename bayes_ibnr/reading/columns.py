"""Finding columns by the names that people give them."""

import re
from collections.abc import Sequence
from typing import Any

from bayes_ibnr.data.spelling import clean
from bayes_ibnr.support.errors import InputError

_DATE = "date dt d da dat datetime time timestamp of on at day week month quarter year period claim"
_OCCURRENCE = (
    "occurrence occurence occurred occ accident acc loss incident origin onset event injury "
    "incurred dol doa ay schadendatum schadentag schadenjahr survenance ocurrencia"
)
_REPORT = (
    "report reported reporting rep rpt notification notified notice received receipt fnol advised "
    "advice intimation intimated lodged lodgement meldedatum meldung declaration aviso"
)
_UNITS = "day days week weeks month months quarter quarters year years"

# For each role: the words of which a name needs one, and the other words that it may hold.
_ROLES = {
    "occurrence": (_OCCURRENCE, _DATE),
    "report": (_REPORT, _DATE + " first"),
    "lag": ("lag delay", f"{_UNITS} in report reporting notification"),
    "count": (
        "count counts n claims cases nclaims frequency freq",
        "claim case number num no of reported new total cumulative incremental",
    ),
    "id": ("id number no nr num ref reference claim", "claim claims clm case file unique"),
    "development": ("development dev lag age maturity", f"{_UNITS} period date in"),
    "evaluation": (
        "evaluation eval valuation valued snapshot extract as asof calendar bordereau",
        _DATE + " end",
    ),
    "value": (
        "count counts n claims cases value values cumulative incremental reported",
        "claim number of no",
    ),
    "settlement": ("settlement settled closed close closure closing finalised finalized", _DATE),
    "status": ("status disposition", "claim"),
    "amount": ("amount paid size ultimate cost", "claim total close settled final payment gross"),
    "paid": ("paid payments", "claim total gross loss losses amount to date cumulative cum itd"),
    "incurred": ("incurred", "claim total gross loss losses amount to date cumulative cum case"),
    "case reserve": ("reserve reserves outstanding estimate", "case claim total gross loss amount"),
    "term": ("term maturity tenor duration year years month months", "in to"),
    "rate": ("rate rates yield spot", "annual interest discount zero risk free percent pct"),
    "premium": ("premium premiums", "earned net gross written"),
    "payment": ("payment paid transaction trans txn date posting", _DATE),
    "start": (
        "start inception effective from begin date period day week month quarter year",
        _DATE + " policy cover occurrence accident origin",
    ),
    "end": ("end expiry expiration to until termination", _DATE + " policy cover"),
    "exposure": ("exposure exposures earned premium policies units weight", "years in force"),
}
_OTHER_DATES = (
    "birth dob born policy inception expiry hire paid payment closed close settled settlement "
    "run print printed evaluation valuation transaction reopened lag delay"
)
_MONEY = (
    "amount amounts paid payment payments incurred losses cost costs reserve reserves premium "
    "severity outstanding usd eur gbp aud cad chf dollars euros pounds thousands millions"
)
_COUNTS = "count counts number numbers no frequency"
# A name with further words may still fill these roles, unless it holds one of these.
_LOOSE = {
    "occurrence": f"{_REPORT} {_OTHER_DATES}",
    "report": _OTHER_DATES,
    "lag": "settlement payment closure development",
    "evaluation": "",
    "payment": f"{_OCCURRENCE} {_REPORT} birth close closed settlement",
    "amount": "reserve incurred outstanding",
    "count": f"{_MONEY} open closed settled prior previous policy policies id",
}
_OPTIONS = {
    role: f"--{role} COLUMN ({role}= in Python)"
    for role in ("occurrence", "report", "count", "settlement", "amount", "id", "lag")
}


def words_of(name: Any) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*?\)|\[.*?\]", " ", clean(name)).lower()
    spaced = re.sub(r"(?<=[a-z]{3})(date|dt|year|amount)\b", r" \1", spaced.replace("#", " no"))
    spaced = re.sub(r"\b(claim|date)(id|no|number|of|count|reported|received)", r"\1 \2 ", spaced)
    return re.findall(r"[a-z]+", spaced)


def matches(name: Any, role: str) -> bool:
    keys, others = (set(words.split()) for words in _ROLES[role])
    words = set(words_of(name))
    return bool(words & keys) and words <= keys | others


def resembles(name: Any, role: str) -> bool:
    """Whether the name has one of the role's words, and none that speaks against it."""
    words = set(words_of(name))
    if role not in _LOOSE or words & set(_LOOSE[role].split()):
        return matches(name, role)
    return bool(words & set(_ROLES[role][0].split()))


def names_another_date(name: str) -> bool:
    return bool(set(words_of(name)) & set(_OTHER_DATES.split()))


def names_money(text: str) -> bool:
    """Whether a header or a title speaks of money, and not of counts."""
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
    money = words & set(_MONEY.split()) or re.search("[$\u20ac\u00a3\u00a5]", text)
    return bool(money) and not words & set(_COUNTS.split())


def candidates(names: Sequence[str], role: str, loosely: bool = False) -> list[str]:
    found = [name for name in names if matches(name, role)] or [
        name for name in names if loosely and resembles(name, role)
    ]
    # "Accident date" outranks "Accident year" or a bare "Loss", but not "Loss date".
    dated = [name for name in found if {"date", "dt", "datetime"} & set(words_of(name))]
    named = [name for name in found if words_of(name) in ([role], ["claim", role])]
    return dated or (named if role in ("amount", "id", "count", "exposure") else []) or found


def find_optional(
    names: Sequence[str], role: str, chosen: str | None = None, option: str | None = None
) -> str | None:
    """The column for a role: the one chosen, else the only one whose name fits, else None."""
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
