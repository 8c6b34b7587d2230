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


class EMState(NamedTuple):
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


def _turn(state: EMState, step: Step, tolerance: Any, accelerate: Any, xp: Any) -> EMState:
    value, following = step(state.point)
    improved = value >= state.log_likelihood
    first = state.point - state.best
    bend = following - state.point - first
    length = xp.sqrt((first @ first) / (bend @ bend + 1e-300))
    stride = xp.clip(length, 1, state.reach)
    extrapolate = improved & state.second & accelerate
    jump = state.best + 2 * stride * first + stride**2 * bend
    reach = xp.where(extrapolate & (length > state.reach), 4 * state.reach, state.reach)
    return EMState(
        xp.where(improved, state.point, state.best),
        xp.where(improved, value, state.log_likelihood),
        state.iterations + 1,
        xp.where(improved, state.second & (value - state.previous < tolerance), ~state.trial),
        xp.where(extrapolate, jump, xp.where(improved, following, state.fallback)),
        following,
        improved & ~state.second,
        extrapolate,
        xp.where(improved, reach, xp.maximum(state.reach / 4, 2)),
        xp.where(improved & state.second, value, state.previous),
    )


def _start(point: Any) -> EMState:
    no, lowest = np.bool_(False), np.float64(-np.inf)
    return EMState(point, lowest, np.int64(0), no, point, point, no, no, np.float64(4), lowest)


def squarem(step: Step, point: Any, tolerance: Any, limit: Any, accelerate: Any) -> EMState:
    return jax.lax.while_loop(
        lambda state: ~state.converged & (state.iterations < limit),
        lambda state: _turn(state, step, tolerance, accelerate, jnp),
        _start(point),
    )


def squarem_on_host(step: Step, point: np.ndarray, tolerance: float, limit: int) -> EMState:
    state = _start(point)
    # A wild extrapolation can overflow; its likelihood is then NaN and it is dropped.
    with np.errstate(all="ignore"):
        while not state.converged and state.iterations < limit:
            state = _turn(state, step, tolerance, np.bool_(True), np)
    return state
