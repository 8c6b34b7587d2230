"""The dynamic model behind the interface, with its simulated future of reporting."""

import functools
from dataclasses import replace
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float

from bayes_ibnr.data.calendar import iso, to_days
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.posterior import Run
from bayes_ibnr.models.base import CountModel, Draws, Fitted, Problem
from bayes_ibnr.models.counts.dynamic import run_off
from bayes_ibnr.models.counts.dynamic.arrays import (
    BINS,
    FUTURE,
    OLD_ROWS,
    Grid,
    Layout,
    Parts,
    dynamic_data,
    lags_of,
    layout_of,
    window_for,
)
from bayes_ibnr.models.counts.dynamic.change_statistics import RECENT
from bayes_ibnr.models.counts.dynamic.feature_arrays import BLOCKS, shapes_of
from bayes_ibnr.models.counts.dynamic.jumps import Jump, find_jump, stated_slowdown
from bayes_ibnr.models.counts.dynamic.likelihood import dynamic_model
from bayes_ibnr.models.counts.dynamic.priors import in_calendar_time, shock_degrees
from bayes_ibnr.models.counts.dynamic.reporting import MAX_LOG_SPEED
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.predict.composition import Composition, Mix
from bayes_ibnr.predict.development import MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast, forecast_from, random_stream
from bayes_ibnr.predict.latent import Activity, Clock

# The sites that have a value for each period of the window.
SERIES = (
    *("level", "level_trend", "season"),
    *("early_drift", "late_drift", "backlog", "shocks", "pace", "activity", "in_force"),
)
SETTLED = 28  # the last periods of the future, whose mean planned speed holds for ever after


