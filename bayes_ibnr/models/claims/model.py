"""The model of individual claims behind the interface: the count model joined to the marks."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import calendar_grain, grain_labels
from bayes_ibnr.data.money import Ledger
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.base import BayesianModel
from bayes_ibnr.models.claims.atoms import CONTINUOUS
from bayes_ibnr.models.claims.cash_flows import ClaimTotals, Payer
from bayes_ibnr.models.claims.cluster_fit import cluster_of
from bayes_ibnr.models.claims.fitted import FittedMarks
from bayes_ibnr.models.claims.marks_fit import fit_marks
from bayes_ibnr.models.claims.open_claims import draws_by_reference, simulate_open
from bayes_ibnr.models.claims.priors import MarkPriors
from bayes_ibnr.models.claims.reopening import Reopenings, reopenings_in
from bayes_ibnr.models.claims.simulated import SimulatedClaims
from bayes_ibnr.models.claims.unreported import simulate_unreported
from bayes_ibnr.models.settings import Model
from bayes_ibnr.papers.poisson_cluster import MAX_PAID, Moments
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.flows import Flows, steps_from
from bayes_ibnr.predict.forecast import random_stream
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.predict.model_error import error_factors, steps_table
from bayes_ibnr.predict.one_year import YEAR_DAYS
from bayes_ibnr.predict.terms import Request, Terms
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import in_threads

MAX_DRAWS = 4000
MAX_SIMULATED_CLAIMS = 10**9
PRICE_WALK = 0.02  # the standard deviation of a year's surprise in claims inflation
MODEL_ERROR, ERROR_WITH_ESTIMATES = 0.08, 0.04  # those of the model's own error


class AmountModels(NamedTuple):
    """All that is learned from the ledger. None of it depends on the count model."""

    marks: FittedMarks
    reopenings: Reopenings | None
    next_year: Moments | None  # of the number of payments


class ClaimsProblem(NamedTuple):
    """All that the model may know."""

    ledger: Ledger
    snapshot: Snapshot
    settings: Model
    request: Request


class ClaimDraws(NamedTuple):
    amounts: AmountModels
    counts: IBNR
    inference: Inference


class Payout(NamedTuple):
    flows: Flows
    earlier_steps: pd.DataFrame
    by_claim: ClaimTotals
    model_error: float


class ClaimsModel(BayesianModel[ClaimsProblem, ClaimDraws, Payout]):
    def fit(self, problem: ClaimsProblem, inference: Inference) -> AmountModels:
        ledger, snapshot, priors = problem.ledger, problem.snapshot, problem.settings.priors
        reopenings, next_year = reopenings_in(ledger, snapshot.valuation), None
        completed = reopenings.completed(ledger) if reopenings else ledger
        marks = fit_marks(completed, snapshot, inference, MarkPriors.of(priors))
        if ledger.payments is not None and len(ledger.payments) <= MAX_PAID:
            next_year = cluster_of(ledger, snapshot.valuation).predict(horizon_days=365)
        return AmountModels(marks, reopenings, next_year)

    def forecast(self, problem: ClaimsProblem, fitted: ClaimDraws) -> Payout:
        """Complete each open claim, give each unreported one its marks, and pay them all out."""
        (marks, reopenings, _), counts, inference = fitted
        draws, timed, request = (
            min(inference.draws, MAX_DRAWS),
            problem.ledger.timed,
            problem.request,
        )
        model_error = _error_sd(marks) if inference.model_error is None else inference.model_error
        snapshot, year = counts.snapshot, calendar_grain("year")
        owed = marks.claims.loc[marks.claims["settled"].isna() & timed, "occurred"].to_numpy()
        if (len(owed) + counts.mean) * draws > MAX_SIMULATED_CLAIMS:
            raise InputError(
                f"Simulating every outstanding claim {draws:,} times is too much. Choose fewer "
                "draws."
            )
        years = np.arange(year.number(snapshot.edges[0]), year.number(snapshot.edges[-1] - 1) + 1)
        origins = year.edge(np.union1d(years, year.number(owed)))
        origins = np.union1d(origins, [request.split_day or origins[0]])
        cuts, labels = steps_from(
            snapshot.observed_until, request.cash_flow_period, request.horizon_days
        )
        rng = np.random.default_rng(random_stream(inference.seed, "amounts").randint(2**31, size=4))
        prices, drift = _inflation(marks, cuts, draws, request.terms, rng)
        errors = error_factors(model_error, (draws,), inference.seed + 1)
        prices *= errors[:, None]
        payer = Payer(
            cuts, origins, draws, marks.pattern, marks.scales, request.terms, prices, drift
        )

        def simulate_reported(
            share: np.ndarray, generator: np.random.Generator
        ) -> Iterator[SimulatedClaims]:
            yield from simulate_open(marks, share, generator)
            if reopenings:
                yield from reopenings.futures(share, generator)

        streams = [("ibnr", partial(simulate_unreported, counts, marks, timed, draws))]
        if timed:
            streams += [
                ("rbns", partial(simulate_reported, share))
                for share in draws_by_reference(marks, draws)
            ]
        parts = {name: payer.empty() for name in dict(streams)}
        by_claim = ClaimTotals(marks.claims[: None if timed else 0], draws, len(streams))
        open_in_a_year = {name: np.zeros(draws) for name in parts}
        total = round((len(owed) + counts.by_row[:draws].sum(1).mean()) * draws)
        with progress_bar("Simulating payments", total, inference.progress) as bar:
            generators = rng.spawn(len(streams))

            def pay_out(place: int) -> None:
                (name, futures), generator = streams[place], generators[place]
                for batch in futures(generator):
                    paid = payer.pay(batch, parts[name], generator)
                    if name == "rbns":
                        by_claim.add(place, batch, paid)
                    np.add.at(open_in_a_year[name], batch.draw, 1.0 * (batch.settled > YEAR_DAYS))
                    bar.update(len(batch.draw))

            in_threads(pay_out, range(len(streams)))
        still_open = np.column_stack(list(open_in_a_year.values()))
        flows = Flows(
            parts, origins, grain_labels(year.start(origins), year), cuts, labels, still_open
        )
        before = {"posterior predictive": Distribution(flows.table().sum((1, 2)) / errors)}
        steps = steps_table(before) if model_error else pd.DataFrame()
        return Payout(flows, steps, by_claim, model_error)


def _inflation(
    marks: FittedMarks, cuts: np.ndarray, draws: int, terms: Terms, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the prices of each step, and the log rate to add. A stated rate has no error."""
    drift = np.full(draws, np.log1p(terms.inflation))
    if terms.future_inflation is not None:
        drift += (
            np.log1p(terms.future_inflation)
            - marks.inflation[np.arange(draws) % len(marks.inflation)]
        )
    # Fixed benefits and tariffs are contracts, which prices do not move.
    moving = terms.future_inflation is None and not len(marks.atoms.amounts)
    middles = np.minimum(cuts[:-1] + np.diff(cuts) / 2, cuts[-2]) / 365.25
    sds = moving * PRICE_WALK * np.sqrt(np.diff(middles, prepend=0))
    return np.exp(rng.normal(-(sds**2) / 2, sds, (draws, len(middles))).cumsum(1)), drift


def _error_sd(marks: FittedMarks) -> float:
    """It is an error in sizes, so there is none where they hardly differ or are fixed amounts."""
    sizes = marks.claims.loc[marks.claims["amount"] > 0, "amount"].to_numpy()
    free = np.average(marks.atoms.outcome_of(sizes) == CONTINUOUS, weights=sizes)
    sd = MODEL_ERROR if marks.estimates is None else ERROR_WITH_ESTIMATES
    return float(sd * free * min(np.log(sizes).std(), 1))
