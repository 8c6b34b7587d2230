"""What is said of a fit, of segments and of a comparison."""

from bisect import bisect
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import pandas as pd

from bayes_ibnr.data.calendar import PERIODS
from bayes_ibnr.evaluation.comparison import FitPair
from bayes_ibnr.evaluation.triangle_check import check_triangle
from bayes_ibnr.output.blocks import Block, Figure, Text, View, facts
from bayes_ibnr.output.sections import answer, data_verdict, heading, reconciliation, reproduction
from bayes_ibnr.prediction.distribution import tabulate
from bayes_ibnr.prediction.estimate import Estimate
from bayes_ibnr.prediction.segments import SegmentEstimates

_MODELS = {
    "paper": "Claims arrive by a Pascal hidden Markov model, and delays follow one Erlang mixture, "
    "fitted as published: right truncation is ignored, which understates the IBNR.",
    "joint": "Claims arrive by a Pascal hidden Markov model, and delays follow one Erlang mixture "
    "that never changes. Where reporting does change, the interval is too narrow.",
    "dynamic": "Claims arrive around a moving level, with rare surges as hidden states. The speed "
    "of reporting moves over time, and its future movements are in the interval.",
}


def _subject(fit: Any, horizon_days: int | None) -> str:
    within = "" if horizon_days is None else f", reported within {horizon_days:,} days"
    return f"IBNR at {fit.valuation_date}{within}"


def _summary(fit: Any, one: Estimate, ibnr: Any, horizon_days: int | None) -> dict[str, Any]:
    return {
        "valuation_date": fit.valuation_date,
        "method": one.method,
        "model": one.model.name,
        "horizon_days": horizon_days,
        "rows": fit.rows.to_dict(),
        "reported": fit.reported,
        "ibnr": ibnr.to_dict(),
        "tail_share": ibnr.tail_share,
        "converged": fit.converged,
        "warnings": fit.warnings,
    }


def _run_off(ibnr: Any, fit: Estimate) -> pd.DataFrame:
    """A dozen periods of report, short enough to show the run-off, and then the rest."""
    grain = PERIODS[1 + bisect([120, 500, 2000], fit._forecast.longest_delay)]
    draws = ibnr.by_report(max(grain, fit._snapshot.report.unit, key=PERIODS.index), draws=True)
    if draws.shape[1] > 13:
        draws = draws.iloc[:, :12].assign(later=draws.iloc[:, 12:].sum(axis=1))
    return tabulate(draws, draws=False)


def assumptions(fit: Estimate, tail_share: float) -> list[Block]:
    longest, factor = fit._forecast.longest_delay, fit.model.tail_factor
    basis = (
        "is extrapolated from the longest delays"
        if factor is None
        else f"has the stated factor {factor:g}"
    )
    blocks: list[Block] = [
        heading("Assumptions"),
        Text(
            f"The model is {fit.model.name}, by {fit._snapshot.period}, fitted by "
            f"{fit.method.upper()}. {_MODELS[fit.model.name]}"
        ),
        Text(
            f"The data says nothing of delays beyond {longest:,} days, the longest seen. That tail "
            f"{basis}, and makes up {tail_share:.1%} of the IBNR."
        ),
    ]
    if priors := fit.provenance["priors"]:
        listed = ", ".join(f"{name} {value:.3g}" for name, value in priors.items())
        blocks.append(Text(f"Priors, as docs/mathematics.md defines them: {listed}."))
    return blocks


def _checks(fit: Estimate) -> list[Block]:
    from bayes_ibnr.output import fit_plots as plots

    cells = check_triangle(fit)
    inside = cells["observed"].between(cells["5%"], cells["95%"]).mean()
    figures = {
        plots.states: "The claim rate, and the likeliest hidden state of each period.",
        plots.delays: "Delays of the known claims, observed and fitted.",
        plots.delay_drift: "How the speed of reporting has changed.",
        plots.triangle: f"{inside:.0%} of the triangle's cells lie within their 90% intervals; "
        "90% or more should. Red cells hold more claims than expected, and blue ones fewer.",
        plots.residuals: "Pseudo-residuals of the counts. A pattern is what the model misses.",
        plots.residual_acf: "Their autocorrelation.",
    }
    if not fit.search.empty:
        figures[plots.search] = "The search for the number of states."
    blocks: list[Block] = [heading("How well it fits")]
    blocks += [Figure(partial(plot, fit), caption) for plot, caption in figures.items()]
    blocks += [heading("Convergence"), Text(fit.diagnostics.message)]
    if fit.method == "nuts":
        blocks += [
            fit.diagnostics.table.rename_axis("quantity"),
            Figure(partial(plots.trace, fit), "The chains should cover the same ground."),
            Figure(partial(plots.rank, fit), "Each chain's ranks should be about flat."),
            Figure(partial(plots.energy, fit), "The two densities should largely overlap."),
        ]
    return blocks


def _distribution(ibnr: Any) -> Figure:
    from bayes_ibnr.output.result_plots import predictive

    return Figure(partial(predictive, ibnr), "The predictive distribution.")


def provenance_of(fit: Estimate) -> list[Block]:
    return reproduction(
        fit.provenance,
        valuation_date=fit.valuation_date,
        method=fit.method,
        seed=fit.seed,
        model=fit.model.settings(),
    )


