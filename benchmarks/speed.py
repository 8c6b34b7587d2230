"""Speed beside the peers, as ratios within one run, on whatever device JAX finds.

Install the `benchmark` extra first. `--parts` chooses what to run.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from common import known_book, options, show
from plain_numpyro import run_plain

import bayes_ibnr as bi
from bayes_ibnr.api.description import describe
from bayes_ibnr.inference.arviz_adapter import chain_statistics
from bayes_ibnr.inference.density import density_of
from bayes_ibnr.kernels.forward import log_likelihood
from bayes_ibnr.models.counts.joint.likelihood import joint_model
from bayes_ibnr.support.packing import Packed

REPEATS = 50


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def best_times(works):
    """The least seconds that each work takes. They take turns, so all meet the same noise."""

    def per_call(work, number):
        return timeit.timeit(lambda: jax.block_until_ready(work()), number=number) / number

    # About 20 ms a turn. The first of the two calls here compiles.
    numbers = {
        name: 1 + int(0.02 / min(per_call(work, 1), per_call(work, 1)))
        for name, work in works.items()
    }
    turns = [{name: per_call(works[name], numbers[name]) for name in works} for _ in range(20)]
    return pd.DataFrame(turns).min()


def repeated(gradient):
    """REPEATS gradients in one program, as EM and NUTS take them; each depends on the last."""

    def program(*point):
        def step(_, state):
            point = [value + 1e-300 * state[0] for value in state[2]]
            return *gradient(*point), point

        first = 0.0, tuple(point), list(point)
        # The barrier stops XLA from dropping the gradients that no later step reads.
        return jax.lax.fori_loop(
            0, REPEATS, lambda *turn: jax.lax.optimization_barrier(step(*turn)), first
        )

    return jax.jit(program)


def chain(periods, states):
    rng = np.random.default_rng(0)
    return (
        rng.dirichlet(np.ones(states)),
        rng.dirichlet(np.ones(states), states),
        rng.normal(size=(periods, states)),
    )


def e_step(initial, transition, emissions):
    from hmmlearn import _hmmc

    likelihoods = np.exp(emissions)
    value, forward, scaling = _hmmc.forward_scaling(initial, transition, likelihoods)
    backward = _hmmc.backward_scaling(initial, transition, likelihoods, scaling)
    moves = _hmmc.compute_scaling_xi_sum(forward, transition, backward, likelihoods)
    states = forward * backward
    return value, moves, states / states.sum(1, keepdims=True)


def kernel(given):
    from dynamax.hidden_markov_model import hmm_filter

    ours = jax.jit(jax.value_and_grad(log_likelihood, (0, 1, 2)))
    theirs = jax.jit(jax.value_and_grad(lambda *hmm: hmm_filter(*hmm).marginal_loglik, (0, 1, 2)))
    rows = {}
    for size in ((260, 6), (1826, 6), (5000, 3)):
        arrays = chain(*size)
        placed = jax.device_put(arrays)
        (value, _), compiling = timed(partial(ours, *placed))
        np.testing.assert_allclose([theirs(*placed)[0], e_step(*arrays)[0]], value)
        seconds = best_times(
            {
                "ours": partial(ours, *placed),
                "dynamax": partial(theirs, *placed),
                "hmmlearn": partial(e_step, *arrays),
                "ours looped": partial(repeated(ours), *placed),
                "dynamax looped": partial(repeated(theirs), *placed),
            }
        )
        seconds[["ours looped", "dynamax looped"]] /= REPEATS
        for way, suffix in (("one call", ""), ("in a loop", " looped")):
            own = seconds[f"ours{suffix}"]
            rows[*size, way] = {
                "compile s": compiling,
                "ours us": own * 1e6,
                "dynamax / ours": seconds[f"dynamax{suffix}"] / own,
                "hmmlearn / ours": seconds["hmmlearn"] / own,
            }
    show("Likelihood and gradient, by periods and states", pd.DataFrame(rows).T, 2)


def length(given):
    density, works, memory = density_of(joint_model, 3), {}, {}
    for periods in (260, 2600):
        book = bi.simulate(periods=periods, start="1970-01-05")
        prepared = known_book(book.claims, valuation_date=book.valuation_date, period="week")
        inputs = jax.device_put((prepared.data, prepared.priors, np.array([1.0, 2.0])))
        position = density.flatten({}, Packed.of(inputs))[0]
        point = position, 1 + 0 * position, inputs
        works[periods] = partial(density.evaluate, *point)
        used = density.evaluate.lower(*point).compile().memory_analysis()
        memory[periods] = used.temp_size_in_bytes + used.argument_size_in_bytes
    table = pd.DataFrame({"us": best_times(works) * 1e6, "kB": pd.Series(memory) / 1e3}).T
    show("A gradient of the joint model, by weeks", table.assign(ratio=table[2600] / table[260]), 1)


def nuts(given, draws=2000):
    claims, dated = bi.read_claims(given.data / "tsa.csv.gz"), {"valuation_date": "2013-12-31"}
    # Our time includes the EM start and the prediction. The plain models get both for nothing.
    fit = partial(bi.fit, claims, model="joint", draws=draws, chains=1, **dated)
    cold, (ours, warm) = timed(fit)[1], timed(fit)
    runs = {"ours": (cold - warm, warm, ours.parameters["expected_ibnr"][0])}
    known = claims.to_frame().query("report_date <= '2013-12-31'")
    lags = 1.0 * (known["report_date"] - known["occurrence_date"]).dt.days.to_numpy()
    start = {name: values[0, 0] for name, values in ours.parameters.items()}
    model = (
        known_book(claims, **dated),
        len(start["shapes"]),
        ours.forecast.development.shapes,
    )
    for name, delays in (
        ("histogram", np.unique(lags, return_counts=True)),
        ("a term for each claim", (lags, np.ones(len(lags)))),
    ):
        runs[name] = run_plain((*model, *delays, ours.snapshot.periods), start, draws)
    rows = {
        name: (*times, chain_statistics(ibnr[None])[1], ibnr.mean())
        for name, (*times, ibnr) in runs.items()
    }
    table = pd.DataFrame(rows, ["compile s", "run s", "ESS", "mean"]).T
    rates = table["ESS"] / table["run s"]
    show(
        "One chain of NUTS on the TSA claims, warm-up included",
        table.assign(**{"ours / it": rates["ours"] / rates}),
        1,
    )


def search(given):
    series = pd.read_csv(given.data / "pascal_hmm_counts.csv")
    fit, rows = partial(bi.fit_pascal_hmm, series["count"], series["multiplier"]), {}
    for name, settings in (
        ("first call", {}),
        ("fast", {}),
        ("paper", {"search": "paper", "max_states": 4}),
    ):
        found, seconds = timed(partial(fit, **settings))
        rows[name] = {"seconds": seconds, "aic": found.aic}
    table = pd.DataFrame(rows).T
    show("The model search", table.assign(ratio=table["seconds"] / table.at["fast", "seconds"]))


def command(*arguments, **environment):
    """Seconds, peak memory in GB, and how many programs were compiled and not found cached."""
    cache = Path(environment.get("JAX_COMPILATION_CACHE_DIR", jax.config.jax_compilation_cache_dir))
    before, started = len(list(cache.glob("*"))), time.perf_counter()
    # A child's peak starts from its parent's, so a small process stands between.
    launcher = (
        "import subprocess as s, sys, resource as r; s.run(sys.argv[1:], check=True, "
        "stdout=s.DEVNULL); print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [
        sys.executable,
        "-c",
        launcher,
        sys.executable,
        "-m",
        "bayes_ibnr",
        *map(str, arguments),
    ]
    peak = int(subprocess.check_output(line, env=os.environ | environment))
    return {
        "seconds": time.perf_counter() - started,
        "GB": peak / 2**20,
        "compiled": len(list(cache.glob("*"))) - before,
    }


def commands(given):
    rows = {"--help": command("--help")}
    for name, choice in (
        ("em", ["--method", "em"]),
        ("joint", ["--model", "joint"]),
        ("dynamic", []),
    ):
        with tempfile.TemporaryDirectory() as cache:
            for turn in ("cold", "warm"):
                line = ["fit", given.data / "tsa.csv.gz", "--valuation-date", "2013-12-31", *choice]
                rows[f"{name}, {turn}"] = command(*line, JAX_COMPILATION_CACHE_DIR=cache)
    importing = [sys.executable, "-c", "import jax, numpyro, pandas, os; os._exit(0)"]
    rows["importing the libraries"] = {
        "seconds": timed(partial(subprocess.check_call, importing))[1]
    }
    fit = partial(bi.fit, given.data / "tsa.csv.gz", valuation_date="2013-12-31", method="em")
    for _ in range(2):
        rows["em, again in Python"] = {"seconds": timed(lambda: fit().to_dict())[1]}
    show("The command on the TSA claims", pd.DataFrame(rows).T, 2)


def scale(given):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "claims.csv"
        for millions in (1, 5, 10):
            book = bi.simulate(claims_per_period=millions * 1e6 / 260)
            book.claims.to_csv(path, index=millions == 5, index_label="claim_id")
            row = rows[millions] = {"check s": timed(lambda: describe(bi.read_claims(path)))[1]}
            row["pandas s"] = timed(
                partial(pd.read_csv, path, parse_dates=list(book.claims), date_format="ISO8601")
            )[1]
            if millions == 5:
                row["command s"] = command("check", path)["seconds"]
            else:
                line = ["fit", path, "--method", "em", "--valuation-date", book.valuation_date]
                command(*line)
                row |= command(*line)
    show(
        "Millions of simulated claims, the 5 with claim ids: reading, and a warm fit by EM",
        pd.DataFrame(rows).T,
        2,
    )


def main():
    parts = {part.__name__: part for part in (kernel, length, search, nuts, commands, scale)}
    given = options(__doc__, data=True, parts=",".join(parts))
    with jax.enable_x64(True), tempfile.TemporaryDirectory() as cache:
        # An empty cache, so that compile times are real.
        jax.config.update("jax_compilation_cache_dir", cache)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        for name in given.parts.split(","):
            parts[name](given)


if __name__ == "__main__":
    main()
