"""The EM algorithm for a Pascal-HMM (2019, section 3.2), on padded arrays."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from bayes_ibnr.inference.acceleration import EMState, squarem
from bayes_ibnr.kernels.counts import pascal_emissions
from bayes_ibnr.kernels.forward import smooth
from bayes_ibnr.models.counts.joint.likelihood import Arrivals
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import batched_jit
from bayes_ibnr.support.runtime import pad, padded_size, run_batch

# No probability falls below this, so the fast pass is exact and a lost move can come back.
FLOOR = 1e-14
# Dispersion this close to the Poisson's cannot be told from it.
LEAST_DISPERSION = 1e-3


class CountSeries(NamedTuple):
    counts: Float[Array | np.ndarray, " periods"]
    multipliers: Float[Array | np.ndarray, " periods"]
    periods: Numbers | int  # before padding


class Control(NamedTuple):
    tolerance: float = 1e-6
    limit: int = 2000
    free_shapes: bool = False
    accelerate: bool = True


class EMResult(NamedTuple):
    arrivals: Arrivals
    log_likelihood: float
    converged: bool
    iterations: int


def series_of(counts: np.ndarray, multipliers: np.ndarray) -> CountSeries:
    size = padded_size(len(counts))
    return jax.device_put(CountSeries(pad(counts, size), pad(multipliers, size), len(counts)))


def width_for(states: int) -> int:
    return -(-states // 4) * 4


def pack(arrivals: Arrivals, xp: ModuleType = jnp) -> Numbers:
    """Square roots of probabilities can be extrapolated, and can reach zero."""
    shapes, scale, transition, initial = arrivals
    parts = [xp.log(shapes), xp.log(scale)[None], xp.sqrt(transition).ravel(), xp.sqrt(initial)]
    return xp.concatenate(parts)


def simplex(roots: Numbers, active: Numbers) -> Numbers:
    weights = roots**2 * active + FLOOR
    return weights / weights.sum(-1, keepdims=True)


def unpack(point: Numbers, active: Numbers, xp: ModuleType = jnp) -> Arrivals:
    width = len(active)
    transition = simplex(point[width + 1 : -width].reshape(width, width), active)
    return Arrivals(
        xp.exp(point[:width]), xp.exp(point[width]), transition, simplex(point[-width:], active)
    )


def widened(arrivals: Arrivals, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a packed start with spare states, and the mask of the real ones."""
    spare = width - len(arrivals.shapes)
    padded = Arrivals(
        pad(np.asarray(arrivals.shapes, float), width, 1),
        np.asarray(arrivals.scale),
        np.pad(arrivals.transition, (0, spare)),
        pad(np.asarray(arrivals.initial), width),
    )
    return np.asarray(pack(padded, np)), np.arange(width) < width - spare


def narrowed(point: np.ndarray, active: np.ndarray, whole: bool) -> Arrivals:
    """Return the real states, in rising order."""
    shapes, scale, transition, initial = unpack(point, active, np)
    order = np.argsort(shapes[active], kind="stable")
    rising = np.round(shapes[order]) if whole else shapes[order]
    return Arrivals(rising, scale, transition[np.ix_(order, order)], initial[order])


def scale_root(mean_shapes: Array, counts: Array, multipliers: Array, start: Numbers) -> Array:
    """Return the root of (3.16), by Newton's method on the logarithm."""

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        scale, _, turns = state
        scales = multipliers * scale
        excess = ((mean_shapes * scales - counts) / (1 + scales)).sum()
        slope = ((mean_shapes + counts) * scales / (1 + scales) ** 2).sum()
        change = jnp.clip(excess / slope, -1, 1)
        return scale * jnp.exp(-change), jnp.abs(change), turns + 1

    first = (jnp.asarray(start), jnp.ones_like(start), jnp.zeros((), int))
    return lax.while_loop(lambda state: (state[1] > 1e-7) & (state[2] < 100), improve, first)[0]


def em_step(
    arrivals: Arrivals, series: CountSeries, active: Numbers, free_shapes: Numbers | bool
) -> tuple[Array, Arrivals]:
    """Return the log-likelihood, and the parameters after (3.13), (3.14) and (3.16).

    With `free_shapes`, one scoring step on the state means and the scale replaces (3.16).
    """
    shapes, scale, transition, initial = arrivals
    counts, multipliers, periods = map(jnp.asarray, series)
    emissions, pull_back = jax.vjp(
        lambda *p: pascal_emissions(counts, multipliers, *p), shapes, scale
    )
    smoothed = smooth(initial, transition, jnp.where(active, emissions, -jnp.inf), True)
    states = smoothed.states
    # Moves into the padding are not data, and would only slow the climb.
    idle = (jnp.arange(1, len(counts)) >= periods) @ states[:-1]
    moves = transition * (jnp.maximum(smoothed.by_transition - idle[:, None], 0) + 1e-9)

    def real_shapes() -> tuple[Array, Array]:
        by_shapes, by_scale = pull_back(states)
        by_means, odds = by_shapes * shapes, multipliers * scale / (1 + multipliers * scale)
        means = (
            shapes * scale * jnp.exp(jnp.clip(by_means / (odds @ states * shapes + 1e-9), -1, 1))
        )
        change = jnp.clip((by_scale * scale - by_means.sum()) / (odds @ odds / 2), -0.7, 0.7)
        new_scale = jnp.maximum(scale * jnp.exp(change), LEAST_DISPERSION / multipliers.max())
        return jnp.where(active, jnp.maximum(means / new_scale, 1), 1), new_scale

    new_shapes, new_scale = lax.cond(
        free_shapes,
        real_shapes,
        lambda: (shapes, scale_root(states @ shapes, counts, multipliers, scale)),
    )
    following = Arrivals(new_shapes, new_scale, moves / moves.sum(1, keepdims=True), states[0])
    return smoothed.log_likelihood, following


@batched_jit
def _run_em(start: tuple[Array, Array], shared: tuple[CountSeries, Control]) -> EMState:
    (point, active), (series, control) = start, shared

    def step(point: Array) -> tuple[Array, Array]:
        value, following = em_step(unpack(point, active), series, active, control.free_shapes)
        # Fixed shapes must not drift by rounding when they are extrapolated.
        fixed = (jnp.arange(len(point)) < len(active)) & ~control.free_shapes
        return value, jnp.where(fixed, point, pack(following))

    return squarem(step, point, control.tolerance, control.limit, control.accelerate)


def run_em(starts: list[Arrivals], series: CountSeries, control: Control) -> list[EMResult]:
    """EM from each start, all in one compiled program."""
    width = width_for(max(len(start.shapes) for start in starts))
    packed = [widened(start, width) for start in starts]
    return [
        EMResult(
            narrowed(state.best, active, not control.free_shapes),
            float(state.log_likelihood),
            bool(state.converged),
            int(state.iterations),
        )
        for state, (_, active) in zip(
            run_batch(_run_em, packed, (series, control)), packed, strict=True
        )
    ]
