"""A NumPyro model of your own from the library's parts: the joint model with an annual wave.

Run it on simulated claims with `python models/custom.py`.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, Predictive, init_to_median

import bayes_ibnr as bi


def seasonal_model(prepared, predict=False):
    angle = 2 * np.pi * prepared.dates.day_of_year.to_numpy() / 365.25
    wave = numpyro.sample("wave", dist.Normal(0, 0.5).expand([2]).to_event(1))
    season = jnp.exp(wave[0] * np.cos(angle) + wave[1] * np.sin(angle))

    arrivals = bi.parts.sample_arrivals(prepared.priors, states=2)
    delay = bi.parts.sample_delay(prepared.priors, [1], prepared.data.longest_mean)
    latent = bi.parts.observe_claims(arrivals, delay, prepared.data, effect=season)
    if predict:
        numpyro.deterministic("expected_ibnr", bi.parts.expected_ibnr(latent))
        numpyro.deterministic("ibnr", bi.parts.draw_ibnr(numpyro.prng_key(), latent).sum())


def run(prepared, draws=500):
    """The posterior draws, with a predictive draw of the IBNR for each."""
    with jax.enable_x64(True):
        kernel = NUTS(seasonal_model, init_strategy=init_to_median)
        mcmc = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
        mcmc.run(jax.random.key(0), prepared)
        posterior = mcmc.get_samples()
        predicted = Predictive(seasonal_model, posterior)(jax.random.key(1), prepared, predict=True)
        return jax.device_get(posterior | predicted)


def example(seed=0):
    """Simulated claims that peak at the turn of the year."""
    peak = np.exp(0.3 * np.cos(2 * np.pi * np.arange(60) * 7 / 365.25))
    delay = bi.theory.ErlangMixture(weights=[1], shapes=[1], scales=12)
    # Two states, as in the model: over a year, the wave would stand in for a missing third.
    arrivals = bi.PascalHMM(
        shapes=[200, 300], scale=0.25, transition=[[0.8, 0.2], [0.2, 0.8]], initial=[0.5, 0.5]
    )
    return bi.simulate(periods=60, arrivals=arrivals, exposure=peak, delay=delay, seed=seed)


if __name__ == "__main__":
    book = example()
    found = run(bi.parts.prepare(book.claims, valuation_date=book.valuation_date))
    print(f"Wave: {found['wave'].mean(0).round(2)}; true [0.3, 0]")
    print(
        f"IBNR: {found['ibnr'].mean():.0f}, sd {found['ibnr'].std():.0f}; true {book.true_ibnr()}"
    )
