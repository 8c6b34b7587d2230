"""What is asked of a reserve, besides its data and the options of its count model."""

from typing import NamedTuple

from bayes_ibnr.predict.terms import Terms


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
