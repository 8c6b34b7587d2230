"""Our NUTS beside NumPyro's, BlackJAX's and nutpie's, on the default model of the TSA claims.

Install the `benchmark` extra first. Each library gets the density in the coordinates of our
Laplace approximation, whose time is counted, and adapts from there. That is what we would do if
we had no sampler of our own. Each runs four chains on all cores.
"""

import tempfile
import time

import jax
import numpy as np
import numpyro
import pandas as pd
from common import options, show

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.inference.arviz_adapter import chain_statistics
from bayes_ibnr.inference.density import density_of
from bayes_ibnr.inference.laplace import approximation_of
from bayes_ibnr.inference.nuts import TARGETS, Sampler
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.predict.latent import expected_ibnr
from bayes_ibnr.support.programs import CachedJit
from bayes_ibnr.support.runtime import computing, in_threads

CHAINS, DRAWS, WARMUP, DEPTH = 4, 500, 150, 6
SCATTER = 0.5  # of the starting points, in standard deviations


def ours(program):
    """Return a function of a seed, which gives positions, divergences, steps and a geometry."""

    def run(seed):
        rng = np.random.default_rng(seed)
        streams = rng.spawn(CHAINS)
        sampler = Sampler(approximation_of(program, rng, corrections=0), rng, streams)
        sampler.warm_up(TARGETS[0])
        positions, statistics = sampler.draw(DRAWS)
        return positions, statistics["diverging"], statistics["n_steps"], sampler.geometry

    return run


def after_laplace(library):
    """As `ours`, for a library that samples the whitened density."""

    def prepared(program):
        density = density_of(program.function, program.structure)

        def potential(whitened, mean, root, centring):
            moved = (root @ whitened.astype(root.dtype)).astype(float)
            return density.evaluate(mean + moved, centring, program.inputs)[0][0]

        chains = library(potential)

        def run(seed):
            rng = np.random.default_rng(seed)
            geometry, (mean, root, centring, *_) = approximation_of(program, rng, corrections=0)
            root, starts = root.astype(np.float32), SCATTER * rng.normal(size=(CHAINS, len(mean)))
            whitened, *statistics = chains(seed, starts, jax.device_put((mean, root, centring)))
            return mean + whitened @ root.T, *statistics, geometry

        return run

    return prepared


def in_a_thread_each(chain):
    compiled = CachedJit(chain, None)

    def chains(seed, starts, frame):
        keys = jax.random.split(jax.random.key(seed), CHAINS)
        found = in_threads(lambda own: compiled(*own, frame), zip(keys, starts, strict=True))
        return map(np.array, zip(*found, strict=True))

    return chains


def by_numpyro(potential):
    def chain(key, start, frame):
        begin, move = numpyro.infer.hmc.hmc(lambda position: potential(position, *frame))
        settings = {"target_accept_prob": TARGETS[0], "max_tree_depth": DEPTH, "step_size": 0.2}
        first = begin(start, WARMUP, trajectory_length=None, rng_key=key, **settings)

        def step(state, _):
            state = move(state)
            return state, (state.z, state.diverging, state.num_steps)

        return [part[WARMUP:] for part in jax.lax.scan(step, first, length=WARMUP + DRAWS)[1]]

    return in_a_thread_each(chain)


def by_blackjax(potential):
    import blackjax

    def chain(key, start, frame):
        def density(position):
            return -potential(position, *frame)

        warm_key, draw_key = jax.random.split(key)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            density,
            initial_step_size=0.2,
            target_acceptance_rate=TARGETS[0],
            max_num_doublings=DEPTH,
        )
        (state, tuned), _ = adaptation.run(warm_key, start, WARMUP)

        def step(state, key):
            state, info = blackjax.nuts(density, **tuned).step(key, state)
            return state, (state.position, info.is_divergent, info.num_integration_steps)

        return jax.lax.scan(step, state, jax.random.split(draw_key, DRAWS))[1]

    return in_a_thread_each(chain)


def by_nutpie(potential):
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    gradient = CachedJit(jax.value_and_grad(potential), None)

    def chains(seed, starts, frame):
        def log_density(position):
            with jax.enable_x64(True):
                value, slope = gradient(position, *frame)
            return -float(value), -np.array(slope)

        model = from_pyfunc(
            starts.shape[1],
            lambda: log_density,
            lambda *seeds: lambda position: {"position": position.copy()},
            [np.dtype(float)],
            [starts.shape[1:]],
            ["position"],
            make_initial_point_fn=lambda own: starts[own % CHAINS],
        )
        settings = {"maxdepth": DEPTH, "target_accept": TARGETS[0], "progress_bar": False}
        trace = nutpie.sample(model, draws=DRAWS, tune=WARMUP, chains=CHAINS, seed=seed, **settings)
        statistics = (trace["sample_stats"][name] for name in ("diverging", "n_steps"))
        return [part.to_numpy() for part in (trace["posterior"]["position"], *statistics)]

    return chains


SAMPLERS = {
    "ours": ours,
    "numpyro": after_laplace(by_numpyro),
    "blackjax": after_laplace(by_blackjax),
    "nutpie": after_laplace(by_nutpie),
}


def measured(run, seed):
    started = time.perf_counter()
    positions, diverging, steps, geometry = run(seed)
    seconds = time.perf_counter() - started
    batches = geometry.describe(positions.reshape(CHAINS * DRAWS, -1))
    means = jax.jit(jax.vmap(expected_ibnr))
    answers = np.concatenate([means(batch.result) for batch in batches]).reshape(CHAINS, DRAWS)
    r_hat, effective, _ = chain_statistics(answers)
    return {
        "mean": answers.mean(),
        "R-hat": r_hat,
        "divergences": diverging.sum(),
        "steps a draw": steps.mean(),
        "s": seconds,
        "ESS": effective,
        "ESS/s": effective / seconds,
    }


def main():
    given, rows = options(__doc__, data=True, samplers=",".join(SAMPLERS), seeds=5), {}
    claims = bi.read_claims(given.data / "tsa.csv.gz")
    chosen = check_options(claims, valuation_date="2013-12-31")
    problem = Problem(known_snapshot(claims, chosen)[1], chosen.model)
    with computing(), tempfile.TemporaryDirectory() as cache:
        jax.config.update("jax_compilation_cache_dir", cache)
        for name in given.samplers.split(","):
            run = SAMPLERS[name](model_for(chosen.model).program(problem))
            for seed in range(given.seeds):
                rows[name, seed] = measured(run, seed)
    table = pd.DataFrame.from_dict(rows, "index")
    show("By seed. The first includes compilation, which the median leaves out", table, 2)
    show("The median over the seeds", table.groupby(level=0, sort=False).median(), 2)


if __name__ == "__main__":
    main()
