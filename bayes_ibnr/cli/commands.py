"""The commands that fit models, and `report`."""

import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayes_ibnr.api.backtest import backtest
from bayes_ibnr.api.combine import combine
from bayes_ibnr.api.fit import compare, fit
from bayes_ibnr.api.reserve import reserve
from bayes_ibnr.api.study import study
from bayes_ibnr.api.update import read_as_before, update
from bayes_ibnr.books.options import FitOptions
from bayes_ibnr.cli.arguments import check_options_for, refuse
from bayes_ibnr.cli.shared import (
    check_out,
    choose_sheets,
    finish,
    inputs_of,
    opened,
    payments_of,
    picked,
    reading_options,
    tell,
)
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.simulation import simulate
from bayes_ibnr.data.table import Dialect
from bayes_ibnr.models.catalogue import choose_model
from bayes_ibnr.models.settings import Model
from bayes_ibnr.output.blocks import Text, View
from bayes_ibnr.output.formats.page import to_page
from bayes_ibnr.output.formats.tables import to_csv
from bayes_ibnr.output.views.sections import one_year_blocks, risk_blocks
from bayes_ibnr.predict.copula import Correlation
from bayes_ibnr.predict.terms import Reinsurance
from bayes_ibnr.reading.money.curves import read_curve
from bayes_ibnr.reading.money.judgements import read_correlations
from bayes_ibnr.reading.options import AMOUNT_OPTIONS
from bayes_ibnr.reading.readers import read_claims
from bayes_ibnr.reading.triangles.amounts import with_counts
from bayes_ibnr.reading.triangles.choice import HoldsMoneyError
from bayes_ibnr.results.base import files_of
from bayes_ibnr.results.loading import file_at, load, load_with_horizon
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.results.update import Saved, Update
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_whole
from bayes_ibnr.support.files import Written, files_of_last_run, is_among, write_run
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS
from bayes_ibnr.support.process import use_compilation_cache

_REINSURANCE = ("retention", "limit", "quota_share")
_SAMPLING = ("draws", "chains", "seed", "device")
_FITTING = tuple(FitOptions.__annotations__.keys() - {"progress"})


def run(options: Namespace) -> int:
    check_out(options)
    choose_sheets(options)
    if getattr(options, "horizon", None) is not None:
        check_whole("--horizon", options.horizon, 1, MAX_HORIZON_DAYS)
    if getattr(options, "confidence", None) is not None:
        check_number("--confidence", options.confidence, 0.5, 0.9999)
    _keep_compiled_programs()
    return _COMMANDS[options.command](options)


def _show(
    options: Namespace,
    view: View,
    others: Callable[[], dict[str, bytes]] = dict,
    kept: Sequence[Path] = (),
    inputs: Sequence[Path] = (),
) -> int:
    """Print a result; with --out, write it too, with any `others` among its files."""

    def write(folder: str) -> Written:
        return write_run(folder, files_of(view) | others(), (*inputs_of(options), *inputs), kept)

    return finish(options, view.summary, view.headline, write)


def _latest(result: Saved | Update) -> Saved:
    return result.new if isinstance(result, Update) else result


def _view_of(options: Namespace, result: Saved | Update, horizon_days: int | None) -> View:
    """Return the view, with the one-year change and the risk adjustment if they were asked for."""
    view, latest = result.view(horizon_days), _latest(result)
    whole = latest.outstanding()
    if options.confidence is not None:
        answer = whole if isinstance(latest, Reserve) else latest.ibnr(horizon_days=horizon_days)
        view = view.adding(*risk_blocks(answer, options.confidence))
    return view.adding(*one_year_blocks(latest.one_year(), whole)) if options.one_year else view


def _show_saved(options: Namespace, result: Saved | Update) -> int:
    horizon_days = getattr(options, "horizon", None)

    def stored() -> dict[str, bytes]:
        return {"fit.nc": result.to_bytes(horizon_days)}

    return _show(options, _view_of(options, result, horizon_days), stored, inputs=result.inputs)


