"""Reserve simulated books of claims that do not follow our model, each with one real-life trait."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show
from scipy import stats

import bayes_ibnr as bi

YEAR = 365.25
START = np.datetime64("2010-01-01")


@dataclass
class Book:
    """Times are days from START. The last three arrays have an entry for each payment."""

    rng: np.random.Generator
    now: float
    occurred: np.ndarray
    reported: np.ndarray
    settled: np.ndarray
    owner: np.ndarray
    day: np.ndarray
    amount: np.ndarray

    def some(self, share):
        return self.rng.random(len(self.occurred)) < share

    def move(self, days):
        for times in (self.occurred, self.reported, self.settled):
            times += days
        self.day += days[self.owner]


def plain_book(seed, years=None):
    """Gamma report delays, Weibull settlement delays that grow with size, and three payments."""
    rng = np.random.default_rng(seed)
    now, claims = YEAR * (years or rng.choice([4, 6, 8])), rng.choice([1500, 4000])
    occurred, largeness = rng.uniform(0, now, claims), rng.normal(size=claims)
    reported = occurred + rng.gamma(0.8, 40, claims)
    usual_wait = 400 if years else rng.choice([60, 200, 500])
    wait = usual_wait * rng.weibull(1.4, claims) * np.exp(0.3 * largeness)
    owner = np.repeat(np.arange(claims), 1 + rng.poisson(2, claims))
    last = np.append(np.diff(owner) > 0, True)
    day = reported[owner] + wait[owner] * np.where(last, 1, rng.random(len(owner)))
    weights = rng.gamma(1.5, 1, len(owner))
    amount = np.exp(8 + largeness[owner]) * weights / np.bincount(owner, weights)[owner]
    return Book(rng, now, occurred, reported, reported + wait, owner, day, amount)


def larger_lately(book):
    book.amount *= np.where(book.occurred > book.now - YEAR, 1.6, 1)[book.owner]


def catastrophe(book):
    struck = book.some(0.12)
    book.move(struck * (book.now - book.rng.uniform(67, 70, len(struck)) - book.occurred))
    book.amount *= np.where(struck, 3, 1)[book.owner]


def change_of_speed(book, factor):
    for times, reported in ((book.day, book.reported[book.owner]), (book.settled, book.reported)):
        since = np.maximum(reported, book.now - YEAR)
        times += (factor - 1) * np.maximum(times - since, 0)


def inflated(book, rate, years_ago=(99, -99), sizes=None):
    """Payments rise at this rate between two times. `sizes` limits that to the small or large."""
    first, last = (max(book.now - YEAR * years, 0) for years in years_ago)
    totals = np.bincount(book.owner, book.amount)[book.owner]
    rank = stats.rankdata(totals) / len(totals)
    share = {None: 1, "small": 1 - rank**3, "large": rank**3}[sizes]
    book.amount *= (1 + rate * share) ** ((np.clip(book.day, first, last) - first) / YEAR)


def larger_for_a_while(book):
    ago = (book.now - book.occurred) / YEAR
    book.amount *= np.where((ago > 1) & (ago < 2.5), 1.5, 1)[book.owner]


def slower_for_a_while(book):
    """The clock of settlement ran at half speed from 30 to 12 months ago."""
    days = book.now + YEAR * np.array([-99, -2.5, -1, 99])
    clock = days - [0, 0, 0.75 * YEAR, 0.75 * YEAR]
    for times, reported in ((book.day, book.reported[book.owner]), (book.settled, book.reported)):
        times[:] = np.interp(np.interp(reported, days, clock) + times - reported, clock, days)


def pareto_tail(book):
    """The largest fifth of the claims get a Pareto tail with the index 1.5."""
    totals = np.bincount(book.owner, book.amount)
    above = 1 - (stats.rankdata(totals) - book.rng.random(len(totals))) / len(totals)
    heavy = np.quantile(totals, 0.8) * (above / 0.2) ** (-1 / 1.5)
    book.amount *= np.where(above < 0.2, heavy / totals, 1)[book.owner]


def closed_late(book):
    book.settled += book.rng.uniform(90, 360, len(book.settled))


def never_closed(book):
    book.settled[book.some(0.08)] = book.now + 30 * YEAR


def closing_stalled(book):
    book.settled[book.settled > book.now - 200] += 200


def reopened(book):
    again = np.flatnonzero(book.some(0.25))
    share = book.rng.uniform(0.2, 1, len(again))
    book.amount = np.append(book.amount, share * np.bincount(book.owner, book.amount)[again])
    book.day = np.append(book.day, book.settled[again] + book.rng.gamma(2, 120, len(again)))
    book.owner = np.append(book.owner, again)


YOUNG = "two years old"
TRAITS = {
    "none": lambda book: None,
    YOUNG: lambda book: None,
    "paid twice as fast for a year": partial(change_of_speed, factor=0.5),
    "paid half as fast for a year": partial(change_of_speed, factor=2),
    "60% larger for a year": larger_lately,
    "50% larger for 18 months, until a year ago": larger_for_a_while,
    "half as fast for 18 months, until a year ago": slower_for_a_while,
    "inflation of 8%": partial(inflated, rate=0.08),
    "inflation of 15% for two years, until a year ago": partial(
        inflated, rate=0.15, years_ago=(3, 1)
    ),
    "inflation of 15% since two years ago": partial(inflated, rate=0.15, years_ago=(2, -99)),
    "inflation of 20% on small claims": partial(inflated, rate=0.2, sizes="small"),
    "inflation of 12% on large claims": partial(inflated, rate=0.12, sizes="large"),
    "a Pareto tail": pareto_tail,
    "a recent catastrophe": catastrophe,
    "closed months after the last payment": closed_late,
    "8% never closed": never_closed,
    "none closed for 200 days": closing_stalled,
    "25% paid again after closing": reopened,
}


def trial(trait, seed, method, draws):
    book = plain_book(seed, years=2 if trait == YOUNG else None)
    TRAITS[trait](book)
    times = {"occurrence": book.occurred, "report": book.reported, "settlement": book.settled}
    claims = pd.DataFrame({f"{name}_date": START + own.astype(int) for name, own in times.items()})
    payments = pd.DataFrame(
        {"claim_id": book.owner, "date": START + book.day.astype(int), "amount": book.amount}
    )
    date = np.datetime64(f"{2009 + round(book.now / YEAR)}-12-31")
    reserve = bi.reserve(
        claims.assign(claim_id=claims.index),
        payments=payments,
        valuation_date=str(date),
        model=bi.Model("joint", states=1),
        period="month",
        method=method,
        draws=draws,
    )
    due = (payments["date"] > date) & (claims["occurrence_date"].to_numpy()[book.owner] <= date)
    outcome, (low, high) = book.amount[due].sum(), reserve.total.quantile([0.05, 0.95])
    mack = reserve.baselines.at["mack", "mean"] if len(reserve.baselines) else np.nan
    return {
        "bias": reserve.total.mean / outcome - 1,
        "error": abs(reserve.total.mean / outcome - 1),
        "chain ladder's error": abs(mack / outcome - 1),
        "inside 90%": low <= outcome <= high,
        "converged": reserve.converged,
    }


def main():
    given = options(__doc__, books=5, young=20, first=200, method="laplace", draws=400)
    tasks = {
        (trait, seed): partial(trial, trait, seed, given.method, given.draws)
        for trait in TRAITS
        for seed in range(
            given.first, given.first + (given.young if trait == YOUNG else given.books)
        )
    }
    table = pd.DataFrame.from_dict(run(tasks, given.scheduler), "index")
    show("Means over the books", table.groupby(level=0, sort=False).mean(), 2)


if __name__ == "__main__":
    main()
