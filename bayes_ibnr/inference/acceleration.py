"""Squared extrapolation of EM (Varadhan and Roland, 2008), in JAX or in NumPy.

Each turn evaluates the EM map once, so a compiled loop holds one copy of it. An extrapolation
that lowers the likelihood is dropped for the plain step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

Step = Callable[[Any], tuple[Any, Any]]  # a vector's log-likelihood, and the next vector


class Climb(NamedTuple):
    best: Any
    log_likelihood: Any
    iterations: Any
    converged: Any
    point: Any  # to be evaluated next
    fallback: Any
    second: Any  # whether `point` is the plain step from `best`
    trial: Any  # whether `point` is extrapolated
    reach: Any
    previous: Any  # the likelihood one cycle ago


def _turn(climb: Climb, step: Step, tolerance: Any, accelerate: Any, xp: Any) -> Climb:
    value, following = step(climb.point)
    improved = value >= climb.log_likelihood
    first = climb.point - climb.best
    bend = following - climb.point - first
    length = xp.sqrt((first @ first) / (bend @ bend + 1e-300))
    stride = xp.clip(length, 1, climb.reach)
    extrapolate = improved & climb.second & accelerate
    jump = climb.best + 2 * stride * first + stride**2 * bend
    reach = xp.where(extrapolate & (length > climb.reach), 4 * climb.reach, climb.reach)
    return Climb(
        xp.where(improved, climb.point, climb.best),
        xp.where(improved, value, climb.log_likelihood),
        climb.iterations + 1,
        xp.where(improved, climb.second & (value - climb.previous < tolerance), ~climb.trial),
        xp.where(extrapolate, jump, xp.where(improved, following, climb.fallback)),
        following,
        improved & ~climb.second,
        extrapolate,
        xp.where(improved, reach, xp.maximum(climb.reach / 4, 2)),
        xp.where(improved & climb.second, value, climb.previous),
    )


def _start(point: Any) -> Climb:
    no, lowest = np.bool_(False), np.float64(-np.inf)
    return Climb(point, lowest, np.int64(0), no, point, point, no, no, np.float64(4), lowest)


def climb_compiled(step: Step, point: Any, tolerance: Any, limit: Any, accelerate: Any) -> Climb:
    return jax.lax.while_loop(
        lambda climb: ~climb.converged & (climb.iterations < limit),
        lambda climb: _turn(climb, step, tolerance, accelerate, jnp),
        _start(point),
    )


def climb_on_host(step: Step, point: np.ndarray, tolerance: float, limit: int) -> Climb:
    climb = _start(point)
    # A wild extrapolation can overflow; its likelihood is then NaN and it is dropped.
    with np.errstate(all="ignore"):
        while not climb.converged and climb.iterations < limit:
            climb = _turn(climb, step, tolerance, np.bool_(True), np)
    return climb
