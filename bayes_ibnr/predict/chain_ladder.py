"""The baselines: chain ladder with Mack's error (1993) and with the ODP bootstrap.

A triangle is square and incremental, with NaN below its last diagonal. `share[k]` is the part of
the k-th future diagonal that lies within the horizon. It may also be given cell by cell, for
a triangle of another shape. There is no tail.
"""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.calendar import PERIOD_DAYS, check_grain, count_triangle, period_edges
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.support.errors import InputError, check_choice, check_whole

Triangle = Float[np.ndarray, "origins ages"]

MAX_ORIGINS = 5000
DEFAULT_GRAINS = {"day": 7, "week": 28, "month": 91, "quarter": 91, "half-year": 183, "year": 365}
CALENDAR_GRAINS = {"M": "month", "Q": "quarter", "Y": "year"}


def triangle_of(
    snapshot: Snapshot, grain: int | str, horizon_days: int | None
) -> tuple[Triangle, np.ndarray]:
    """Return a triangle by `grain` days back from the valuation date, and the horizon's shares."""
    if isinstance(grain, str):
        return _calendar_triangle(snapshot, CALENDAR_GRAINS[grain], horizon_days)
    unit = max(PERIOD_DAYS[grid.unit] for grid in (snapshot.occurrence, snapshot.report))
    # Months differ in length, so a grain is a whole number of the dates' own intervals.
    length, now = max(round(grain / unit), 1) * unit, snapshot.observed_until
    start, end, first, last = snapshot.corners
    size = max(int((now - (start + end).min() / 2) // length) + 1, 1)
    if size > MAX_ORIGINS:
        raise InputError(f"A grain of {grain} days gives {size:,} origins. Choose a longer one.")
    middles = np.array([start + end, first + last]) / 2
    origins, reports = size - 1 - ((now - middles) // length).astype(int)
    triangle = count_triangle(np.minimum(origins, size - 1), reports, snapshot.counts, size)
    if horizon_days is None:
        return triangle, np.ones(size)
    reach = snapshot.report.cutoff(snapshot.valuation + horizon_days) - now
    return triangle, np.clip(reach / length - np.arange(size), 0, 1)


def _calendar_triangle(
    snapshot: Snapshot, period: str, horizon_days: int | None
) -> tuple[Triangle, np.ndarray]:
    """Whole months counted back, which at a quarter's or a year's end are those of the calendar."""
    check_grain(period, snapshot.occurrence, snapshot.report)
    now, (start, end, first, last) = snapshot.observed_until, snapshot.corners
    past = period_edges(now, int(start.min()), now, period)
    size = len(past) - 1
    middles = np.array([start + end, first + last]) / 2
    origins, reports = np.minimum(np.searchsorted(past, middles, "right"), size) - 1
    triangle = count_triangle(origins, reports, snapshot.counts, size)
    if horizon_days is None:
        return triangle, np.ones(size)
    future = period_edges(now, now, now + 366 * size, period)[: size + 1]
    reach = snapshot.report.cutoff(snapshot.valuation + horizon_days)
    return triangle, np.clip((reach - future[:-1]) / np.diff(future), 0, 1)


def checked_grain(grain: int | str) -> int | str:
    if not isinstance(grain, str):
        return check_whole("Each grain", grain, 1, 3660)
    check_choice("A grain that is not a number of days", grain.upper(), CALENDAR_GRAINS)
    return grain.upper()


def _trimmed(triangle: Triangle) -> Triangle:
    """Ages past the last claim all have a factor of 1, and only cost time."""
    return triangle[:, : np.flatnonzero(np.nansum(np.abs(triangle), 0)).max(initial=0) + 1]


def _factors(cumulative: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Volume-weighted factors over any leading axes, and the volumes."""
    volumes = (cumulative[..., :-1] * known[:, 1:]).sum(-2)
    later = (cumulative[..., 1:] * known[:, 1:]).sum(-2)
    return np.where(volumes > 0, later / np.where(volumes > 0, volumes, 1), 1.0), volumes


def factors(increments: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the volume-weighted age-to-age factors."""
    return _factors(increments.cumsum(1), known)[0]


def expected_cells(increments: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the fitted past and expected future increments, over any leading axes."""
    cumulative = increments.cumsum(-1)
    factors, _ = _factors(cumulative, known)
    pattern = np.concatenate([np.ones_like(cumulative[..., 0, :1]), factors.cumprod(-1)], -1)
    reached = pattern[..., known.sum(1) - 1]
    levels = cumulative[..., -1] / np.where(reached != 0, reached, np.inf)
    return levels[..., None] * np.diff(pattern, prepend=0)[..., None, :]


def pattern(increments: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the expected total at each age, over that at the first."""
    return np.append(1, factors(increments, known).cumprod())


def developed(increments: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the share of each origin's ultimate that the pattern expects by its latest age."""
    totals = pattern(increments, known)
    return totals[known.sum(1) - 1] / (totals[-1] or np.nan)


def _weights(known: np.ndarray, share: np.ndarray | None) -> np.ndarray:
    """Return how much of each cell counts towards the prediction."""
    origins, ages = known.shape
    if share is not None and share.ndim == 2:
        return ~known * share[:, :ages]
    diagonal = np.add.outer(np.arange(origins), np.arange(ages)) - origins
    return ~known * (1.0 if share is None else share[np.maximum(diagonal, 0)])


def _variances(cumulative: np.ndarray, known: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return Mack's sigma squared. Where one pair is too few, his rule carries it on."""
    usable = known[:, 1:] & (cumulative[:, :-1] > 0)
    misses = cumulative[:, 1:] - factors * cumulative[:, :-1]
    errors = misses**2 / np.where(usable, cumulative[:, :-1], np.inf)
    variances = errors.sum(0) / np.maximum(usable.sum(0) - 1, 1)
    for age in np.flatnonzero(usable.sum(0) < 2).tolist():
        if age >= 2 and variances[age - 2] > 0:
            last_two = variances[age - 2 : age]
            variances[age] = min(last_two[1] ** 2 / last_two[0], *last_two)
    return variances


def merz_wuthrich(triangle: Triangle) -> float:
    """Return the standard error of the next claims development result (2008, Result 3.5)."""
    known, increments = np.isfinite(triangle), np.nan_to_num(triangle)
    cumulative, reached = increments.cumsum(1), known.sum(1) - 1
    factors, volumes = _factors(cumulative, known)
    latest = cumulative[:, -1]
    ultimates = latest + (expected_cells(increments, known) * ~known).sum(1)
    relative = _variances(cumulative, known, factors) / np.where(factors != 0, factors, np.inf) ** 2
    total = 0.0
    for age in range(len(factors)):
        # The origins at this age show their next link ratio, which moves the younger ones too.
        at_age, shown = ultimates[reached == age].sum(), latest[reached == age].sum()
        if shown > 0 and volumes[age] > 0:
            exposed = at_age + ultimates[reached < age].sum() * shown / (shown + volumes[age])
            total += exposed**2 * relative[age] * (1 / shown + 1 / volumes[age])
    return float(np.sqrt(total))


def mack(triangle: Triangle, share: np.ndarray | None = None) -> tuple[float, float]:
    """Return the mean and its root mean squared error of prediction, for any horizon."""
    triangle = _trimmed(triangle)
    known, increments = np.isfinite(triangle), np.nan_to_num(triangle)
    cumulative, weights = increments.cumsum(1), _weights(known, share)
    factors, volumes = _factors(cumulative, known)
    variances = _variances(cumulative, known, factors)
    future = expected_cells(increments, known) * ~known
    projected = (increments + future).cumsum(1)
    # effect[i, j]: how much the prediction moves with the claims that origin i has at age j + 1.
    effect, onward = np.zeros((len(known), len(factors))), np.zeros(len(known))
    for age in reversed(range(len(factors))):
        effect[:, age] = (weights[:, age + 1] + onward) * ~known[:, age + 1]
        onward = factors[age] * effect[:, age] - weights[:, age + 1]
    process = (effect**2 * projected[:, :-1]).sum(0)
    parameter = (effect * projected[:, :-1]).sum(0) ** 2 / np.where(volumes > 0, volumes, np.inf)
    return float((future * weights).sum()), float(
        np.sqrt(max(variances @ (process + parameter), 0))
    )


def mack_draws(
    triangle: Triangle, share: np.ndarray | None, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a lognormal with Mack's two moments."""
    mean, error = mack(triangle, share)
    if mean <= 0:
        return np.zeros(draws)
    variance = np.log1p((error / mean) ** 2)
    return rng.lognormal(np.log(mean) - variance / 2, np.sqrt(variance), draws)


def odp_draws(
    triangle: Triangle, share: np.ndarray | None, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """England and Verrall's (2002) bootstrap of Pearson residuals, with gamma process error."""
    triangle = _trimmed(triangle)
    known, increments = np.isfinite(triangle), np.nan_to_num(triangle)
    fitted = expected_cells(increments, known) * known
    # A cell fitted as zero has no residual, and would dilute the dispersion.
    live = fitted > 1e-9
    residuals = (increments - fitted)[live] / np.sqrt(fitted[live])
    freedom = max(live.sum() - live.any(1).sum() - live.any(0).sum() + 1, 1)
    dispersion = max((residuals**2).sum() / freedom, 1e-9)
    pool = (
        residuals[np.abs(residuals) > 1e-9]
        if np.abs(residuals).max(initial=0) > 1e-9
        else np.zeros(1)
    )
    pool = (pool - pool.mean()) * np.sqrt(dispersion / max(pool.var(), 1e-300))
    weights, batch, totals = _weights(known, share), max(2_000_000 // triangle.size, 1), []
    for done in range(0, draws, batch):
        noise = rng.choice(pool, (min(batch, draws - done), *triangle.shape))
        pseudo = fitted + noise * np.sqrt(np.maximum(fitted, 0))
        totals.append((expected_cells(pseudo, known) * weights).sum((1, 2)))
    return rng.gamma(np.maximum(np.concatenate(totals), 0) / dispersion, dispersion)


BASELINES = {"mack": mack_draws, "odp": odp_draws}
