"""The one interface: from a snapshot to a NumPyro function, and from its draws to a forecast."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.data.borrowing import Borrowed
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.laplace import Normal, draw
from bayes_ibnr.inference.methods import POSTERIORS
from bayes_ibnr.inference.posterior import Digest, Run
from bayes_ibnr.models.parts.prior_distributions import SITES, with_priors
from bayes_ibnr.models.parts.priors import Priors, priors_for
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.forecast import Forecast, random_stream
from bayes_ibnr.predict.hidden import Hidden, end_to_end, sample_hidden, side_by_side
from bayes_ibnr.predict.latent import Clock, Delay, Latent
from bayes_ibnr.support.deferred import Deferred
from bayes_ibnr.support.errors import InputError

ANSWER = "expected_ibnr"
Known = TypeVar("Known")
Sampled = TypeVar("Sampled")
Predicted = TypeVar("Predicted")


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a model may know."""

    snapshot: Snapshot
    settings: Model
    borrowed: Borrowed | None = None
    window: int | None = None  # that of another fit, whose compiled program can then be shared
    undated: tuple[int, int] = (0, 0)  # among the latest reports: those with no date, and the rest

    @cached_property
    def priors(self) -> Priors:
        return priors_for(self.snapshot, self.settings.priors)

    @property
    def longest_delay(self) -> int:
        """In days. Beyond it the data is silent."""
        return max(self.snapshot.longest_delay, self.borrowed.longest_delay if self.borrowed else 0)


class Inference(NamedTuple):
    """How to fit. `draws` counts those of all chains."""

    method: str
    draws: int
    chains: int
    seed: int
    progress: bool | None = False
    model_error: float | None = None  # its standard deviation; None leaves it to the model


class Draws(NamedTuple):
    """The hidden quantities of every row, padding included, and the reporting, by draw."""

    hidden: Hidden
    reporting: Delay | Clock
    seed: int


@dataclass(frozen=True, eq=False)
class Fitted:
    """What fitting gives. Parameters, statistics and log priors are by chain and draw."""

    forecast: Forecast
    diagnostics: Diagnostics
    parameters: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    log_priors: dict[str, np.ndarray] = field(default_factory=dict)
    search: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    hindcasts: Deferred[pd.DataFrame] | None = None
    model_error: float = 0.0
    log_densities: Float[np.ndarray, "chains draws periods"] | None = None  # as in `Hidden`


class BayesianModel(ABC, Generic[Known, Sampled, Predicted]):
    """From what is known to a NumPyro function, and from its draws to a forecast."""

    @abstractmethod
    def program(self, problem: Known) -> Program: ...

    @abstractmethod
    def forecast(self, problem: Known, draws: Sampled) -> Predicted: ...


class CountModel(BayesianModel[Problem, Draws, Forecast]):
    """A model of claim counts. Its program observes the site `reported`, and returns a `Latent`."""

    description: ClassVar[str]
    methods: ClassVar[tuple[str, ...]] = tuple(POSTERIORS)  # the first is the default
    takes_covariates: ClassVar[bool] = False  # and features
    dimensions: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # of its parameters, for ArviZ

    def fit(self, problem: Problem, inference: Inference) -> Fitted:
        return self.fit_program(problem, self.program(problem), inference)

    def fit_program(self, problem: Problem, program: Program, inference: Inference) -> Fitted:
        return self.fitted(problem, *draw_posterior(program, problem, inference))

    def fitted(self, problem: Problem, run: Run, draws: Draws) -> Fitted:
        parameters, forecast = dict(run.parameters), self.forecast(problem, draws)
        # The forecast's tail may differ from the likelihood's, and the answer is the forecast's.
        parameters[ANSWER] = forecast.expected.reshape(parameters[ANSWER].shape)
        densities = self.by_period(problem, draws.hidden.log_densities)
        return Fitted(
            forecast,
            run.diagnostics,
            parameters,
            run.statistics,
            run.log_priors,
            log_densities=densities.reshape(*parameters[ANSWER].shape, -1),
        )

    def priors(self, problem: Problem) -> Priors:
        """The scales that are used, for the period of the fit."""
        return problem.priors

    def error_sd(self, problem: Problem, stated: float | None = None) -> float:
        """The standard deviation of the factor for the model's own error."""
        return stated or 0.0

    def values_per_draw(self, problem: Problem) -> int:
        """About how many numbers each draw holds in memory."""
        return problem.snapshot.periods

    def by_period(
        self, problem: Problem, by_row: Float[np.ndarray, "draws rows"]
    ) -> Float[np.ndarray, "draws periods"]:
        """Return the rows of the periods that are modelled one by one, without the padding."""
        return by_row[:, : problem.snapshot.periods]

    def standard_errors(
        self, problem: Problem, estimates: Mapping[str, np.ndarray]
    ) -> pd.DataFrame:
        """Of maximum likelihood estimates."""
        raise InputError("This model's estimates maximise no one likelihood. Use the joint model.")

    def fingerprint(self, problem: Problem) -> str:
        """What decides a fit besides the data, the settings and the versions."""
        return ""


def run_program(program: Program, digest: Digest, answer: str, inference: Inference) -> Run:
    """Draw from the posterior of any model. The bootstrap leaves a model of money to Laplace."""
    return POSTERIORS.get(inference.method, POSTERIORS["laplace"])(
        program,
        digest,
        answer=answer,
        chains=inference.chains,
        draws=-(-inference.draws // inference.chains),
        seed=inference.seed,
        progress=inference.progress,
    )


def draw_posterior(program: Program, problem: Problem, inference: Inference) -> tuple[Run, Draws]:
    program = with_chosen_priors(program, problem)
    run = run_program(program, _digest(inference.seed), ANSWER, inference)
    return run, _joined(run.extras, run.parameters[ANSWER].size, inference.seed)


def draws_from(geometry: Geometry, normal: Normal, size: int, seed: int) -> Draws:
    """Draws of an approximation."""
    digest = _digest(seed)
    batches = draw(geometry, normal, size, np.random.default_rng(seed)).batches
    return _joined([digest(batch.result)[1] for batch in batches], size, seed)


def with_chosen_priors(program: Program, problem: Problem) -> Program:
    priors = problem.settings.priors
    # A start that was made for the usual priors may lie outside the support of others.
    replaced = {
        site
        for name, law in priors.items()
        if isinstance(law, str)
        for site in SITES.get(name, (name,))
    }
    start, *rivals = (
        {site: value for site, value in values.items() if site not in replaced}
        for values in (program.start, *program.rivals)
    )
    function = with_priors(program.function, priors)
    return program._replace(function=function, start=start, rivals=tuple(rivals))


def _digest(seed: int) -> Digest:
    rng = random_stream(seed, "intensity")

    def digest(latent: Latent) -> tuple[np.ndarray, tuple[Hidden, Delay | Clock | None]]:
        hidden = side_by_side([sample_hidden(rows, 1, rng) for rows in latent.in_order])
        return hidden.expected_ibnr.sum(1), (hidden, jax.device_get(latent.reporting))

    return digest


def _joined(batches: Sequence[Any], size: int, seed: int) -> Draws:
    hidden, reporting = zip(*batches, strict=True)
    joined = jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *reporting)
    return Draws(end_to_end(list(hidden), size), joined, seed)
