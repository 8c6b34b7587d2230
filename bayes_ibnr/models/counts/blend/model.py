"""The mixture behind the interface."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_ibnr.data.bursts import without_disruptions
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.laplace import Approximation, approximate, log_evidence
from bayes_ibnr.models.base import Fitted, Inference, Problem, draw_posterior, with_chosen_priors
from bayes_ibnr.models.counts.adjustments import with_model_error, with_undated
from bayes_ibnr.models.counts.blend.members import MEMBERS, weights_from
from bayes_ibnr.models.counts.blend.mixture import mixed
from bayes_ibnr.models.counts.blend.track_record import track_record
from bayes_ibnr.models.counts.dynamic.model import DynamicModel, run_off_in
from bayes_ibnr.models.counts.dynamic.priors import STILLED
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import in_threads


class MovingModel(DynamicModel):
    """The members whose reporting moves. There is one, unless claims may be running off."""

    members: ClassVar[tuple[str, ...]] = ("dynamic", "run-off")

    def fit(self, problem: Problem, inference: Inference) -> Fitted:
        recorded, (snapshot, notes) = problem.snapshot, without_disruptions(problem.snapshot)
        problem = replace(problem, snapshot=snapshot)
        falling = run_off_in(problem) is not None
        names = [name for name in self.members if falling or not MEMBERS[name].run_off]
        problems = {name: MEMBERS[name].problem(problem) for name in names}
        with progress_bar("Weighing the members", 1, inference.progress):
            found = in_threads(lambda name: self._weigh(problems[name], inference.seed), names)
        starts, evidence = (
            dict(zip(names, part, strict=True)) for part in zip(*found, strict=True)
        )
        if not np.isfinite(list(evidence.values())).any():
            raise InputError("No member of the model could be fitted. Try --model joint.")
        weights, fits = weights_from(evidence, problem.priors), {}
        for name in weights:
            member = problems[name]
            run, draws = draw_posterior(self.program(member), member, inference, starts[name])
            fitted = with_undated(self.fitted(member, run, draws), problem, inference)
            development = replace(fitted.forecast.development, snapshot=recorded)
            fits[name] = replace(fitted, forecast=replace(fitted.forecast, development=development))
        fitted = mixed(fits, weights, inference.seed)
        members = _members_table(fits, weights, inference.seed)
        notes += [*_disagreement_warning(members), *_run_off_warning(fits, weights)]
        fitted = replace(fitted, members=members, notes=(*notes, *fitted.notes))
        return self._finished(fitted, problem, inference, {name: starts[name] for name in weights})

    def _weigh(self, problem: Problem, seed: int) -> tuple[Approximation, float]:
        geometry = Geometry(with_chosen_priors(self.program(problem), problem))
        if problem.steady:
            geometry.uncentre_below(STILLED)
        rng = np.random.default_rng(seed)
        normal = approximate(geometry, rng)
        return Approximation(geometry, normal), log_evidence(geometry, normal, rng)

    def _finished(
        self,
        fitted: Fitted,
        problem: Problem,
        inference: Inference,
        starts: dict[str, Approximation],
    ) -> Fitted:
        return with_model_error(fitted, inference.model_error or 0, inference.seed)


class BlendModel(MovingModel):
    description = (
        "It is a mixture of the marked Cox model with moving and with fixed reporting, each with "
        "and without a run-off, weighted by how probable the data makes each."
    )
    members = tuple(MEMBERS)

    def _finished(
        self,
        fitted: Fitted,
        problem: Problem,
        inference: Inference,
        starts: dict[str, Approximation],
    ) -> Fitted:
        weights = dict(zip(fitted.members["member"], fitted.members["weight"], strict=True))
        sd = inference.model_error
        if sd is None:
            # A book that is regular, or whose reporting is steady, leaves less room for error.
            answer = IBNR(fitted.forecast, inference.seed)
            moving = sum(weight for name, weight in weights.items() if not MEMBERS[name].steady)
            sd = moving * min(float(problem.priors.model_error), answer.std / (answer.mean or 1))
        record = track_record(self, problem, starts, weights, sd, inference.seed)
        return replace(with_model_error(fitted, sd, inference.seed), track_record=record)


def _members_table(fits: dict[str, Fitted], weights: dict[str, float], seed: int) -> pd.DataFrame:
    answers = [IBNR(fit.forecast, seed).summary()[["mean", "5%", "95%"]] for fit in fits.values()]
    table = pd.DataFrame(
        {"member": list(fits), "weight": weights.values(), **pd.DataFrame(answers)}
    )
    return table.assign(assumes=[MEMBERS[name].assumes for name in fits])


def _disagreement_warning(members: pd.DataFrame) -> list[str]:
    """Warn if two members' 90% intervals do not even meet."""
    low, high = members.loc[members["95%"].idxmin()], members.loc[members["5%"].idxmax()]
    if low["95%"] >= high["5%"]:
        return []
    return [
        f"The members disagree: the {low['member']} one expects {low['mean']:,.0f} claims, and the "
        f"{high['member']} one {high['mean']:,.0f}. The data cannot tell whether claims or their "
        "reporting have changed. If you know that reporting did, give the date with "
        "--change-points; if the amount of business did, give --exposure."
    ]


def _run_off_warning(fits: dict[str, Fitted], weights: dict[str, float]) -> list[str]:
    falling = {name: weight for name, weight in weights.items() if MEMBERS[name].run_off}
    if not falling:
        return []
    left = fits[max(falling, key=falling.__getitem__)].parameters["in_force"][..., -1].mean()
    return [
        f"Claims seem to have fallen by about {1 - left:.0%}, while earlier ones were reported as "
        f"usual. The fit gives that a probability of {sum(falling.values()):.0%}. If less business "
        "was written, give --exposure. If new claims are being held up, the IBNR is too low: give "
        "that date with --change-points."
    ]
