"""The arrays of the marks' likelihood: the ledger's claims, on standardised logarithms."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.money import Ledger
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.claims.atoms import UNKNOWN, Atoms, find_atoms, outcome_depends_on
from bayes_ibnr.models.claims.finished import fit_finished
from bayes_ibnr.models.claims.likelihood import MarkData
from bayes_ibnr.models.claims.marks import SIZE, Group, Scales
from bayes_ibnr.models.claims.priors import MarkPriors
from bayes_ibnr.models.claims.shifts import Shifts, bands_of
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import pad, padded_size

MAX_NAMED_TYPES, MAX_CLAIMS = 12, 20_000
LIMIT_BANDS = 64
LEAST_GROUP = 512  # claims, with padding; small books then share their programs
NEGLIGIBLE = 1e-3  # a weight that is not worth a row of the likelihood
TREND_REACH = 10  # years before the fitted claims for which their trend is taken to hold


class Standardised(NamedTuple):
    data: MarkData
    claims: pd.DataFrame  # the ledger's, with continuous times
    used: pd.DataFrame  # those that are fitted
    scales: Scales
    atoms: Atoms
    kinds: list[str]
    shifts: Shifts
    notes: list[str]


def with_times(ledger: Ledger, snapshot: Snapshot) -> pd.DataFrame:
    """Dates are intervals, so each claim gets times within them. Ties would break a density."""
    claims, rng = ledger.claims.copy(), np.random.RandomState(0)
    now, width = snapshot.observed_until, PERIOD_DAYS[snapshot.report.unit]
    occurred, reported = claims["occurred"].to_numpy(), claims["reported"].to_numpy()
    start = snapshot.occurrence.start(occurred)
    times = np.sort(
        [
            rng.uniform(start, np.minimum(snapshot.occurrence.end(occurred), now)),
            rng.uniform(snapshot.report.start(reported), snapshot.report.end(reported)),
        ],
        axis=0,
    )
    settled = claims["settled"].fillna(0).to_numpy(np.int64)
    settled = snapshot.report.start(settled) + width * rng.uniform(size=len(claims))
    wait = np.where(claims["settled"].notna(), np.abs(settled - times[1]), now - times[1])
    # The logarithm of a small part of one interval would be noise with great leverage.
    return claims.assign(
        time=times[0],
        delay=np.maximum(times[1] - times[0], width / 10),
        wait=np.maximum(wait, width / 10),
        finished=0.0,
    )


def group_of(
    claims: pd.DataFrame, scales: Scales, atoms: Atoms, kinds: list[str], timed: bool, size: int
) -> Group:
    amounts, kind = claims["amount"].to_numpy(), claims["kind"].to_numpy(object)[:, None]
    possible = (kind == np.array(kinds or [""], object)) | (kind == "")
    columns = (
        scales.year(claims["time"].to_numpy()),
        scales.standard(0, claims["delay"].to_numpy()),
        scales.standard(1, claims["wait"].to_numpy()) * timed,
        scales.standard(2, np.where(amounts > 0, amounts, 1)),
        atoms.outcome_of(amounts),
    )
    allowed = pad(np.where(possible, 0, -np.inf), size).T
    weights = np.where(claims["settled"].isna(), 1 - claims["finished"], claims.get("weight", 1.0))
    return Group(pad(weights, size), allowed, *(pad(c, size) for c in columns))


def _within_reach(claims: pd.DataFrame) -> pd.DataFrame:
    """Return claims from before the start, with no date or delay far beyond the fitted ones."""
    fitted = claims[claims["fitted"]]
    return claims.assign(
        time=claims["time"].clip(lower=fitted["time"].min() - 365.25 * TREND_REACH),
        delay=claims["delay"].clip(upper=fitted["delay"].max()),
    )


def _with_finished(
    claims: pd.DataFrame, ledger: Ledger
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the claims with their probabilities of being finished, and how they then ended."""
    found, waiting = fit_finished(ledger), claims["settled"].isna()
    shortest = claims["wait"].min()
    if ledger.payments is None:
        # The whole cost is still owed. A stall only hides how long a claim has truly been open.
        waits = (claims["wait"] - waiting * found.stalled_days).clip(lower=shortest)
        return claims.assign(wait=waits), claims[:0], found.notes
    claims = claims.assign(finished=found.probability)
    ended = claims.assign(
        settled=found.day,
        wait=(found.day - claims["reported"]).clip(lower=shortest),
        amount=claims["paid"].clip(lower=0),
        weight=found.probability,
    )
    return claims, ended[found.probability > NEGLIGIBLE], found.notes


