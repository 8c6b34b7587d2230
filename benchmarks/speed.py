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
from common import options, show
from plain_numpyro import plain_gradient, run_plain

import bayes_ibnr as bi
from bayes_ibnr.data.summary import describe
from bayes_ibnr.inference.arviz_adapter import chain_statistics
from bayes_ibnr.kernels.forward import log_likelihood


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def best_time(work):
    """Seconds for the first call, which compiles, and for the best of the later ones."""
    first = timed(lambda: jax.block_until_ready(work()))[1]
    return first, min(
        timeit.repeat(lambda: jax.block_until_ready(work()), number=20, repeat=15)
    ) / 20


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
    for size in ((260, 6), (1826, 6), (5000, 3), (2600, 6), (26000, 6)):
        arrays = chain(*size)
        placed = jax.device_put(arrays)
        (compiled, own), (_, dynamax), (_, hmmlearn) = (
            best_time(w)
            for w in (partial(ours, *placed), partial(theirs, *placed), partial(e_step, *arrays))
        )
        np.testing.assert_allclose([theirs(*placed)[0], e_step(*arrays)[0]], ours(*placed)[0])
        memory = ours.lower(*placed).compile().memory_analysis()
        rows[size] = {
            "compile s": compiled,
            "ours us": own * 1e6,
            "dynamax / ours": dynamax / own,
            "hmmlearn / ours": hmmlearn / own,
            "kB": (memory.temp_size_in_bytes + memory.output_size_in_bytes) / 1e3,
        }
    show("Likelihood and gradient, by periods and states", pd.DataFrame(rows).T, 2)


def nuts(given):
    claims, dated = bi.read_claims(given.data / "tsa.csv.gz"), {"valuation_date": "2013-12-31"}
    fit = partial(bi.fit, claims, model="joint", draws=2000, **dated)
    cold, (ours, warm) = timed(partial(fit, chains=1))[1], timed(partial(fit, chains=1))
    # The plain models get our EM start for nothing, so its time is taken off ours.
    fit(method="em")
    warm -= timed(partial(fit, method="em", draws=40))[1]
    rows = {
        "ours": (
            cold - warm,
            warm,
            chain_statistics(ours.parameters["expected_ibnr"])[1],
            ours.parameters["expected_ibnr"].mean(),
        )
    }
    known = claims.to_frame().query("report_date <= '2013-12-31'")
    lags = 1.0 * (known["report_date"] - known["occurrence_date"]).dt.days.to_numpy()
    start = {name: values[0, 0] for name, values in ours.parameters.items()}
    model = (
        bi.parts.prepare(claims, **dated),
        len(start["shapes"]),
        ours._forecast.development.shapes,
    )
    histogram = *model, *np.unique(lags, return_counts=True), ours._snapshot.periods
    each_claim = *model, lags, np.ones(len(lags)), ours._snapshot.periods
    draws, steps, compiled, seconds = run_plain(histogram, start)
    rows["histogram"] = compiled, seconds, chain_statistics(draws[None])[1], draws.mean()
    # The same chain with a dearer gradient. Charging that after warm-up only flatters it.
    cheap, dear = (best_time(plain_gradient(form, start))[1] for form in (histogram, each_claim))
    rows["term for each claim"] = np.nan, seconds + steps * (dear - cheap), *rows["histogram"][2:]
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
    parts = {part.__name__: part for part in (kernel, search, nuts, commands, scale)}
    given = options(__doc__, data=True, parts=",".join(parts))
    with jax.enable_x64(True), tempfile.TemporaryDirectory() as cache:
        # An empty cache, so that compile times are real.
        jax.config.update("jax_compilation_cache_dir", cache)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
        for name in given.parts.split(","):
            parts[name](given)


if __name__ == "__main__":
    main()
