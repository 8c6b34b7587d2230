"""A reserve from individual claims: the count model joined to the marks."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.data.calendar import calendar_grain, grain_labels, sums_by_period
from bayes_ibnr.data.ledger import Ledger
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.claims.atoms import CONTINUOUS
from bayes_ibnr.models.claims.cash_flows import Payer
from bayes_ibnr.models.claims.cluster_fit import cluster_of
from bayes_ibnr.models.claims.dormant import with_dormant_settled
from bayes_ibnr.models.claims.estimates import EstimateDistribution, fit_estimates
from bayes_ibnr.models.claims.marks import SIZE
from bayes_ibnr.models.claims.marks_fit import SIZE_CAP, FittedMarks, fit_marks
from bayes_ibnr.models.claims.open_claims import draws_by_reference, simulate_open
from bayes_ibnr.models.claims.pattern import Pattern, fit_pattern
from bayes_ibnr.models.claims.reopening import Reopenings, reopenings_in
from bayes_ibnr.models.claims.simulated import SimulatedClaims
from bayes_ibnr.models.claims.stall import without_stall
from bayes_ibnr.models.claims.unreported import simulate_unreported
from bayes_ibnr.papers.poisson_cluster import MAX_PAID, Moments
from bayes_ibnr.predict.amount_baselines import (
    baselines_of,
    chain_ladder_disagreement_warning,
    history_of,
    paid_triangle,
)
from bayes_ibnr.predict.flows import Flows, steps_from
from bayes_ibnr.predict.forecast import random_stream
from bayes_ibnr.predict.one_year import YEAR_DAYS
from bayes_ibnr.predict.request import Request
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import computing, in_threads, together
from bayes_ibnr.workflow.fit import Fit
from bayes_ibnr.workflow.options import Options
from bayes_ibnr.workflow.reserve import Reserve

MAX_DRAWS = 4000
MAX_SIMULATED_CLAIMS = 10**9
PRICE_WALK = 0.02  # the standard deviation of a year's surprise in claims inflation
EXTRAPOLATION = 0.25  # that of the reserve's own error, were all of the claims still open


class _AmountModels(NamedTuple):
    """All that is learned from the ledger. None of it depends on the count model."""

    marks: FittedMarks
    reopenings: Reopenings | None
    pattern: Pattern | None
    evidence: EstimateDistribution | None
    next_year: Moments | None  # of the number of payments


def _fit_amounts(ledger: Ledger, snapshot: Snapshot, options: Options, draws: int) -> _AmountModels:
    reopenings, payments = reopenings_in(ledger, snapshot.valuation), ledger.payments
    marks = fit_marks(reopenings.completed(ledger) if reopenings else ledger, snapshot, options)

    def pattern() -> Pattern | None:
        if not ledger.timed or payments is None:
            return None
        sizes = marks.scales.standard(SIZE, marks.claims["amount"].clip(lower=1e-9).to_numpy())
        return fit_pattern(marks.claims, payments, sizes)

    def next_year() -> Moments | None:
        if payments is None or len(payments) > MAX_PAID:
            return None
        return cluster_of(ledger, snapshot.valuation).predict(horizon_days=365)

    evidence = partial(fit_estimates, ledger, marks.scales, snapshot.valuation, draws, options.seed)
    return _AmountModels(marks, reopenings, *together(pattern, evidence, next_year))


def estimate_reserve(
    fit_counts: Callable[[], Fit],
    ledger: Ledger,
    snapshot: Snapshot,
    options: Options,
    request: Request,
) -> Reserve:
    digest = ledger.digest()
    ledger = with_dormant_settled(without_stall(ledger, snapshot.valuation))
    waiting = ledger.claims["settled"].isna() & ledger.timed
    draws = min(options.draws, MAX_DRAWS)
    with computing(options.device):
        # Each fit has steps that use only one core.
        laws, counts = together(partial(_fit_amounts, ledger, snapshot, options, draws), fit_counts)
        if (waiting.sum() + counts.ibnr().mean) * draws > MAX_SIMULATED_CLAIMS:
            raise InputError(
                f"Simulating every outstanding claim {draws:,} times is too much. Choose fewer "
                "draws."
            )
        flows = _simulated(counts, laws, ledger.timed, draws, options, request)
    marks, reopenings, pattern, evidence, next_year = laws
    triangle = paid_triangle(ledger, snapshot.observed_until)
    caveats = _caveats(ledger, pattern is not None, int(waiting.sum()))
    if triangle is not None:
        caveats += chain_ladder_disagreement_warning(triangle, flows, options.seed)
    return Reserve(
        valuation=snapshot.valuation,
        flows=flows,
        terms=request.terms.to_dict(),
        diagnostics=marks.diagnostics,
        rows=counts.rows,
        provenance=counts.provenance
        | request.provenance()
        | {
            "columns": counts.provenance["columns"] | ledger.columns,
            "amounts_sha256": digest,
            "method": options.method,
            "seed": options.seed,
        },
        notes=(*ledger.notes, *marks.notes, *caveats, *(evidence.notes if evidence else ())),
        method_text=_in_words(marks, reopenings, request.terms),
        history=_history(ledger, triangle),
        baselines=pd.DataFrame() if triangle is None else baselines_of(triangle, options.seed),
        count_fit=counts,
        open_claims=int(waiting.sum()),
        claim_types=marks.types,
        payment_rows=ledger.payment_rows,
        payments_next_year=next_year,
        inputs=options.inputs,
    )


def _simulated(
    counts: Fit, laws: _AmountModels, timed: bool, draws: int, options: Options, request: Request
) -> Flows:
    marks, reopenings, pattern, evidence, _ = laws
    snapshot, year = counts.snapshot, calendar_grain("year")
    owed = marks.claims.loc[marks.claims["settled"].isna() & timed, "occurred"].to_numpy()
    fitted = np.arange(year.number(snapshot.edges[0]), year.number(snapshot.edges[-1] - 1) + 1)
    origins = year.edge(np.union1d(fitted, year.number(owed)))
    origins = np.union1d(origins, [request.split_day or origins[0]])
    cuts, labels = steps_from(
        snapshot.observed_until, request.cash_flow_period, request.horizon_days
    )
    rng = np.random.default_rng(random_stream(options.seed, "amounts").randint(2**31, size=4))
    prices, drift = _inflation(marks, cuts, draws, request.terms, rng)
    payer = Payer(
        cuts,
        origins,
        draws,
        pattern,
        marks.scales,
        request.terms,
        prices * _extrapolation_errors(marks, timed, draws, rng)[:, None],
        drift,
    )

    def simulate_reported(
        share: np.ndarray, generator: np.random.Generator
    ) -> Iterator[SimulatedClaims]:
        yield from simulate_open(marks, pattern, share, generator, evidence)
        if reopenings:
            yield from reopenings.futures(share, generator)

    streams = [("ibnr", partial(simulate_unreported, counts, marks, timed, draws))]
    if timed:
        streams += [
            ("rbns", partial(simulate_reported, share))
            for share in draws_by_reference(marks, draws)
        ]
    parts = {name: payer.empty() for name in dict(streams)}
    open_in_a_year = {name: np.zeros(draws) for name in parts}
    total = round((len(owed) + counts.ibnr().by_row[:draws].sum(1).mean()) * draws)
    with progress_bar("Simulating payments", total, options.progress) as bar:
        generators = rng.spawn(len(streams))

        def pay_out(place: int) -> None:
            (name, futures), generator = streams[place], generators[place]
            for batch in futures(generator):
                payer.pay(batch, parts[name], generator)
                np.add.at(open_in_a_year[name], batch.draw, 1.0 * (batch.settled > YEAR_DAYS))
                bar.update(len(batch.draw))

        in_threads(pay_out, range(len(streams)))
    still_open = np.column_stack(list(open_in_a_year.values()))
    return Flows(parts, origins, grain_labels(year.start(origins), year), cuts, labels, still_open)


def _inflation(
    marks: FittedMarks, cuts: np.ndarray, draws: int, terms: Terms, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The prices of each step, and the log rate to add. A rate that the user sets has no error."""
    drift = np.full(draws, np.log1p(terms.inflation))
    if terms.future_inflation is not None:
        drift += (
            np.log1p(terms.future_inflation)
            - marks.inflation[np.arange(draws) % len(marks.inflation)]
        )
    # Fixed benefits and tariffs are contracts, which prices do not move.
    moving = terms.future_inflation is None and not len(marks.atoms.amounts)
    middles = np.minimum(cuts[:-1] + np.diff(cuts) / 2, cuts[-2]) / 365.25
    spreads = moving * PRICE_WALK * np.sqrt(np.diff(middles, prepend=0))
    return np.exp(rng.normal(-(spreads**2) / 2, spreads, (draws, len(middles))).cumsum(1)), drift


