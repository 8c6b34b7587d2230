"""The one allowance for a model's own error, and the steps from a posterior to an answer."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.forecast import random_stream


def error_factors(sd: float, shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Draw lognormal factors with a mean of 1 and this standard deviation."""
    variance = np.log1p(sd**2)
    return random_stream(seed, "model error").lognormal(-variance / 2, np.sqrt(variance), shape)


def steps_table(answers: Mapping[str, Distribution]) -> pd.DataFrame:
    rows = {name: answer.summary()[["mean", "sd", "5%", "95%"]] for name, answer in answers.items()}
    return pd.DataFrame(rows).T.rename_axis("step")


def all_steps(earlier: pd.DataFrame, answer: Distribution, known: bool) -> pd.DataFrame:
    """`known` says whether `earlier` holds all the steps that there were."""
    last = "with the model's error" if len(earlier) else "posterior predictive"
    return pd.concat([earlier, steps_table({last if known else "answer": answer})]).rename_axis(
        "step"
    )
