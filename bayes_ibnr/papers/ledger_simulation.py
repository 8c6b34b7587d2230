"""Simulated settlements, amounts and payments, from Norberg's model of marks."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.papers.mark_distributions import LognormalMarks
from bayes_ibnr.support.errors import check_whole
from bayes_ibnr.support.limits import MAX_ROWS

INSTALMENTS = 24


def simulate_ledger(
    marks: LognormalMarks, *, claims: int, years: int, start: DateLike = "2015-01-01", seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Claims and payments, run off in full, as `reserve` reads them. The marks' times are years.

    `claims` is the expected number, occurring evenly. The Dirichlet process is paid out in 24
    instalments, each at a random time within its part of the settlement delay.
    """
    rng, first = np.random.default_rng(seed), parse_day("start", start)
    size = rng.poisson(check_whole("claims", claims, 1, MAX_ROWS // INSTALMENTS))
    times = np.sort(rng.uniform(0, check_whole("years", years, 1, 100), size))
    drawn = pd.DataFrame(marks(times, rng.random((size, 4))))
    reported, waits = times + drawn["report_delay"].to_numpy(), drawn["settlement_delay"].to_numpy()
    fractions = np.arange(1, INSTALMENTS + 1) / INSTALMENTS
    amounts = np.diff(
        marks.sample_payments(drawn.assign(settlement_delay=1.0), fractions, seed=rng).round(2),
        prepend=0,
    )
    paid = reported[:, None] + waits[:, None] * (
        fractions - rng.random(amounts.shape) / INSTALMENTS
    )

    def dates(times: np.ndarray) -> pd.DatetimeIndex:
        return to_dates(first + np.floor(365.25 * times))

    ledger = {
        "claim_id": np.arange(size),
        "occurrence_date": dates(times),
        "report_date": dates(reported),
        "settlement_date": dates(reported + waits),
        "amount": amounts.sum(1).round(2),
    }
    made = amounts > 0
    payments = {
        "claim_id": np.nonzero(made)[0],
        "payment_date": dates(paid[made]),
        "amount": amounts[made].round(2),
    }
    return pd.DataFrame(ledger), pd.DataFrame(payments)