def _extrapolation_errors(
    marks: FittedMarks, timed: bool, draws: int, rng: np.random.Generator
) -> Float[np.ndarray, " draws"]:
    """Factors with a mean of 1. More claims do not shrink this error, but settling or estimates do.

    There is none where sizes hardly differ, or lie on fixed amounts.
    """
    claims = marks.claims
    unassessed = timed * (claims["settled"].isna() & ~(claims["incurred"] > 0)).mean()
    sizes = claims.loc[claims["amount"] > 0, "amount"].to_numpy()
    free = np.average(marks.atoms.outcome_of(sizes) == CONTINUOUS, weights=sizes)
    spread = EXTRAPOLATION * unassessed * free * min(np.log(sizes).std(), 1)
    return rng.lognormal(-(spread**2) / 2, spread, draws)


def _history(ledger: Ledger, triangle: AmountTriangle | None) -> pd.DataFrame:
    claims, year = ledger.claims, calendar_grain("year")
    occurred = claims["occurred"].to_numpy()
    columns = {"paid": claims["amount"].fillna(claims["paid"])}
    if claims["incurred"].notna().any():
        columns["case_reserves"] = (claims["incurred"] - claims["paid"]).clip(lower=0).fillna(0)
    table = pd.DataFrame(
        {
            name: sums_by_period(year, occurred, column.to_numpy())
            for name, column in columns.items()
        }
    )
    return (
        table
        if triangle is None
        else table.join(history_of(triangle)["chain_ladder"], how="outer").fillna({"paid": 0})
    )


