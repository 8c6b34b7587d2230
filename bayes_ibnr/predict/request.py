"""What is asked of a reserve, besides its data and the options of its count model."""

from typing import NamedTuple

from bayes_ibnr.predict.terms import Terms


class Request(NamedTuple):
    """`horizon_days` and `split_day` ask for exact cuts of the payments and of the origins."""

    terms: Terms = Terms()
    cash_flow_period: str = "year"
    tail_factor: float | None = None
    horizon_days: int | None = None
    split_day: int | None = None

    def provenance(self) -> dict[str, object]:
        return {"cash_flow_period": self.cash_flow_period, "tail_factor": self.tail_factor}
