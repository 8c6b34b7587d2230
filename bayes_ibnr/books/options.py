"""The options of a fit, checked once."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict

from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.data.table import NO_DIALECT
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.catalogue import ModelLike, choose_model, model_for
from bayes_ibnr.models.settings import TRIANGLE_PRIORS, Model
from bayes_ibnr.reading.exposure import as_exposure, read_covariates
from bayes_ibnr.reading.formula import Formula, formula_text
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.support.errors import (
    InputError,
    check_choice,
    check_number,
    check_unused,
    check_whole,
)
from bayes_ibnr.support.files import paths_of
from bayes_ibnr.support.limits import MAX_CHAINS, MAX_DRAWS, MAX_SEED
from bayes_ibnr.support.runtime import find_device


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `fit`, which `check_options` has checked and read."""

    model: Model
    method: str
    draws: int
    inputs: tuple[Path, ...]  # the files that were read
    valuation_date: DateLike | None = None
    exposure: DailySeries | None = None
    covariates: dict[str, DailySeries] | None = None
    start: DateLike | None = None
    reports_from: DateLike | None = None
    period: str | None = None
    chains: int = 4
    seed: int = 0
    device: str | None = None
    progress: bool | None = None
    model_error: float | None = None
    features: str | None = None

    @property
    def inference(self) -> Inference:
        return Inference(*(getattr(self, name) for name in Inference._fields))


class FitOptions(TypedDict, total=False):
    """The options of `fit` that the other functions pass on."""

    exposure: Source | DailySeries | None
    covariates: Source | None
    start: DateLike | None
    reports_from: DateLike | None
    period: str | None
    draws: int | None
    chains: int
    seed: int
    device: str | None
    progress: bool | None
    model_error: float | None
    features: Formula | None


class DatedOptions(FitOptions, total=False):
    valuation_date: DateLike | None


class ModelOptions(DatedOptions, total=False):
    method: str | None
    model: ModelLike | None


def check_options(claims: Claims | Amounts, **given: Any) -> Options:
    """Check the options of `fit`, and read the files that they name."""
    chosen, method, draws = (given.pop(name, None) for name in ("model", "method", "draws"))
    model, method = choose_model(chosen, method, isinstance(claims, Amounts))
    if isinstance(claims, Claims):
        check_priors_unused("a triangle of amounts", TRIANGLE_PRIORS, model)
    inputs = paths_of(claims, given.get("exposure"), given.get("covariates"), chosen, model)
    draws = (10_000 if method == "em" else 2000) if draws is None else draws
    options = Options(model, method, draws, inputs, **given)
    for name in ("covariates", "features"):
        if given.get(name) is not None and not model_for(model).takes_covariates:
            raise InputError(
                f"The {model.name} model takes no {name}. Choose the default model, by NUTS or "
                "Laplace."
            )
    if options.period is not None:
        check_choice("The period", options.period, PERIODS)
    if options.model_error is not None and check_number("model_error", options.model_error, 0, 1):
        check_unused(
            "EM takes its estimates as the truth, so it", ["model_error"] * (method == "em")
        )
    find_device(options.device)
    dialect = claims.dialect if isinstance(claims, Claims) else NO_DIALECT
    covariates, features = given.get("covariates"), given.get("features")
    chains = check_whole("chains", options.chains, 1, MAX_CHAINS)
    return replace(
        options,
        exposure=as_exposure(options.exposure, dialect),
        covariates=None if covariates is None else read_covariates(covariates, dialect),
        draws=check_whole("draws", draws, 10 * chains, MAX_DRAWS),
        chains=chains,
        seed=check_whole("seed", options.seed, 0, MAX_SEED),
        features=None if features is None else formula_text(features),
    )


def check_priors_unused(subject: str, names: Collection[str], model: Model) -> None:
    for prior in filter(names.__contains__, model.priors):
        raise InputError(f"The prior {prior} is one of {subject}. Leave it out.")
