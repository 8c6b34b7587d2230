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
from bayes_ibnr.inference.approximate import approximate_posterior
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.laplace import Normal, draw
from bayes_ibnr.inference.nuts import sample_posterior
from bayes_ibnr.inference.posterior import Answer, Inference, Run
from bayes_ibnr.models.parts.prior_distributions import SITES, with_priors
from bayes_ibnr.models.parts.priors import Priors, priors_for
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.forecast import Forecast, random_stream
from bayes_ibnr.predict.hidden import Hidden, end_to_end, sample_hidden, side_by_side
from bayes_ibnr.predict.latent import Clock, Delay, Latent
from bayes_ibnr.support.deferred import Deferred
from bayes_ibnr.support.errors import InputError

ANSWER = "expected_ibnr"
POSTERIORS = {"nuts": sample_posterior, "laplace": approximate_posterior}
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
        """The longest delay in days. Beyond it the data is silent."""
        return max(self.snapshot.longest_delay, self.borrowed.longest_delay if self.borrowed else 0)


class Draws(NamedTuple):
    """The hidden quantities of every row, padding included, and the reporting, by draw."""

    hidden: Hidden
    reporting: Delay | Clock
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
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
    log_densities: Float[np.ndarray, "chains draws periods"] | None = None  # as in `Hidden`


class BayesianModel(ABC, Generic[Known, Sampled, Predicted]):
    """A model that turns what is known into draws from a posterior, and those into a forecast."""

    methods: ClassVar[tuple[str, ...]] = tuple(POSTERIORS)  # the first is the default

    @abstractmethod
    def fit(self, problem: Known, inference: Inference) -> object: ...

    @abstractmethod
    def forecast(self, problem: Known, draws: Sampled) -> Predicted: ...


class CountModel(BayesianModel[Problem, Draws, Forecast]):
    """A model of claim counts. Its program observes the site `reported`, and returns a `Latent`."""

    description: ClassVar[str]
    takes_covariates: ClassVar[bool] = False  # and features
    dimensions: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # of its parameters, for ArviZ

    @abstractmethod
    def program(self, problem: Problem) -> Program: ...

    def fit(self, problem: Problem, inference: Inference, program: Program | None = None) -> Fitted:
        program = with_chosen_priors(program or self.program(problem), problem)
        run = POSTERIORS[inference.method](program, _answer(inference.seed), inference)
        draws = _joined(run.extras, run.parameters[ANSWER].size, inference.seed)
        return self.fitted(problem, run, draws, inference)

    def fitted(self, problem: Problem, run: Run, draws: Draws, inference: Inference) -> Fitted:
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
        """Return the scales that are used, for the period of the fit."""
        return problem.priors

    def members(self, forecast: Forecast) -> dict[str, tuple[float, str]]:
        """Return the weight and the assumption of each forecast that this one stacks."""
        return {}

    def error_sd(self, problem: Problem, stated: float | None = None) -> float:
        """Return the standard deviation of the factor for the model's own error."""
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
        """Return the standard errors of maximum likelihood estimates."""
        raise InputError("This model's estimates maximise no one likelihood. Use the joint model.")

    def fingerprint(self, problem: Problem) -> str:
        """Return what decides a fit besides the data, the settings and the versions."""
        return ""


def draws_from(geometry: Geometry, normal: Normal, size: int, seed: int) -> Draws:
    """Return draws of an approximation."""
    digest = _answer(seed).digest
    batches = draw(geometry, normal, size, np.random.default_rng(seed)).batches
    return _joined([digest(batch.result)[1] for batch in batches], size, seed)


def with_chosen_priors(program: Program, problem: Problem) -> Program:
    priors = problem.settings.priors
    # A start that was made for the usual priors may lie outside the support of others.
    replaced = {
        site
        for name, prior in priors.items()
        if isinstance(prior, str)
        for site in SITES.get(name, (name,))
    }
    start, *rivals = (
        {site: value for site, value in values.items() if site not in replaced}
        for values in (program.start, *program.rivals)
    )
    function = with_priors(program.function, priors)
    return program._replace(function=function, start=start, rivals=tuple(rivals))


def _answer(seed: int) -> Answer:
    rng = random_stream(seed, "intensity")

    def digest(latent: Latent) -> tuple[np.ndarray, tuple[Hidden, Delay | Clock | None]]:
        hidden = side_by_side([sample_hidden(rows, 1, rng) for rows in latent.in_order])
        return hidden.expected_ibnr.sum(1), (hidden, jax.device_get(latent.reporting))

    # Each of these is a function of one other site.
    restated = "concentration", "movement", "event_hazard"
    return Answer(ANSWER, digest, "expected IBNR", restated, ("state_means",))


def _joined(batches: Sequence[Any], size: int, seed: int) -> Draws:
    hidden, reporting = zip(*batches, strict=True)
    joined = jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *reporting)
    return Draws(end_to_end(list(hidden), size), joined, seed)
