"""Reinsurance, inflation and discounting (Norberg, 3B and 3G)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
        """What the insurer keeps of each claim."""
        layer = (
            0
            if self.retention is None
            else np.clip(np.subtract(amounts, self.retention), 0, self.limit)
        )
        return np.subtract(amounts, layer) * (1 - self.quota_share)

    def ceded(self, amounts: Any) -> Any:
        return amounts - self.net(amounts)


def value_factor(years: Any, *, inflation: float = 0.0, discount: float = 0.0) -> Any:
    """Today's value of a unit paid so many years on, at annual rates; past years accumulate."""
    return ((1 + inflation) / (1 + discount)) ** np.asarray(years)
