"""The time that each cell has had on the reporting clock, and the hazard that it has met by then.

Both are lookups, whose automatic gradients are slow on a CPU.
"""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayes_ibnr.kernels.fusion import unfused
from bayes_ibnr.predict.clock import cubic
from bayes_ibnr.support import runtime
from bayes_ibnr.support.arrays import Numbers

Edges: TypeAlias = Int[Numbers, " bins+1"]
ByCell: TypeAlias = Float[Array, "*states bins+1 rows"]


@jax.custom_vjp
def time_on_clock(activity: Float[Array, " rows"], edges: Edges) -> ByCell:
    """Return the activity that each origin has met in each bin of lags."""
    return _clock_time(activity, edges)[0]


def _clock_time(activity: Array, edges: Edges) -> tuple[ByCell, Edges]:
    rows = len(activity)

    def from_each_edge(later: Array, edges: Array) -> Array:
        return jax.vmap(lambda start: _window(later, start, rows))(jnp.append(edges, rows))

    later = jnp.pad(_running_sum(activity, reverse=True), (0, rows))
    ahead = unfused(from_each_edge, later, edges, data=edges)
    return ahead[:-1] - ahead[1:], edges


def _clock_time_gradient(edges: Edges, by_cell: ByCell) -> tuple[Array, None]:
    bins, rows = by_cell.shape

    def by_period(by_edge: Array, edges: Array) -> Array:
        starts = jnp.minimum(edges, rows)
        shifted = (
            jnp.where(np.arange(rows) >= start, _window(by_edge, row * rows - start, rows), 0)
            for row, start in zip(range(bins), starts, strict=True)
        )
        return sum(shifted, jnp.zeros(rows))

    by_edge = jnp.concatenate([by_cell[:1], by_cell[1:] - by_cell[:-1]]).ravel()
    return _running_sum(unfused(by_period, by_edge, edges, data=edges)), None


time_on_clock.defvjp(_clock_time, _clock_time_gradient)


def _window(values: Array, start: Array, size: int) -> Array:
    """A start that lies too late is moved back."""
    return lax.dynamic_slice(values, (start,), (size,), allow_negative_indices=False)


def _running_sum(values: Array, reverse: bool = False) -> Array:
    """On a CPU, XLA makes one small loop of a scan, which is several times as fast as `cumsum`."""
    if runtime.on_accelerator():
        return lax.cumsum(values, reverse=reverse)
    zero = jnp.zeros((), values.dtype)
    return lax.scan(lambda total, value: (total + value,) * 2, zero, values, reverse=reverse)[1]


@jax.custom_vjp
def hazard_by_age(spline: Float[Array, "bins+1 4"], edges: Edges, ages: ByCell) -> ByCell:
    """Return `cumulative_hazard`, with a gradient that is fast on a CPU."""
    return _hazard_by_age(spline, edges, ages)[0]


def _hazard_by_age(spline: Array, edges: Edges, ages: ByCell) -> tuple[ByCell, tuple[Array, ...]]:
    def on_cubics(spline: Array, edges: Array, ages: Array, bins: Array) -> tuple[Array, ...]:
        start, *terms = (
            column.at[bins].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for column in (edges.astype(float), *spline.T)
        )
        age = ages - start
        slope = terms[1] + age * (2 * terms[2] + 3 * age * terms[3])
        return jnp.asarray(cubic(terms, age)), slope, age

    bins = _bins_of(ages, edges)
    hazard, slope, age = unfused(on_cubics, spline, edges, ages, bins, data=edges)
    return hazard, (jnp.zeros_like(spline), bins, slope, age)


def _bins_of(ages: ByCell, edges: Edges) -> Int[Array, "*states bins+1 rows"]:
    """Compiled, a choice at every edge is faster than a search."""
    bins = jnp.zeros_like(ages)
    for number, edge in enumerate(jnp.asarray(edges, float)):
        bins = jnp.where(ages >= edge, number, bins)
    return bins.astype(jnp.int32)


def _hazard_gradient(found: tuple[Array, ...], by_cell: ByCell) -> tuple[Array, None, ByCell]:
    zeros, bins, slope, age = found
    by_term = jnp.stack([by_cell * age**power for power in range(4)], -1)
    return _added(zeros, bins.ravel(), by_term.reshape(-1, 4)), None, by_cell * slope


def _added(totals: Array, bins: Array, values: Array) -> Array:
    """Add each row of values to its bin, without a scatter.

    On a CPU that would keep the gradient out of one kernel. On a GPU it adds in any order, so that
    one seed could give different draws.
    """
    if runtime.on_accelerator():
        return totals + jax.nn.one_hot(bins, len(totals), dtype=values.dtype, axis=0) @ values

    def add(totals: Array, item: tuple[Array, Array]) -> tuple[Array, None]:
        return runtime.with_row(totals, item[0], runtime.row_of(totals, item[0]) + item[1]), None

    return lax.scan(add, totals, (bins, values))[0]


hazard_by_age.defvjp(_hazard_by_age, _hazard_gradient)
