"""What a method of fitting is given and what it returns, for any NumPyro function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from bayes_ibnr.inference.density import Evaluation
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.laplace import Approximation


class Inference(NamedTuple):
    """How to fit. `draws` counts those of all chains."""

    method: str
    draws: int
    chains: int
    seed: int
    progress: bool | None = False
    model_error: float | None = None  # its standard deviation; None leaves it to the model

    @property
    def draws_per_chain(self) -> int:
        return -(-self.draws // self.chains)

    @property
    def settings(self) -> dict[str, Any]:
        """The fields that decide the draws."""
        return {name: value for name, value in self._asdict().items() if name != "progress"}


class Answer(NamedTuple):
    """The quantity by which a fit is judged most strictly. Every scalar site is monitored too."""

    name: str
    # From a batch of the model's results, it returns the answers and whatever else to keep.
    digest: Callable[[Any], tuple[np.ndarray, object]]
    words: str = ""  # for messages, where the name would not serve
    unmonitored: tuple[str, ...] = ()
    monitored_vectors: tuple[str, ...] = ()


class Run(NamedTuple):
    """Parameters and statistics are by chain and draw. `extras` has an entry for each batch."""

    parameters: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics
    extras: list[Any]
    log_priors: dict[str, np.ndarray]  # by site
    approximation: Approximation  # that the draws are from, or that the chains began at

    @property
    def groups(self) -> dict[str, dict[str, np.ndarray]]:
        """The draws under the names of ArviZ's groups."""
        groups = self.parameters, self.statistics, self.log_priors
        return dict(zip(("posterior", "sample_stats", "log_prior"), groups, strict=True))

    def joined_extras(self) -> Any:
        """Return the extras as one tree of arrays, whose first axis is that of all the draws."""
        size = np.prod(next(iter(self.parameters.values())).shape[:2])
        return jax.tree.map(lambda *batches: np.concatenate(batches)[:size], *self.extras)


def digested(
    evaluations: list[Evaluation], chains: int, draws: int, answer: Answer
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], list[object]]:
    """Return parameters and log priors by chain and draw, and what is kept of each batch."""
    batches, extras = [], []
    for values, result, _ in evaluations:
        values[answer.name], extra = answer.digest(result)
        batches.append(values)
        extras.append(extra)

    def by_chain(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts)[: chains * draws].reshape(chains, draws, *parts[0].shape[1:])

    parameters = jax.tree.map(by_chain, *batches)
    return parameters, parameters.pop("log_priors"), extras
