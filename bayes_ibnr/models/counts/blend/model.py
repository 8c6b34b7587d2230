"""The blend behind the interface."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Int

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
from bayes_ibnr.models.counts.blend import pool
from bayes_ibnr.models.counts.blend.members import MEMBERS, STILLED, Member
from bayes_ibnr.models.counts.blend.past import Hindcast, Trial, track_record, trials_of
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.predict.forecast import Forecast, random_stream
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.runtime import in_threads, together

PAST_DRAWS, FEWEST_DRAWS = 100, 200
AS_MUCH_DATA = 0.85  # the share of today's history from which an earlier date counts as alike


class _View(NamedTuple):
    """A member's approximation, and the inputs that it rests on."""

    geometry: Geometry
    normal: Normal


class _Opinion(NamedTuple):
    """A member's answer today, and its draws by origin at each earlier date."""

    answer: IBNR
    past: list[Int[np.ndarray, "draws rows"]]


class BlendModel(DynamicModel):
    description = (
        "It takes the geometric mean of three views of the marked Cox model, weighted by how well "
        "each forecast this book's own past. It is wider where they disagree, and is corrected if "
        "those forecasts missed by more than they allowed for. The diagnostics are those of the "
        "dynamic member."
    )

    def fit(self, problem: Problem, inference: Inference) -> Fitted:
        program, seed = self.program(problem), inference.seed
        trials = [
            (trial, own) for trial in trials_of(problem) if (own := self._earlier(trial, program))
        ]

        def leading() -> tuple[Fitted, _Opinion]:
            run, draws = draw_posterior(program, problem, inference)
            lead = self.fitted(problem, run, draws)
            view = _View(Geometry(with_chosen_priors(program, problem)), run.normal)
            return lead, self._opinion(lead.forecast, view, trials, seed)

        def following(member: Member) -> _Opinion | None:
            view = _view_of(member, problem, program, seed)
            if not view.normal.converged:
                return None
            size = max(inference.draws // len(MEMBERS), FEWEST_DRAWS)
            return self._opinion(self._drawn(problem, view, size, seed), view, trials, seed)

        # The search for a mode keeps one core busy, so the members are fitted side by side.
        _, *others = MEMBERS.values()
        (lead, first), *rest = together(leading, *(partial(following, own) for own in others))
        opinions = {name: own for name, own in zip(MEMBERS, [first, *rest], strict=True) if own}
        return _blended(lead, opinions, [trial for trial, _ in trials], seed)

    def _opinion(
        self, today: Forecast, view: _View, trials: list[tuple[Trial, Program]], seed: int
    ) -> _Opinion:
        """At an earlier date the member keeps its priors and spreads, and learns all else again."""

        def hindcast(trial: Trial, program: Program) -> Int[np.ndarray, "draws rows"]:
            geometry = Geometry(
                program._replace(inputs=(program.inputs[0], view.geometry.inputs[1]))
            )
            rng, as_much_data = np.random.default_rng(seed), trial.maturity >= AS_MUCH_DATA
            normal = laplace.approximate_near(geometry, view.normal, rng, as_much_data)
            forecast = self._drawn(trial.problem, _View(geometry, normal), PAST_DRAWS, seed)
            return IBNR(forecast, seed, trial.horizon_days).by_row

        hindcasts = (partial(hindcast, *trial) for trial in trials)
        answer, *past = in_threads(lambda job: job(), [partial(IBNR, today, seed), *hindcasts])
        return _Opinion(answer, past)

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


def _blended(lead: Fitted, opinions: dict[str, _Opinion], trials: list[Trial], seed: int) -> Fitted:
    """The leading member's fit, with the pooled and corrected forecast in place of its own."""
    hindcasts = [
        Hindcast(trial, {name: own.past[place] for name, own in opinions.items()})
        for place, trial in enumerate(trials)
    ]
    by_member = [own.answer for own in opinions.values()]
    answers = pd.DataFrame([own.summary()[["mean", "5%", "95%"]] for own in by_member])
    trust = np.array([MEMBERS[name].trust for name in opinions])
    weights = pool.weights_from(hindcasts, trust)
    rng, spread = random_stream(seed, "blend"), pool.spread_of(by_member, weights)
    correction = pool.correction_from(hindcasts, weights, spread)
    if lead.forecast.snapshot.period in pool.FEW_DIAGONALS:
        correction = correction._replace(log_bias=0.0)
    forecast = pool.pooled(by_member, weights, rng)
    members = pd.DataFrame({"member": list(opinions), "weight": weights, **answers})
    members["assumes"] = [MEMBERS[name].assumes for name in opinions]
    unsettled = [
        f"The {name} member is left out of the blend, as its fit did not settle."
        for name in MEMBERS
        if name not in opinions
    ]
    return replace(
        lead,
        forecast=pool.corrected(forecast, spread, correction, rng),
        diagnostics=replace(lead.diagnostics, correction=correction._asdict()),
        notes=(*lead.notes, *unsettled, *pool.member_disagreement_warning(members)),
        members=members,
        track_record=track_record(hindcasts, trust, seed),
    )


def _view_of(member: Member, problem: Problem, program: Program, seed: int) -> _View:
    data, priors = program.inputs
    own = program._replace(inputs=(data, member.priors(priors)))
    geometry = Geometry(with_chosen_priors(own, problem))
    geometry.uncentre_below(STILLED)
    return _View(geometry, laplace.approximate_given_scales(geometry, np.random.default_rng(seed)))
