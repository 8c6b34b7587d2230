"""Our warm-up and adaptation beside nutpie's and BlackJAX's, on the same densities.

Install the `benchmark` extra first. The libraries are given the centring and the starting points
of our Laplace approximation for nothing. Each sampler runs four chains on all cores.
"""

import tempfile
import time

import jax
import numpy as np
import pandas as pd
from common import options, show

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.inference import laplace
from bayes_ibnr.inference.arviz_adapter import chain_statistics
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.nuts import TARGETS, Sampler
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.predict.latent import expected_ibnr
from bayes_ibnr.support.programs import CachedJit
from bayes_ibnr.support.runtime import computing, in_threads

CHAINS, DRAWS, WARMUP, DEPTH = 4, 500, 400, 8
DENSITIES = {
    "tsa, dynamic": ("tsa.csv.gz", "2013-12-31", "dynamic"),
    "tsa, joint": ("tsa.csv.gz", "2013-12-31", "joint"),
    "aus_bi, dynamic": ("aus_bi.csv", "1993-12-31", "dynamic"),
}


def ours(program, geometry, starts):
    """Each of these three returns a function that gives positions, divergences and a geometry."""

    def run():
        sampler = Sampler(program, chains=CHAINS, seed=0)
        sampler.warm_up(TARGETS[0])
        positions, statistics = sampler.draw(DRAWS)
        return positions, statistics["diverging"].sum(), sampler.geometry

    return run


def log_density_of(geometry):
    return lambda position: (
        -geometry.density.evaluate(position, geometry.centring, geometry.inputs)[0][0]
    )


def by_blackjax(program, geometry, starts):
    import blackjax

    density = log_density_of(geometry)

    def chain(key, start):
        warm_key, draw_key = jax.random.split(key)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            density,
            is_mass_matrix_diagonal=len(start) > WARMUP / 10,
            target_acceptance_rate=TARGETS[0],
            max_num_doublings=DEPTH,
        )
        (state, tuned), _ = adaptation.run(warm_key, start, WARMUP)

        def step(state, key):
            state, info = blackjax.nuts(density, **tuned).step(key, state)
            return state, (state.position, info.is_divergent)

        return jax.lax.scan(step, state, jax.random.split(draw_key, DRAWS))[1]

    compiled = CachedJit(chain, None)

    def run():
        keys = jax.random.split(jax.random.key(0), CHAINS)
        found = in_threads(lambda own: compiled(*own), zip(keys, starts, strict=True))
        positions, diverging = map(np.array, zip(*found, strict=True))
        return positions, diverging.sum(), geometry

    return run


def by_nutpie(program, geometry, starts):
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    gradient, size = CachedJit(jax.value_and_grad(log_density_of(geometry)), None), starts.shape[1]

    def log_density(position):
        with jax.enable_x64(True):
            value, slope = gradient(position)
        return float(value), np.array(slope)

    model = from_pyfunc(
        size,
        lambda: log_density,
        lambda *seeds: lambda position: {"position": position.copy()},
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=lambda seed: starts[seed % CHAINS],
    )

    def run():
        trace = nutpie.sample(
            model,
            draws=DRAWS,
            tune=WARMUP,
            chains=CHAINS,
            seed=0,
            maxdepth=DEPTH,
            target_accept=TARGETS[0],
            low_rank_modified_mass_matrix=True,
            progress_bar=False,
        )
        diverging = trace["sample_stats"]["diverging"].to_numpy().sum()
        return trace["posterior"]["position"].to_numpy(), diverging, geometry

    return run


SAMPLERS = {"ours": ours, "nutpie": by_nutpie, "blackjax": by_blackjax}


def measured(run):
    """The first run compiles. Both have one seed, and so do the same work."""
    seconds = []
    for _ in range(2):
        started = time.perf_counter()
        positions, divergences, geometry = run()
        seconds.append(time.perf_counter() - started)
    batches = geometry.describe(positions.reshape(CHAINS * DRAWS, -1))
    means = jax.jit(jax.vmap(expected_ibnr))
    answers = np.concatenate([means(batch.result) for batch in batches]).reshape(CHAINS, DRAWS)
    r_hat, effective, _ = chain_statistics(answers)
    return {
        "mean": answers.mean(),
        "R-hat": r_hat,
        "divergences": divergences,
        "ESS": effective,
        "ESS/s cold": effective / seconds[0],
        "ESS/s warm": effective / seconds[1],
    }


def main():
    given = options(__doc__, data=True, samplers=",".join(SAMPLERS))
    with computing(), tempfile.TemporaryDirectory() as cache:
        jax.config.update("jax_compilation_cache_dir", cache)
        for title, (file, date, name) in DENSITIES.items():
            claims, rng, rows = bi.read_claims(given.data / file), np.random.default_rng(0), {}
            chosen = check_options(claims, valuation_date=date, model=name)
            problem = Problem(known_snapshot(claims, chosen)[1], chosen.model)
            program, geometry, starts = model_for(chosen.model).program(problem), None, None
            for sampler in given.samplers.split(","):
                # Ours goes first, so that it compiles its own approximation.
                if sampler != "ours" and geometry is None:
                    geometry = Geometry(program)
                    normal = laplace.approximate(geometry, rng)
                    starts = laplace.draw(geometry, normal, CHAINS, rng).positions[:CHAINS]
                rows[sampler] = measured(SAMPLERS[sampler](program, geometry, starts))
            show(title, pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    main()
