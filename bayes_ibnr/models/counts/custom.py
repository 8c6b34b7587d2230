"""A user's function behind the interface: what it is given, and what it must give back."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.inference.density import Program, Site
from bayes_ibnr.inference.posterior import Inference, Run
from bayes_ibnr.models.base import CountModel, Draws, Fitted, Problem
from bayes_ibnr.models.counts.dynamic.arrays import Grid
from bayes_ibnr.models.counts.dynamic.model import DynamicModel, grid_of
from bayes_ibnr.models.counts.dynamic.priors import in_calendar_time
from bayes_ibnr.models.counts.dynamic.start import Start, starting_values
from bayes_ibnr.models.counts.joint.arrays import JointData, joint_data
from bayes_ibnr.models.counts.joint.model import JointModel
from bayes_ibnr.models.parts.prior_distributions import SITES
from bayes_ibnr.models.parts.priors import Priors
from bayes_ibnr.models.parts.user_program import Hierarchy, Traced, traced
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.latent import Delay, Latent
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.runtime import computing, pad

_EXPECTED = (
    "It must take one argument, the book, and return what bi.parts.observe_triangle or "
    "bi.parts.observe_claims returns; see docs/own-model.md."
)


class ModelInputs:
    """What a user's function is given: the claims known at the valuation date, as arrays."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.priors = problem, problem.priors

    @cached_property
    def grid(self) -> Grid:
        """The arrays that the parts of the dynamic model take."""
        return grid_of(self._problem)

    @cached_property
    def data(self) -> JointData:
        """The arrays that the parts of the joint model take."""
        return joint_data(self._problem.snapshot, self._problem.borrowed)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The start of each period of `data`; its padding repeats the last."""
        edges = self._problem.snapshot.edges
        return to_dates(pad(edges[:-1], len(self.data.counts), edges[-2]))


@dataclass(frozen=True, eq=False)
class _TracedModel:
    """A function that has been run once, and the built-in model whose likelihood it ends in."""

    program: Program
    family: CountModel
    trace: Traced


class CustomModel(CountModel):
    description = "It is a NumPyro function of the user's own, built on the library's likelihood."
    takes_covariates = True
    dimensions: ClassVar = {**JointModel.dimensions, **DynamicModel.dimensions}

    def program(self, problem: Problem) -> Program:
        return _checked(problem).program

    def forecast(self, problem: Problem, draws: Draws) -> Forecast:
        return _checked(problem).family.forecast(problem, draws)

    def fitted(self, problem: Problem, run: Run, draws: Draws, inference: Inference) -> Fitted:
        return _checked(problem).family.fitted(problem, run, draws, inference)

    def by_period(self, problem: Problem, by_row: np.ndarray) -> np.ndarray:
        return _checked(problem).family.by_period(problem, by_row)

    def values_per_draw(self, problem: Problem) -> int:
        return DynamicModel().values_per_draw(problem)

    def priors(self, problem: Problem) -> Priors:
        return in_calendar_time(problem)

    def fingerprint(self, problem: Problem) -> str:
        with computing():
            return _checked(problem).trace.fingerprint()


@functools.lru_cache(maxsize=4)
def _checked(problem: Problem) -> _TracedModel:
    function, label, book = problem.settings.function, problem.settings.label, ModelInputs(problem)
    if not callable(function):
        raise InputError("A custom model needs its function. A saved fit does not hold that code.")
    found = traced(function, book, label, _EXPECTED)
    latent, sites = found.result, found.sites
    if not isinstance(latent, Latent) or latent.reporting is None:
        raise InputError(f"The model {label} returned {type(latent).__name__}. {_EXPECTED}")
    _check_sites(problem, sites, found.free)
    family = JointModel() if isinstance(latent.reporting, Delay) else DynamicModel()
    start, *rivals = _starts(problem, book, sites)
    program = Program(lambda _, __: Hierarchy(function)(book), None, None, start, tuple(rivals))
    return _TracedModel(program, family, found)


def _starts(problem: Problem, book: ModelInputs, sites: dict[str, Site]) -> list[Start]:
    """Return the dynamic model's starts, for those of its parts that the function uses."""
    ours = {name for name, site in sites.items() if site.get("infer", {}).get("role")}
    if "log_rate" in sites and not sites["log_rate"]["value"].shape:
        ours.add("log_rate")
    starts = [{"log_rate": np.log(problem.priors.rate)}]
    if ours & {"level_terms", "stall_terms"}:
        starts = starting_values(book.grid, problem.snapshot)
    return [{name: start[name] for name in start if name in ours} for start in starts]


def _check_sites(problem: Problem, sites: dict[str, Site], free: list[str]) -> None:
    label = problem.settings.label
    if not free:
        raise InputError(f"The model {label} samples nothing. Give it at least one parameter.")
    for name, prior in problem.settings.priors.items():
        if isinstance(prior, str) and name not in SITES and name not in free:
            check_choice(f"A site of the model {label}", name, free)
    if problem.snapshot.features and "profiles" not in sites:
        raise InputError(
            f"The model {label} does not use the features; bi.parts.observe_triangle would."
        )
    if problem.snapshot.covariates and "covariates" not in sites:
        raise InputError(
            f"The model {label} does not use the covariates; bi.parts.sample_rate would."
        )
