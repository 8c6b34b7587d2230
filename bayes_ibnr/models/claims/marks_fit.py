"""Fitting the marks to a ledger, by maximum likelihood or by NUTS."""

from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from bayes_ibnr.data.calendar import PERIOD_DAYS
from bayes_ibnr.data.ledger import Ledger
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.geometry import Geometry, Position, inverse_root
from bayes_ibnr.inference.laplace import find_mode
from bayes_ibnr.inference.posterior import Run
from bayes_ibnr.models.base import Inference, run_program
from bayes_ibnr.models.claims.atoms import UNKNOWN, Atoms, find_atoms, outcome_depends_on
from bayes_ibnr.models.claims.marks import (
    SETTLEMENT,
    SIZE,
    Anchor,
    Group,
    MarkData,
    MarkDistribution,
    Structure,
    anchor_at,
    marks_model,
)
from bayes_ibnr.models.claims.origins import NO_EFFECTS, OriginEffects, bands_of
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import in_threads, pad, padded_size

MAX_TYPES, MAX_NAMED_TYPES = 4, 12
MAX_CLAIMS = 20_000
LIMIT_BANDS = 64
LEAST_GROUP = 512  # claims, with padding; small books then share their programs
# In which marks the types differ at each start.
_DIRECTIONS = ([0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 0, -1], [0, 1, 0], [1, 1, 1])
ANCHORED = 0.05  # of the settled claims; it narrows what the data does show by under 3%
SHORT_CLIMB, MAX_CLIMBS = 80, 20
SETTLED = 0.1  # the log density that may be left to gain
# A lognormal has no upper end, and its mean would be ruled by sizes that no data supports.
SIZE_CAP = 10
# The priors' sd, a year: of size by date of occurrence and of payment, and of settlement delay.
# The first is small: left free, the second would only stand in for size growing with the delay.
TREND_SPREADS = (0.002, 0.05, 0.04)
FURTHER = 0.7  # the scale of the log factor by which size grows on past the longest delay settled
TREND_REACH = 10  # years before the fitted claims for which their trend is taken to hold


@dataclass(frozen=True, eq=False)
class Scales:
    """The mean and sd of log report delay, log settlement delay and log size; and the mean day."""

    centres: np.ndarray
    spreads: np.ndarray
    day: float

    def standard(self, mark: int, values: Any) -> Any:
        return (np.log(values) - self.centres[mark]) / self.spreads[mark]

    def natural(self, mark: int, values: Any) -> Any:
        return np.exp(self.centres[mark] + self.spreads[mark] * values)

    def year(self, days: Any) -> Any:
        return (days - self.day) / 365.25


@dataclass(frozen=True, eq=False)
class FittedMarks:
    laws: MarkDistribution  # with a first axis of posterior draws
    scales: Scales
    atoms: Atoms
    claims: pd.DataFrame  # the ledger's, with continuous times
    kinds: list[str]
    diagnostics: Diagnostics
    notes: list[str]
    origins: OriginEffects = NO_EFFECTS
    posterior: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    @property
    def types(self) -> int:
        return self.laws.weights.shape[1]

    @property
    def largest(self) -> float:
        """The size that no claim exceeds."""
        return self.atoms.limit or SIZE_CAP * self.claims[["amount", "paid"]].max().max()

    @property
    def inflation(self) -> Float[np.ndarray, " draws"]:
        """The log of the annual rate at which sizes have moved with the date of payment."""
        return np.asarray(self.laws.inflation)[:, 0] * self.scales.spreads[SIZE]

    def laws_of(self, draws: np.ndarray | int) -> MarkDistribution:
        return MarkDistribution(*(part[draws % len(part)] for part in self.laws))


