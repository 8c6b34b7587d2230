"""The default model behind the interface."""

from dataclasses import replace

import numpy as np

from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.laplace import Approximation, approximate
from bayes_ibnr.models.base import Fitted, Inference, Problem, draw_posterior, with_chosen_priors
from bayes_ibnr.models.counts.blend.guard import with_guard
from bayes_ibnr.models.counts.blend.track_record import track_record
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.guard import MEMBER
from bayes_ibnr.support.deferred import Deferred
from bayes_ibnr.support.progress import progress_bar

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
        """The track record starts from the same approximation as the fit does."""
        program = self.program(problem)
        with progress_bar("Finding the mode", 1, inference.progress):
            geometry = Geometry(with_chosen_priors(program, problem))
            start = Approximation(
                geometry, approximate(geometry, np.random.default_rng(inference.seed))
            )
        run, draws = draw_posterior(program, problem, inference, start)
        fitted = self.fitted(problem, run, draws)
        return replace(
            fitted,
            forecast=with_guard(fitted.forecast, problem, draws),
            hindcasts=Deferred(lambda: track_record(self, problem, start, inference)),
        )