def _in_words(marks: FittedMarks, reopenings: Reopenings | None, terms: Terms) -> str:
    atoms = marks.atoms
    listed = "; ".join(f"{amount:,.2f}" for amount in atoms.amounts)
    clusters = f"These amounts have chances of their own: {listed}. " if listed else ""
    largest = f"{atoms.limit:,.2f}" if atoms.limit else f"{SIZE_CAP} times the largest seen"
    ahead = (
        "is carried on"
        if terms.future_inflation is None
        else f"gives way to {terms.future_inflation:.1%}"
    )
    reopening = (
        f"Settled claims may be paid again, as {len(reopenings.lags):,} have been"
        if reopenings
        else "Settled claims do not reopen"
    )
    return (
        f"Report delay, settlement delay and size are jointly lognormal within {marks.types} "
        f"types of claim. Sizes have moved by {np.expm1(marks.inflation.mean()):+.1%} a year with "
        f"the date of payment, which {ahead}. Each period of occurrence may depart from that "
        f"trend. {clusters}No claim exceeds {largest}. {reopening}, and no further recoveries are "
        "projected."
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
        owed = f"The RBNS includes those still open, {earlier:,} in all. " if earlier else ""
        notes.append(
            f"{(~ledger.claims['fitted']).sum():,} claims lie before the start and are not fitted. "
            f"{owed}Claims that occurred before the start and are still unreported are not in the "
            "IBNR."
        )
    if open_claims > 0.5 * len(ledger.claims):
        notes.append(
            "Most claims are still open, so the sizes of slow claims are extrapolated from those "
            "of quick ones. The reserve of such a book tends to be too low."
        )
    rows = ledger.payment_rows
    if rows is not None and (unmatched := rows.to_dict()["set_aside"].get("not for a known claim")):
        notes.append(f"{unmatched:,} payments are not for a known claim, and were set aside.")
    return notes
