"""The joint model as it would be written in plain NumPyro: a log-space scan under autodiff."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.nn import logsumexp
from jax.scipy.special import gammaln
from numpyro.infer import NUTS, init_to_value

import bayes_ibnr as bi
from bayes_ibnr.predict.latent import expected_ibnr


def plain_model(prepared, states, shapes, lags, weights, periods):
    """`lags` has an entry for each claim, or one for each distinct delay with its `weights`."""
    data = prepared.data
    arrivals = bi.parts.sample_arrivals(prepared.priors, states)
    delay = bi.parts.sample_delay(prepared.priors, shapes, data.longest_mean)

    def excess(days):
        total = 0
        for weight, shape, scale in zip(delay.weights, map(int, shapes), delay.scales, strict=True):
            x = np.maximum(days, 0) / scale
            terms = sum((shape - j) * x**j / np.prod(np.arange(1, j + 1)) for j in range(shape))
            total += weight * scale * jnp.exp(-x) * terms
        return total - np.minimum(days, 0)

    lengths, counts = data.lengths[:periods], data.counts[:periods, None]
    ages = lengths[::-1].cumsum()[::-1]
    observed = lengths - excess(ages - lengths) + excess(ages)
    cells = excess(lags + 1) - 2 * excess(lags) + excess(lags - 1)
    numpyro.factor("delays", weights @ jnp.log(cells) - counts[:, 0] @ jnp.log(observed))
    scale = (observed * data.exposure[:periods] * arrivals.scale)[:, None]
    emissions = gammaln(counts + arrivals.shapes) - gammaln(arrivals.shapes) - gammaln(counts + 1)
    emissions += counts * jnp.log(scale) - (counts + arrivals.shapes) * jnp.log1p(scale)

    def step(forward, emission):
        return logsumexp(forward[:, None] + jnp.log(arrivals.transition), 0) + emission, None

    last, _ = jax.lax.scan(step, jnp.log(arrivals.initial) + emissions[0], emissions[1:])
    numpyro.factor("counts", logsumexp(last))


def run_plain(arguments, start, draws, warmup=500):
    """One chain by NumPyro's defaults: seconds to compile, seconds to run, and expected IBNRs."""
    prepared, states, shapes, *_ = arguments
    kernel = NUTS(plain_model, init_strategy=init_to_value(values=start))

    def step(state, _):
        state = kernel.sample(state, arguments, {})
        return state, state.z

    def chain(state):
        return jax.lax.scan(step, state, length=warmup + draws)[1]

    def expected(free):
        values = kernel.postprocess_fn(arguments, {})(free)
        with numpyro.handlers.substitute(data=values):
            arrivals = bi.parts.sample_arrivals(prepared.priors, states)
            delay = bi.parts.sample_delay(prepared.priors, shapes, prepared.data.longest_mean)
        return expected_ibnr(bi.parts.observe_claims(arrivals, delay, prepared.data))

    started = time.perf_counter()
    state = kernel.init(jax.random.key(0), warmup, model_args=arguments)
    program = jax.jit(chain).lower(state).compile()
    compiled = time.perf_counter()
    samples = jax.block_until_ready(program(state))
    times = compiled - started, time.perf_counter() - compiled
    return *times, np.asarray(jax.jit(jax.vmap(expected))(samples))[warmup:]
