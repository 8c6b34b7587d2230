"""Claims or a triangle as an actuary would tick them against their own sheet, with no model."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data import checks
from bayes_ibnr.data.amount_triangle import Amounts, AmountTriangle, increments
from bayes_ibnr.data.calendar import MONTHS, grain_labels, iso, month_of
from bayes_ibnr.data.claims import Claims, resolutions
from bayes_ibnr.data.exposure import DailySeries
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.reading.claims.extract import closed_only
from bayes_ibnr.support.errors import InputError


class TriangleSummary(NamedTuple):
    """`summary` is what `check --json` prints."""

    summary: dict[str, Any]
    by_origin: pd.DataFrame
    factors: pd.DataFrame


def describe(claims: Claims, exposure: DailySeries | None = None) -> dict[str, Any]:
    """Return what `bayes-ibnr check` prints."""
    occurred, reported, counts = claims.by_dates
    occurrence, report = resolutions(occurred, reported, claims.units)
    warnings = [*claims.warnings, *checks.stray_dates(occurred, counts)]
    provenance = claims.provenance(checks.end_of_reports(claims))
    warnings += checks.undated_note(provenance)
    try:
        checks.default_valuation(claims)
    except InputError as error:
        warnings.append(str(error))
    bulk = occurred >= checks.first_in_bulk(occurred, counts)
    if (day := checks.truncation_day(occurred[bulk], reported[bulk], counts[bulk])) is not None:
        warnings.append(checks.truncation_note(day))
    warnings += closed_only(claims) + checks.misleading_patterns(
        occurred, reported, counts, claims.units
    )
    if exposure is not None:
        warnings += checks.exposure_gaps(exposure, occurred, counts)
        warnings += checks.exposure_cut_short(exposure, checks.end_of_reports(claims) + 1)
    return {
        "rows": claims.rows.to_dict(),
        "claims": len(claims),
        "first_occurrence": iso(occurred.min()),
        "last_occurrence": iso(occurred.max()),
        "first_report": iso(reported.min()),
        "last_report": iso(reported.max()),
        "complete_until": iso(checks.end_of_reports(claims)),
        "shape": claims.shape.kind,
        "columns": claims.columns,
        "all_columns": provenance["all_columns"],
        "undated_claims": provenance["undated_claims"],
        "mean_delay_days": float(np.average(np.maximum(reported - occurred, 0), weights=counts)),
        "dated_by": {"occurrence": occurrence.unit, "report": report.unit},
        "warnings": warnings,
    }


def describe_amounts(amounts: Amounts, day: int | None) -> TriangleSummary:
    whole, warnings = amounts.whole, list(amounts.warnings)
    if day is None and whole.is_square:
        day = whole.end_of_origins
        warnings.append(f"{whole.square_note} These figures are of the upper triangle.")
    triangle = (whole if day is None else whole.as_of(day)).completed()
    totals = {
        triangle.measure: triangle.paid,
        **({} if triangle.incurred is None else {"incurred": triangle.incurred}),
    }
    latest = {name: triangle.latest(table) for name, table in totals.items()}
    if triangle.counts is not None:
        latest["claims"] = triangle.latest(triangle.counts)
    if triangle.premium is not None:
        latest["premium"] = triangle.premium
    found = _chain_ladder(increments(triangle.paid), triangle.labels, triangle.ages, latest)
    sums = found.by_origin.loc["Total"]
    summary = {
        "rows": amounts.rows.to_dict(),
        "shape": amounts.source["shape"],
        "columns": amounts.source["columns"],
        "measure": triangle.measure,
        "complete_until": iso(triangle.valuation),
        "undated_claims": 0,
        "latest_paid": sums.get("paid"),
        "latest_incurred": sums.get("incurred"),
        "premium": sums.get("premium"),
        "claims": sums.get("claims"),
        "segments": {
            name: _reserve(part, triangle.valuation) for name, part in amounts.segments.items()
        },
        "warnings": warnings,
    }
    return found._replace(summary=summary | found.summary)


def _reserve(triangle: AmountTriangle, day: int) -> float | None:
    if triangle.origins[0] > day:
        return None
    known = triangle.as_of(day).completed()
    return _chain_ladder(increments(known.paid), known.labels, known.ages, {}).summary[
        "chain_ladder"
    ]


def describe_counts(claims: Claims) -> TriangleSummary:
    """Describe claims that were read from a triangle. Ages are in months, or else in days."""
    occurred, reported, counts = claims.by_dates
    grain, reports = resolutions(occurred, reported, claims.units)
    clock = month_of if grain.unit in MONTHS else np.asarray
    origins, rows = np.unique(occurred, return_inverse=True)
    ages, columns = np.unique(clock(reports.end(reported)) - clock(occurred), return_inverse=True)
    cells = np.zeros((len(origins), len(ages)))
    np.add.at(cells, (rows, columns), counts)
    cells[clock(origins)[:, None] + ages > clock(reports.end(reported.max()))] = np.nan
    latest = {"claims": np.nansum(cells, 1)}
    return _chain_ladder(cells, grain_labels(origins, grain), ages, latest)


def _chain_ladder(
    cells: np.ndarray, labels: list[str], ages: np.ndarray, latest: dict[str, np.ndarray]
) -> TriangleSummary:
    """Apply volume-weighted factors, with no tail, to whole origin periods."""
    known, steps = np.isfinite(cells), np.nan_to_num(cells)
    to_come = (chain_ladder.expected_cells(steps, known) * ~known).sum(1)
    by_origin = pd.DataFrame(latest | {"chain_ladder": to_come}, pd.Index(labels, name="origin"))
    by_origin.loc["Total"] = by_origin.sum()
    links = [f"{age}-{later}" for age, later in pairwise(ages)]
    factors = pd.DataFrame({"ages": links, "factor": chain_ladder.factors(steps, known)})
    summary = {
        "origins": len(labels),
        "ages": ages.tolist(),
        "factors": factors["factor"].tolist(),
        "chain_ladder": float(to_come.sum()),
    }
    return TriangleSummary(summary, by_origin, factors)
