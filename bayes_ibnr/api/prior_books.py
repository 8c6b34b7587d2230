"""Books that are drawn from a model's own prior, for simulation-based calibration.

If the likelihood and the sampler are right, each true value's rank among its posterior draws is
uniform (Talts and others, 2018).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpyro import handlers

from bayes_ibnr.data.calendar import iso, to_dates
from bayes_ibnr.data.simulation import Simulation, draw_erlang, draw_times
from bayes_ibnr.inference.density import TRACING
from bayes_ibnr.models.base import Draws, Problem, with_chosen_priors
from bayes_ibnr.models.catalogue import model_for
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.hidden import sample_hidden, side_by_side
from bayes_ibnr.predict.latent import Clock, Delay, Latent
from bayes_ibnr.predict.model_error import error_factors
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.programs import CachedJit
from bayes_ibnr.support.runtime import computing, stack

Dates: TypeAlias = tuple[np.ndarray, np.ndarray]  # of occurrence and of report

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
            chains = latent.in_order
            paths = [_path(rows, rng) for rows in chains]
            hidden = side_by_side(
                [
                    sample_hidden(stack([_bare(rows)]), 1, np.random.RandomState(seed), path)
                    for rows, path in zip(chains, paths, strict=True)
                ]
            )
            forecast = model.forecast(problem, Draws(hidden, stack([latent.reporting]), seed))
            # The distribution of a reported count knows no data.
            on_paths = [
                (
                    path,
                    rows.count_shape[np.arange(len(path)), path],
                    rows.count_scale[np.arange(len(path)), path],
                )
                for rows, path in zip(chains, paths, strict=True)
            ]
            # The joint model's padding follows its periods, and the dynamic model's precedes them.
            fixed = isinstance(latent.reporting, Delay)
            used = slice(snapshot.periods) if fixed else slice(-snapshot.periods, None)
            states, shapes, scales = (
                np.concatenate(part)[used] for part in zip(*on_paths, strict=True)
            )
            if isinstance(latent.reporting, Clock):
                error = error_factors(model.error_sd(problem), (), seed)
                occurred, reported = _on_a_clock(
                    forecast, latent.reporting, shapes, scales, error, rng
                )
            else:
                occurred, reported = _with_fixed_delays(forecast, rng.gamma(shapes, scales), rng)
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


def _path(rows: Latent, rng: np.random.Generator) -> Int[np.ndarray, " rows"]:
    """A state whose emission has no probability cannot occur in that row."""
    path, distribution = [], np.asarray(rows.initial)
    for allowed in np.isfinite(rows.log_emissions):
        path.append(
            rng.choice(len(distribution), p=distribution * allowed / (distribution @ allowed))
        )
        distribution = np.asarray(rows.transition)[path[-1]]
    return np.array(path)


def _with_fixed_delays(
    forecast: Forecast, known: Float[np.ndarray, " periods"], rng: np.random.Generator
) -> Dates:
    """`known` is the intensity of the claims that are reported by the valuation date."""
    snapshot, development = forecast.snapshot, forecast.development
    assert isinstance(development, FixedDevelopment)
    share = np.maximum(1 - development.pending(snapshot.observed_until)[0], 1e-6)
    occurred = draw_times(rng, snapshot.edges, rng.poisson(known / share))
    distribution = development.weights[0], development.shapes, development.scales[0]
    return np.floor(occurred), np.floor(occurred + draw_erlang(rng, len(occurred), *distribution))


def _on_a_clock(
    forecast: Forecast,
    clock: Clock,
    count_shapes: Float[np.ndarray, " periods"],
    count_scales: Float[np.ndarray, " periods"],
    error: Float[np.ndarray, ""],
    rng: np.random.Generator,
) -> Dates:
    """Draw the claims' dates. On a moving clock only the period of a report has a probability."""
    snapshot, development, periods = forecast.snapshot, forecast.development, len(count_shapes)
    assert isinstance(development, MovingDevelopment)
    longest = max(snapshot.edges[-1] - snapshot.edges[0], forecast.longest_delay)
    edges = snapshot.grid(int(snapshot.edges[-1] + LAST_REPORT * longest))

    def between(days: np.ndarray, development: MovingDevelopment) -> np.ndarray:
        return np.abs(np.diff([development.pending(day)[0] for day in days], axis=0)).T

    known = between(edges[: periods + 1], replace(development, held=None))
    if (disruptions := clock.activity.disruptions) is not None:
        lags = np.arange(periods) - np.arange(periods)[:, None]
        by_lag = disruptions.batch_delays[np.searchsorted(development.lags, lags, "right") - 1]
        known *= 1 - disruptions.withheld[-periods:]
        known += (lags >= 0) * by_lag * disruptions.batches[-periods:]
    # The reported count's gamma shape holds the cells' noise too, which is taken out again.
    share, concentration = known.sum(1) + 1e-12, forecast.concentration[0]
    weight = concentration * share
    shapes = (1 + weight) / np.maximum(weight / count_shapes - 1, 1e-9)
    intensity = rng.gamma(shapes, count_shapes * count_scales / share / shapes)
    shares = np.hstack([known, between(edges[periods:], development)])
    means = rng.gamma(concentration[:, None] * shares) * (intensity / concentration)[:, None]
    means[:, periods:] *= error
    by_report = rng.poisson(means)
    occurred = draw_times(rng, snapshot.edges, by_report.sum(1))
    reports = np.repeat(np.tile(np.arange(len(edges) - 1), periods), by_report.ravel())
    reported = rng.uniform(edges[reports], edges[reports + 1])
    return tuple(np.floor(np.sort([occurred, reported], 0)))
