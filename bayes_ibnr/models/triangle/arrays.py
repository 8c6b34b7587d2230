"""From a triangle to draws of its future cells, by one of the two models."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, Cumulative, increments
from bayes_ibnr.data.completion import observed_steps, span_ends
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.methods import POSTERIORS
from bayes_ibnr.models.base import Inference
from bayes_ibnr.models.triangle.development_scale import abruptness, age_units, age_widths
from bayes_ibnr.models.triangle.likelihood import DEGREES, Cells, Gaps, incurred_model, paid_model
from bayes_ibnr.predict.chain_ladder import expected_cells

WITH_VOLUME, WITHOUT_VOLUME = 0.15, 0.3  # the scale of an origin's own departure
GROWTH_WITH_VOLUME, GROWTH_WITHOUT = 0.01, 0.05
LEAST_ROUNDING = 3e-4  # of a typical ultimate
SPARSE = 1 / 3  # of the known cells have moved, at most
LEAST_SIZE = 0.02
CLEAR_LEAD = 1.7  # standard errors of a sign test; three falls and no rise are enough
NEIGHBOURS = 0.7  # the weight of an origin one year away, in the level that is expected
SIZE_STEP = 5  # origins and ages are padded to a multiple, so that triangles share programs


class ProjectedCells(NamedTuple):
    cells: Float[np.ndarray, "draws origins ages"]  # 0 in the past
    beyond: Float[np.ndarray, "draws origins"]
    diagnostics: Diagnostics


def volume_of(triangle: AmountTriangle) -> Float[np.ndarray, " origins"] | None:
    """The ultimate claim counts by chain ladder, or else the premium, if all are above zero.

    An origin without any amounts may have no premium, as no business was written then.
    """
    if triangle.counts is not None:
        counts = expected_cells(np.nan_to_num(increments(triangle.counts)), triangle.known).sum(1)
        if (counts > 0).all():
            return counts / counts.mean()
    if (premium := triangle.whole_premium) is None:
        return None
    tables = [table for table in (triangle.paid, triangle.incurred) if table is not None]
    unwritten = (premium == 0) & ~np.nan_to_num(tables).any((0, 2))
    return premium / premium.mean() if ((premium > 0) | unwritten).all() and premium.any() else None


def _falls(steps: Cumulative, widths: Float[np.ndarray, " ages"]) -> Float[np.ndarray, " ages"]:
    """The rate of falls, from the run of ages whose cells fall most clearly, and in sum."""
    signs = np.sign(steps)
    running = np.pad(
        [table.sum(0).cumsum() for table in (steps, signs, signs**2)], [(0, 0), (1, 0)]
    )
    total, lead, moves = np.triu(running[:, None] - running[..., None])
    clearness = -lead / np.sqrt(np.maximum(moves, 1)) * (total < 0)
    if clearness.max() < CLEAR_LEAD:
        return np.zeros(len(widths))
    first, end = np.unravel_index(clearness.argmax(), clearness.shape)
    rates = (steps / widths)[:, first:end]
    return -rates[rates < 0].mean() * (np.arange(len(widths)) >= first)


def _sizes(triangle: AmountTriangle, values: Cumulative, volume: np.ndarray | None) -> Cumulative:
    """Bornhuetter-Ferguson before each cell, with a level from the neighbouring origins."""
    known, totals = triangle.known, np.abs(np.nan_to_num(values))
    earlier, later = (
        (table * known[:, 1:]).sum(0) + 1e-12 for table in (totals[:, :-1], totals[:, 1:])
    )
    developed = np.clip(np.append(np.cumprod((earlier / later)[::-1])[::-1], 1), 0.02, 1)
    volume, reached = np.ones(len(totals)) if volume is None else volume, known.sum(1) - 1
    weights = NEIGHBOURS ** np.abs(np.subtract.outer(triangle.origins, triangle.origins) / 365.25)
    expected = (
        volume * (weights @ triangle.latest(totals)) / (weights @ (volume * developed[reached]))
    )
    before = np.minimum(np.maximum(np.arange(len(developed)) - 1, 0), reached[:, None])
    return np.take_along_axis(totals, before, 1) + (1 - developed[before]) * expected[:, None]


def cells_of(recorded: AmountTriangle, measure: str) -> tuple[Cells, float]:
    """The model's arrays, and their unit. Estimates of unknown cells only set its scales."""
    triangle = recorded.completed()
    values, totals = getattr(triangle, measure), getattr(recorded, measure)
    volume, steps = volume_of(triangle), np.nan_to_num(increments(values))
    sizes = np.nanmax(np.abs(values), 1)
    unit = float(sizes[: max(len(sizes) // 2, 1)].mean() + sizes.mean()) / 2 or 1.0
    months = np.searchsorted(np.unique(triangle.ends), triangle.ends)
    shape = [-(-size // SIZE_STEP) * SIZE_STEP for size in steps.shape]
    diagonals = max(sum(shape), -(-(months.max() + 1) // SIZE_STEP) * SIZE_STEP)

    def padded(array: np.ndarray, *sizes: int) -> np.ndarray:
        return np.pad(
            array, [(0, size - now) for size, now in zip(sizes, array.shape, strict=True)]
        )

    def years_between(days: np.ndarray) -> np.ndarray:
        gaps = np.diff(days) / 365.25
        return np.append(gaps[:1] if len(gaps) else 1.0, gaps)

    own_widths = age_widths(triangle) / age_units(triangle)
    smallest = np.abs(steps[steps != 0]).min(initial=unit) / unit
    # Among few revisions, a zero says only that none came. Taken as exact, zeros would rule.
    sparse = (steps != 0).sum() < SPARSE * triangle.known.sum()
    observed, gaps = np.isfinite(totals) & ~(triangle.known & recorded.lost), None
    if (observed != triangle.known).any():
        gaps = Gaps(
            padded(span_ends(totals) - np.arange(steps.shape[1]), *shape) + np.arange(shape[1]),
            padded(1.0 * observed, *shape),
        )
    cells = Cells(
        padded((steps if gaps is None else observed_steps(totals)) / unit, *shape),
        padded(1.0 * triangle.known, *shape),
        padded(_sizes(triangle, values, volume) / unit, *shape) + LEAST_SIZE,
        padded(np.ones(len(steps)) if volume is None else volume, shape[0]) + 1e-9,
        np.asarray(WITHOUT_VOLUME if volume is None else WITH_VOLUME),
        np.asarray(GROWTH_WITHOUT if volume is None else GROWTH_WITH_VOLUME),
        padded(years_between(triangle.origins), shape[0]),
        padded(age_widths(triangle), shape[1]),
        padded(own_widths, shape[1]),
        np.asarray(float(abruptness(triangle))),
        padded(_falls(steps / unit, own_widths), shape[1]),
        padded(months, *shape),
        padded(years_between(np.unique(triangle.ends)), diagonals),
        np.asarray(np.clip(smallest / 3, LEAST_ROUNDING, None if sparse else 10 * LEAST_ROUNDING)),
        gaps,
    )
    return cells, unit


def future_payments(triangle: AmountTriangle, inference: Inference) -> ProjectedCells:
    cells, unit = cells_of(triangle, "paid")
    program = Program(paid_model, bool(cells.falls.any()), cells, {})
    return _future(program, triangle, unit, inference)


def future_revisions(triangle: AmountTriangle, inference: Inference) -> ProjectedCells:
    cells, unit = cells_of(triangle, "paid" if triangle.measure == "incurred" else "incurred")
    return _future(Program(incurred_model, None, cells, {}), triangle, unit, inference)


def _future(
    program: Program, triangle: AmountTriangle, unit: float, inference: Inference
) -> ProjectedCells:
    run = POSTERIORS[inference.method](
        program,
        lambda moments: (np.asarray(moments.expected) * unit, moments),
        answer="expected_amount",
        chains=inference.chains,
        draws=-(-inference.draws // inference.chains),
        seed=inference.seed,
        progress=inference.progress,
    )
    found = jax.tree.map(lambda *parts: np.concatenate(parts)[: inference.draws], *run.extras)
    origins, ages = triangle.known.shape
    chance, mean, spread = (
        table[:, :origins, :ages] for table in (found.chance, found.mean, found.spread)
    )
    rng = np.random.default_rng(inference.seed)
    amounts = mean + spread * rng.standard_t(DEGREES, mean.shape)
    return ProjectedCells(
        unit * amounts * (rng.random(mean.shape) < chance) * ~triangle.known,
        unit * found.beyond[:, :origins],
        run.diagnostics,
    )
