"""The default model behind the interface."""

from dataclasses import replace

import numpy as np

from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.laplace import Approximation, approximate
from bayes_ibnr.models.base import Fitted, Inference, Problem, draw_posterior, with_chosen_priors
from bayes_ibnr.models.counts.blend.track_record import track_record
from bayes_ibnr.models.counts.dynamic.model import DynamicModel
from bayes_ibnr.support.progress import progress_bar


class BlendModel(DynamicModel):
    description = f"{DynamicModel.description} One factor allows for the model's own error."

    def default_error(self, problem: Problem) -> float:
        return float(problem.priors.model_error)

    def fit(self, problem: Problem, inference: Inference) -> Fitted:
        """The track record starts from the same approximation as the fit does."""
        program = self.program(problem)
        with progress_bar("Finding the mode", 1, inference.progress):
            geometry = Geometry(with_chosen_priors(program, problem))
            start = Approximation(
                geometry, approximate(geometry, np.random.default_rng(inference.seed))
            )
        fitted = self.fitted(problem, *draw_posterior(program, problem, inference, start))
        return replace(fitted, track_record=track_record(self, problem, start, inference))