class _Peak(NamedTuple):
    structure: Structure
    geometry: Geometry
    position: Position
    log_likelihood: float
    converged: bool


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
    open_until = now if ledger.closed_until is None else ledger.closed_until + 1
    wait = np.where(claims["settled"].notna(), np.abs(settled - times[1]), open_until - times[1])
    # The logarithm of a small part of one interval would be noise with great leverage.
    return claims.assign(
        time=times[0],
        delay=np.maximum(times[1] - times[0], width / 10),
        wait=np.maximum(wait, width / 10),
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
    return Group(pad(np.ones(len(claims)), size), allowed, *(pad(c, size) for c in columns))


def _within_reach(claims: pd.DataFrame) -> pd.DataFrame:
    """Claims from before the start, with no date or delay far beyond those that are fitted."""
    fitted = claims[claims["fitted"]]
    return claims.assign(
        time=claims["time"].clip(lower=fitted["time"].min() - 365.25 * TREND_REACH),
        delay=claims["delay"].clip(upper=fitted["delay"].max()),
    )


def fit_marks(ledger: Ledger, snapshot: Snapshot, inference: Inference) -> FittedMarks:
    claims, timed, notes = with_times(ledger, snapshot), ledger.timed, []
    used = claims[claims["fitted"]]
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

    settled, waiting = (
        group_of(part, scales, atoms, kinds, timed, padded_size(max(len(part), LEAST_GROUP)))
        for part in (used[closed], used[~closed])
    )
    ended = (settled.weight > 0) & (settled.outcome != UNKNOWN)
    supported = [
        outcome_depends_on(np.asarray(values[ended]), np.asarray(settled.outcome[ended]))
        for values in (settled.report, settled.settlement, settled.year)
    ]
    origins = bands_of(used["time"].to_numpy())
    data = MarkData(
        settled,
        waiting,
        limits,
        pad(np.array([len(band) for band in bands], float), LIMIT_BANDS),
        np.array([scales.centres[SIZE], scales.spreads[SIZE]]),
        atoms.limit and scales.standard(SIZE, atoms.limit),
        np.array([True, *supported]),
        np.array([scales.centres[:SIZE], scales.spreads[:SIZE]]).T,
        np.array(TREND_SPREADS),
        origin_bands=pad(origins.band_of(used.loc[closed, "time"].to_numpy()), len(settled.weight)),
        years=np.asarray((np.ptp(used["time"]) + 1) / 365.25),
    )
    peak = _best_types(
        data, Structure(0, bool(kinds), len(atoms.amounts), timed), len(sized), inference
    )
    (batch,) = peak.geometry.describe(peak.position[None])
    values, (law, *_), _ = jax.tree.map(itemgetter(0), batch)
    program = Program(
        marks_model,
        peak.structure._replace(by_origin=True),
        data._replace(anchor=anchor_at(law, 0 if kinds else ANCHORED * len(sized))),
        {name: value for name, value in values.items() if name != "log_priors"},
    )
    if inference.method == "em":
        (laws, effects, diagnostics), groups = _mode(program, peak), {}
    else:
        laws, effects, run = _posterior(program, inference)
        diagnostics, groups = run.diagnostics, run.groups
    origins = origins._replace(effects=effects)
    laws = _reaching_further(laws, scales, inference.seed)
    return FittedMarks(laws, scales, atoms, claims, kinds, diagnostics, notes, origins, groups)


def _reaching_further(laws: MarkDistribution, scales: Scales, seed: int) -> MarkDistribution:
    """No claim can say how far, so the draws take the quantiles of a half-normal prior."""
    levels = (np.random.default_rng(seed).permutation(len(laws.reach)) + 0.5) / len(laws.reach)
    further = FURTHER * special.ndtri((1 + levels) / 2) / scales.spreads[SETTLEMENT]
    return laws._replace(reach=laws.reach + further[:, None])


def _best_types(data: MarkData, structure: Structure, claims: int, inference: Inference) -> _Peak:
    """The named types, or else as many as BIC calls for."""
    best, lowest = None, np.inf
    for types in [len(data.closed.allowed)] if structure.named else range(1, MAX_TYPES + 1):
        with progress_bar(f"Fitting sizes (claim types: {types})", 1, inference.progress):
            peak = _maximise(data, structure._replace(types=types))
        bic = (10 if structure.timed else 6) * types * np.log(claims) - 2 * peak.log_likelihood
        if best is not None and bic >= lowest:
            break
        best, lowest = peak, bic
    assert best is not None
    return best


def _mode(program: Program, peak: _Peak) -> tuple[MarkDistribution, np.ndarray, Diagnostics]:
    """One draw of the law and of the origins' effects, at the likeliest spread of those."""
    geometry = Geometry(program)
    mode = find_mode(geometry)
    (batch,) = geometry.describe(mode.position[None])
    law, effects, _ = jax.tree.map(lambda part: np.asarray(part[:1]), batch.result)
    converged = peak.converged and mode.converged
    message = "The optimiser converged." if converged else "The optimiser did not settle. Try NUTS."
    return law, effects, Diagnostics(converged, message, log_likelihood=peak.log_likelihood)


def _posterior(program: Program, inference: Inference) -> tuple[MarkDistribution, np.ndarray, Run]:
    run = run_program(
        program, lambda result: (np.asarray(result[-1]), result[:-1]), "mean_log_size", inference
    )
    draws = run.parameters["mean_log_size"].size
    laws, effects = jax.tree.map(lambda *batches: np.concatenate(batches)[:draws], *run.extras)
    return laws, effects, run


def _maximise(data: MarkData, structure: Structure) -> _Peak:
    """The best of several starts. Weak priors stay in, as a mixture's likelihood is unbounded."""
    data = data._replace(anchor=Anchor.none(structure.types))
    places = (np.arange(structure.types) - (structure.types - 1) / 2) * 1.5 / structure.types
    geometries = [
        Geometry(Program(marks_model, structure, data, {"centres": np.outer(direction, places)}))
        for direction in _DIRECTIONS[: 1 if structure.types == 1 else None]
    ]
    # Only the start that leads after a short climb is taken to the top.
    leaders = np.array(
        in_threads(lambda candidate: candidate.descend(candidate.start, SHORT_CLIMB), geometries)
    )
    geometry = geometries[0]
    position, left_to_gain = _to_the_top(geometry, leaders[geometry.evaluate(leaders)[0].argmin()])
    # From the gradient's program, so that a structure that is not chosen compiles nothing more.
    prior = Geometry(
        Program(
            marks_model, structure, _weightless(data), {"centres": np.zeros((3, structure.types))}
        )
    )
    with_claims, without = (
        candidate.evaluate(position[None])[0][0] for candidate in (geometry, prior)
    )
    return _Peak(
        structure, geometry, position, float(without - with_claims), left_to_gain < SETTLED
    )


def _weightless(data: MarkData) -> MarkData:
    closed, waiting = (
        group._replace(weight=0 * group.weight) for group in (data.closed, data.open)
    )
    return data._replace(closed=closed, open=waiting, limit_counts=0 * data.limit_counts)


def _to_the_top(geometry: Geometry, position: Position) -> tuple[Position, float]:
    """The mode, and the log density that is left to gain. Curvature shortens a ridge."""
    root = inverse_root(geometry.hessian(position))
    for _ in range(MAX_CLIMBS):
        position = geometry.descend_along(position, root, SHORT_CLIMB)
        root = inverse_root(geometry.hessian(position))
        left_to_gain = float(((geometry.evaluate(position[None])[1][0] @ root) ** 2).sum() / 2)
        if left_to_gain < SETTLED / 10:
            break
    return position, left_to_gain
