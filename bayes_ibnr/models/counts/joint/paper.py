"""Delays first and counts second, and a prediction from the likeliest path of states."""

from collections.abc import Mapping

import jax
import numpy as np
import numpyro
import pandas as pd
from jax import Array

from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.kernels.paths import viterbi
from bayes_ibnr.models.base import CountModel, Problem
from bayes_ibnr.models.counts.joint.arrays import JointData, joint_data, merged
from bayes_ibnr.models.counts.joint.em import Maximum, fit_counts
from bayes_ibnr.models.counts.joint.erlang_em import Observed, search_delays
from bayes_ibnr.models.counts.joint.likelihood import (
    Arrivals,
    count_distribution,
    latent_of,
    log_likelihood_of,
    reporting,
)
from bayes_ibnr.models.counts.joint.model import JointModel, PlugIn
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.forecast import random_stream
from bayes_ibnr.predict.hidden import sample_hidden
from bayes_ibnr.predict.latent import Delay, Latent
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.programs import cached_jit


class PaperModel(JointModel):
    description = (
        "Claims arrive by a Pascal hidden Markov model, and delays follow one Erlang mixture, "
        "fitted as published: right truncation is ignored, which understates the IBNR."
    )
    methods = ("em",)
    draws_tail = False

    def maximise(self, problem: Problem, data: JointData) -> Maximum:
        return fit_paper(problem.snapshot, problem.settings, data)

    def program(self, problem: Problem) -> Program:
        data = joint_data(problem.snapshot, problem.borrowed)
        found = self.maximise(problem, data)
        return Program(_at_the_estimates, None, (found.arrivals, found.delay, data), {})

    def standard_errors(
        self, problem: Problem, estimates: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        return CountModel.standard_errors(self, problem, estimates)

    def hidden_at(self, found: Maximum, data: JointData, rows: int, inference: Inference) -> PlugIn:
        latent, log_likelihood = jax.device_get(
            _published_latent(found.arrivals, found.delay, data)
        )
        # Padding would bend a likeliest path, so it goes first.
        tables = Latent._fields[2:9]
        latent = latent._replace(**{name: getattr(latent, name)[:, :rows] for name in tables})
        path = np.asarray(jax.jit(viterbi)(*(part[0] for part in latent.chain)))
        rng = random_stream(inference.seed, "intensity")
        hidden = sample_hidden(latent, inference.draws, rng, path)
        chain = np.repeat(hidden.states[0][:, None], len(found.arrivals.shapes), 1)
        return PlugIn(latent, hidden, chain, float(log_likelihood))


def _at_the_estimates(inputs: tuple[Arrivals, Delay, JointData], _: None) -> Latent:
    """The published method has no priors, so its parameters stand at their estimates."""
    arrivals, delay, data = inputs
    shares = reporting(delay, data, any_shape=True)
    numpyro.sample("reported", count_distribution(arrivals, shares.observed), obs=data.counts)
    return latent_of(arrivals, shares, data)._replace(reporting=delay)


@cached_jit
def _published_latent(arrivals: Arrivals, delay: Delay, data: JointData) -> tuple[Latent, Array]:
    """Section 5.4.1 keeps each intensity at its prior in the decoded state."""
    shares = reporting(delay, data, any_shape=True)
    unseen = shares._replace(observed=0 * shares.observed), data._replace(counts=0 * data.counts)
    prior = latent_of(arrivals, *unseen)
    latent = latent_of(arrivals, shares, data)._replace(shape=prior.shape, scale=prior.scale)
    return jax.tree.map(lambda leaf: leaf[None], latent), log_likelihood_of(arrivals, shares, data)


def fit_paper(snapshot: Snapshot, model: Model, data: JointData) -> Maximum:
    """Section 5.3: delays censored by (5.1), truncation ignored; then the counts given them."""
    start, end, first, last = snapshot.corners
    used = snapshot.observed_until - end >= (model.mature_days or -np.inf)
    if not used.any():
        raise InputError(f"No claim is {model.mature_days} days old. Lower mature_days.")
    limits = np.column_stack([np.maximum(first - end, 0), last - start])[used].astype(float)
    observed = Observed(*merged(limits, snapshot.counts[used]), np.zeros((0, 2)), np.zeros(0))
    criterion = model.criterion or "aic"
    delays = search_delays(
        observed, model.max_components or 15, True, criterion, data.longest_mean.item()
    )
    return fit_counts(snapshot, model, data, delays, criterion, 8)
