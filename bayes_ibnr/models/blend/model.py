"""The blend behind the interface."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from bayes_ibnr.forecast.forecast import Forecast, random_stream
from bayes_ibnr.forecast.ibnr import IBNR
from bayes_ibnr.inference import laplace
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.laplace import Normal
from bayes_ibnr.models.base import (
    Fitted,
    Inference,
    Problem,
    draw_posterior,
    draws_from,
    with_chosen_priors,
)
from bayes_ibnr.models.blend import pool
from bayes_ibnr.models.blend.members import MEMBERS, Member
from bayes_ibnr.models.blend.past import Hindcast, Trial, track_record, trials_of
from bayes_ibnr.models.dynamic.arrays import Parts
from bayes_ibnr.models.dynamic.model import DynamicModel
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import in_threads

PAST_DRAWS, FEWEST_DRAWS = 100, 200


class _View(NamedTuple):
    """A member's approximation, and the inputs that it rests on."""

    geometry: Geometry
    normal: Normal


class BlendModel(DynamicModel):
    description = (
        "It takes the geometric mean of four views of the marked Cox model, weighted by how well "
        "each forecast this book's own past. It is wider where they disagree, and is corrected if "
        "those forecasts missed by more than they allowed for. The diagnostics are those of the "
        "dynamic member."
    )
    reconciles_segments = True

    def fit(self, problem: Problem, inference: Inference) -> Fitted:
        program, seed = self.program(problem), inference.seed
        run, draws = draw_posterior(program, problem, inference)
        lead = self.fitted(problem, run, draws)
        with progress_bar("Weighing the members", 1, inference.progress):
            views = self._views(problem, program, run.normal, seed)
            hindcasts = self._hindcasts(problem, program, views, seed)
            size = max(len(lead.forecast.intensity) // len(views), FEWEST_DRAWS)

            def answer(view: _View) -> IBNR:
                is_lead = view.normal is run.normal
                return IBNR(
                    lead.forecast if is_lead else self._drawn(problem, view, size, seed), seed
                )

            by_member = in_threads(answer, views.values())
        answers = pd.DataFrame([own.summary()[["mean", "5%", "95%"]] for own in by_member])
        weights = pool.weights_from(hindcasts, len(views))
        rng, spread = random_stream(seed, "blend"), pool.spread_of(by_member, weights)
        correction = pool.correction_from(hindcasts, weights, spread)
        if problem.snapshot.period in pool.FEW_DIAGONALS:
            correction = correction._replace(log_bias=0.0)
        forecast = pool.pooled(by_member, weights, rng)
        members = pd.DataFrame({"member": list(views), "weight": weights, **answers})
        members["assumes"] = [MEMBERS[name].assumes for name in views]
        unsettled = [
            f"The {name} member is left out of the blend, as its fit did not settle."
            for name in MEMBERS
            if name not in views
        ]
        return replace(
            lead,
            forecast=pool.corrected(forecast, spread, correction, rng),
            diagnostics=replace(lead.diagnostics, correction=correction._asdict()),
            notes=(*lead.notes, *unsettled, *pool.quarrel_in(members)),
            members=members,
            track_record=track_record(hindcasts, seed),
        )

    def _views(
        self, problem: Problem, program: Program, lead: Normal, seed: int
    ) -> dict[str, _View]:
        (data, priors), parts = program.inputs, program.structure
        assert isinstance(parts, Parts)

        def view(member: Member) -> _View:
            own = program._replace(inputs=(data, member.priors(priors, parts.long_periods)))
            geometry, rng = Geometry(with_chosen_priors(own, problem)), np.random.default_rng(seed)
            return _View(
                geometry,
                laplace.approximate_given_spreads(geometry, rng) if member.factors else lead,
            )

        views = zip(MEMBERS, in_threads(view, MEMBERS.values()), strict=True)
        return {name: own for name, own in views if own.normal.converged or own.normal is lead}

    def _hindcasts(
        self, problem: Problem, program: Program, views: dict[str, _View], seed: int
    ) -> list[Hindcast]:
        """Each member keeps its priors and its spreads, and learns all else again."""
        trials = [
            (trial, own) for trial in trials_of(problem) if (own := self._earlier(trial, program))
        ]

        def hindcast(job: tuple[tuple[Trial, Program], _View]) -> np.ndarray:
            (trial, program), view = job
            geometry = Geometry(
                program._replace(inputs=(program.inputs[0], view.geometry.inputs[1]))
            )
            normal = laplace.approximate_near(geometry, view.normal, np.random.default_rng(seed))
            forecast = self._drawn(trial.problem, _View(geometry, normal), PAST_DRAWS, seed)
            return IBNR(forecast, seed, trial.horizon_days).by_row

        draws = iter(in_threads(hindcast, product(trials, views.values())))
        return [Hindcast(trial, {name: next(draws) for name in views}) for trial, _ in trials]

    def _earlier(self, trial: Trial, now: Program) -> Program | None:
        """None where the model had other parts then, such as no season or change point yet."""
        try:
            then = self.program(trial.problem)
        except InputError:
            return None
        shapes = [(own.structure, jax.tree.map(np.shape, own.inputs)) for own in (then, now)]
        return with_chosen_priors(then, trial.problem) if shapes[0] == shapes[1] else None

    def _drawn(self, problem: Problem, view: _View, size: int, seed: int) -> Forecast:
        return self.forecast(problem, draws_from(*view, size, seed))
