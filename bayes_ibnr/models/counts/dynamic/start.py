"""Where the searches for the posterior's mode start. None of this is a part of the model.

A lack of reports can be a lower level, a fall or a stall, and each of those is a local mode. So a
search starts from each that the data hints at, and the mode with the most mass is kept.
"""

from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.borrowing import period_lags
from bayes_ibnr.data.checks import share_reported
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.models.counts.dynamic.arrays import Grid, detail_of
from bayes_ibnr.models.counts.dynamic.arrivals import LEVEL_DETAIL
from bayes_ibnr.models.counts.dynamic.disruptions import BATCH_UNIT, STALL_PERIODS, stall_steps
from bayes_ibnr.models.parts import fields

Start: TypeAlias = dict[str, Any]

SMOOTHING, USUAL_SPAN = 9, 52  # periods in the running medians of claims and of reports
LEAST_BATCH = 0.5  # of a period's claims
LEAST_DROP = 0.15  # in the logarithm of the level or of the reports
STALL_STEP = 0.7  # Log shortfalls are rounded to this, so that noise takes no steps.


def starting_values(grid: Grid, snapshot: Snapshot) -> list[Start]:
    """Return the start, and then the changes to it from which its rivals start."""
    data, snapshot = grid.data, snapshot.on_report_clock
    starts: list[Start] = [{"log_rate": np.log(grid.priors.rate)}]
    walk, disruptions = _disruptions(grid, snapshot)
    used, beside_stall = (data.exposure > 0) & (data.before == 0), starts[0]
    if grid.parts.level and not grid.parts.by_year and used.sum() >= SMOOTHING:
        log_rates = pd.Series(_log_rates(grid, snapshot)[used])
        level = log_rates.rolling(SMOOTHING, 1, center=True).median()
        following = partial(_following, grid, used, scatter=(log_rates - level).var())
        starts, flat = [following(level)], level.mask(data.open_to_stops[used]).ffill()
        if flat.iloc[-1] - log_rates[-SMOOTHING:].mean() > LEAST_DROP:
            starts.append(following(flat))
        unstalled = log_rates.mask(walk[used] < 0).rolling(SMOOTHING, 1, center=True).median()
        beside_stall = following(unstalled.mask(walk[used] < 0).ffill().fillna(level))
    if grid.parts.backlog and disruptions:
        starts.append(beside_stall | disruptions)
    return starts


def _log_rates(grid: Grid, snapshot: Snapshot) -> Float[np.ndarray, " window"]:
    """Return the chain ladder's ultimates, shrunk to the mean where little is reported yet."""
    ages, window = snapshot.periods - 1 - snapshot.origin_index, len(grid.data.exposure)
    shares = share_reported(np.minimum(period_lags(snapshot), ages), ages, snapshot.counts)
    earned = np.pad(shares, (0, window), "edge")[:window][::-1] * grid.data.exposure
    return np.log((grid.data.counts.sum(0) + 1) / (earned + 1 / grid.priors.rate))


def _following(grid: Grid, used: np.ndarray, level: pd.Series, scatter: float) -> Start:
    """Return values that follow a running median, around which the log rates have this variance."""
    noise = scatter / 2  # White noise alone gives a running median steps of about this variance.
    step = np.sqrt(max(np.diff(level).var() - noise, float(grid.priors.level) ** 2))
    basis, precision = fields.cosines(len(used), detail_of(grid, LEVEL_DETAIL))
    basis = basis[used] - basis[used].mean(0)
    penalty = np.diag(precision) * max(noise / step**2, 1) / SMOOTHING
    return {
        "log_rate": level.mean(),
        "level_sd": step,
        "level_terms": np.linalg.solve(basis.T @ basis + penalty, basis.T @ level.to_numpy()),
        "noise": np.sqrt(max(scatter - np.exp(-level.mean()), float(grid.priors.noise) ** 2)),
    }


def _disruptions(grid: Grid, snapshot: Snapshot) -> tuple[Float[np.ndarray, " window"], Start]:
    """Take every large excess of reports for a batch, and every clear shortfall for a stall.

    The stall's walk is returned too.
    """
    window = len(grid.data.exposure)
    counts = np.histogram(snapshot.reported, snapshot.edges, weights=snapshot.counts)[0]
    reports = pd.Series(counts + 1)

    def latest(values: pd.Series) -> np.ndarray:
        return np.pad(values, (window, 0))[-window:]

    around = reports.rolling(SMOOTHING, 1, center=True).median()
    excess = latest(reports - around) / grid.priors.rate
    batches = np.log(np.where(excess > LEAST_BATCH, excess / BATCH_UNIT, 1))
    usual = reports.rolling(USUAL_SPAN, 1).median()
    shortfalls = latest(np.log(reports / usual) + 1 / np.sqrt(usual))
    walk = STALL_STEP * np.round(np.minimum(shortfalls, 0) / STALL_STEP)
    # A stall begins inside a period, and a fall would otherwise stand in for that part of it.
    begins = (walk == 0) & (np.append(walk[1:], 0) < 0) & (shortfalls < -LEAST_DROP)
    walk[begins] = -STALL_STEP
    design = np.asarray(stall_steps(grid, np))
    # A change point's step goes first, as a step of the same date would otherwise share it.
    stated = np.linalg.lstsq(design[:, STALL_PERIODS:], walk)[0]
    rest = walk - design[:, STALL_PERIODS:] @ stated
    steps = np.append(np.linalg.lstsq(design[:, :STALL_PERIODS], rest)[0], stated)
    # Under a clock that starts lively, their prior would be too tight for them to last.
    terms = {"batch_terms": batches, "stall_terms": steps, "movement_score": -1.0}
    return design @ steps.round(6), terms if batches.any() or steps.any() else {}
