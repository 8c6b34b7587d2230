"""The options of a fit, checked once."""

from dataclasses import dataclass
from typing import Any

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.exposure import DailySeries, as_exposure, read_covariates
from bayes_ibnr.models.spec import Model, choose_model
from bayes_ibnr.support.errors import InputError, check_choice, check_whole
from bayes_ibnr.support.limits import MAX_CHAINS, MAX_DRAWS, MAX_SEED
from bayes_ibnr.support.runtime import find_device


@dataclass(frozen=True, eq=False)
class Options:
    model: Model
    method: str
    valuation_date: Any
    exposure: DailySeries | None
    covariates: dict[str, DailySeries] | None
    start: Any
    reports_from: Any
    period: str | None
    draws: int
    chains: int
    seed: int
    device: str | None
    progress: bool | None


def check_options(
    claims: Claims,
    *,
    model: Any = None,
    method: str | None = None,
    valuation_date: Any = None,
    exposure: Any = None,
    covariates: Any = None,
    start: Any = None,
    reports_from: Any = None,
    period: str | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int = 0,
    device: str | None = None,
    progress: bool | None = None,
) -> Options:
    spec, method = choose_model(model, method)
    if covariates is not None and spec.name != "dynamic":
        raise InputError(f"The {spec.name} model takes no covariates. Choose the dynamic model.")
    if period is not None:
        check_choice("The period", period, PERIODS)
    find_device(device)
    chains = check_whole("chains", chains, 1, MAX_CHAINS)
    if draws is None:
        draws = 10_000 if method == "em" else 2000
    return Options(
        spec,
        method,
        valuation_date,
        as_exposure(exposure, claims._dialect),
        None if covariates is None else read_covariates(covariates, claims._dialect),
        start,
        reports_from,
        period,
        check_whole("draws", draws, 10 * chains, MAX_DRAWS),
        chains,
        check_whole("seed", seed, 0, MAX_SEED),
        device,
        progress,
    )
