"""The joint model as it would be written in plain NumPyro: a log-space scan under autodiff."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.nn import logsumexp
from jax.scipy.special import gammaln
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import potential_energy, unconstrain_fn

import bayes_ibnr as bi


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


def plain_gradient(arguments, start):
    """A compiled gradient of the model, ready to be timed."""
    free = unconstrain_fn(plain_model, arguments, {}, start)
    return partial(jax.jit(jax.grad(partial(potential_energy, plain_model, arguments, {}))), free)


def run_plain(arguments, start, draws=500):
    """One chain by NumPyro's defaults: expected IBNRs, steps after warm-up, and two times."""
    prepared, states, shapes, *_ = arguments
    compiling = []

    def listen(event, seconds, **_):
        if "backend_compile" in event or "to_mlir" in event:
            compiling.append(seconds)

    kernel = NUTS(plain_model, init_strategy=init_to_value(values=start))
    mcmc = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
    jax.monitoring.register_event_duration_secs_listener(listen)
    started = time.perf_counter()
    mcmc.run(jax.random.key(0), *arguments, extra_fields=("num_steps",))
    samples = jax.block_until_ready(mcmc.get_samples())
    seconds, compiled = time.perf_counter() - started, sum(compiling)

    def expected(values):
        model = numpyro.handlers.substitute(bi.parts.sample_arrivals, values)
        delay = numpyro.handlers.substitute(bi.parts.sample_delay, values)(
            prepared.priors, shapes, prepared.data.longest_mean
        )
        return bi.parts.expected_ibnr(
            bi.parts.observe_claims(model(prepared.priors, states), delay, prepared.data)
        )

    steps = int(mcmc.get_extra_fields()["num_steps"].sum())
    return np.asarray(jax.jit(jax.vmap(expected))(samples)), steps, compiled, seconds - compiled