def _keep_compiled_programs() -> None:
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(home / "bayes-ibnr"))
    if not folder:
        return
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        tell(
            f"Warning: compiled programs cannot be kept in {folder} ({error.strerror}), so each "
            "run compiles."
        )
        use_compilation_cache(None)
    else:
        use_compilation_cache(folder)


def _model(options: Namespace, name: str | None) -> Model:
    model = choose_model(name, getattr(options, "method", None))[0]
    given = picked(options, "tail_factor", "change_points")
    return replace(model, **{name: value for name, value in given.items() if value is not None})


def _demo(options: Namespace) -> int:
    weeks = np.arange(260)
    portfolio = simulate(exposure=1.15 - 0.5 * np.exp(-weeks / 70), seed=options.seed)
    dated = {"valuation_date": portfolio.valuation_date, "exposure": portfolio.exposure}
    view = compare(portfolio.claims, **dated, **picked(options, *_SAMPLING)).view()
    true = portfolio.true_ibnr()
    truth = Text(
        f"This portfolio is simulated: {len(portfolio.claims):,} claims over five years. Its true "
        f"IBNR, which the fits did not see, is {true:,} claims."
    )
    view = view._replace(
        title=f"{view.title}, on simulated claims",
        summary=view.summary | {"simulated": True, "true_ibnr": true},
        headline=[*view.headline[:2], truth, *view.headline[2:]],
    )
    inputs = {
        "simulated_claims.csv": portfolio.claims,
        "simulated_exposure.csv": portfolio.exposure,
    }
    return _show(options, view, lambda: {name: to_csv(table) for name, table in inputs.items()})


def _fit(options: Namespace) -> int:
    model = _model(options, options.model)
    chosen = picked(options, "valuation_date", "method", "by", *_FITTING)
    result = fit(opened(options).claims(), model=model, executor=options.scheduler, **chosen)
    return _show_saved(options, result)


def _compare(options: Namespace) -> int:
    model = _model(options, options.model or "joint")
    chosen = picked(options, "valuation_date", "all_methods", *_FITTING)
    result = compare(opened(options).claims(), model=model, horizon_days=options.horizon, **chosen)
    return _show(options, result.view())


def _backtest(options: Namespace) -> int:
    amounts = options.amounts or options.payments or options.estimates
    source = opened(options)
    try:
        named = options.typed & {"amount", *AMOUNT_OPTIONS}
        claims = source.for_reserve() if amounts or named else source.claims()
    except HoldsMoneyError:
        claims = source.amounts()
    check_options_for(options, claims)
    if amounts or isinstance(claims, Amounts):
        if options.counts is not None and isinstance(claims, Amounts):
            claims = with_counts(claims, read_claims(options.counts))
        chosen = {
            "amounts": True,
            "model": _model(options, options.model),
            "payments": payments_of(options, claims),
            **picked(options, "estimates", "tail_factor"),
        }
    else:
        chosen = {"model": _models(options)}
    result = backtest(
        claims,
        horizon_days=options.horizon,
        grains=options.grain,
        checkpoints=options.out and Path(options.out) / "dates",
        executor=options.scheduler,
        **chosen | picked(options, "valuation_dates", "data_until", "method", *_FITTING),
    )
    return _show(options, result.view(), kept=result.checkpoints)


def _models(options: Namespace) -> dict[str, Model]:
    names = (
        options.model.split(",") if options.model else [choose_model(None, options.method)[0].label]
    )
    stems = [Path(name).stem for name in names]
    return dict(
        zip(
            stems if len(set(stems)) == len(stems) else names,
            (_model(options, n) for n in names),
            strict=True,
        )
    )


def _terms(options: Namespace, claims: object) -> dict[str, Any]:
    """Return those of the discount, the reinsurance and the correlation that were typed."""
    terms: dict[str, Any] = {}
    if options.yield_curve:
        if options.discount:
            raise InputError("Give --discount or --yield-curve, and not both.")
        terms["discount"] = read_curve(
            options.yield_curve,
            column=options.yield_curve_column,
            sheet=options.yield_curve_sheet,
            beside=getattr(claims, "dialect", Dialect(decimal=options.decimal)),
        )
    elif "discount" in options.typed:
        terms["discount"] = options.discount
    if options.typed & {*_REINSURANCE}:
        terms["reinsurance"] = Reinsurance(**picked(options, *_REINSURANCE))
    if options.correlation is not None:
        terms["correlation"] = _correlation(options.correlation)
    return terms


