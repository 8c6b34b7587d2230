"""Each model and method, from a snapshot to parameters, diagnostics and a forecast."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics, diagnose_em
from bayes_ibnr.inference.mle import Maximum, fit_joint, fit_paper
from bayes_ibnr.inference.posterior import Run, sample_posterior
from bayes_ibnr.kernels.paths import viterbi
from bayes_ibnr.models import joint
from bayes_ibnr.models.dynamic import NO_OVERDISPERSION, Parts, dynamic_model
from bayes_ibnr.models.dynamic_data import FUTURE, OLD_ROWS, dynamic_data, layout_of
from bayes_ibnr.models.fields import SHOCK_DEGREES
from bayes_ibnr.models.joint_data import JointData, joint_data, longest_mean
from bayes_ibnr.models.latent import Latent
from bayes_ibnr.models.pascal_hmm import normal_residuals
from bayes_ibnr.models.priors import priors_for
from bayes_ibnr.prediction.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.prediction.forecast import Forecast, random_stream
from bayes_ibnr.prediction.hidden import Hidden, decode, end_to_end, sample_hidden, side_by_side
from bayes_ibnr.prediction.options import Options
from bayes_ibnr.support.progress import progress_bar


class Fitted(NamedTuple):
    parameters: dict[str, np.ndarray]  # by chain and draw
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics
    forecast: Forecast
    search: pd.DataFrame


def fit_snapshot(snapshot: Snapshot, options: Options, borrowed: Borrowed | None) -> Fitted:
    forecast = partial(_forecast, options, int(longest_mean(snapshot, borrowed)))
    if options.model.name == "dynamic":
        return _dynamic(snapshot, options, borrowed, forecast)
    data = joint_data(snapshot, borrowed)
    with progress_bar("Fitting by EM", 1, options.progress) as bar:
        if options.model.name == "paper":
            maximum = fit_paper(snapshot, options.model, data)
        else:
            maximum = fit_joint(snapshot, options.model, data, borrowed)
        bar.update()
    return (_plug_in if options.method == "em" else _joint)(snapshot, options, data, maximum, forecast)


def _forecast(options: Options, longest: int, development: Any, hidden: Hidden, **rest: Any) -> Forecast:
    return Forecast(
        development=development,
        intensity=hidden.intensity,
        mean_intensity=hidden.mean_intensity,
        states=hidden.states[0],
        residuals=normal_residuals(hidden.below[0], hidden.above[0], options.seed),
        replicated=hidden.replicated,
        longest_delay=longest,
        tail_factor=options.model.tail_factor,
        **{"concentration": np.full((1, 1), NO_OVERDISPERSION), **rest},
    )


@partial(jax.jit, static_argnums=3)
def _latent_at(arrivals: Any, delay: Any, data: JointData, paper: bool) -> tuple[Latent, Any]:
    shares = joint.reporting(delay, data, any_shape=paper)
    latent = joint.latent(arrivals, shares, data)
    likelihood = joint.count_distribution(arrivals, shares.observed).log_prob(data.counts)
    if paper:
        # Section 5.4.1 keeps each intensity at its prior in the decoded state.
        prior = joint.latent(arrivals, shares._replace(observed=0 * shares.observed), data._replace(counts=0 * data.counts))
        latent = latent._replace(shape=prior.shape, scale=prior.scale)
    return jax.tree.map(lambda leaf: leaf[None], latent), likelihood + shares.log_likelihood


def _plug_in(snapshot: Snapshot, options: Options, data: JointData, maximum: Maximum, forecast: Any) -> Fitted:
    arrivals, delay, rows = maximum.arrivals, maximum.delay, snapshot.periods
    paper = options.model.name == "paper"
    latent, log_likelihood = jax.device_get(_latent_at(arrivals, delay, data, paper))
    # Padding would bend a likeliest path, so it goes first.
    latent = Latent(*latent[:2], *(table[:, :rows] for table in latent[2:])) if paper else latent
    size = latent.log_emissions.shape[1]
    path = np.asarray(jax.jit(viterbi)(*(part[0] for part in latent[:3]))) if paper else None
    rng = random_stream(options.seed, "intensity")
    hidden = side_by_side([sample_hidden(latent, data.counts[:size], options.draws, rng, path)], slice(rows))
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
        forecast(development, hidden, chain=chain, shapes=latent.shape[0, :rows], scales=latent.scale[0, :rows, 0]),
        maximum.trace,
    )


def _sample(options: Options, counts: list[np.ndarray], used: Any, *problem: Any) -> tuple[Run, Hidden, Any]:
    """The run, the hidden draws, and the parameters with chains and draws on one axis."""
    rng = random_stream(options.seed, "intensity")

    def digest(result: Any) -> tuple[np.ndarray, Hidden]:
        groups = zip([result] if isinstance(result, Latent) else result, counts, strict=True)
        hidden = side_by_side([sample_hidden(*group, 1, rng) for group in groups], used)
        return hidden.expected_ibnr.sum(1), hidden

    model, structure, inputs, start = problem
    run = sample_posterior(
        model,
        structure,
        inputs,
        start,
        digest,
        answer="expected_ibnr",
        chains=options.chains,
        draws=-(-options.draws // options.chains),
        seed=options.seed,
        progress=options.progress,
    )
    flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in run.parameters.items()}
    return run, end_to_end(run.extras, len(flat["expected_ibnr"])), flat


def _joint(snapshot: Snapshot, options: Options, data: JointData, maximum: Maximum, forecast: Any) -> Fitted:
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
    run, hidden, flat = _sample(options, [data.counts], slice(snapshot.periods), *problem)
    scales = flat["delay_scales"]
    weights = flat.get("delay_weights", np.ones_like(scales))
    development = FixedDevelopment(snapshot, snapshot.edges, weights, delay.shapes, scales)
    return Fitted(*run[:3], forecast(development, hidden), maximum.trace)


def _dynamic(snapshot: Snapshot, options: Options, borrowed: Borrowed | None, forecast: Any) -> Fitted:
    model = options.model
    data, layout = dynamic_data(snapshot, model, borrowed), layout_of(snapshot, model)
    priors = priors_for(snapshot, model.priors)
    problem = (dynamic_model, Parts.of(model, data), (data, priors), {"log_rate": np.log(priors.rate)})
    run, hidden, flat = _sample(options, [data.old.counts.sum(0), data.counts.sum(0)], layout.used, *problem)
    recent = layout.used >= OLD_ROWS
    speed = np.ones(hidden.path.shape, np.float32)
    if "state_speed" in flat:
        speed[:, recent] = np.take_along_axis(flat["state_speed"], hidden.path[:, recent], 1)
    future = _future_activity(flat, random_stream(options.seed, "future"))
    development = MovingDevelopment(
        snapshot,
        layout.edges,
        np.asarray(layout.window),
        layout.origins,
        recent,
        data.lags.edges,
        data.lags.loadings,
        flat["hazard"],
        np.pad(flat["drift"], [(0, 0), (0, 0), (OLD_ROWS, 0)])[..., layout.used],
        speed,
        np.hstack([flat["activity"], future]),
    )
    # The cosine coefficients are the sampler's working; the series that they add up to are kept.
    working = ("planned_activity", "delay_bends")
    kept = {k: v for k, v in run.parameters.items() if not k.endswith("_terms") and k not in working}
    prediction = forecast(development, hidden, concentration=flat["concentration"][:, None])
    return Fitted(kept, run.statistics, run.diagnostics, prediction, pd.DataFrame())


def _future_activity(flat: dict[str, np.ndarray], rng: np.random.RandomState) -> np.ndarray:
    """Carry the backlog on and draw new shocks. The last column serves beyond the others."""
    planned = flat["planned_activity"][:, -FUTURE:]
    random = np.zeros_like(planned)
    if "backlog" in flat:
        state, memory = flat["backlog"][:, -1], flat["backlog_memory"]
        for step in range(FUTURE):
            state = rng.normal(memory * state, flat["backlog_sd"] * np.sqrt(1 - memory**2))
            random[:, step] = state
    if "shocks" in flat:
        random += flat["shock_sd"][:, None] * rng.standard_t(SHOCK_DEGREES, planned.shape)
    activity = np.exp(np.minimum(planned + random, 10))
    return np.hstack([activity, np.exp(planned[:, -28:]).mean(1, keepdims=True)])
