"""The probability that an open claim is finished, and that its file was only left open.

Read as slow claims, such files would be taken for large ones. A quiet spell runs from a report or
a payment to the next payment or the closing. Each closing can fail to be made: rarely at any time,
and mostly once an office has stalled. The date of a stall is summed out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jax import Array
from jaxtyping import Bool, Float

from bayes_ibnr.data.calendar import detect_resolution, iso
from bayes_ibnr.data.money import Ledger
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import cached_jit
from bayes_ibnr.support.runtime import pad, padded_size

STALL, STALL_DATES = 0.05, 16  # its prior probability, and the dates on which it can begin
# The means and sds of two logits: that a file is left open at any time, and in a stall.
LEFT_OPEN = np.array([[-6.0, 2.5], [2.0, 1.0]])
TERM_SD, LEAST_SCALE, LEAST_SPELLS = 2.0, 0.15, 512
# A finished claim's likelihood falls at this rate with the share of its incurred that is reserved.
RESERVE_RATE = 5.0
LAG_TAIL = 4.0  # A heavy tail of late closings could not be told from files that are left open.
MATERIAL = 0.05  # the share of the open claims that is worth a warning
MONTH, TERMS = 30, (6, 6)  # Each of six parameters of `Waits` is linear in six features.


class Spells(NamedTuple):
    """Padding has no weight."""

    weight: Float[Numbers, " spells"]
    features: Float[Numbers, "spells features"]
    start: Float[Numbers, " spells"]
    days: Float[Numbers, " spells"]
    closed: Bool[Numbers, " spells"]
    reserved: Float[Numbers, " spells"]  # the share of the incurred, where the spell goes on


class Burr(NamedTuple):
    """The distribution of a wait, whose tail lies between a Pareto's and a Weibull's."""

    centre: Array  # the logarithm of a wait in months
    scale: Array
    tail: Array

    def log_survival(self, days: Numbers) -> Array:
        return -self.tail * jax.nn.softplus(self._standard(days))

    def log_density(self, days: Numbers) -> Array:
        """Return the log density of the logarithm of the wait."""
        hazard = jax.nn.log_sigmoid(self._standard(days)) + jnp.log(self.tail / self.scale)
        return hazard + self.log_survival(days)

    def _standard(self, days: Numbers) -> Array:
        return (jnp.log((days + 0.5) / MONTH) - self.centre) / self.scale - jnp.log(self.tail)


class Waits(NamedTuple):
    """How a spell ends."""

    closing: Array  # the logit of its ending in a closing
    at_once: Array  # the logit of a closing's coming on the spell's first day
    lag: Burr  # of a later closing
    wait: Burr  # for a payment

    @classmethod
    def of(cls, terms: Float[Array, "6 features"], tail: Array, spells: Spells) -> "Waits":
        closing, at_once, *rest = terms @ spells.features.T
        centres, scales = rest[:2], [LEAST_SCALE + jnp.exp(value - 1) for value in rest[2:]]
        return cls(
            closing, at_once, *map(Burr, centres, scales, jnp.array([LAG_TAIL, jnp.exp(tail)]))
        )

    def closing_due(self, days: Numbers) -> Array:
        """Return the probability that a closing is due within so many days."""
        later = (days > 0) * -jnp.expm1(self.lag.log_survival(jnp.maximum(days, 0)))
        return jnp.where(days >= 0, 1 - jax.nn.sigmoid(-self.at_once) * (1 - later), 0)


class Finished(NamedTuple):
    """An entry for each claim of the ledger. The probability is 0 for a settled one."""

    probability: Float[np.ndarray, " claims"]
    day: Float[np.ndarray, " claims"]  # on which its file would have been closed
    stalled_days: float  # the posterior mean of the time for which few files have been closed
    notes: list[str]


def fit_finished(ledger: Ledger) -> Finished:
    claims = ledger.claims
    probability, day = np.zeros((2, len(claims)))
    if (
        not ledger.timed
        or claims["settled"].nunique(dropna=False) < 3
        or claims["settled"].notna().all()
    ):
        return Finished(probability, day, 0.0, [])
    table = _quiet_spells(ledger)
    going, now = table[table["going"]], table["end"].max()
    closings = np.sort(table.loc[table["closed"], "end"])[::-1]
    # A stall begins after one of the latest closings. The last date stands for no stall.
    dates = np.append(
        closings[np.geomspace(1, len(closings) / 2 + 1, STALL_DATES).astype(int) - 1], now
    )
    data = _arrays(table[~table["going"]]), _arrays(going), dates

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        (value, _), gradient = _loss_and_gradient(flat, *data)
        return float(value) / len(table), np.asarray(gradient) / len(table)

    # At the prior's own centre the slope is too slight for the search to find files left open.
    start = np.append([-2.0, 2.0], np.zeros(1 + np.prod(TERMS)))
    # The terms are strongly correlated, so a short memory would take thrice as many steps.
    options = {"maxcor": 60, "ftol": 1e-8, "gtol": 1e-8}
    best = scipy.optimize.minimize(objective, start, method="L-BFGS-B", jac=True, options=options).x
    by_date, probabilities, lags = jax.device_get(_loss_and_gradient(best, *data)[0][1])
    rows = going["claim"].to_numpy()
    probability[rows] = probabilities[: len(rows)]
    day[rows] = np.minimum(going["start"] + lags[: len(rows)], now)
    notes, number, since = [], round(probability.sum()), dates[by_date.argmax()]
    if by_date[-1] < 0.5:
        notes.append(f"Few or no files have been closed since {iso(int(since))}.")
    if ledger.payments is not None and number > MATERIAL * len(rows):
        notes.append(
            f"By their payments, about {number:,} of the {len(rows):,} open claims are finished. "
            "Each stays in the RBNS as far as it may not be; `by_claim` has the probabilities."
        )
    return Finished(probability, day, float(now - by_date @ dates), notes)


def _quiet_spells(ledger: Ledger) -> pd.DataFrame:
    """Open spells are measured to the last event of any claim, in case the records end early."""
    claims, settled = ledger.claims, ledger.claims["settled"].dropna().astype(np.int64)
    closing = pd.Series(
        detect_resolution(settled.to_numpy()).end(settled.to_numpy()) - 1, settled.index
    )
    starts = pd.DataFrame({"claim": claims.index, "start": claims["reported"], "amount": 0.0})
    if ledger.payments is not None:
        paid = ledger.payments.groupby(["claim", "day"], as_index=False)["amount"].sum()
        # Where payments are dated in batches, a claim's last one waits for the next batch.
        batches = np.unique(paid["day"])
        closing = np.maximum(closing, batches[np.searchsorted(batches[:-1], closing)])
        paid = paid[~(paid["day"] > paid["claim"].map(closing))]
        starts = pd.concat([starts, paid.rename(columns={"day": "start"})], ignore_index=True)
    by_claim, own = starts.groupby("claim"), claims.loc[starts["claim"]].reset_index()
    following, closes = by_claim["start"].shift(-1), starts["claim"].map(closing)
    return starts.assign(
        count=by_claim.cumcount(),
        paid=by_claim["amount"].cumsum(),
        age=(starts["start"] - own["reported"]).clip(lower=0),
        end=following.fillna(closes).fillna(max(starts["start"].max(), closing.max())),
        closed=following.isna() & closes.notna(),
        going=following.isna() & closes.isna(),
        reserved=(1 - own["paid"] / own["incurred"].where(own["incurred"] > 0))
        .clip(0, 1)
        .fillna(0),
    ).pipe(_with_features)


def _with_features(spells: pd.DataFrame) -> pd.DataFrame:
    """The first spell has only its own intercept, as nothing is known of the claim then."""
    later, paid = spells["count"] > 0, spells["paid"].abs() + 1e-9
    columns = {
        "count": np.log(spells["count"].clip(lower=1)),
        "age": np.log1p(spells["age"]),
        "size": np.log(paid).clip(lower=0),
        "share": (spells["amount"] / paid).clip(0, 1),
    }
    known = pd.DataFrame(columns)[later]
    features = ((known - known.mean()) / known.std()).reindex(spells.index).fillna(0)
    return spells.join(features.assign(first=~later, later=later).astype(float).add_prefix("x_"))


def _arrays(spells: pd.DataFrame) -> Spells:
    columns = (
        np.ones(len(spells)),
        spells.filter(like="x_").to_numpy(),
        spells["start"].to_numpy(float),
        (spells["end"] - spells["start"]).clip(lower=0).to_numpy(float),
        spells["closed"].to_numpy(),
        spells["reserved"].to_numpy(),
    )
    return Spells(*(pad(column, padded_size(max(len(spells), LEAST_SPELLS))) for column in columns))


def _loss(
    flat: Array, ended: Spells, going: Spells, dates: Float[Numbers, " dates"]
) -> tuple[Array, tuple[Array, Array, Array]]:
    """Return minus the log posterior; and the stall's posterior, the probabilities and the lags."""
    log_sigmoid, tail, terms = jax.nn.log_sigmoid, flat[2], flat[3:].reshape(TERMS)
    prior = ((flat[:2] - LEFT_OPEN[0]) / LEFT_OPEN[1]) ** 2, (flat[2:] / TERM_SD) ** 2
    usually, in_a_stall = jax.nn.sigmoid(flat[:2])

    waits = Waits.of(terms, tail, ended)
    later = log_sigmoid(-waits.at_once) + waits.lag.log_density(ended.days)
    endings = jnp.where(
        ended.closed,
        log_sigmoid(waits.closing) + jnp.where(ended.days > 0, later, log_sigmoid(waits.at_once)),
        log_sigmoid(-waits.closing) + waits.wait.log_density(ended.days),
    )
    closings = ended.weight * ended.closed
    stalled = (ended.start + ended.days > dates[:, None]) @ closings
    made = stalled * log_sigmoid(-flat[1]) + (closings.sum() - stalled) * log_sigmoid(-flat[0])

    waits = Waits.of(terms, tail, going)
    closing, due = jax.nn.sigmoid(waits.closing), waits.closing_due(going.days)
    due_before = waits.closing_due(jnp.minimum(dates[:, None] - going.start, going.days))
    finished = closing * (usually * due_before + in_a_stall * (due - due_before))
    finished *= jnp.exp(-RESERVE_RATE * going.reserved)
    unpaid = jnp.exp(waits.wait.log_survival(going.days))
    still_open = finished + closing * (1 - due) + (1 - closing) * unpaid + 1e-300

    by_date = np.log([*[STALL / STALL_DATES] * STALL_DATES, 1 - STALL])
    by_date += made + jnp.log(still_open) @ going.weight
    loss = (
        sum(part.sum() for part in prior) / 2 - ended.weight @ endings - jax.nn.logsumexp(by_date)
    )
    weights = jax.nn.softmax(by_date)
    lags = jax.nn.sigmoid(-waits.at_once) * MONTH * jnp.exp(waits.lag.centre)
    return loss, (weights, weights @ (finished / still_open), lags)


@cached_jit
def _loss_and_gradient(
    flat: Numbers, ended: Spells, going: Spells, dates: Numbers
) -> tuple[tuple[Array, tuple[Array, Array, Array]], Array]:
    return jax.value_and_grad(_loss, has_aux=True)(flat, ended, going, dates)
