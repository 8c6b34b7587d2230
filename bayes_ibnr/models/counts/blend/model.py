"""The default model behind the interface."""

from dataclasses import replace

from bayes_ibnr.inference.posterior import Inference, Run
from bayes_ibnr.models.base import Draws, Fitted, Problem
from bayes_ibnr.models.counts.blend.guard import with_guard
from bayes_ibnr.models.counts.blend.track_record import track_record
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.support.deferred import Deferred


class BlendModel(DynamicModel):
    description = (
        f"{DynamicModel.description} A chain ladder takes up to half of the draws, while its own "
        "forecasts hold. One factor allows for the model's own error."
    )

    def error_sd(self, problem: Problem, stated: float | None = None) -> float:
        return float(problem.priors.model_error) if stated is None else stated

    def fitted(self, problem: Problem, run: Run, draws: Draws, inference: Inference) -> Fitted:
        fitted, start = super().fitted(problem, run, draws, inference), run.approximation
        return replace(
            fitted,
            forecast=with_guard(fitted.forecast, problem, draws),
            hindcasts=Deferred(lambda: track_record(self, problem, start, inference)),
        )
