"""What every way of fitting returns, and the steps that they share."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.posterior import Run, sample_posterior
from bayes_ibnr.models.dynamic import NO_OVERDISPERSION
from bayes_ibnr.models.latent import Latent
from bayes_ibnr.models.pascal_hmm import normal_residuals
from bayes_ibnr.prediction.forecast import Forecast, random_stream
from bayes_ibnr.prediction.hidden import Hidden, end_to_end, sample_hidden, side_by_side
from bayes_ibnr.prediction.options import Options


class Fitted(NamedTuple):
    parameters: dict[str, np.ndarray]  # by chain and draw
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics
    forecast: Forecast
    search: pd.DataFrame
    notes: tuple[str, ...] = ()


def forecast_from(
    options: Options, longest: int, development: Any, hidden: Hidden, **rest: Any
) -> Forecast:
    return Forecast(
        development=development,
        intensity=hidden.intensity,
        mean_intensity=hidden.mean_intensity,
        states=hidden.states[0],
        residuals=normal_residuals(hidden.below[0], hidden.above[0], options.seed),
        replicated=hidden.replicated,
        longest_delay=longest,
        tail_factor=options.model.tail_factor,
        **{"concentration": np.full((1, 1), NO_OVERDISPERSION), **rest},
    )


def sample(
    options: Options, counts: list[np.ndarray], used: Any, *problem: Any
) -> tuple[Run, Hidden, Any]:
    """The run, the hidden draws, and the parameters with chains and draws on one axis."""
    rng = random_stream(options.seed, "intensity")

    def digest(result: Any) -> tuple[np.ndarray, Hidden]:
        groups = zip([result] if isinstance(result, Latent) else result, counts, strict=True)
        hidden = side_by_side([sample_hidden(*group, 1, rng) for group in groups], used)
        return hidden.expected_ibnr.sum(1), hidden

    model, structure, inputs, start = problem
    run = sample_posterior(
        model,
        structure,
        inputs,
        start,
        digest,
        answer="expected_ibnr",
        chains=options.chains,
        draws=-(-options.draws // options.chains),
        seed=options.seed,
        progress=options.progress,
    )
    flat = {name: value.reshape(-1, *value.shape[2:]) for name, value in run.parameters.items()}
    return run, end_to_end(run.extras, len(flat["expected_ibnr"])), flat
