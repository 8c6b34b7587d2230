"""Matsui's model fitted to payment records."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_ibnr.data.money import Ledger, Payments
from bayes_ibnr.data.snapshot import known_claims
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.papers.poisson_cluster import Moments, PoissonCluster
from bayes_ibnr.reading.money.ledger import ledger_at
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.support.errors import check_whole
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS

PIECES = 20


@dataclass(frozen=True)
class PoissonClusterFit:
    """Time 0 is the first report, and time 1 the valuation date, `days` later."""

    model: PoissonCluster
    paid: int
    days: int

    def predict(self, *, horizon_days: int) -> Moments:
        """Return the number of payments within the horizon, on the claims reported so far."""
        check_whole("The horizon", horizon_days, 1, MAX_HORIZON_DAYS)
        return self.model.predict(t=1, s=horizon_days / self.days, paid=self.paid)


def fit_poisson_cluster(
    claims: ClaimsLike,
    payments: Source | Payments | None,
    *,
    valuation_date: DateLike | None = None,
) -> PoissonClusterFit:
    """Fit both mean value functions, piecewise linear, from claims and their payments.

    A claim arrives when it is reported. No payment is expected beyond the oldest age seen. The
    payments are negative binomial if they vary more than the Poisson's.
    """
    known, window, _ = known_claims(as_claims(claims), valuation_date)
    return cluster_of(ledger_at(known, window["valuation"], payments), window["valuation"])


def cluster_of(ledger: Ledger, valuation: int) -> PoissonClusterFit:
    assert ledger.payments is not None
    reported, made = ledger.claims["reported"].to_numpy(), ledger.payments.query("amount > 0")
    days = int(valuation + 1 - reported.min())
    times = (reported - reported.min() + 0.5) / days
    ages = np.maximum(made["day"].to_numpy() - reported[made["claim"]], 0.25) / days
    knots = np.linspace(0, 1, PIECES + 1)
    arrivals = np.append(0, np.histogram(times, knots)[0].cumsum())
    # Payments over the time that claims have spent at each age: the Poisson's maximum likelihood.
    steps = knots**2
    exposed = np.clip((1 - times)[:, None] - steps[:-1], 0, np.diff(steps)).sum(0)
    means = np.append(
        0, (np.histogram(ages, steps)[0] / np.maximum(exposed, 1e-12) * np.diff(steps)).cumsum()
    )
    expected = np.interp(1 - times, steps, means)
    dispersion = ((np.bincount(made["claim"], minlength=len(times)) - expected) ** 2).sum() / max(
        expected.sum(), 1
    )
    p = float(1 / dispersion) if dispersion > 1 + 3 * np.sqrt(2 / len(times)) else None
    model = PoissonCluster(
        arrivals=partial(np.interp, xp=knots, fp=arrivals),
        payments=partial(np.interp, xp=steps, fp=means if p is None else means * p / (1 - p)),
        p=p,
    )
    return PoissonClusterFit(model, len(made), days)
