"""The dynamic model behind the interface, with its simulated future of reporting."""

from dataclasses import replace
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.posterior import Inference, Run
from bayes_ibnr.models.base import ANSWER, CountModel, Draws, Fitted, Problem
from bayes_ibnr.models.counts.dynamic.arrays import (
    BINS,
    FUTURE,
    OLD_ROWS,
    TINY,
    Grid,
    Layout,
    Parts,
    dynamic_data,
    event_leads,
    lags_of,
    layout_of,
    window_for,
)
from bayes_ibnr.models.counts.dynamic.feature_arrays import BLOCKS, shapes_of
from bayes_ibnr.models.counts.dynamic.findings import findings
from bayes_ibnr.models.counts.dynamic.likelihood import dynamic_model
from bayes_ibnr.models.counts.dynamic.priors import in_calendar_time, shock_degrees
from bayes_ibnr.models.counts.dynamic.reporting import MAX_LOG_SPEED
from bayes_ibnr.models.counts.dynamic.start import starting_values
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict.composition import Composition, Mix
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.forecast import ASSUMPTION, MEMBER, Forecast, forecast_from, random_stream
from bayes_ibnr.predict.latent import Activity, Clock

# The sites that have a value for each period of the window.
SERIES = (
    *("level", "level_trend", "season"),
    *("early_drift", "late_drift", "backlog", "shocks", "pace", "activity"),
    *("withheld", "batches", "in_force"),
)
SETTLED = 28  # the last periods of the future, whose mean planned speed holds for ever after


class DynamicModel(CountModel):
    description = (
        "Claims arrive around a moving level, with events and falls as hidden states. The speed "
        "of reporting moves over time, and its future movements are in the interval."
    )
    takes_covariates = True
    dimensions: ClassVar = {
        **dict.fromkeys(SERIES, ("period",)),
        **dict.fromkeys(("hazard", "delay_law"), ("delay_bin",)),
        **dict.fromkeys(("weekday", "report_weekday"), ("day",)),
        "transition": ("state", "next_state"),
        "covariates": ("covariate",),
        "delay_effects": ("delay_term",),
        "rate_effects": ("rate_term",),
    }

    def program(self, problem: Problem) -> Program:
        grid = grid_of(problem)
        start, *rivals = starting_values(grid, problem.snapshot)
        return Program(dynamic_model, grid.parts, (grid.data, grid.priors), start, tuple(rivals))

    def priors(self, problem: Problem) -> Priors:
        return in_calendar_time(problem)

    def fitted(self, problem: Problem, run: Run, draws: Draws, inference: Inference) -> Fitted:
        assert isinstance(draws.reporting, Clock)
        levels, path = np.asarray(draws.reporting.levels), draws.hidden.path[:, OLD_ROWS:]
        if levels.min() < 1:
            in_force = np.minimum(np.take_along_axis(levels, path, 1), 1)
            run.parameters["in_force"] = in_force.reshape(*run.parameters[ANSWER].shape, -1)
        # The terms of a series are the sampler's working, so only the series is kept.
        periods = min(problem.snapshot.periods, problem.settings.window)
        kept = {
            name: values[..., -periods:] if name in SERIES and values.ndim == 3 else values
            for name, values in run.parameters.items()
            if not name.endswith("_terms") and name != "delay_bends"
        }
        fitted = super().fitted(problem, run._replace(parameters=kept), draws, inference)
        return replace(fitted, notes=tuple(findings(problem.snapshot, kept)))

    def forecast(self, problem: Problem, draws: Draws) -> Forecast:
        assert isinstance(draws.reporting, Clock)
        snapshot, clock = problem.snapshot, jax.tree.map(np.asarray, draws.reporting)
        layout = layout_of(snapshot, clock.drift.shape[-1])
        lags = lags_of(snapshot.on_report_clock, problem.borrowed, layout.window)
        hidden, recent = draws.hidden.of_rows(layout.used), layout.used >= OLD_ROWS
        delays = hidden.path * (hidden.path < clock.events.shares.shape[1])
        # A fall is shown by `in_force`, so among the states it counts as the usual one.
        falls, states = np.asarray(clock.levels)[0] < 1, hidden.states.copy()
        states[..., 0] += states[..., falls].sum(-1)
        hidden = hidden._replace(states=states[..., ~falls])
        future = _future_speed(
            clock.activity, shock_degrees(snapshot), random_stream(draws.seed, "future")
        )
        development = MovingDevelopment(
            snapshot,
            layout.edges,
            np.asarray(layout.window),
            layout.origins,
            recent,
            lags.edges,
            lags.loadings,
            clock.hazard,
            np.pad(clock.drift, [(0, 0), (0, 0), (OLD_ROWS, 0)])[..., layout.used],
            np.hstack([clock.activity.speed, future]),
            yet_to_occur=np.asarray(snapshot.yet_to_occur),
            event_shares=np.take_along_axis(clock.events.shares, delays, 1),
            event_leads=np.pad(event_leads(snapshot, layout.window), (OLD_ROWS, 0))[layout.used],
            event_hazard=clock.events.hazard_ratio[:, None],
        )
        if clock.mix is not None:
            development = replace(development, composition=_composition(problem, clock.mix, layout))
        if (disruptions := clock.activity.disruptions) is not None:
            held = np.pad(clock.held, [(0, 0), (OLD_ROWS, 0)])[:, layout.used]
            waiting = disruptions.waiting
            lasted = np.maximum(waiting.sum(1, keepdims=True) / (waiting[:, -1:] + TINY), 1)
            development = replace(development, held=held, held_periods=lasted)
        return forecast_from(
            development,
            hidden,
            longest_delay=problem.longest_delay,
            tail_factor=problem.settings.tail_factor,
            seed=draws.seed,
            concentration=np.take_along_axis(clock.concentration, delays, 1),
        )

    def members(self, forecast: Forecast) -> dict[str, tuple[float, str]]:
        if forecast.guard is None:
            return {"dynamic": (1.0, DynamicModel.description)}
        weight = float(forecast.guard.weight)
        return {"dynamic": (1 - weight, DynamicModel.description), MEMBER: (weight, ASSUMPTION)}

    def values_per_draw(self, problem: Problem) -> int:
        """The forecast has two tables by row and bin of lags."""
        rows = OLD_ROWS + window_for(problem.snapshot, problem.settings)
        levels = sum(term.levels for term in shapes_of(problem.snapshot.features))
        return max(2 * rows * (BINS + 1) + levels * BLOCKS, problem.snapshot.periods)

    def by_period(self, problem: Problem, by_row: np.ndarray) -> np.ndarray:
        return by_row[:, -min(problem.snapshot.periods, problem.settings.window) :]


