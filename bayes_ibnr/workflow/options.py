"""The options of a fit, checked once."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.data.table import NO_DIALECT
from bayes_ibnr.models.base import Inference
from bayes_ibnr.models.catalogue import ModelLike, choose_model, model_for
from bayes_ibnr.models.settings import Model
from bayes_ibnr.reading.exposure import as_exposure, read_covariates
from bayes_ibnr.reading.formula import Formula, formula_text
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_whole
from bayes_ibnr.support.files import paths_of
from bayes_ibnr.support.limits import MAX_CHAINS, MAX_DRAWS, MAX_SEED
from bayes_ibnr.support.runtime import find_device


@dataclass(frozen=True, eq=False)
class Options:
    model: Model
    method: str
    valuation_date: DateLike | None
    exposure: DailySeries | None
    covariates: dict[str, DailySeries] | None
    start: DateLike | None
    reports_from: DateLike | None
    period: str | None
    draws: int
    chains: int
    seed: int
    device: str | None
    progress: bool | None
    inputs: tuple[Path, ...]
    model_error: float | None = None
    features: str | None = None

    @property
    def inference(self) -> Inference:
        return Inference(
            self.method, self.draws, self.chains, self.seed, self.progress, self.model_error
        )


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


def check_options(
    claims: Claims | Amounts,
    *,
    model: ModelLike | None = None,
    method: str | None = None,
    valuation_date: DateLike | None = None,
    exposure: Source | DailySeries | None = None,
    covariates: Source | None = None,
    start: DateLike | None = None,
    reports_from: DateLike | None = None,
    period: str | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int = 0,
    device: str | None = None,
    progress: bool | None = None,
    model_error: float | None = None,
    features: Formula | None = None,
) -> Options:
    spec, method = choose_model(model, method)
    if isinstance(claims, Claims):
        spec.check_for_counts()
    else:
        spec.check_for_triangle()
    if covariates is not None and not model_for(spec).takes_covariates:
        raise InputError(f"The {spec.name} model takes no covariates. Choose the dynamic model.")
    if features is not None and not model_for(spec).takes_covariates:
        subject = f"The {spec.name} model"
        raise InputError(
            f"{subject} takes no features. Choose the default model, by NUTS or Laplace."
        )
    if period is not None:
        check_choice("The period", period, PERIODS)
    if (
        model_error is not None
        and check_number("model_error", model_error, 0, 1)
        and method == "em"
    ):
        raise InputError("EM takes its estimates as the truth, so it has no use for --model-error.")
    find_device(device)
    dialect = claims.dialect if isinstance(claims, Claims) else NO_DIALECT
    chains = check_whole("chains", chains, 1, MAX_CHAINS)
    if draws is None:
        draws = 10_000 if method == "em" else 2000
    return Options(
        spec,
        method,
        valuation_date,
        as_exposure(exposure, dialect),
        None if covariates is None else read_covariates(covariates, dialect),
        start,
        reports_from,
        period,
        check_whole("draws", draws, 10 * chains, MAX_DRAWS),
        chains,
        check_whole("seed", seed, 0, MAX_SEED),
        device,
        progress,
        paths_of(claims, exposure, covariates, model, spec),
        model_error,
        None if features is None else formula_text(features),
    )
