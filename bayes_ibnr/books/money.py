"""What the two books of money share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.books.base import Book, SegmentResults
from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.predict.amount_baselines import baseline_draws
from bayes_ibnr.predict.exhibit import added_histories
from bayes_ibnr.predict.flows import added_flows
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.tasks import Failure
from bayes_ibnr.support.version import versions


class MoneyBook(Book):
    unit = "paid"

    @property
    @abstractmethod
    def valuation(self) -> int: ...

    @abstractmethod
    def source(self) -> dict[str, Any]:
        """Return the file, its columns and how it was read."""

    @abstractmethod
    def digest(self, day: int) -> str:
        """Return a hash of the amounts that were known on this day."""

    @abstractmethod
    def paid_triangle(self, day: int) -> AmountTriangle | None: ...

    def total(self, results: SegmentResults) -> Reserve:
        by, whole, segments, failures, correlation = results
        if isinstance(whole, Failure):
            raise InputError(f"The whole has no reserve, so there is no total. {whole.message}")
        for name, why in failures.items():
            raise InputError(f"The segment {name!r} has no reserve, so there is no total. {why}")
        return replace(
            whole,
            flows=added_flows([segment.flows for segment in segments.values()]),
            provenance=whole.provenance | {"by": by, "correlation": correlation},
            notes=tuple(self.notes),
            history=added_histories([segment.history for segment in segments.values()]),
            method_text=(
                f"Each {by} has its own reserve, and their correlation is {correlation:.2f}. A "
                f"reserve of the whole has the mean {whole.outstanding().mean:,.0f}."
            ),
            segments=segments,
            posterior={},
            earlier_steps=pd.DataFrame(),
            residuals=pd.DataFrame(),
            triangle=pd.DataFrame(),
            judgements=pd.concat(
                (s.judgements.assign(line=name) for name, s in segments.items()), ignore_index=True
            ).infer_objects(),
            claims=pd.concat(segment.claims for segment in segments.values()),
        )

    def baselines(self, day: int, horizon_days: int) -> dict[str, np.ndarray]:
        if (triangle := self.paid_triangle(day)) is None:
            return {}
        return baseline_draws(triangle, self.options.seed, self.last_day_by(day + horizon_days) + 1)

    def provenance(self) -> dict[str, Any]:
        asked = self.request.provenance() | self.options.inference.settings
        return self.source() | asked | {"versions": versions()}

    def restatement(self, old: Reserve) -> str | None:
        same = self.digest(old.valuation) == old.provenance["amounts_sha256"]
        return None if same else f"the data up to {old.valuation_date} has changed."