def _reserve(options: Namespace) -> int:
    claims = opened(options).for_reserve()
    check_options_for(options, claims)
    named = ("settlement", "amount", "claim_type", "estimates", "counts", "by", "judgements")
    terms = ("inflation", "future_inflation", "tail_factor", "cash_flow_period")
    result = reserve(
        claims,
        model=_model(options, options.model),
        payments=payments_of(options, claims),
        executor=options.scheduler,
        **picked(options, "valuation_date", "method", *named, *terms, *_FITTING),
        **_terms(options, claims),
    )
    return _show_saved(options, result)


def _update(options: Namespace) -> int:
    old = load(options.fit)
    claims = read_as_before(old, options.claims, options.valuation_date, **reading_options(options))
    check_options_for(options, claims)
    files = picked(options, "exposure", "covariates", "estimates", "counts", "model", "judgements")
    result = update(
        old,
        claims,
        payments=payments_of(options, claims),
        executor=options.scheduler,
        **files | picked(options, "valuation_date", "device") | _terms(options, claims),
    )
    return _show_saved(options, result)


def _correlation(text: str) -> Correlation:
    try:
        return float(text)
    except ValueError:
        return read_correlations(text)


def _combine(options: Namespace) -> int:
    lines = {}
    for given in options.reserves:
        name, _, path = ("", "", given) if Path(given).exists() else given.rpartition("=")
        file = file_at(path).absolute()
        lines[name or (file.parent.name if file.name == "fit.nc" else file.stem)] = file
    if len(lines) < len(options.reserves):
        raise InputError("Two reserves have one name. Name each, as in motor=results/motor.")
    total = combine(lines, correlation=_correlation(options.correlation), seed=options.seed)
    return _show_saved(options, total)


def _study(options: Namespace) -> int:
    vary = None
    if options.vary is not None:
        name, _, values = options.vary.replace("-", "_").partition("=")
        check_choice("The setting of --vary", name, ("periods", "claims_per_period"))
        try:
            vary = {name: list(map(int if name == "periods" else float, values.split(",")))}
        except ValueError:
            raise InputError("Write --vary as a name and numbers, as in periods=26,104.") from None
    simulator = picked(options, "periods", "period", "claims_per_period")
    result = study(
        "prior" if options.prior else simulator,
        like=simulator if options.prior else None,
        batch=options.batch,
        vary=vary,
        horizon_days=options.horizon,
        checkpoints=options.out and Path(options.out) / "books",
        executor=options.scheduler,
        **picked(options, "replications", "methods", "model", "period", "draws", "seed", "device"),
    )
    return _show(options, result.view(), kept=result.checkpoints)


def _report(options: Namespace) -> int:
    record, horizon = load_with_horizon(options.fit)
    if isinstance(record, Reserve):
        refuse(options, "A reserve", "horizon")
    view = _view_of(options, record, options.horizon or horizon)

    def write(folder: str) -> Written:
        page = {"report.html": to_page(view).encode(errors="replace")}
        fit_file = Path(folder, "fit.nc")
        # Beside the fit that it describes, the report is one more file of that run.
        same_run = is_among(fit_file, [file_at(options.fit)])
        kept = [Path(folder, name) for name in files_of_last_run(Path(folder)) if name not in page]
        return write_run(folder, page, [file_at(options.fit)], kept if same_run else ())

    if options.out is None and not options.json:
        if not sys.stdout.isatty():
            print(to_page(view).encode("ascii", "xmlcharrefreplace").decode())
            return 0
        tell("Give --out DIR to write report.html, or send the output to a file.")
    return finish(options, view.summary, view.headline, write)


_COMMANDS = {
    "demo": _demo,
    "fit": _fit,
    "compare": _compare,
    "backtest": _backtest,
    "reserve": _reserve,
    "update": _update,
    "combine": _combine,
    "study": _study,
    "report": _report,
}
