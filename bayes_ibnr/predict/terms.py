"""What is asked of a reserve: reinsurance, inflation and discounting (Norberg, 3B and 3G)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_ibnr.support.errors import InputError, check_number


@dataclass(frozen=True, kw_only=True)
class Reinsurance:
    """Excess of loss on each claim, `limit` above `retention`; then a quota share of the rest."""

    retention: float | None = None
    limit: float | None = None
    quota_share: float = 0.0

    def __post_init__(self) -> None:
        check_number("quota_share", self.quota_share, 0, 1)
        for name in ("retention", "limit"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0)
        if self.limit is not None and self.retention is None:
            raise InputError("A limit needs a retention above which it applies. Give both.")

    def net(self, amounts: Any) -> Any:
        """Return what the insurer keeps of each claim."""
        layer = (
            0
            if self.retention is None
            else np.clip(np.subtract(amounts, self.retention), 0, self.limit)
        )
        return np.subtract(amounts, layer) * (1 - self.quota_share)

    def ceded(self, amounts: Any) -> Any:
        return amounts - self.net(amounts)


def value_factor(years: Any, *, inflation: float = 0.0, discount: float = 0.0) -> Any:
    """Return today's value of a unit paid so many years on, or of one paid before."""
    return ((1 + inflation) / (1 + discount)) ** np.asarray(years)


class YieldCurve(NamedTuple):
    """Annual spot rates by term in years. They are flat before the first and after the last."""

    terms: tuple[float, ...]
    rates: tuple[float, ...]

    def factor(self, years: Float[np.ndarray, "*times"] | float) -> np.ndarray:
        """Return today's value of a unit paid so many years on."""
        return (1 + np.interp(years, self.terms, self.rates)) ** -np.asarray(years, float)


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How future payments are valued. `future_inflation` replaces the rate that was learned."""

    reinsurance: Reinsurance = field(default_factory=Reinsurance)
    inflation: float = 0.0
    future_inflation: float | None = None
    discount: float | YieldCurve = 0.0
    # In an update: the opening reserve's terms, and the years since its date.
    opening: "tuple[Terms, float] | None" = None

    def discounting(self, years: Float[np.ndarray, "*times"] | float) -> np.ndarray:
        if isinstance(self.discount, YieldCurve):
            return self.discount.factor(years)
        return value_factor(years, discount=self.discount)

    def on_each_basis(self, years: Float[np.ndarray, "*times"]) -> list[np.ndarray]:
        """Return the factors of `Flows`. An opening curve implies forward rates at the close."""
        factors = [*[self.discounting(years)] * 2, np.ones_like(years)]
        if self.opening is not None:
            terms, since = self.opening
            factors.append(terms.discounting(since + years) / terms.discounting(since))
        return factors

    @property
    def reinsured(self) -> bool:
        return self.reinsurance != Reinsurance()

    def to_dict(self) -> dict[str, Any]:
        curve = self.discount if isinstance(self.discount, YieldCurve) else None
        return {
            **vars(self.reinsurance),
            "inflation": self.inflation,
            "discount": 0.0 if curve else self.discount,
            "future_inflation": self.future_inflation,
            "yield_curve": curve and [list(column) for column in curve],
        }

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Terms":
        curve = record["yield_curve"]
        return cls(
            reinsurance=Reinsurance(
                **{name: record[name] for name in ("retention", "limit", "quota_share")}
            ),
            inflation=record["inflation"],
            future_inflation=record["future_inflation"],
            discount=YieldCurve(*map(tuple, curve)) if curve else record["discount"],
        )


class Request(NamedTuple):
    """`horizon_days` and `split_day` ask for exact cuts of the payments and of the origins."""

    terms: Terms = Terms()
    cash_flow_period: str = "year"
    tail_factor: float | None = None
    tail_age: int | None = None  # in months, from which that runs; by default the last
    horizon_days: int | None = None
    split_day: int | None = None

    def provenance(self) -> dict[str, object]:
        return {
            name: getattr(self, name) for name in ("cash_flow_period", "tail_factor", "tail_age")
        }
