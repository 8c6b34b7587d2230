"""`fit`, `load`, `compare` and `backtest`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayes_ibnr.api.results import Backtest, Comparison, present_fit, presented
from bayes_ibnr.data.exposure import added_up, exposure_by_segment
from bayes_ibnr.data.reading import as_claims
from bayes_ibnr.evaluation.backtest import run_backtest
from bayes_ibnr.models.spec import Model, choose_model
from bayes_ibnr.output import saved
from bayes_ibnr.prediction.estimate import estimate, prepare
from bayes_ibnr.prediction.options import check_options
from bayes_ibnr.prediction.segments import estimate_segments
from bayes_ibnr.support.errors import InputError, check_whole
from bayes_ibnr.support.files import PathLike, paths_of
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS


def fit(
    claims: Any,
    *,
    valuation_date: Any = None,
    method: str | None = None,
    model: Model | PathLike | None = None,
    exposure: Any = None,
    covariates: Any = None,
    start: Any = None,
    reports_from: Any = None,
    period: str | None = None,
    by: str | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int = 0,
    device: str | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Any:
    """Fit the marked Cox model to the claims known at a date. Returns a `Fit`.

    Args:
        claims: The result of `read_claims`, or anything that it reads.
        valuation_date: The last day known, itself included; by default the last report date.
        method: "nuts" or "em"; by default NUTS where the model allows it.
        model: "dynamic", "joint", "paper", a `Model` or a TOML file. NUTS defaults to
            "dynamic" and EM to "joint".
        exposure: The result of `read_exposure`, or anything that it reads.
        covariates: A table of dates and numbers that drive arrivals in the dynamic model.
        start: The first occurrence date modelled.
        reports_from: The day from which reports are complete, for left-truncated data.
        period: "day", "week", "month", "quarter" or "year"; by default one that suits the data.
        by: A column of segments. Each gets its own fit, and a `SegmentedFit` is returned.
        draws: Over all chains; 2,000 by NUTS, which takes more if it needs them, and 10,000 by EM.
        device: "cpu", "gpu", "gpu:1" and so on.
        executor: Where segments run: a Dask client or address, or a `concurrent.futures`
            executor. By default, local processes.
        progress: Whether to show progress; by default, in a terminal or a notebook.
    """
    claims = as_claims(claims)
    inputs = paths_of(claims, exposure, covariates, model)
    exposures = None if by is None else exposure_by_segment(exposure, by, claims._dialect)
    options = check_options(
        claims,
        model=model,
        method=method,
        valuation_date=valuation_date,
        exposure=added_up(list(exposures.values())) if exposures else exposure,
        covariates=covariates,
        start=start,
        reports_from=reports_from,
        period=period,
        draws=draws,
        chains=chains,
        seed=seed,
        device=device,
        progress=progress,
    )
    if by is not None:
        return present_fit(estimate_segments(claims, options, by, exposures, executor), inputs)
    if executor is not None:
        raise InputError("One fit runs in one process. An executor or scheduler needs --by (by=).")
    known, snapshot, notes = prepare(claims, options)
    return present_fit(estimate(snapshot, options, known.rows, notes, claims._table.name), inputs)


def load(path: PathLike) -> Any:
    """The `Fit` or `SegmentedFit` that `save` wrote. It predicts the same draws."""
    return present_fit(saved.read(path)[0])


def compare(
    claims: Any,
    *,
    model: Model | PathLike = "joint",
    horizon_days: int | None = None,
    **options: Any,
) -> Comparison:
    """Fit by EM and by NUTS, and set the two predictions side by side.

    The joint model is fitted both ways. "paper" and "dynamic" each take one method, and the joint
    model then serves for the other. The other options are those of `fit`.
    """
    if options.keys() & {"method", "by"}:
        raise InputError(
            "compare uses both methods on the whole portfolio. Leave out method and by."
        )
    if horizon_days is not None:
        check_whole("The horizon", horizon_days, 1, MAX_HORIZON_DAYS)
    claims, spec = as_claims(claims), choose_model(model, None)[0]
    other = Model("joint", tail_factor=spec.tail_factor)
    bayes = fit(claims, model=other if spec.name == "paper" else spec, method="nuts", **options)
    options["covariates"] = None
    mle = fit(claims, model=other if spec.name == "dynamic" else spec, method="em", **options)
    return presented(
        Comparison, Comparison(mle, bayes, horizon_days), bayes._inputs + paths_of(model)
    )


def backtest(
    claims: Any,
    *,
    valuation_dates: Sequence[Any],
    horizon_days: int,
    model: Any = None,
    grains: Sequence[int] | None = None,
    data_until: Any = None,
    checkpoints: PathLike | None = None,
    executor: Any = None,
    **options: Any,
) -> Backtest:
    """Refit at past dates, and score each model and chain ladder against what was reported later.

    Args:
        model: As for `fit`; or a list of models, or a mapping of names to models.
        grains: The lengths in days of the chain ladder's periods; by default one that suits.
        data_until: The day to which the data is complete; by default its last date.
        checkpoints: A folder that keeps each finished fit's score, so that a rerun resumes.
        executor, options: As for `fit`.
    """
    if options.keys() & {"valuation_date", "by"}:
        raise InputError(
            "backtest takes valuation_dates, and fits the whole portfolio. Leave out "
            "valuation_date and by."
        )
    claims = as_claims(claims)
    listed = model if isinstance(model, list | tuple) else [model]
    pairs = list(model.items()) if isinstance(model, Mapping) else [(None, item) for item in listed]
    models = {}
    for name, item in pairs:
        checked = check_options(claims, model=item, **options)
        name = name or (Path(item).stem if isinstance(item, str | Path) else checked.model.name)
        if name in models:
            raise InputError(f"Two models are called {name!r}. Give a mapping of names to models.")
        models[str(name)] = checked
    if not models:
        raise InputError("A backtest needs at least one model.")
    dates = [valuation_dates] if isinstance(valuation_dates, str) else list(valuation_dates)
    scores = run_backtest(
        claims, models, dates, horizon_days, grains, data_until, checkpoints, executor
    )
    files = options.get("exposure"), options.get("covariates"), *(item for _, item in pairs)
    return presented(Backtest, scores, paths_of(claims, *files))
