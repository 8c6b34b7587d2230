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