def standardised(ledger: Ledger, snapshot: Snapshot, priors: MarkPriors) -> Standardised:
    claims, finished, notes = _with_finished(with_times(ledger, snapshot), ledger)
    used, timed = claims[claims["fitted"]], ledger.timed
    sized = used[used["amount"] > 0]
    if len(sized) < 10:
        raise InputError(
            f"Only {len(sized)} claims had a final amount above zero by the valuation date, and at "
            "least 10 are needed. Choose a later date, and check the amount column."
        )
    kinds = sorted(set(used["kind"]) - {""})
    if len(kinds) > MAX_NAMED_TYPES:
        raise InputError(
            f"There are {len(kinds)} claim types; the limit is {MAX_NAMED_TYPES}. Group them."
        )
    logs = np.log(sized[["delay", "wait", "amount"]].to_numpy())
    scales = Scales(logs.mean(0), np.maximum(logs.std(0), 0.1), float(used["time"].mean()))
    atoms = find_atoms(sized["amount"].to_numpy(), claims["paid"].max())
    claims = _within_reach(claims).assign(kind=claims["kind"].where(claims["kind"].isin(kinds), ""))
    if len(used) > MAX_CLAIMS:
        used = used.iloc[np.sort(np.random.RandomState(0).permutation(len(used))[:MAX_CLAIMS])]
        notes.append(
            f"Sizes and settlement delays were fitted to a random {MAX_CLAIMS:,} of the claims."
        )
    closed = used["settled" if timed else "amount"].notna()
    bands = np.array_split(np.sort(used["time"].to_numpy()), min(LIMIT_BANDS, len(used)))
    times = pad(np.array([band.mean() for band in bands]), LIMIT_BANDS, bands[0][0])
    limits = scales.standard(
        0, np.maximum([snapshot.observed_from - times, snapshot.observed_until - times], 1e-30)
    )

    # An open claim counts as settled too, with the probability that it is finished.
    settled_claims = pd.concat(
        [used[closed].assign(weight=1.0), finished[finished.index.isin(used.index)]]
    )
    settled, waiting = (
        group_of(part, scales, atoms, kinds, timed, padded_size(max(len(part), LEAST_GROUP)))
        for part in (settled_claims, used[~closed])
    )
    ended = (settled.weight > 0.5) & (settled.outcome != UNKNOWN)
    supported = [
        outcome_depends_on(np.asarray(values[ended]), np.asarray(settled.outcome[ended]))
        for values in (settled.report, settled.settlement, settled.year)
    ]
    shifts = bands_of(used["time"].to_numpy(), snapshot.features)
    data = MarkData(
        settled,
        waiting,
        limits,
        pad(np.array([len(band) for band in bands], float), LIMIT_BANDS),
        np.array([scales.centres[SIZE], scales.sds[SIZE]]),
        atoms.limit and scales.standard(SIZE, atoms.limit),
        np.array([True, *supported]),
        np.array([scales.centres[:SIZE], scales.sds[:SIZE]]).T,
        priors,
        places=pad(shifts.places_of(settled_claims).T, len(settled.weight)).T,
        design=shifts.design,
        years=np.asarray((np.ptp(used["time"]) + 1) / 365.25),
    )
    return Standardised(data, claims, used, scales, atoms, kinds, shifts, notes)
