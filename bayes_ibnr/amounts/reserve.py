"""The distribution of outstanding amounts: the count model joined to the marks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.amounts.atoms import Atoms
from bayes_ibnr.amounts.cash import Payer
from bayes_ibnr.amounts.cluster import MAX_PAID, Moments
from bayes_ibnr.amounts.cluster_fit import cluster_of
from bayes_ibnr.amounts.marks_fit import fit_marks
from bayes_ibnr.amounts.open_claims import open_futures
from bayes_ibnr.amounts.pattern import fit_pattern
from bayes_ibnr.amounts.terms import Reinsurance
from bayes_ibnr.amounts.unreported import unreported_futures
from bayes_ibnr.data.calendar import calendar_grain, grain_labels
from bayes_ibnr.data.ledger import Ledger
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.fitting.fit import Fit
from bayes_ibnr.fitting.options import Options
from bayes_ibnr.fitting.result import Result
from bayes_ibnr.forecast.distribution import Distribution, tabulate
from bayes_ibnr.forecast.forecast import random_stream
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import computing

MAX_DRAWS = 4000
MAX_SIMULATED_CLAIMS = 10**9
CASH_PERIODS = {"month": 36, "quarter": 24, "year": 12}


@dataclass(frozen=True, eq=False, repr=False)
class Reserve(Result):
    """Outstanding amounts. Without settlement dates, `rbns` and `total` are None.

    They are gross of reinsurance; `distribution` gives them net.
    """

    counts: Fit  # the fit of the count model
    diagnostics: Diagnostics  # of the marks
    open_claims: int
    claim_types: int
    atoms: Atoms
    payment_rows: Rows | None
    columns: dict[str, str]  # those of the money
    payments_next_year: Moments | None  # their number, by Matsui's model
    terms: dict[str, float | None]
    notes: tuple[str, ...]
    parts: dict[str, Float[np.ndarray, "2 draws years periods"]]
    _years: list[str]
    _periods: list[str]
    inputs: tuple[Path, ...]

    @property
    def ibnr(self) -> Distribution:
        return self.distribution("ibnr")

    @property
    def rbns(self) -> Distribution | None:
        return self.distribution("rbns") if "rbns" in self.parts else None

    @property
    def total(self) -> Distribution | None:
        return self.distribution("total") if "rbns" in self.parts else None

    @property
    def converged(self) -> bool:
        return self.counts.converged and self.diagnostics.converged

    @property
    def alarms(self) -> list[str]:
        return self.counts.alarms

    @property
    def warnings(self) -> list[str]:
        failure = (
            [] if self.diagnostics.converged else [f"For the marks: {self.diagnostics.message}"]
        )
        return [*self.counts.warnings, *self.notes, *failure]

    def _table(self, part: str | None, net: bool) -> Float[np.ndarray, "draws years periods"]:
        if part is not None:
            check_choice("part", part, ("rbns", "ibnr", "total"))
        if part in ("rbns", "total") and "rbns" not in self.parts:
            raise InputError("RBNS needs settlement dates, which the claims lack. Ask for 'ibnr'.")
        return np.sum(
            [
                table[int(net)]
                for name, table in self.parts.items()
                if part in (name, "total", None)
            ],
            0,
        )

    def distribution(self, part: str | None = None, *, net: bool = False) -> Distribution:
        """Of "rbns", "ibnr" or "total"; by default, of all that could be estimated."""
        return Distribution(self._table(part, net).sum((1, 2)))

    def by_origin(
        self, part: str | None = None, *, net: bool = False, draws: bool = False
    ) -> pd.DataFrame:
        """Statistics by year of occurrence; with `draws`, the draws."""
        labels = pd.Index(self._years, name="origin")
        return tabulate(pd.DataFrame(self._table(part, net).sum(2), columns=labels), draws)

    def cash_flows(
        self, part: str | None = None, *, net: bool = False, draws: bool = False
    ) -> pd.DataFrame:
        """The same by future period of payment."""
        labels = pd.Index(self._periods, name="payment")
        return tabulate(pd.DataFrame(self._table(part, net).sum(1), columns=labels), draws)


def estimate_reserve(
    counts: Fit,
    ledger: Ledger,
    options: Options,
    reinsurance: Reinsurance,
    inflation: float,
    discount: float,
    period: str,
) -> Reserve:
    snapshot, timed = counts.snapshot, ledger.timed
    draws = min(options.draws, MAX_DRAWS)
    open_claims = int(ledger.claims["settled"].isna().sum()) if timed else 0
    if (open_claims + counts.ibnr().mean) * draws > MAX_SIMULATED_CLAIMS:
        raise InputError(
            f"Simulating every outstanding claim {draws:,} times is too much. Choose fewer draws."
        )
    now, grain, year = snapshot.observed_until, calendar_grain(period), calendar_grain("year")
    starts = grain.edge(grain.number(now) + np.arange(CASH_PERIODS[period] + 1))
    fitted_years = np.arange(
        year.number(snapshot.edges[0]), year.number(snapshot.edges[-1] - 1) + 1
    )
    owed = ledger.claims.loc[ledger.claims["settled"].isna() & timed, "occurred"]
    years = year.edge(np.union1d(fitted_years, year.number(owed.to_numpy())))
    with computing(options.device):
        marks = fit_marks(ledger, snapshot, options)
        pattern = None
        if timed and ledger.payments is not None:
            sizes = marks.scales.standard(2, marks.claims["amount"].clip(lower=1e-9).to_numpy())
            pattern = fit_pattern(marks.claims, ledger.payments, sizes)
        cuts = np.concatenate([[0], starts[1:] - now, [np.inf]])
        payer = Payer(cuts, years, draws, pattern, marks.scales, reinsurance, inflation, discount)
        rng = np.random.default_rng(random_stream(options.seed, "amounts").randint(2**31, size=4))
        futures = {"ibnr": unreported_futures(counts, marks, timed, draws, rng)}
        if timed:
            futures["rbns"] = open_futures(marks, pattern, draws, rng)
        parts = {name: payer.empty() for name in futures}
        total = round((open_claims + counts.ibnr().by_row[:draws].sum(1).mean()) * draws)
        with progress_bar("Simulating payments", total, options.progress) as bar:
            for name, batches in futures.items():
                for batch in batches:
                    payer.pay(batch, parts[name], rng)
                    bar.update(len(batch.draw))
    next_year = None
    if ledger.payments is not None and len(ledger.payments) <= MAX_PAID:
        next_year = cluster_of(ledger, snapshot.valuation).predict(horizon_days=365)
    return Reserve(
        counts,
        marks.diagnostics,
        open_claims,
        marks.types,
        marks.atoms,
        ledger.payment_rows,
        ledger.columns,
        next_year,
        {**vars(reinsurance), "inflation": inflation, "discount": discount},
        (*ledger.notes, *marks.notes, *_caveats(ledger, pattern is not None, open_claims)),
        parts,
        grain_labels(years, year),
        [*grain_labels(starts[:-1], grain), "later"],
        options.inputs,
    )


def _caveats(ledger: Ledger, has_pattern: bool, open_claims: int) -> list[str]:
    notes = []
    if not ledger.timed:
        notes.append(
            "RBNS needs settlement dates, which the claims lack, so only the IBNR amount is given. "
            "Amounts have no dates here: any that became known after the valuation date were used."
        )
    elif "paid to date" in ledger.columns:
        notes.append(
            "A loss run does not say when payments were made, so what remains on each claim is "
            "taken to fall at its settlement."
        )
    elif open_claims and ledger.payments is None:
        notes.append(
            "Without --payments, nothing counts as paid on an open claim, so RBNS is the whole "
            "cost of the open claims. Subtract what has been paid on them."
        )
    elif open_claims and not has_pattern:
        notes.append(
            "Too few settled claims have payments to learn their timing, so all falls at "
            "settlement."
        )
    if not ledger.claims["fitted"].all():
        earlier = (~ledger.claims["fitted"] & ledger.claims["settled"].isna()).sum() * ledger.timed
        notes.append(
            f"{(~ledger.claims['fitted']).sum():,} claims lie before the start and are not fitted. "
            f"The {earlier:,} of them that are open are in the RBNS all the same. Claims that "
            "occurred before the start and are still unreported are not in the IBNR."
        )
    if open_claims > 0.5 * len(ledger.claims):
        notes.append(
            "Most claims are still open, so the sizes of slow claims are extrapolated from those "
            "of quick ones. Treat the interval as too narrow."
        )
    rows = ledger.payment_rows
    if rows is not None and (unmatched := rows.to_dict()["set_aside"].get("not for a known claim")):
        notes.append(f"{unmatched:,} payments are not for a known claim, and were set aside.")
    return notes