def _composition(problem: Problem, mix: Mix, layout: Layout) -> Composition:
    data = grid_of(problem).data.features
    assert data is not None
    blocks = np.pad(data.row_blocks, (OLD_ROWS, 0))[layout.used]
    return Composition(data.profiles, data.offsets, blocks, *map(np.asarray, mix))


def grid_of(problem: Problem) -> Grid:
    snapshot, settings = problem.snapshot, problem.settings
    data = dynamic_data(snapshot, settings, problem.borrowed, problem.window)
    return Grid(data, in_calendar_time(problem), Parts.of(settings, data, snapshot.features))


def _future_speed(
    activity: Activity, degrees: float, rng: np.random.RandomState
) -> Float[np.ndarray, "draws _"]:
    """Carry the backlog on and draw new shocks. The last column serves beyond the others."""
    shape = len(activity.speed), FUTURE
    planned = np.zeros(shape) if activity.planned is None else np.asarray(activity.planned)
    log_speed = planned + np.reshape(activity.shock_sd, (-1, 1)) * rng.standard_t(degrees, shape)
    backlog, kept = activity.backlog, activity.memory / (1 + activity.memory)
    for step in range(FUTURE):
        backlog = rng.normal(kept * backlog, activity.backlog_sd * np.sqrt(1 - kept**2))
        log_speed[:, step] += backlog
    for_ever = np.exp(planned[:, -SETTLED:]).mean(1, keepdims=True)
    return np.hstack([np.exp(np.minimum(log_speed, MAX_LOG_SPEED)), for_ever])
