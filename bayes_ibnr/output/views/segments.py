"""What is said of segments and their total."""

from functools import cache, partial

import pandas as pd

from bayes_ibnr.data.borrowing import BORROWED_CLAIMS
from bayes_ibnr.output.blocks import Text, View, facts, titled
from bayes_ibnr.output.views.fit_sections import (
    assumptions,
    distribution_figure,
    provenance_of,
    run_off,
    run_settings,
    subject,
    summary_of,
)
from bayes_ibnr.output.views.sections import (
    answer,
    data_verdict,
    exhibit_table,
    heading,
    reconciliation,
    settings_of,
)
from bayes_ibnr.workflow.fit import SegmentedRecord


def segments_view(fit: SegmentedRecord, horizon_days: int | None) -> View:
    total = fit.ibnr(horizon_days=horizon_days)
    one, exhibit = fit.largest, fit.exhibit(horizon_days=horizon_days)
    by_segment, by_origin = total.by_segment(), total.by_origin("year")
    by_report = cache(partial(run_off, total, one))
    by_segment.insert(0, "reported", [segment.reported for segment in fit.segments.values()])
    segments = {
        name: {
            "reported": part.reported,
            "ibnr": total.parts[name].to_dict(),
            "converged": part.converged,
        }
        for name, part in fit.segments.items()
    }
    verdicts = {name: part.diagnostics.message for name, part in fit.segments.items()}
    good = sum(segment.converged for segment in fit.segments.values())
    return View(
        f"IBNR claims at {fit.valuation_date}, by {fit.by}",
        summary_of(fit, total, horizon_days)
        | {
            "segments": segments,
            "failures": fit.failures,
            "correlation": fit.correlation,
            "scaling": fit.scaling,
        },
        [
            answer(subject(fit, horizon_days), total, " claims"),
            exhibit_table(exhibit),
            titled("By segment", by_segment),
            data_verdict(fit.rows, fit.provenance),
            Text(f"{good} of the {len(segments) + len(fit.failures)} segments converged."),
        ],
        lambda: [
            distribution_figure(total),
            heading("By period of report"),
            by_report(),
            heading("The data"),
            reconciliation(fit.rows),
            *assumptions(one, total.tail_share),
            Text(
                f"Each segment has its own fit, and borrows {BORROWED_CLAIMS} claims' worth of the "
                "whole's delay law. The segments' errors are joined with one correlation, "
                f"{fit.correlation:.2f}, which gives their total the standard deviation of a fit "
                "to the whole. Any priors above are the largest segment's."
            ),
            heading("Convergence"),
            facts(verdicts, ("segment", "verdict")),
            *provenance_of(fit, by=fit.by, horizon_days=horizon_days),
        ],
        lambda: {
            "exhibit": exhibit,
            "by_segment": by_segment,
            "by_origin": by_origin,
            "by_report": by_report(),
            "settings": settings_of(
                fit.provenance, **run_settings(fit), by=fit.by, horizon_days=horizon_days
            ),
            "draws": pd.DataFrame({"ibnr": total.draws}),
            "segment_draws": total.by_segment(draws=True),
            "set_aside": fit.rows.set_aside,
        },
    )