def fit_view(fit: Estimate, horizon_days: int | None) -> View:
    ibnr = fit.ibnr(horizon_days=horizon_days)
    by_origin, by_report = (
        ibnr.by_origin("year"),
        cache(partial(_run_off, ibnr, fit)),
    )
    variance = {"process": ibnr.process_variance, "parameter": ibnr.parameter_variance}
    diagnostics = {
        name: value for name, value in asdict(fit.diagnostics).items() if name != "quantities"
    }

    def details() -> list[Block]:
        from bayes_ibnr.output.fit_plots import counts

        share = variance["parameter"] / (ibnr.std**2 or 1)
        return [
            _distribution(ibnr),
            Text(
                f"The worst 1% of outcomes average {ibnr.tvar(0.99):,.0f} claims (TVaR). The "
                f"uncertainty of the parameters makes up {share:.0%} of the variance."
            ),
            Figure(
                partial(counts, fit),
                "The latest periods: claims reported, and predicted in the end.",
            ),
            heading("By period of report"),
            by_report(),
            heading("The data"),
            reconciliation(fit.rows),
            *assumptions(fit, ibnr.tail_share),
            *_checks(fit),
            *provenance_of(fit),
        ]

    return View(
        f"IBNR claims at {fit.valuation_date}",
        _summary(fit, fit, ibnr, horizon_days) | {"variance": variance, "diagnostics": diagnostics},
        [
            answer(_subject(fit, horizon_days), ibnr, " claims"),
            by_origin,
            Text(
                f"{fit.reported:,} claims were known. Model: {fit.model.name}, by "
                f"{fit._snapshot.period}. Delays longer than any seen make up "
                f"{ibnr.tail_share:.1%} of the IBNR."
            ),
            data_verdict(fit.rows),
            Text(fit.diagnostics.message),
        ],
        details,
        lambda: {
            "total": ibnr.summary().to_frame("ibnr").T.rename_axis("quantity"),
            "by_origin": by_origin,
            "by_report": by_report(),
            "draws": pd.DataFrame({"ibnr": ibnr.draws}),
            "set_aside": fit.rows.set_aside,
        },
    )


def segments_view(fit: SegmentEstimates, horizon_days: int | None) -> View:
    total = fit.ibnr(horizon_days=horizon_days)
    one = max(fit.segments.values(), key=lambda segment: segment.reported)
    by_segment, by_origin = total.by_segment(), total.by_origin("year")
    by_report = cache(partial(_run_off, total, one))
    by_segment.insert(0, "reported", [segment.reported for segment in fit.segments.values()])
    segments = {
        name: {
            "reported": part.reported,
            "ibnr": total._parts[name].to_dict(),
            "converged": part.converged,
        }
        for name, part in fit.segments.items()
    }
    good = sum(segment.converged for segment in fit.segments.values())
    return View(
        f"IBNR claims at {fit.valuation_date}, by {fit.by}",
        _summary(fit, one, total, horizon_days)
        | {"segments": segments, "failures": fit.failures, "correlation": fit.correlation},
        [
            answer(_subject(fit, horizon_days), total, " claims"),
            by_segment,
            by_origin,
            data_verdict(fit.rows),
            Text(f"{good} of the {len(segments) + len(fit.failures)} segments converged."),
        ],
        lambda: [
            _distribution(total),
            heading("By period of report"),
            by_report(),
            heading("The data"),
            reconciliation(fit.rows),
            *assumptions(one, total.tail_share),
            Text(
                "Each segment has its own fit, and borrows 50 claims' worth of the whole's delay "
                "law. The segments' errors are joined with one correlation, "
                f"{fit.correlation:.2f}, chosen so that the total is as uncertain as a fit of the "
                "whole."
            ),
            heading("Convergence"),
            facts({name: segment.diagnostics.message for name, segment in fit.segments.items()}),
            *reproduction(
                one.provenance,
                by=fit.by,
                shown_for="the largest segment",
                seed=one.seed,
                model=one.model.settings(),
            ),
        ],
        lambda: {
            "by_segment": by_segment,
            "by_origin": by_origin,
            "by_report": by_report(),
            "draws": pd.DataFrame({"ibnr": total.draws}),
            "segment_draws": total.by_segment(draws=True),
            "set_aside": fit.rows.set_aside,
        },
    )


def comparison_view(pair: FitPair) -> View:
    fits, table = {"mle": pair.mle, "bayes": pair.bayes}, pair.table
    views = {name: fit_view(fit, pair.horizon_days) for name, fit in fits.items()}
    widths = table["95%"] - table["5%"]
    origins = pd.concat(
        {name: view.headline[1] for name, view in views.items()}, names=["prediction"]
    )
    ibnr = pair.bayes.ibnr(horizon_days=pair.horizon_days)
    return View(
        f"MLE and Bayesian IBNR at {pair.bayes.valuation_date}",
        {
            "valuation_date": pair.bayes.valuation_date,
            "rows": pair.bayes.rows.to_dict(),
            "reported": pair.bayes.reported,
            **{name: view.summary for name, view in views.items()},
            "converged": pair.converged,
            "warnings": pair.warnings,
        },
        [
            answer(f"Bayesian {_subject(pair.bayes, pair.horizon_days)}", ibnr, " claims"),
            table,
            Text(
                f"The plug-in prediction ({pair.mle.model.name}) takes its parameters as known. "
                f"The Bayesian interval ({pair.bayes.model.name}) is "
                f"{widths['bayes'] / (widths['mle'] or 1):.2f} times as wide."
            ),
            data_verdict(pair.bayes.rows),
            Text(f"{pair.mle.diagnostics.message.split('.')[0]}. {pair.bayes.diagnostics.message}"),
        ],
        lambda: [
            _distribution(pair),
            heading("By year of occurrence"),
            origins,
            heading("The data"),
            reconciliation(pair.bayes.rows),
            *assumptions(pair.bayes, ibnr.tail_share),
            *_checks(pair.bayes),
            *provenance_of(pair.bayes),
        ],
        lambda: {"comparison": table, "by_origin": origins, "set_aside": pair.bayes.rows.set_aside},
    )
