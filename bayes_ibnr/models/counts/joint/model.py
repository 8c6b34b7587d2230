"""The joint model behind the interface. EM chooses its size, and gives NUTS its start."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import diagnose_em
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.kernels.paths import reverse_chain
from bayes_ibnr.models.base import CountModel, Draws, Fitted, Problem
from bayes_ibnr.models.counts.joint.arrays import JointData, joint_data
from bayes_ibnr.models.counts.joint.bootstrap import diagnose_bootstrap, refit_replicates
from bayes_ibnr.models.counts.joint.em import Maximum, fit_joint
from bayes_ibnr.models.counts.joint.information import standard_errors
from bayes_ibnr.models.counts.joint.likelihood import (
    Arrivals,
    joint_model,
    latent_of,
    log_likelihood_of,
    named_estimates,
    reporting,
)
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict.development import FixedDevelopment
from bayes_ibnr.predict.forecast import Forecast, forecast_from, random_stream
from bayes_ibnr.predict.hidden import Hidden, end_to_end, sample_hidden
from bayes_ibnr.predict.latent import Delay, Latent
from bayes_ibnr.support.programs import batched_jit
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import stack

# A start must lie inside the support of the priors, where an estimate may lie on its edge.
_LEAST_NOISE, _LEAST_GAP, _LEAST_MOVE, _LEAST_WEIGHT, _BELOW_LONGEST = 0.02, 0.01, 0.01, 1e-5, 0.9
# Every method starts from the maximum, so a study of several finds it once for each book.
_MAXIMA: WeakKeyDictionary[Problem, Maximum] = WeakKeyDictionary()


class PlugIn(NamedTuple):
    """The hidden quantities at one set of parameters, and the chain of states given the data."""

    latent: Latent
    hidden: Hidden
    chain: Float[np.ndarray, "rows states states"]
    log_likelihood: float


class JointModel(CountModel):
    description = (
        "Claims arrive by a Pascal hidden Markov model, and delays follow one Erlang mixture that "
        "never changes. Where reporting does change, the interval is too narrow."
    )
    methods: ClassVar[tuple[str, ...]] = ("nuts", "laplace", "em", "bootstrap")
    draws_tail: ClassVar[bool] = True
    dimensions: ClassVar = {
        **dict.fromkeys(("shapes", "state_means", "initial"), ("state",)),
        **dict.fromkeys(
            ("delay_weights", "delay_shapes", "delay_scales", "delay_log_means"), ("component",)
        ),
        "transition": ("state", "next_state"),
    }

    def maximise(self, problem: Problem, data: JointData) -> Maximum:
        return fit_joint(problem.snapshot, problem.settings, data, problem.borrowed)

    def program(self, problem: Problem) -> Program:
        data = joint_data(problem.snapshot, problem.borrowed)
        return _program_near(self.maximise(problem, data), problem, data)

    def forecast(self, problem: Problem, draws: Draws) -> Forecast:
        assert isinstance(draws.reporting, Delay)
        snapshot = problem.snapshot
        weights, shapes, scales = map(np.asarray, draws.reporting)
        forecast = forecast_from(
            FixedDevelopment(snapshot, snapshot.edges, weights, shapes[0], scales),
            draws.hidden.of_rows(slice(snapshot.periods)),
            longest_delay=problem.longest_delay,
            tail_factor=problem.settings.tail_factor,
            seed=draws.seed,
        )
        if problem.settings.tail_factor is not None or not self.draws_tail:
            return forecast
        return replace(forecast, tail_masses=tail_masses(forecast, problem.priors, draws.seed))

    def fit(self, problem: Problem, inference: Inference, program: Program | None = None) -> Fitted:
        data = joint_data(problem.snapshot, problem.borrowed)
        with progress_bar("Fitting by EM", 1, inference.progress):
            if problem not in _MAXIMA:
                _MAXIMA[problem] = self.maximise(problem, data)
            found = _MAXIMA[problem]
        if inference.method == "em":
            fitted = self._plug_in(problem, found, data, inference)
        elif inference.method == "bootstrap":
            fitted = self._bootstrap(problem, found, data, inference)
        else:
            fitted = super().fit(problem, inference, program or _program_near(found, problem, data))
        return replace(fitted, search=found.trace)

    def _bootstrap(
        self, problem: Problem, found: Maximum, data: JointData, inference: Inference
    ) -> Fitted:
        """Predict from the real claims under each replicate's estimates."""
        refits = refit_replicates(problem, found, inference)
        repeats = -(-inference.draws // len(refits))
        latents = [latent_at(refit.arrivals, refit.delay, data)[0] for refit in refits]
        latent = jax.tree.map(lambda *leaves: np.concatenate(leaves), *latents)
        hidden = sample_hidden(latent, repeats, random_stream(inference.seed, "intensity"))

        def by_draw(values: np.ndarray) -> np.ndarray:
            return values.repeat(repeats, 0)[: inference.draws]

        means = by_draw(hidden.mean_intensity), by_draw(hidden.expected_ibnr)
        hidden = end_to_end(
            [hidden._replace(mean_intensity=means[0], expected_ibnr=means[1])], inference.draws
        )
        delays = jax.tree.map(by_draw, stack([refit.delay for refit in refits]))
        estimates = stack([named_estimates(refit.arrivals, refit.delay) for refit in refits])
        parameters = {name: by_draw(values)[None] for name, values in estimates.items()}
        forecast = self.forecast(problem, Draws(hidden, delays, inference.seed))
        return Fitted(
            forecast,
            diagnose_bootstrap(found, refits),
            parameters | {"expected_ibnr": forecast.expected[None]},
        )

    def standard_errors(
        self, problem: Problem, estimates: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        return standard_errors(joint_data(problem.snapshot), estimates)

    def hidden_at(self, found: Maximum, data: JointData, rows: int, inference: Inference) -> PlugIn:
        latent, log_likelihood, steps = latent_at(found.arrivals, found.delay, data)
        hidden = sample_hidden(latent, inference.draws, random_stream(inference.seed, "intensity"))
        chain = np.array(steps)[:rows]
        chain[-1] = hidden.states[0, rows - 1]
        return PlugIn(latent, hidden, chain, float(log_likelihood))

    def _plug_in(
        self, problem: Problem, found: Maximum, data: JointData, inference: Inference
    ) -> Fitted:
        rows = problem.snapshot.periods
        latent, hidden, chain, log_likelihood = self.hidden_at(found, data, rows, inference)
        forecast = self.forecast(problem, Draws(hidden, stack([found.delay]), inference.seed))
        shapes, scales = np.asarray(latent.shape)[0, :rows], np.asarray(latent.scale)[0, :rows, 0]
        values = named_estimates(found.arrivals, found.delay)
        values["expected_ibnr"] = forecast.expected.mean()
        return Fitted(
            replace(forecast, chain=chain, shapes=shapes, scales=scales),
            diagnose_em(log_likelihood, found.converged),
            {name: np.asarray(value)[None, None] for name, value in values.items()},
        )


@batched_jit
def latent_at(arrivals: Arrivals, delay: Delay, data: JointData) -> tuple[Latent, Array, Array]:
    """Return a batch of one latent, the log-likelihood, and the chain's steps backward in time."""
    shares = reporting(delay, data)
    latent = latent_of(arrivals, shares, data)
    batch = jax.tree.map(lambda leaf: leaf[None], latent)
    return batch, log_likelihood_of(arrivals, shares, data), reverse_chain(*latent.chain)


def _program_near(found: Maximum, problem: Problem, data: JointData) -> Program:
    arrivals, delay = jax.tree.map(np.asarray, (found.arrivals, found.delay))
    log_means = np.log(arrivals.shapes * arrivals.scale)
    delay_means = np.minimum(delay.shapes * delay.scales, _BELOW_LONGEST * data.longest_mean)

    def inside(probabilities: np.ndarray, margin: float) -> np.ndarray:
        return (probabilities + margin) / (probabilities + margin).sum(-1, keepdims=True)

    start = {
        "log_rate": log_means.mean(),
        "noise": np.sqrt(arrivals.scale / np.exp(log_means.mean())).clip(_LEAST_NOISE),
        "state_gaps": np.maximum(np.diff(log_means), _LEAST_GAP),
        "transition": inside(arrivals.transition, _LEAST_MOVE),
        "delay_weights": inside(delay.weights, _LEAST_WEIGHT),
        "delay_log_means": np.log(delay_means),
    }
    return Program(joint_model, len(log_means), (data, problem.priors, delay.shapes), start)


def tail_masses(forecast: Forecast, priors: Priors, seed: int) -> Float[np.ndarray, "draws 1"]:
    """Draw the share of claims whose delay is longer than any seen, L.

    A mixture of a few Erlangs dies away exponentially, whatever the true tail does. So that share
    is taken as k L f(L), where f is the fitted density. The factor k is 1 / a for a Pareto tail of
    index a, and the mean delay over L for an exponential one. Its prior is gamma.
    """
    starts, longest = forecast.tail_starts, forecast.longest_delay
    step = longest / 40
    before, after = (forecast.development.pending(starts + shift) for shift in (-step, step))
    unit = (before - after)[:, -1:] / (2 * step) * longest
    # The periods that have passed L brought no such claim, which updates the gamma's rate.
    waited = np.maximum(forecast.snapshot.observed_until - starts, 0)
    watched = forecast.mean_intensity @ -np.expm1(-2 * waited / longest)
    rate = priors.tail_shape / priors.tail_mean + unit * watched[:, None]
    size = len(forecast.intensity), 1
    return unit * random_stream(seed, "tail").gamma(priors.tail_shape, size=size) / rate
