"""A model of your own: the dynamic model, with a rate that follows one annual wave and a line.

Copy it, change it, and pass it to any command: bayes-ibnr fit claims.csv --model custom.py
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_ibnr import parts


def model(book):
    grid = book.grid
    angle, elapsed = 2 * np.pi * grid.years, grid.years - grid.years.mean()
    log_rate = numpyro.sample("log_rate", dist.Normal(np.log(grid.priors.rate), 1.5))
    growth = numpyro.sample("growth", dist.Normal(0, 0.3))
    wave = numpyro.sample("wave", dist.Normal(0, 0.3).expand([2]).to_event(1))
    season = wave[0] * np.cos(angle) + wave[1] * np.sin(angle)

    # The rate is ours; the other parts are the library's.
    return parts.observe_triangle(
        grid,
        rate=jnp.exp(log_rate + growth * elapsed + season),
        surges=parts.sample_surges(grid),
        hazard=parts.sample_hazard(grid),
        drift=parts.sample_drift(grid),
        activity=parts.sample_activity(grid),
    )
