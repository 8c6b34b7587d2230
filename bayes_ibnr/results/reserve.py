"""The result of `reserve`: the distribution of outstanding amounts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.inference.arviz_adapter import container
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.sensitivity import sensitivity_of
from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.datasets import reserve_groups
from bayes_ibnr.output.views.reserve import reserve_view
from bayes_ibnr.papers.poisson_cluster import Moments
from bayes_ibnr.predict.distribution import Distribution, tabulate
from bayes_ibnr.predict.effects import effects_table
from bayes_ibnr.predict.exhibit import exhibit_of
from bayes_ibnr.predict.flows import GROSS, NET, NOMINAL, WHOLE, Flows, added_flows
from bayes_ibnr.predict.model_error import all_steps
from bayes_ibnr.predict.one_year import YEAR_DAYS, one_year_change
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.results.base import Prediction
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.storage.netcdf import to_netcdf
from bayes_ibnr.storage.writing import groups_of_reserve
from bayes_ibnr.support.errors import InputError, check_choice


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reserve(Prediction):
    """Outstanding amounts, gross of reinsurance; `distribution` gives them net.

    Without settlement dates, `rbns` and `total` are None. A triangle has only `total`.
    """

    valuation: int
    flows: Flows
    terms: dict[str, Any]
    diagnostics: Diagnostics  # of the model of the amounts
    rows: Rows
    provenance: dict[str, Any]
    notes: tuple[str, ...]
    method_text: str  # how the amounts were modelled, in words
    history: pd.DataFrame  # by origin: paid to date, case reserves and the classical methods
    baselines: pd.DataFrame = field(default_factory=pd.DataFrame)
    count_fit: Fit | None = None
    open_claims: int = 0
    claim_types: int = 0
    payment_rows: Rows | None = None
    payments_next_year: Moments | None = None  # their number, by Matsui's model
    segments: Mapping[str, "Reserve"] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()
    # ArviZ's groups, of the model of the amounts. With segments, each has its own.
    posterior: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    earlier_steps: pd.DataFrame = field(default_factory=pd.DataFrame)
    residuals: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a triangle's cells
    judgements: pd.DataFrame = field(default_factory=pd.DataFrame)  # with their effects
    judgement_effects: pd.DataFrame = field(default_factory=pd.DataFrame)  # by origin
    claims: pd.DataFrame = field(default_factory=pd.DataFrame)
    triangle: pd.DataFrame = field(default_factory=pd.DataFrame)  # its cells, as they were read

    @property
    def steps(self) -> pd.DataFrame:
        """The amount outstanding after each step from the posterior to the answer."""
        return all_steps(self.earlier_steps, self.distribution(), known=bool(self.posterior))

    @property
    def effects(self) -> pd.DataFrame:
        """The features' effects, as for a fit, with the part "size" too."""
        if self.count_fit is None:
            return effects_table(None, {})
        parameters = self.count_fit.parameters | self.posterior.get("posterior", {})
        return effects_table(self.count_fit.snapshot.features, parameters)

    def by_claim(self) -> pd.DataFrame:
        """Return each open claim's reserve, gross, beside its paid and its case reserve."""
        if self.claims.columns.empty:
            raise InputError(
                "This reserve holds no single claims. They need claims with settlement dates, and "
                "a reserve that was saved by version 0.2.0 or later."
            )
        return self.claims.copy()

    def by_segment(self, confidence: float = 0.75) -> pd.DataFrame:
        """Return each line's statistics, its own risk adjustment, and its share of the total's.

        The shares follow the lines' covariances with the total. The total's adjustment is below
        the sum of those alone by the diversification.
        """
        if not self.segments:
            raise InputError("This reserve has no lines. Reserve with by=, or use `combine`.")
        lines, total = {n: s.distribution() for n, s in self.segments.items()}, self.distribution()
        table = pd.DataFrame({name: line.summary() for name, line in lines.items()}).T
        covariances = np.array([np.cov(line.draws, total.draws)[0, 1] for line in lines.values()])
        table["risk_alone"] = [line.risk_adjustment(confidence) for line in lines.values()]
        table["risk_share"] = (
            total.risk_adjustment(confidence) * covariances / (covariances.sum() or 1)
        )
        return table.rename_axis("segment")

    def to_arviz(self) -> Any:
        """Return the posterior of the amounts' model, and the predictive draws of the reserve."""
        return container(self.groups())

    def groups(self) -> dict[str, Any]:
        """Return the datasets that ArviZ and a saved reserve hold."""
        features = self.count_fit.snapshot.features if self.count_fit else None
        draws = self.distribution().draws
        return reserve_groups(self._posterior(), draws, self.residuals, features)

    def sensitivity(self) -> pd.DataFrame:
        """Power-scale the expected amount, or the mean log size of individual claims."""
        parameters = self._posterior()["posterior"]
        answer = "expected_amount" if "expected_amount" in parameters else "mean_log_size"
        return sensitivity_of(answer, parameters, self.posterior.get("log_prior", {}))

    def _posterior(self) -> dict[str, dict[str, np.ndarray]]:
        if self.segments:
            raise InputError("Each segment has a posterior of its own. Ask one of `segments`.")
        if not self.posterior:
            raise InputError("This reserve holds no posterior. Fit it again by NUTS or Laplace.")
        return self.posterior

    @property
    def valuation_date(self) -> str:
        return iso(self.valuation)

    @property
    def counts(self) -> Fit:
        """The fit of the count model."""
        if self.count_fit is None:
            raise InputError("A reserve from a triangle has no count model. Use `fit` for counts.")
        return self.count_fit

    @property
    def ibnr(self) -> Distribution:
        return self.distribution("ibnr")

    @property
    def rbns(self) -> Distribution | None:
        return self.distribution("rbns") if "rbns" in self.flows.parts else None

    @property
    def total(self) -> Distribution | None:
        return self.distribution("total") if "total" in self.part_names else None

    @property
    def part_names(self) -> tuple[str, ...]:
        if WHOLE in self.flows.parts:
            return ("total",)
        return ("rbns", "ibnr", "total") if "rbns" in self.flows.parts else ("ibnr",)

    @property
    def converged(self) -> bool:
        """With segments, the fit of the whole counts too, as it sets their correlation."""
        whole = self.diagnostics.converged and (self.count_fit is None or self.count_fit.converged)
        return whole and all(segment.converged for segment in self.segments.values())

    @property
    def of_incurred(self) -> bool:
        """Whether it is the development of incurred amounts, and not what is to be paid."""
        return "paid" not in self.history

    @property
    def discounted(self) -> bool:
        return bool(self.terms["discount"] or self.terms["yield_curve"])

    @property
    def reinsured(self) -> bool:
        return Terms.of(self.terms).reinsured or any(s.reinsured for s in self.segments.values())

    @property
    def undiscounted(self) -> Distribution:
        """All that is outstanding, gross."""
        return Distribution(self.flows.table(None, NOMINAL).sum((1, 2)))

    def paid_by(self, day: int) -> pd.Series:
        """Return each origin's paid total on a day, as the triangle shows it."""
        if self.triangle.empty:
            return pd.Series(dtype=float)
        cells = self.triangle[self.triangle["day"] <= day].groupby("origin")
        return cells[self.history.columns[0]].last()

    @property
    def alarms(self) -> list[str]:
        of_segments = [
            f"{name}: {text}" for name, part in self.segments.items() for text in part.alarms
        ]
        return of_segments + (self.count_fit.alarms if self.count_fit else [])

    @property
    def warnings(self) -> list[str]:
        if self.segments:
            of_segments = [
                f"{name}: {t}" for name, part in self.segments.items() for t in part.warnings
            ]
            whole = (
                [self.diagnostics, self.count_fit.diagnostics]
                if self.count_fit
                else [self.diagnostics]
            )
            failed = [f"For the whole: {fit.message}" for fit in whole if not fit.converged]
            return [*self.notes, *of_segments, *failed]
        failure = (
            [] if self.diagnostics.converged else [f"For the amounts: {self.diagnostics.message}"]
        )
        return [*(self.count_fit.warnings if self.count_fit else ()), *self.notes, *failure]

    def _table(self, part: str | None, net: bool) -> Float[np.ndarray, "draws origins steps"]:
        if part is not None:
            check_choice("part", part, ("rbns", "ibnr", "total"))
        if part not in (None, *self.part_names):
            raise InputError(
                "A triangle cannot separate RBNS from IBNR. Ask for 'total'."
                if WHOLE in self.flows.parts
                else "RBNS needs settlement dates, which the claims lack. Ask for 'ibnr'."
            )
        return self.flows.table(part, NET if net else GROSS)

    def distribution(self, part: str | None = None, *, net: bool = False) -> Distribution:
        """Return the distribution of "rbns", "ibnr" or "total"; by default, of all there is."""
        return Distribution(self._table(part, net).sum((1, 2)))

    def outstanding(self) -> Distribution:
        return self.distribution()

    def due_within(self, days: int) -> pd.DataFrame:
        return self.flows.by_origin(self.flows.within(days, NOMINAL))

    def remaining_after(self, days: int) -> Float[np.ndarray, " draws"]:
        growth = 1 / float(Terms.of(self.terms).discounting(days / 365.25))
        return growth * (self.distribution().draws - self.flows.within(days).sum(1))

    def reordered(self, order: Int[np.ndarray, " kept"]) -> Self:
        segments = {name: segment.reordered(order) for name, segment in self.segments.items()}
        return replace(self, flows=self.flows.reordered(order), segments=segments)

    def without_opening_rates(self) -> Self:
        """Return the reserve without the basis that only its update needed."""
        segments = {
            name: segment.without_opening_rates() for name, segment in self.segments.items()
        }
        return replace(self, flows=self.flows.without_opening_rates(), segments=segments)

    def only(self, segments: list[str]) -> Self:
        kept = {name: self.segments[name] for name in segments}
        return replace(self, segments=kept, flows=added_flows([s.flows for s in kept.values()]))

    def by_origin(
        self, part: str | None = None, *, net: bool = False, draws: bool = False
    ) -> pd.DataFrame:
        """Return statistics by origin; with `draws`, the draws."""
        return tabulate(self.flows.by_origin(self._table(part, net).sum(2)), draws)

    def cash_flows(
        self, part: str | None = None, *, net: bool = False, draws: bool = False
    ) -> pd.DataFrame:
        """Return statistics by period of payment. Undiscounted means stand beside."""
        table = tabulate(self.flows.by_step(self._table(part, net).sum(1)), draws)
        if self.discounted and not (draws or net):
            table["undiscounted"] = self.flows.by_step(
                self.flows.table(part, NOMINAL).sum(1)
            ).mean()
        return table

    def exhibit(self) -> pd.DataFrame:
        """Return paid, outstanding and ultimate by origin and in all, with classical methods.

        Only what is outstanding, and its interval, are ever discounted.
        """
        known = "incurred" if self.of_incurred else "paid"
        unknown = WHOLE if "total" in self.part_names and not self.of_incurred else "ibnr"
        draws = self.by_origin(draws=True)
        table = exhibit_of(self.history[known], draws, self.history.drop(columns=known), unknown)
        if self.discounted:
            nominal = self.flows.by_origin(self.flows.table(None, NOMINAL).sum(2))
            plain = exhibit_of(self.history[known], nominal, pd.DataFrame(), unknown)
            table[["ultimate", "developed"]] = plain[["ultimate", "developed"]]
            table.insert(4, "undiscounted", plain[unknown])
        if "premium" in table:
            table["loss_ratio"] = table["ultimate"] / table["premium"].where(table["premium"] > 0)
        return table

    def describe(self, horizon_days: int | None) -> View:
        return reserve_view(self)

    def to_bytes(self, horizon_days: int | None = None) -> bytes:
        return to_netcdf(groups_of_reserve(self), None)

    def one_year(self) -> Distribution:
        """Return the next year's change in the expected ultimate cost of the periods so far."""
        first_year = self.flows.within(YEAR_DAYS)
        return one_year_change(self.distribution().draws, first_year, self.flows.signals)
