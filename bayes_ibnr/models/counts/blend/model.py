"""The default model behind the interface."""

from dataclasses import replace

from bayes_ibnr.models.base import Fitted, Inference, Problem, draw_posterior
from bayes_ibnr.models.counts.blend.guard import with_guard
from bayes_ibnr.models.counts.blend.track_record import track_record
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.guard import MEMBER
from bayes_ibnr.support.deferred import Deferred

ASSUMPTIONS = {
    "dynamic": DynamicModel.description,
    MEMBER: "Outside events, claims go on being reported as they were on the latest diagonals.",
}


def weights_of(forecast: Forecast) -> dict[str, float]:
    if forecast.guard is None:
        return {"dynamic": 1.0}
    return {"dynamic": 1 - float(forecast.guard.weight), MEMBER: float(forecast.guard.weight)}


class BlendModel(DynamicModel):
    description = (
        f"{DynamicModel.description} A chain ladder takes up to half of the draws, while its own "
        "forecasts hold. One factor allows for the model's own error."
    )

    def error_sd(self, problem: Problem, stated: float | None = None) -> float:
        return float(problem.priors.model_error) if stated is None else stated

    def fit(self, problem: Problem, inference: Inference) -> Fitted:
        run, draws = draw_posterior(self.program(problem), problem, inference)
        fitted, start = self.fitted(problem, run, draws), run.approximation
        return replace(
            fitted,
            forecast=with_guard(fitted.forecast, problem, draws),
            hindcasts=Deferred(lambda: track_record(self, problem, start, inference)),
        )
