"""`fit` and `compare`."""

from dataclasses import replace
from typing import Any, Unpack, overload

from bayes_ibnr.books.counts import CountBook
from bayes_ibnr.books.options import DatedOptions, ModelOptions, check_options, check_priors_unused
from bayes_ibnr.books.segments import check_unsegmented, predict_segments
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.exposure import DailySeries, added_up
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.models.catalogue import ModelLike, choose_model, counterpart, model_for
from bayes_ibnr.models.claims.priors import CLAIM_PRIORS
from bayes_ibnr.reading.exposure import exposure_by_segment
from bayes_ibnr.reading.formula import Formula
from bayes_ibnr.reading.readers import ClaimsLike, as_claims
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.results.comparison import Comparison
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.results.segments import SegmentedFit
from bayes_ibnr.support.errors import InputError, check_whole
from bayes_ibnr.support.files import paths_of
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.tasks import Executor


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
    if by is not None:
        return predict_segments(book, by, executor)
    check_unsegmented(executor)
    return book.task()()


def count_book(
    claims: Claims, by: str | None, exposure: Source | DailySeries | None = None, **given: Any
) -> CountBook:
    exposures = None if by is None else exposure_by_segment(exposure, by, claims.dialect)
    whole = added_up(list(exposures.values())) if exposures else exposure
    options = check_options(claims, exposure=whole, **given)
    check_priors_unused("a reserve from claims", CLAIM_PRIORS, options.model)
    options = replace(options, inputs=options.inputs + paths_of(exposure))
    return CountBook(claims=claims, options=options, exposures=exposures)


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
