"""What a user can say about how a file of claims or a triangle is to be read."""

from dataclasses import dataclass, fields
from typing import Any

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.data.table import SHAPES
from bayes_ibnr.support.errors import (
    InputError,
    check_choice,
    check_number,
    check_unused,
    check_whole,
)

_CHOICES = {
    "shape": tuple(SHAPES),
    "triangle": ("cumulative", "incremental"),
    "lag_unit": PERIODS,
    "date_unit": ("seconds", "week", "month", "quarter", "half-year"),
    "measure": ("paid", "incurred"),
}
# These describe only a triangle of amounts.
AMOUNT_OPTIONS = (
    "incurred",
    "premium",
    "measure",
    "policy_months",
    "allow_outliers",
    "allow_mixed_units",
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `read_claims` and `read_triangle`, whose docstrings explain them."""

    occurrence: str | None = None
    report: str | None = None
    count: str | None = None
    id: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    triangle: str | None = None
    max_set_aside: float = 0.1
    shape: str | None = None
    lag: str | None = None
    lag_unit: str | None = None
    year_end: int | None = None
    date_system: int | None = None
    date_unit: str | None = None
    no_header: bool = False
    no_origins: bool = False
    amount: str | None = None
    incurred: str | None = None
    premium: str | None = None
    measure: str | None = None
    policy_months: int | None = None
    allow_outliers: bool = False
    allow_mixed_units: bool = False

    def __post_init__(self) -> None:
        check_number("max_set_aside", self.max_set_aside, 0, 1)
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.year_end is not None:
            check_whole("year_end", self.year_end, 1, 12)
        if self.policy_months is not None:
            check_whole("policy_months", self.policy_months, 1, 120)
        if self.date_system not in (None, 1900, 1904):
            raise InputError(f"date_system must be 1900 or 1904; got {self.date_system!r}.")

    def given(self) -> dict[str, Any]:
        """Return the options that are not defaults. A saved result keeps them for updates."""
        values = {item.name: (getattr(self, item.name), item.default) for item in fields(self)}
        return {name: value for name, (value, default) in values.items() if value != default}

    def refuse(self, names: tuple[str, ...], subject: str) -> None:
        """Refuse any of these options, which `subject` would ignore."""
        check_unused(subject, filter(names.__contains__, self.given()))


OPTION_NAMES = tuple(item.name for item in fields(ReadOptions))
