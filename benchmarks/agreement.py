"""NumPyro's own NUTS on `numpyro_model`, beside `fit`, on four simulated books."""

from functools import partial

import jax
import numpy as np
import pandas as pd
from common import options, run, show
from hard_books import END, dated, storm
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_median

import bayes_ibnr as bi


def usual(rng, days=364):
    return dated(rng, 10.0 * (np.arange(364) < days), partial(rng.exponential, 30))


def stall(rng):
    claims = usual(rng)
    held = claims["report_date"].between(END - pd.Timedelta(days=27), END)
    return claims[~held | (rng.random(len(claims)) < 0.2)]


BOOKS = {
    "plain": usual,
    "storm": lambda rng: storm(rng, 1500, (17, 24), 5).claims.query(
        "occurrence_date > '2023-01-01'"
    ),
    "run-off": partial(usual, days=364 - 56),
    "stall": stall,
}


def both(name, draws):
    claims, site = BOOKS[name](np.random.default_rng(0)), "expected_ibnr"
    ours = bi.fit(claims, valuation_date=END, progress=False).parameters[site]
    with jax.enable_x64(True):
        kernel = NUTS(bi.numpyro_model(claims, valuation_date=END), init_strategy=init_to_median)
        sampler = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
        sampler.run(jax.random.key(0))
        theirs = np.asarray(sampler.get_samples()[site])[None]
    errors = [values.std() / np.sqrt(effective_sample_size(values)) for values in (ours, theirs)]
    return {
        "our mean": ours.mean(),
        "NumPyro's mean": theirs.mean(),
        "error of the difference": np.hypot(*errors),
        "our sd": ours.std(),
        "NumPyro's sd": theirs.std(),
    }


def main():
    given = options(__doc__, draws=400)
    tasks = {name: partial(both, name, given.draws) for name in BOOKS}
    show("The expected IBNR", pd.DataFrame(run(tasks, given.scheduler)).T, 1)


if __name__ == "__main__":
    main()
