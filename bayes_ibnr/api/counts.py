"""`fit`, `load`, `compare` and `backtest`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, overload

from bayes_ibnr.api.money import book_of
from bayes_ibnr.api.results import Backtest, Comparison, Fit, Reserve, SegmentedFit, public
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.exposure import DailySeries, added_up
from bayes_ibnr.data.ledger import Payments
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.models.catalogue import ModelLike, choose_model, counterpart, model_for
from bayes_ibnr.reading.claims.extract import outcomes_known_until
from bayes_ibnr.reading.exposure import exposure_by_segment
from bayes_ibnr.reading.formula import Formula
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.reading.triangles.choice import HoldsMoneyError
from bayes_ibnr.storage import saved
from bayes_ibnr.support.errors import InputError, check_whole
from bayes_ibnr.support.files import PathLike, paths_of
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.tasks import Executor
from bayes_ibnr.workflow.backtest import checked_days, run_backtest
from bayes_ibnr.workflow.books.counts import CountBook
from bayes_ibnr.workflow.options import DatedOptions, FitOptions, ModelOptions, check_options
from bayes_ibnr.workflow.segments import predict


class _BacktestOptions(FitOptions, total=False):
    method: str | None


@overload
def fit(claims: ClaimsLike, *, by: None = None, **options: Unpack[ModelOptions]) -> Fit: ...
@overload
def fit(
    claims: ClaimsLike, *, by: str, executor: Executor = None, **options: Unpack[ModelOptions]
) -> SegmentedFit: ...
def fit(  # type: ignore[misc]  # the overloads name the same options through their TypedDict
    claims: ClaimsLike,
    *,
    valuation_date: DateLike | None = None,
    method: str | None = None,
    model: ModelLike | None = None,
    exposure: Source | DailySeries | None = None,
    covariates: Source | None = None,
    start: DateLike | None = None,
    reports_from: DateLike | None = None,
    period: str | None = None,
    by: str | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int = 0,
    device: str | None = None,
    executor: Executor = None,
    progress: bool | None = None,
    model_error: float | None = None,
    features: Formula | None = None,
) -> Fit | SegmentedFit:
    """Fit the marked Cox model to the claims known at a date. Returns a `Fit`.

    Args:
        claims: The result of `read_claims`, or anything that it reads.
        valuation_date: The last day known, itself included; by default the last whose reports
            the claims hold.
        method: "nuts", "laplace", "em" or "bootstrap"; by default NUTS if the model has it.
        model: "blend", "dynamic", "joint", "paper", a `Model`, a TOML file, or a NumPyro function
            of your own or its Python file. NUTS defaults to "blend" and EM to "joint".
        exposure: The result of `read_exposure`, or anything that it reads.
        covariates: A table of dates and numbers that drive arrivals in the dynamic model.
        start: The first occurrence date modelled.
        reports_from: The day from which reports are complete, for left-truncated data.
        period: From "day" to "year"; by default one that suits the data.
        by: A column of segments. Each gets its own fit, and a `SegmentedFit` is returned.
        draws: Over all chains; 2,000 by NUTS, which takes more if it needs them, and 10,000 by EM.
        device: "cpu", which is the default, "gpu", "gpu:1" and so on.
        executor: Where segments run: a Dask client or address, or a `concurrent.futures`
            executor. By default, local processes.
        progress: Whether to show progress; by default, in a terminal or a notebook.
        model_error: The standard deviation of a factor for the model's own error, such as 0.1.
            The default model chooses it, and 0 gives the posterior predictive alone.
        features: Columns that drive a claim's rate and its delay, as in "type + (1|office)". A
            mapping gives "rate" and "delay" a formula each.
    """
    options = {k: v for k, v in locals().items() if k not in ("claims", "by", "executor")}
    book = count_book(as_claims(claims, valuation_date), by, **options)
    return public(predict(book, by, executor))


def count_book(
    claims: Claims, by: str | None, exposure: Source | DailySeries | None = None, **given: Any
) -> CountBook:
    exposures = None if by is None else exposure_by_segment(exposure, by, claims.dialect)
    whole = added_up(list(exposures.values())) if exposures else exposure
    options = check_options(claims, exposure=whole, **given)
    options = replace(options, inputs=options.inputs + paths_of(exposure))
    return CountBook(claims=claims, options=options, exposures=exposures)


def load(path: PathLike) -> Fit | SegmentedFit | Reserve:
    """The fit or reserve that `save` wrote.

    It predicts the same draws, and no code of its model is run.
    """
    return public(saved.read(path)[0])


def compare(
    claims: ClaimsLike,
    *,
    model: ModelLike = "joint",
    horizon_days: int | None = None,
    all_methods: bool = False,
    **options: Unpack[DatedOptions],
) -> Comparison:
    """Fit by EM and by NUTS, and set the two predictions side by side.

    The joint model is fitted both ways. For a model that takes only one of the two methods, the
    joint model serves for the other. `all_methods` adds the bootstrap of the MLE, and the
    Laplace approximation.
    The other options are those of `fit`.
    """
    if options.keys() & {"method", "by"}:
        raise InputError(
            "compare uses both methods on the whole portfolio. Leave out method and by."
        )
    if horizon_days is not None:
        check_whole("The horizon", horizon_days, 1, MAX_HORIZON_DAYS)
    claims, spec = as_claims(claims), choose_model(model, None)[0]

    def fitted(method: str) -> Fit:
        chosen, given = counterpart(spec, method), options.copy()
        if model_for(spec).takes_covariates and not model_for(chosen).takes_covariates:
            given["covariates"] = given["features"] = None
        if method == "em":
            given["model_error"] = None
        return fit(claims, model=chosen, method=method, **given)

    bayes = fitted("nuts")
    others = (fitted("bootstrap"), fitted("laplace")) if all_methods else (None, None)
    return Comparison(
        fitted("em"), bayes, horizon_days, bayes.inputs + paths_of(model, spec), *others
    )


def backtest(
    claims: ClaimsLike | Amounts,
    *,
    valuation_dates: Sequence[DateLike],
    horizon_days: int,
    model: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike] | None = None,
    grains: Sequence[int | str] | None = None,
    data_until: DateLike | None = None,
    checkpoints: PathLike | None = None,
    executor: Executor = None,
    amounts: bool = False,
    payments: Source | Payments | None = None,
    estimates: Source | None = None,
    tail_factor: float | None = None,
    **options: Unpack[_BacktestOptions],
) -> Backtest:
    """Refit at past dates, and score each model and chain ladder against what was reported later.

    Args:
        model: As for `fit`; or a list of models, or a mapping of names to models.
        grains: The chain ladder's periods, in days or as "M", "Q" or "Y"; by default one that
            suits.
        data_until: The day to which the data is complete; by default its last date.
        checkpoints: A folder that keeps each finished fit's score, so that a rerun resumes.
        amounts: Backtest `reserve` against what was paid. Payments, estimates or a triangle of
            amounts imply it.
        payments, estimates, tail_factor: As for `reserve`.
        executor, options: As for `fit`.
    """
    if options.keys() & {"valuation_date", "by"}:
        raise InputError(
            "backtest takes valuation_dates, and fits the whole portfolio. Leave out "
            "valuation_date and by."
        )
    dates = [valuation_dates] if isinstance(valuation_dates, str) else list(valuation_dates)
    amounts = amounts or payments is not None or estimates is not None
    try:
        claims = claims if amounts or isinstance(claims, Amounts) else as_claims(claims)
    except HoldsMoneyError:
        amounts = True
    if amounts or isinstance(claims, Amounts):
        if grains is not None or isinstance(model, list | tuple | Mapping):
            raise InputError("A backtest of amounts takes one model, and no grain. Leave them out.")
        given = dict(options) | ({} if model is None else {"model": model})
        book = book_of(
            claims, given, payments=payments, estimates=estimates, tail_factor=tail_factor
        )
        days = checked_days(dates, horizon_days, data_until, book.complete_until)
        return public(run_backtest({"reserve": book}, days, horizon_days, checkpoints, executor))
    if tail_factor is not None:
        raise InputError("For counts, give the tail with the model: Model(..., tail_factor=...).")
    claims = as_claims(claims)
    listed: Sequence[Any] = model if isinstance(model, list | tuple) else [model]
    pairs = list(model.items()) if isinstance(model, Mapping) else [(None, item) for item in listed]
    models = {}
    for name, item in pairs:
        checked = check_options(claims, model=item, **options)
        name = name or (Path(item).stem if isinstance(item, str | Path) else checked.model.label)
        if name in models:
            raise InputError(f"Two models are called {name!r}. Give a mapping of names to models.")
        models[str(name)] = CountBook(claims=claims, options=checked)
    if not models:
        raise InputError("A backtest needs at least one model.")
    days = checked_days(dates, horizon_days, data_until, outcomes_known_until(claims))
    books = {name: book.with_grains(grains, days[0]) for name, book in models.items()}
    return public(run_backtest(books, days, horizon_days, checkpoints, executor))
