"""Books that are drawn from a model's own prior, for simulation-based calibration.

If the likelihood and the sampler are right, each true value's rank among its posterior draws is
uniform (Talts and others, 2018).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from numpyro import handlers

from bayes_ibnr.data.calendar import iso, to_dates
from bayes_ibnr.data.simulation import Simulation, draw_erlang, draw_states, draw_times
from bayes_ibnr.inference.density import TRACING
from bayes_ibnr.models.base import Draws, Problem, with_chosen_priors
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.development import FixedDevelopment
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.hidden import sample_hidden, side_by_side
from bayes_ibnr.predict.latent import Latent
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.programs import CachedJit
from bayes_ibnr.support.runtime import computing, stack

LAST_REPORT = 8  # times the history or the longest delay, whichever is longer


def with_fixed_centres(problem: Problem) -> Model:
    """A prior that is centred on each book's own claims could not be drawn from first."""
    settings = problem.settings
    if "nuts" not in model_for(settings).methods:
        raise InputError(f"The {settings.label} model has no prior to draw from. Choose another.")
    names = [name for name in ("rate", "delay") if name in settings.prior_names]
    centres: dict[str, float] = {name: float(getattr(problem.priors, name)) for name in names}
    return replace(settings, priors={**centres, **settings.priors})


def books_from_prior(problem: Problem, seeds: Sequence[int]) -> Iterator[Simulation]:
    """Each has the periods of the problem's book, and nothing else of it."""
    model, snapshot = model_for(problem.settings), problem.snapshot
    if snapshot.periods > problem.settings.window:
        raise InputError(
            f"A book from the prior has at most {problem.settings.window} periods, which is the "
            f"model's window; got {snapshot.periods} {snapshot.period}s. Simulate fewer, or give a "
            "longer period."
        )
    with computing():
        program = with_chosen_priors(model.program(problem), problem)

    def sampled(seed: int) -> tuple[dict[str, jax.Array], Latent]:
        with TRACING, handlers.trace() as sites, handlers.seed(rng_seed=jax.random.key(seed)):
            latent = program.function(program.inputs, program.structure)
        free = {
            name: site["value"] for name, site in sites.items() if site.get("is_observed") is False
        }
        return {name: value for name, value in free.items() if not np.ndim(value)}, latent

    compiled = CachedJit(sampled, None)
    for seed in seeds:
        with computing():
            (parameters, latent), rng = jax.device_get(compiled(seed)), np.random.default_rng(seed)
            hidden = side_by_side(
                [
                    sample_hidden(stack([_bare(rows)]), 1, np.random.RandomState(seed))
                    for rows in latent.in_order
                ]
            )
            forecast = model.forecast(problem, Draws(hidden, stack([latent.reporting]), seed))
            states, intensity = _intensities(latent, forecast, rng)
            occurred, reported = _dates(forecast, intensity, rng)
        starts = to_dates(snapshot.edges[:-1])
        yield Simulation(
            pd.DataFrame(
                {"occurrence_date": to_dates(occurred), "report_date": to_dates(reported)}
            ),
            pd.DataFrame({"date": starts, "exposure": snapshot.exposure}),
            pd.Series(states, starts, name="state"),
            iso(snapshot.valuation),
            {name: float(value) for name, value in parameters.items()},
        )


def _bare(latent: Latent) -> Latent:
    return latent._replace(reporting=None, earlier=None)


def _intensities(
    latent: Latent, forecast: Forecast, rng: np.random.Generator
) -> tuple[np.ndarray, Float[np.ndarray, " periods"]]:
    """Each period's state and expected claims. The distribution of its count knows no data."""
    snapshot, development = forecast.snapshot, forecast.development
    # The joint model's padding follows its periods, and the dynamic model's precedes them.
    fixed = isinstance(development, FixedDevelopment)
    rows = np.arange(len(latent.counts))
    rows = rows[: snapshot.periods] if fixed else rows[-snapshot.periods :]
    states = draw_states(rng, np.asarray(latent.initial), np.asarray(latent.transition), len(rows))
    reported = rng.gamma(latent.count_shape[rows, states], latent.count_scale[rows, states])
    return states, reported / np.maximum(1 - development.pending(snapshot.observed_until)[0], 1e-6)


def _dates(
    forecast: Forecast, intensity: Float[np.ndarray, " periods"], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    snapshot, development = forecast.snapshot, forecast.development
    counts = rng.poisson(intensity)
    occurred = draw_times(rng, snapshot.edges, counts)
    if isinstance(development, FixedDevelopment):
        law = development.weights[0], development.shapes, development.scales[0]
        return np.floor(occurred), np.floor(occurred + draw_erlang(rng, len(occurred), *law))
    # On a moving clock only the period of a report has a probability.
    longest = max(snapshot.edges[-1] - snapshot.edges[0], forecast.longest_delay)
    edges = snapshot.grid(int(snapshot.edges[-1] + LAST_REPORT * longest))
    shares = np.abs(np.diff([development.pending(day)[0] for day in edges], axis=0)).T
    noisy = rng.gamma(forecast.concentration[0] * shares) + 1e-12 * shares
    by_report = rng.multinomial(counts, noisy / noisy.sum(1, keepdims=True))
    periods = np.repeat(np.tile(np.arange(len(edges) - 1), len(counts)), by_report.ravel())
    return tuple(np.floor(np.sort([occurred, rng.uniform(edges[periods], edges[periods + 1])], 0)))