class DynamicModel(CountModel):
    description = (
        "Claims arrive around a moving level, with rare surges as hidden states. The speed of "
        "reporting moves over time, and its future movements are in the interval."
    )
    takes_covariates = True
    dimensions: ClassVar = {
        **dict.fromkeys(SERIES, ("period",)),
        **dict.fromkeys(("hazard", "delay_law"), ("delay_bin",)),
        **dict.fromkeys(("weekday", "report_weekday"), ("day",)),
        "state_speed": ("state",),
        "transition": ("state", "next_state"),
        "covariates": ("covariate",),
        "delay_effects": ("delay_term",),
        "rate_effects": ("rate_term",),
    }

    def program(self, problem: Problem) -> Program:
        data, priors, parts = grid_of(problem)
        start: dict[str, Any] = {
            "log_rate": np.log(priors.rate),
            run_off.SITES[0]: np.log(priors.run_off),
        }
        if problem.run_off:
            start |= run_off_in(problem) or {}
        return Program(dynamic_model, parts, (data, priors), start)

    def priors(self, problem: Problem) -> Priors:
        return in_calendar_time(problem)

    def fitted(self, problem: Problem, run: Run, draws: Draws) -> Fitted:
        fitted, jump = super().fitted(problem, run, draws), jump_in(problem)
        # These sites are always drawn, so that books share a program. Idle, they are mere priors.
        idle: tuple[str, ...] = (
            ("jump", "held_share") if jump is None else () if jump.slower else ("held_share",)
        )
        idle += () if problem.run_off else run_off.SITES
        shown = {name: row for name, row in run.diagnostics.quantities.items() if name not in idle}
        fitted = replace(fitted, diagnostics=replace(run.diagnostics, quantities=shown))
        return replace(fitted, notes=(*fitted.notes, *_sudden_changes(problem)))

    def forecast(self, problem: Problem, draws: Draws) -> Forecast:
        assert isinstance(draws.reporting, Clock)
        snapshot, clock = problem.snapshot, jax.tree.map(np.asarray, draws.reporting)
        layout, lags = (
            layout_of(snapshot, clock.drift.shape[-1]),
            lags_of(snapshot.on_report_clock, problem.borrowed),
        )
        hidden, recent = draws.hidden.of_rows(layout.used), layout.used >= OLD_ROWS
        states = hidden.path % clock.state_speed.shape[1]
        speed = np.where(recent, np.take_along_axis(clock.state_speed, states, 1), 1)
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
            speed.astype(np.float32),
            np.hstack([clock.activity.speed, future]),
            yet_to_occur=np.asarray(snapshot.yet_to_occur),
        )
        if clock.mix is not None:
            development = replace(development, composition=_composition(problem, clock.mix, layout))
        if (jump := jump_in(problem)) and jump.slower:
            held = np.pad(clock.held, [(0, 0), (OLD_ROWS, 0)])[:, layout.used]
            development = replace(development, held=held, held_periods=np.asarray(jump.periods))
        return forecast_from(
            development,
            hidden,
            longest_delay=problem.longest_delay,
            tail_factor=problem.settings.tail_factor,
            seed=draws.seed,
            concentration=clock.concentration,
        )

    def kept_parameters(
        self, problem: Problem, parameters: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Cosine coefficients are the sampler's working; the series that they make are kept."""
        periods = min(problem.snapshot.periods, problem.settings.window)
        return {
            name: values[..., -periods:] if name in SERIES and values.ndim == 3 else values
            for name, values in parameters.items()
            if not name.endswith("_terms") and name != "delay_bends"
        }

    def values_per_draw(self, problem: Problem) -> int:
        """The forecast has two tables by row and bin of lags."""
        rows = OLD_ROWS + window_for(problem.snapshot, problem.settings)
        levels = sum(term.levels for term in shapes_of(problem.snapshot.features))
        return max(2 * rows * (BINS + 1) + levels * BLOCKS, problem.snapshot.periods)

    def by_period(self, problem: Problem, reported: np.ndarray) -> np.ndarray:
        return reported.sum(-1)[:, -problem.snapshot.periods :]


def _composition(problem: Problem, mix: Mix, layout: Layout) -> Composition:
    data = grid_of(problem).data.features
    assert data is not None
    blocks = np.pad(data.row_blocks, (OLD_ROWS, 0))[layout.used]
    return Composition(data.profiles, data.offsets, blocks, *map(np.asarray, mix))


def grid_of(problem: Problem) -> Grid:
    snapshot, settings = problem.snapshot, problem.settings
    jump = jump_in(problem)
    data = dynamic_data(snapshot, settings, problem.borrowed, problem.window, jump, problem.run_off)
    return Grid(data, in_calendar_time(problem), Parts.of(settings, data, snapshot.features))


@functools.lru_cache(maxsize=16)
def jump_in(problem: Problem) -> Jump | None:
    """A change that the user has stated in the periods where a jump could lie gives its date."""
    snapshot, settings = problem.snapshot.on_report_clock, problem.settings
    if not settings.backlog or problem.run_off:
        return None
    jump = _stated_slowdown(problem)
    if not jump and not problem.steady and not _change_stated_within(problem, RECENT):
        jump = find_jump(snapshot)
    return jump if jump and jump.periods < settings.window else None


def run_off_in(problem: Problem) -> dict[str, float] | None:
    """None also where the user says that reporting changed when the claims seem to have fallen."""
    snapshot, settings = problem.snapshot.on_report_clock, problem.settings
    if not settings.level:
        return None
    start = run_off.run_off_start(snapshot, settings.window)
    stated = start and _change_stated_within(problem, int(2 * np.exp(start[run_off.SITES[0]])) + 1)
    return None if stated else start


def _change_stated_within(problem: Problem, periods: int) -> bool:
    start = _start_of_last(problem, periods)
    return any(str(date) >= start for date in problem.settings.change_points)


def _stated_slowdown(problem: Problem) -> Jump | None:
    """Only the latest change point can begin a backlog that still lasts."""
    snapshot = problem.snapshot.on_report_clock
    days = to_days(list(problem.settings.change_points))
    days = days[days < snapshot.edges[-1]]
    return stated_slowdown(snapshot, int(days.max())) if len(days) else None


def _start_of_last(problem: Problem, periods: int) -> str:
    snapshot = problem.snapshot.on_report_clock
    return iso(snapshot.edges[-min(periods, snapshot.periods) - 1])


def _sudden_changes(problem: Problem) -> list[str]:
    jump = jump_in(problem)
    if jump and jump.stated:
        return [
            "Reports have been few since the last change point, and the fit allows for a backlog. "
            "If fewer claims occurred instead, the IBNR is too high: give --exposure."
        ]
    if jump:
        return [
            f"Reporting seems to have {'slowed' if jump.slower else 'sped up'} suddenly from "
            f"{_start_of_last(problem, jump.periods)}, and the fit allows for that. If you know "
            "the date, give it with --change-points. If the amount of business changed instead, "
            "give --exposure."
        ]
    return []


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
