"""Fitting the models that have one fixed delay law: paper and joint."""

from functools import partial
from typing import Any

import jax
import numpy as np

from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.diagnostics import diagnose_em
from bayes_ibnr.inference.mle import Maximum, fit_joint, fit_paper
from bayes_ibnr.kernels.paths import viterbi
from bayes_ibnr.models import joint
from bayes_ibnr.models.joint_data import JointData, joint_data, longest_mean
from bayes_ibnr.models.latent import Latent
from bayes_ibnr.models.priors import priors_for
from bayes_ibnr.prediction.development import FixedDevelopment
from bayes_ibnr.prediction.fitted import Fitted, forecast_from, sample
from bayes_ibnr.prediction.forecast import random_stream
from bayes_ibnr.prediction.hidden import decode, sample_hidden, side_by_side
from bayes_ibnr.prediction.options import Options
from bayes_ibnr.support.progress import progress_bar


def fit_fixed(snapshot: Snapshot, options: Options, borrowed: Borrowed | None) -> Fitted:
    forecast = partial(forecast_from, options, int(longest_mean(snapshot, borrowed)))
    data = joint_data(snapshot, borrowed)
    with progress_bar("Fitting by EM", 1, options.progress):
        if options.model.name == "paper":
            maximum = fit_paper(snapshot, options.model, data)
        else:
            maximum = fit_joint(snapshot, options.model, data, borrowed)
    return (_plug_in if options.method == "em" else _joint)(
        snapshot, options, data, maximum, forecast
    )


@partial(jax.jit, static_argnums=3)
def _latent_at(arrivals: Any, delay: Any, data: JointData, paper: bool) -> tuple[Latent, Any]:
    shares = joint.reporting(delay, data, any_shape=paper)
    latent = joint.latent_of(arrivals, shares, data)
    likelihood = joint.count_distribution(arrivals, shares.observed).log_prob(data.counts)
    if paper:
        # Section 5.4.1 keeps each intensity at its prior in the decoded state.
        prior = joint.latent_of(
            arrivals,
            shares._replace(observed=0 * shares.observed),
            data._replace(counts=0 * data.counts),
        )
        latent = latent._replace(shape=prior.shape, scale=prior.scale)
    return jax.tree.map(lambda leaf: leaf[None], latent), likelihood + shares.log_likelihood


def _plug_in(
    snapshot: Snapshot, options: Options, data: JointData, maximum: Maximum, forecast: Any
) -> Fitted:
    arrivals, delay, rows = maximum.arrivals, maximum.delay, snapshot.periods
    paper = options.model.name == "paper"
    latent, log_likelihood = jax.device_get(_latent_at(arrivals, delay, data, paper))
    # Padding would bend a likeliest path, so it goes first.
    latent = Latent(*latent[:2], *(table[:, :rows] for table in latent[2:])) if paper else latent
    size = latent.log_emissions.shape[1]
    path = np.asarray(jax.jit(viterbi)(*(part[0] for part in latent[:3]))) if paper else None
    rng = random_stream(options.seed, "intensity")
    hidden = side_by_side(
        [sample_hidden(latent, data.counts[:size], options.draws, rng, path)], slice(rows)
    )
    if paper:
        chain = np.repeat(hidden.states[0][:, None], len(arrivals.shapes), 1)
    else:
        chain = np.array(decode(latent[:3], np.zeros((1, options.draws, size)))[3])[0, :rows]
        chain[-1] = hidden.states[0, -1]
    values = {
        **arrivals._asdict(),
        "state_means": arrivals.shapes * arrivals.scale,
        **{f"delay_{name}": value for name, value in delay._asdict().items()},
        "mean_delay": delay.weights @ (delay.shapes * delay.scales),
        "expected_ibnr": hidden.expected_ibnr.sum(),
    }
    weights, shapes, scales = map(np.asarray, delay)
    development = FixedDevelopment(snapshot, snapshot.edges, weights[None], shapes, scales[None])
    return Fitted(
        {name: np.asarray(value)[None, None] for name, value in values.items()},
        {},
        diagnose_em(float(log_likelihood), maximum.converged),
        forecast(
            development,
            hidden,
            chain=chain,
            shapes=latent.shape[0, :rows],
            scales=latent.scale[0, :rows, 0],
        ),
        maximum.trace,
    )


def _joint(
    snapshot: Snapshot, options: Options, data: JointData, maximum: Maximum, forecast: Any
) -> Fitted:
    arrivals, delay = jax.tree.map(np.asarray, (maximum.arrivals, maximum.delay))
    log_means = np.log(arrivals.shapes * arrivals.scale)

    def inside(probabilities: np.ndarray, margin: float) -> np.ndarray:
        return (probabilities + margin) / (probabilities + margin).sum(-1, keepdims=True)

    start = {
        "log_rate": log_means.mean(),
        "noise": np.sqrt(arrivals.scale / np.exp(log_means.mean())).clip(0.02),
        "state_gaps": np.maximum(np.diff(log_means), 0.01),
        "transition": inside(arrivals.transition, 0.01),
        "delay_weights": inside(delay.weights, 1e-5),
        "delay_log_means": np.log(np.minimum(delay.shapes * delay.scales, 0.9 * data.longest_mean)),
    }
    inputs = (data, priors_for(snapshot, options.model.priors), delay.shapes)
    problem = (joint.joint_model, len(log_means), inputs, start)
    run, hidden, flat = sample(options, [data.counts], slice(snapshot.periods), *problem)
    scales = flat["delay_scales"]
    weights = flat.get("delay_weights", np.ones_like(scales))
    development = FixedDevelopment(snapshot, snapshot.edges, weights, delay.shapes, scales)
    return Fitted(*run[:3], forecast(development, hidden), maximum.trace)
