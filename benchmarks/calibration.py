"""Simulation-based calibration of the sampler (Talts and others, 2018).

Parameters are drawn from the prior and data from them. If the likelihood and the sampler are
right, each true value's rank among its posterior draws is uniform. The joint model's claims come
from the claim-by-claim simulator, and the dynamic model's cells from NumPy and SciPy.
"""

from functools import partial

import jax
import numpy as np
import pandas as pd
from common import options, run, show
from numpyro import handlers
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr.data.calendar import Resolution, to_days
from bayes_ibnr.data.simulation import draw_states
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.posterior import sample_posterior
from bayes_ibnr.models.counts.dynamic.arrays import Parts, dynamic_data
from bayes_ibnr.models.counts.dynamic.likelihood import dynamic_model
from bayes_ibnr.models.counts.joint import likelihood as joint
from bayes_ibnr.models.counts.joint.arrays import joint_data
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict import clock
from bayes_ibnr.support.runtime import computing, pad

WEEKS = 26
# Fixed, since a prior that is centred on the data cannot be drawn from first.
PRIORS = Priors(
    *map(np.float64, Priors(rate=40, rate_sd=0.4, delay=6, delay_sd=0.4, curvature=0.5))
)


def snapshot_of(occurred, reported, counts):
    """Days count from 0, and the grid does not depend on the claims."""
    edges, day = 7 * np.arange(WEEKS + 1), Resolution()
    return Snapshot(
        edges[-1] - 1,
        "week",
        day,
        day,
        0,
        edges[-1],
        edges[-1],
        edges,
        np.ones(WEEKS),
        occurred,
        reported,
        counts,
    )


@partial(jax.jit, static_argnums=(0, 1))
def from_prior(model, structure, inputs, seed):
    with handlers.trace() as sites, handlers.seed(rng_seed=seed):
        result = model(inputs, structure)
    return {
        name: site["value"] for name, site in sites.items() if not site.get("is_observed")
    }, result


def joint_case(seed):
    def inputs(*cells):
        data = joint_data(snapshot_of(*cells))
        cells = jax.tree.map(
            lambda values: pad(values, 192), (data.cells, data.cell_counts, data.points)
        )
        return (
            data._replace(
                cells=cells[0], cell_counts=cells[1], points=cells[2], longest_mean=np.float64(60)
            ),
            PRIORS,
            np.array([2.0]),
        )

    true, _ = jax.device_get(from_prior(joint.joint_model, 2, inputs(*np.ones((3, 1), int)), seed))
    hmm = bi.PascalHMM(
        **{name: true[name][()] for name in ("shapes", "scale", "transition", "initial")}
    )
    delay = bi.theory.ErlangMixture(weights=[1], shapes=[2], scales=true["delay_scales"])
    book = bi.simulate(
        periods=WEEKS, start="1970-01-01", arrivals=hmm, delay=delay, seed=seed
    ).claims
    occurred, reported = to_days(book[to_days(book["report_date"]) < 7 * WEEKS]).T
    return true, (joint.joint_model, 2, inputs(occurred, reported, np.ones_like(occurred)))


def dynamic_case(seed):
    # Overdispersion is left out: its likelihood matches two moments, and is not exact.
    model, rng = (
        bi.Model("dynamic", trend=False, backlog=False, overdispersion=False, seasonality=False),
        np.random.default_rng(seed),
    )
    data = dynamic_data(
        snapshot_of(np.zeros(5, int), 7 * np.arange(5), np.array([8, 6, 3, 2, 1])), model
    )
    # The weights say what the baseline delay law is an average of, so they precede the claims.
    data = data._replace(weights=np.full(WEEKS, 1 / WEEKS))
    parts = Parts.of(model, data)
    true, latent = jax.device_get(from_prior(dynamic_model, parts, (data, PRIORS), seed))
    edges, speed = (
        data.lags.edges,
        clock.clock_speed(latent.reporting.drift, data.lags.loadings, np),
    )
    path = draw_states(rng, latent.initial, latent.transition, WEEKS)
    levels = np.exp(np.append(0, true["state_gaps"]))[path]
    ultimate = rng.gamma(levels / true["noise"] ** 2, true["noise"] ** 2) * np.exp(
        true["log_rate"] + true["level"]
    )
    counts, spline = np.zeros_like(data.counts), clock.hazard_spline(true["hazard"], edges, np)
    for week in range(WEEKS):
        bins = np.searchsorted(edges, np.arange(WEEKS - week), "right") - 1
        ages = np.append(0, np.cumsum(speed[bins, week] * true["activity"][week:]))
        cells = -np.diff(np.exp(-clock.cumulative_hazard(spline, edges, ages)))
        np.add.at(counts[:, week], bins, rng.poisson(ultimate[week] * np.maximum(cells, 0)))
    return true, (dynamic_model, parts, (data._replace(counts=counts), PRIORS))


CASES = {
    "joint": (joint_case, ["log_rate", "noise", "state_gaps", "transition", "mean_delay"]),
    "dynamic": (
        dynamic_case,
        [
            "log_rate",
            "noise",
            "level_sd",
            "level",
            "shock_sd",
            "early_drift_sd",
            "delay_slope",
            "log_tail",
        ],
    ),
}


def trial(name, seed):
    case, watched = CASES[name]
    with computing():
        true, problem = case(seed)
        start = {"log_rate": np.log(PRIORS.rate)}

        def digest(result):
            return np.sum(result.pending, axis=(1, 2)), None

        found = sample_posterior(
            Program(*problem, start),
            digest,
            answer="pending",
            chains=1,
            draws=600,
            seed=seed,
            progress=False,
        )
    return {
        key: np.mean(
            found.parameters[key].reshape(-1, true[key].size)[:, -1] < true[key].ravel()[-1]
        )
        for key in watched
    }


def main():
    given = options(__doc__, replications=1000)
    results = run(
        {
            (name, seed): partial(trial, name, seed)
            for name in CASES
            for seed in range(given.replications)
        },
        given.scheduler,
    )
    for name in CASES:
        ranks = pd.DataFrame([row for key, row in results.items() if key[0] == name])
        table = {
            "mean rank": ranks.mean(),
            "inside 90%": ((ranks - 0.5).abs() < 0.45).mean(),
            "p of uniformity": ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue),
        }
        show(f"{name}, {len(ranks)} replications", pd.DataFrame(table))


if __name__ == "__main__":
    # Workers import a named module once. Those of a script come with each task, and compile again.
    import calibration

    calibration.main()
