"""A paid triangle by the classical methods, to stand beside our answer."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, increments
from bayes_ibnr.data.calendar import MONTHS, Resolution, first_day, month_of
from bayes_ibnr.data.money import Ledger
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import classical
from bayes_ibnr.predict.flows import NOMINAL, Flows
from bayes_ibnr.predict.one_year import YEAR_DAYS

DRAWS = 2000
FEWEST_AGES = 3
FAR_APART = 1.25  # a ratio of two means


def history_of(triangle: AmountTriangle) -> pd.DataFrame:
    table = classical(
        increments(triangle.paid), triangle.labels, triangle.whole_premium, triangle.occurred
    )
    table.insert(0, triangle.measure, triangle.latest(triangle.paid))
    if triangle.incurred is not None:
        table.insert(1, "case_reserves", triangle.latest(triangle.incurred - triangle.paid))
        to_come = classical(increments(triangle.incurred), triangle.labels, None, triangle.occurred)
        table.insert(3, "incurred_chain_ladder", table["case_reserves"] + to_come["chain_ladder"])
    if triangle.whole_premium is not None and np.isfinite(triangle.whole_premium).all():
        table["premium"] = triangle.whole_premium * triangle.occurred  # as earned so far
    return table


def baseline_draws(
    triangle: AmountTriangle, seed: int, until: float = np.inf
) -> dict[str, np.ndarray]:
    """Draw the payments before a day. None has a tail, or is discounted."""
    cells = increments(triangle.paid)
    starts = np.hstack([triangle.origins[:, None], triangle.ends[:, :-1]])
    share = np.clip((until - starts) / (triangle.ends - starts), 0, 1)
    # Of a period that has not ended, only the claims that have occurred count.
    ultimates = chain_ladder.expected_cells(np.nan_to_num(cells), triangle.known).sum(1)
    share *= occurred_share(triangle, ultimates - triangle.latest(triangle.paid))[:, None]
    return {
        name: predict(cells, share, DRAWS, np.random.default_rng(seed))
        for name, predict in chain_ladder.BASELINES.items()
    }


def occurred_share(triangle: AmountTriangle, outstanding: np.ndarray) -> np.ndarray:
    """Return the share of whole periods' outstanding that is for claims that have occurred."""
    ultimate = triangle.latest(triangle.paid) + outstanding
    to_occur = (1 - triangle.occurred) * ultimate / np.where(outstanding > 0, outstanding, np.inf)
    return np.clip(1 - to_occur, 0, 1)


def pattern_of(triangle: AmountTriangle) -> Float[np.ndarray, " ages"]:
    """Return the chain ladder's total at each age, over that at the first."""
    return chain_ladder.pattern(np.nan_to_num(increments(triangle.paid)), triangle.known)


def occurred_by(triangle: AmountTriangle, day: int) -> Float[np.ndarray, "origins ages"]:
    """Return the share of each cell's payments that is for claims that had occurred by this day.

    If claims occur evenly over periods of length L, a pattern P(t) is H(t) - H(t - L), where H is
    the pattern of a period without end. Its first a months then have the pattern H(t) - H(t - a).
    """
    ages, pattern = np.append(0, triangle.ages), np.append(0, pattern_of(triangle))
    length, passed = MONTHS[triangle.grain.unit], month_of(day + 1) - month_of(triangle.origins)

    def endless(times: np.ndarray) -> np.ndarray:
        earlier = times[:, None] - np.arange(0, ages[-1] + length, length)
        return np.interp(earlier, ages, pattern).sum(1)

    shares, steps = np.ones(triangle.paid.shape) * (passed > 0)[:, None], np.diff(pattern)
    for origin in np.flatnonzero((passed > 0) & (passed < length) & (not triangle.policy_months)):
        occurred_steps = np.diff(endless(ages) - endless(ages - passed[origin]))
        ratios = occurred_steps / np.where(steps > 0, steps, 1)
        shares[origin] = np.where(steps > 0, np.clip(ratios, 0, 1), passed[origin] / length)
    return shares


def baselines_of(triangle: AmountTriangle, seed: int) -> pd.DataFrame:
    if len(triangle.ages) < FEWEST_AGES:
        return pd.DataFrame()
    draws = baseline_draws(triangle, seed)
    table = pd.DataFrame({name: Distribution(sample).summary() for name, sample in draws.items()}).T
    if (triangle.occurred == 1).all():
        cells = increments(triangle.paid)
        table.loc["mack", ["mean", "sd"]] = chain_ladder.mack(cells)
        if (np.diff(triangle.ages) == MONTHS["year"]).all():
            table.loc["mack", "one_year_sd"] = chain_ladder.merz_wuthrich(cells)
    return table.drop(columns=["25%", "50%", "75%"]).rename_axis("method")


def disagreement_warning(triangle: AmountTriangle, flows: Flows, seed: int) -> list[str]:
    """Return a warning, where our 90% interval does not even meet Mack's.

    It is of the next year's payments, as chain ladder has no tail.
    """
    if len(triangle.ages) < FEWEST_AGES:
        return []
    ours = flows.within(YEAR_DAYS, NOMINAL).sum(1)
    theirs = baseline_draws(triangle, seed, triangle.valuation + 1 + YEAR_DAYS)["mack"]
    low, high = sorted([ours, theirs], key=np.mean)
    if np.quantile(low, 0.95) >= np.quantile(high, 0.05) or high.mean() <= FAR_APART * low.mean():
        return []
    advice = (
        "If claims are left open long after their last payment, ours may be too high: give their "
        "settlement dates."
        if high is ours
        else "If recent claims are larger than those settled so far, ours is too low: give case "
        "estimates with --estimates, or their kinds with --claim-type."
    )
    return [
        f"We expect payments of {ours.mean():,.0f} in the next year, but paid chain ladder expects "
        f"{theirs.mean():,.0f}. It is misled when the speed of payment changes. {advice}"
    ]


def paid_triangle(ledger: Ledger, now: int) -> AmountTriangle | None:
    """Add up payments by calendar year of occurrence, at each anniversary of the month's end."""
    claims = ledger.claims
    if ledger.payments is not None:
        owner, day, amount = (
            ledger.payments[name].to_numpy() for name in ("claim", "day", "amount")
        )
    elif ledger.timed and "paid to date" not in ledger.columns:
        owner = np.flatnonzero(claims["amount"].notna())
        day, amount = (
            claims["settled"].to_numpy()[owner].astype(np.int64),
            claims["amount"].to_numpy()[owner],
        )
    else:
        return None
    year, last_month = Resolution("year"), int(month_of(now - 1))
    numbers = year.number(claims["occurred"].to_numpy())
    origins = year.edge(np.arange(numbers.min(), year.number(now - 1) + 1))
    size, rows = len(origins), numbers[owner] - numbers.min()
    ages = np.maximum(size - 1 - (last_month - month_of(day)) // 12 - rows, 0)
    cells = np.bincount(rows * size + ages, amount, size**2).reshape(size, size)
    months = last_month % 12 + 1 + 12 * np.arange(size)
    known = first_day(month_of(origins)[:, None] + months) <= first_day(last_month + 1)
    return AmountTriangle(
        year,
        origins,
        months,
        int(first_day(last_month + 1)) - 1,
        np.where(known, cells.cumsum(1), np.nan),
    )
