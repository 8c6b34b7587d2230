"""Maximum likelihood for the joint model, by EM on the whole of (5.2)."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.acceleration import EMState, squarem
from bayes_ibnr.kernels.forward import smooth
from bayes_ibnr.models.counts.joint import hmm_em
from bayes_ibnr.models.counts.joint import likelihood as joint
from bayes_ibnr.models.counts.joint.arrays import JointData, delay_cells, observed_offsets
from bayes_ibnr.models.counts.joint.erlang_em import ErlangMixtureFit, Observed, search_delays
from bayes_ibnr.models.counts.joint.likelihood import Arrivals
from bayes_ibnr.models.counts.joint.search import fit_pascal_hmm
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.latent import Delay
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import batched_jit
from bayes_ibnr.support.runtime import pad


class Maximum(NamedTuple):
    arrivals: Arrivals
    delay: Delay
    log_likelihood: float
    converged: bool
    trace: pd.DataFrame


def fit_joint(
    snapshot: Snapshot, model: Model, data: JointData, borrowed: Borrowed | None
) -> Maximum:
    """Choose the components and the states on their own factors of (5.2), then climb all of it."""
    seen = snapshot.period_counts > 0
    limits = observed_offsets(snapshot)[seen], snapshot.period_counts[seen]
    observed = Observed(*delay_cells(snapshot, borrowed), *limits)
    criterion = model.criterion or "bic"
    delays = search_delays(
        observed, model.max_components or 6, False, criterion, data.longest_mean.item()
    )
    return maximise_from(
        fit_counts(snapshot, model, data, delays, criterion, 4), data, snapshot.periods
    )


def maximise_from(
    start: Maximum,
    data: JointData,
    periods: int,
    free_shapes: bool = False,
    tolerance: float = 1e-6,
) -> Maximum:
    """EM on the whole likelihood. With `free_shapes`, the states' shapes are real numbers."""

    states, components = len(start.arrivals.shapes), len(start.delay.shapes)
    chain, active = hmm_em.widened(start.arrivals, hmm_em.width_for(states))
    weights, shapes, scales = (
        pad(np.asarray(values), -(-components // 6) * 6, fill)
        for values, fill in zip(start.delay, (0, 1, 1), strict=True)
    )
    point = np.concatenate([np.sqrt(weights), np.log(scales), chain])
    state = jax.device_get(
        _run_em(point, shapes, weights > 0, active, data, periods, free_shapes, tolerance)
    )
    delay = _unpack_delay(state.best, shapes, weights > 0, data, np)
    order = np.argsort((delay.shapes * delay.scales)[:components])
    return Maximum(
        hmm_em.narrowed(state.best[2 * len(shapes) :], active, whole=not free_shapes),
        Delay(*(values[order] for values in delay)),
        float(state.log_likelihood),
        bool(state.converged),
        start.trace,
    )


def fit_counts(
    snapshot: Snapshot,
    model: Model,
    data: JointData,
    delays: ErlangMixtureFit,
    criterion: str,
    most: int,
) -> Maximum:
    mixture = delays.model
    observed = np.maximum(data.observed.mass(mixture.integrated_survival(data.points)), 1e-12)
    found = fit_pascal_hmm(
        snapshot.period_counts,
        (observed * data.exposure)[: snapshot.periods],
        states=model.states,
        # Fewer than some periods a state would fit the counts exactly, and leave no noise.
        max_states=min(model.max_states or most, max(snapshot.periods // 8, 1)),
        criterion=criterion,
        search=model.search,
        progress=False,
    )
    hmm = found.model
    return Maximum(
        Arrivals(hmm.shapes, np.asarray(hmm.scale), hmm.transition, hmm.initial),
        Delay(mixture.weights, mixture.shapes, mixture.scales),
        delays.log_likelihood + found.log_likelihood,
        delays.converged and found.converged,
        found.trace,
    )


def delay_step(
    arrivals: Arrivals, delay: Delay, data: JointData, active: Numbers | bool = True
) -> Delay:
    """Take one EM step for the delays, with the intensities and the unseen claims missing."""

    def log_likelihood(delay: Delay) -> tuple[Array, Array]:
        shares = joint.reporting(delay, data)
        hidden = joint.latent_of(arrivals, shares, data)
        emissions = jnp.where(active, hidden.log_emissions, -jnp.inf)
        states = jax.lax.stop_gradient(
            smooth(hidden.initial, hidden.transition, emissions, True).states
        )
        ultimate = (states * hidden.shape * hidden.scale).sum(1)
        unseen = ultimate @ (
            1 - shares.observed / jnp.maximum(data.exposure * data.lengths, 1e-200)
        )
        # By Fisher's identity this has the gradient of the log-likelihood.
        return shares.log_likelihood + (states * hidden.log_emissions).sum(), unseen

    gradient, unseen = jax.grad(log_likelihood, has_aux=True)(delay)
    total = data.cell_counts.sum() + unseen
    claims = delay.weights * (gradient.weights - delay.weights @ gradient.weights + total)
    claims = jnp.maximum(claims, 1e-200)
    growth = 1 + delay.scales * gradient.scales / (delay.shapes * claims)
    scales = jnp.minimum(delay.scales * jnp.maximum(growth, 1e-3), data.longest_mean / delay.shapes)
    return Delay(claims / claims.sum(), delay.shapes, scales)


def joint_step(
    arrivals: Arrivals,
    delay: Delay,
    data: JointData,
    periods: Numbers | int,
    active: Numbers,
    free_shapes: Numbers | bool = False,
) -> tuple[Array, Arrivals, Delay]:
    """Return the log-likelihood, and the parameters after a step for the chain and the delays."""
    shares = joint.reporting(delay, data)
    series = hmm_em.CountSeries(data.counts, shares.observed, periods)
    value, arrivals = hmm_em.em_step(arrivals, series, active, free_shapes)
    arrivals = hmm_em.unpack(hmm_em.pack(arrivals), active)
    return value + shares.log_likelihood, arrivals, delay_step(arrivals, delay, data, active)


def _unpack_delay(
    point: Numbers, shapes: Numbers, used: Numbers, data: JointData, xp: ModuleType = jnp
) -> Delay:
    roots, log_scales = point[: 2 * len(shapes)].reshape(2, -1)
    ceiling = data.longest_mean / shapes
    return Delay(
        hmm_em.simplex(roots, used), shapes, xp.clip(xp.exp(log_scales), 1e-6 * ceiling, ceiling)
    )


@batched_jit
def _run_em(
    point: Numbers,
    shapes: Numbers,
    used: Numbers,
    active: Numbers,
    data: JointData,
    periods: int,
    free_shapes: bool,
    tolerance: float,
) -> EMState:
    size = 2 * len(shapes)

    def step(point: Array) -> tuple[Array, Array]:
        arrivals = hmm_em.unpack(point[size:], active)
        value, arrivals, delay = joint_step(
            arrivals, _unpack_delay(point, shapes, used, data), data, periods, active, free_shapes
        )
        fixed = (jnp.arange(len(point) - size) < len(active)) & jnp.logical_not(free_shapes)
        chain = jnp.where(fixed, point[size:], hmm_em.pack(arrivals))
        return value, jnp.concatenate(
            [jnp.sqrt(delay.weights), used * jnp.log(delay.scales), chain]
        )

    return squarem(step, point, tolerance, 5000, True)
