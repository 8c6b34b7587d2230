"""What is said of a reserve."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_ibnr.output.blocks import Block, Figure, Text, View, facts, titled
from bayes_ibnr.output.plots import results as plots
from bayes_ibnr.output.views.features import feature_passages
from bayes_ibnr.output.views.fit import assumptions, run_settings
from bayes_ibnr.output.views.sections import (
    answer,
    data_verdict,
    exhibit_table,
    heading,
    monte_carlo_error,
    reading_summary,
    reconciliation,
    reproduction,
    settings_of,
)
from bayes_ibnr.output.views.workings import CONFIDENCE, workings_of

if TYPE_CHECKING:
    from bayes_ibnr.results.reserve import Reserve

_PARTS = ("rbns", "ibnr", "total")
_FOR_THE_WORKINGS = ("incurred_chain_ladder", "developed")
UNIT = "in the data's currency"


def discounting_of(reserve: Reserve) -> str:
    if reserve.terms["yield_curve"]:
        return "discounted by the yield curve"
    rate = reserve.terms["discount"]
    return f"discounted at {100 * rate:g}% a year" if rate else "undiscounted"


def reserve_view(reserve: Reserve) -> View:
    counts, names, whole = reserve.count_fit, reserve.part_names, reserve.distribution()
    bases = ("gross", "net") if reserve.reinsured else ("gross",)
    discounting, exhibit = discounting_of(reserve), reserve.exhibit()
    parts = {(b, name): reserve.distribution(name, net=b == "net") for b in bases for name in names}
    overview = pd.DataFrame(
        [{**part.summary(), "TVaR 99%": part.tvar(0.99)} for part in parts.values()]
    )
    overview.index = pd.MultiIndex.from_tuples(parts, names=["basis", "part"])
    by_segment = reserve.by_segment(CONFIDENCE) if reserve.segments else pd.DataFrame()
    features = feature_passages(reserve, counts.ibnr() if counts else None)

    def on(basis: str) -> dict[str, Any]:
        return {name: parts[basis, name].to_dict() if name in names else None for name in _PARTS}

    def stacked(table: Callable[..., pd.DataFrame]) -> pd.DataFrame:
        each = {key: table(key[1], net=key[0] == "net") for key in parts}
        return _labelled(pd.concat(each, names=["basis", "part"]), discounting=discounting)

    def tables() -> dict[str, pd.DataFrame]:
        draws = {
            name + "_net" * (basis == "net"): part.draws for (basis, name), part in parts.items()
        }
        rows = {"set_aside": reserve.rows, "set_aside_payments": reserve.payment_rows}
        optional = {
            "by_segment": by_segment,
            "baselines": _baselines(reserve),
            "judgements": reserve.judgements,
            "by_claim": reserve.claims,
        }
        return {
            "exhibit": _labelled(exhibit, basis=f"gross, {discounting}"),
            "reserve": overview.assign(discounting=discounting),
            "by_origin": stacked(reserve.by_origin),
            "cash_flows": stacked(reserve.cash_flows),
            **{name: table for name, table in optional.items() if not table.empty},
            **workings_of(reserve).tables(),
            **features.tables,
            "settings": settings_of(_record(reserve), **_settings(reserve)),
            "draws": pd.DataFrame(draws),
            **{name: account.set_aside for name, account in rows.items() if account is not None},
        }

    subject = "IBNR amount" if names == ("ibnr",) else "Outstanding"
    if reserve.of_incurred:
        subject = "Development of the incurred, beyond the case reserves,"
    measure = "incurred" if reserve.of_incurred else "paid"
    shown = {
        f"By part, {discounting}, {UNIT}": overview.drop(columns=["25%", "50%", "75%"])
        if len(parts) > 1
        else pd.DataFrame(),
        f"By segment, gross and {discounting}, {UNIT}": by_segment.drop(
            columns=["25%", "50%", "75%"], errors="ignore"
        ),
        "Judgements, and what each adds to the undiscounted reserve": reserve.judgements.dropna(
            axis=1, how="all"
        ),
    }
    return View(
        f"Outstanding amounts at {reserve.valuation_date}",
        {
            "valuation_date": reserve.valuation_date,
            "method": reserve.provenance["method"],
            "model": counts.model.name if counts else "triangle",
            "rows": reserve.rows.to_dict(),
            **reading_summary(reserve.provenance),
            "payment_rows": reserve.payment_rows and reserve.payment_rows.to_dict(),
            "reported": counts and counts.reported,
            "open_claims": reserve.open_claims if "rbns" in names else None,
            "basis": f"gross, {discounting}",
            "measure": measure,
            **on("gross"),
            "undiscounted": reserve.undiscounted.to_dict(),
            "net": on("net") if "net" in bases else None,
            "case_reserves": float(reserve.history["case_reserves"].sum())
            if "case_reserves" in reserve.history
            else None,
            "baselines": json.loads(reserve.baselines.to_json(orient="index")),
            "segments": {
                name: segment.distribution().to_dict() for name, segment in reserve.segments.items()
            },
            "ibnr_count": counts and counts.ibnr().to_dict(),
            "payments_next_year": reserve.payments_next_year and asdict(reserve.payments_next_year),
            "terms": reserve.terms,
            "correlation": reserve.provenance.get("correlation"),
            "judgements": json.loads(reserve.judgements.to_json(orient="records")),
            "steps": reserve.steps.reset_index().to_dict("records"),
            **features.summary,
            "converged": reserve.converged,
            "warnings": reserve.warnings,
        },
        [
            answer(
                f"{subject} at {reserve.valuation_date}, gross and {discounting}",
                whole,
                f" {UNIT}",
            ),
            exhibit_table(
                exhibit.drop(columns=list(_FOR_THE_WORKINGS), errors="ignore"),
                f", gross, {UNIT}. "
                + (
                    f"What is outstanding is {discounting}, and the other columns are not"
                    if reserve.discounted
                    else "Nothing is discounted"
                ),
            ),
            *_undiscounted(reserve),
            *_beside_case_reserves(reserve),
            *features.headline,
            *_diversification(reserve, by_segment),
            *(titled(title, table) for title, table in shown.items() if not table.empty),
            data_verdict(reserve.rows, reserve.provenance),
            *([Text(f"Counts: {counts.diagnostics.message}", "technical")] if counts else []),
            Text(f"Amounts: {reserve.diagnostics.message}", "technical"),
        ],
        lambda: [*features.details, *_details(reserve)],
        tables,
    )


def _labelled(table: pd.DataFrame, **label: str) -> pd.DataFrame:
    """Only some reserves have the last columns, so the label keeps its place before them."""
    optional = table.filter(["undiscounted", "incurred_chain_ladder"])
    return pd.concat([table.drop(columns=optional.columns).assign(**label), optional], axis=1)


def _undiscounted(reserve: Reserve) -> list[Block]:
    mean = reserve.undiscounted.mean
    discount = mean - reserve.distribution().mean
    words = f"Undiscounted, the mean is {mean:,.0f}. The discount takes off {discount:,.0f}."
    return [Text(words)] if reserve.discounted else []


def _diversification(reserve: Reserve, by_segment: pd.DataFrame) -> list[Block]:
    if "correlation" not in reserve.provenance:
        return []
    stated = reserve.provenance.keys() & {"stated_correlation", "correlations"}
    why = "as stated" if stated else "which gives their total the uncertainty of a fit to the whole"
    alone, together = by_segment[["risk_alone", "risk_share"]].sum()
    return [
        Text(
            f"The correlation between the lines is {reserve.provenance['correlation']:.2f}, {why}. "
            f"The risk adjustment at {CONFIDENCE:.0%} is {together:,.0f}, against {alone:,.0f} for "
            "the lines alone; the difference is the diversification."
        )
    ]


def _beside_case_reserves(reserve: Reserve) -> list[Block]:
    if reserve.rbns is None or "case_reserves" not in reserve.history:
        return []
    held = reserve.history["case_reserves"].sum()
    return [
        Text(
            f"The case reserves add up to {held:,.0f}, where our RBNS is {reserve.rbns.mean:,.0f}."
        )
    ]


def _settings(reserve: Reserve) -> dict[str, Any]:
    counts = run_settings(reserve.count_fit) if reserve.count_fit else {}
    terms = {name: value for name, value in reserve.terms.items() if value}
    if curve := terms.get("yield_curve"):
        terms["yield_curve"] = {f"{t:.4g} years": f"{r:.4%}" for t, r in zip(*curve, strict=True)}
    if reserve.terms["future_inflation"] == 0:
        terms["future_inflation"] = 0.0
    return counts | {"valuation_date": reserve.valuation_date, "terms": terms}


def _record(reserve: Reserve) -> dict[str, Any]:
    """A triangle's settings are its priors and its tail, which have entries of their own."""
    unused = {"curve_day", *(() if reserve.count_fit else ("model",))}
    return {name: value for name, value in reserve.provenance.items() if name not in unused}


def _baselines(reserve: Reserve) -> pd.DataFrame:
    """Those of the lines' summed triangle would be a second chain ladder, so each has its own."""
    lines = {name: line.baselines for name, line in reserve.segments.items()}
    return pd.concat(lines, names=["line"]) if lines else reserve.baselines


def _classical(reserve: Reserve) -> list[Block]:
    measure, table = "incurred" if reserve.of_incurred else "paid", _baselines(reserve)
    title = f"The error of the {measure} chain ladder: gross, undiscounted, with no tail, {UNIT}"
    return [] if table.empty else [titled(title, table)]


def _largest_claims(reserve: Reserve) -> list[Block]:
    if reserve.claims.empty:
        return []
    largest = reserve.claims.nlargest(10, "mean").dropna(axis=1, how="all")
    return [titled(f"The largest open claims, {UNIT}; by_claim.csv has all", largest)]


def _fit_checks(reserve: Reserve) -> list[Block]:
    if reserve.residuals.empty:
        return []
    captions = {
        "origin": "Residuals by origin. The lines are their means, and should stay near zero.",
        "age": "By age. A run on one side means that the pattern misses the shape.",
        "calendar": "By diagonal. A trend in the latest ones is inflation that the model misses.",
    }
    priors = {
        name: f"{p:.3g}" if isinstance(p, float) else p
        for name, p in reserve.provenance["priors"].items()
    }
    return [
        heading("How well it fits"),
        *(
            Figure(partial(plots.triangle_residuals, reserve, by=by), c)
            for by, c in captions.items()
        ),
        titled("Priors; docs/mathematics.md defines them", facts(priors, ("prior", "setting"))),
    ]


def _details(reserve: Reserve) -> list[Block]:
    basis, number, counts = (
        f"gross and {discounting_of(reserve)}",
        reserve.payments_next_year,
        reserve.count_fit,
    )
    flow = "The change in the incurred" if reserve.of_incurred else "Payments"
    blocks: list[Block] = [
        Figure(
            partial(plots.predictive, reserve.distribution(), unit="Outstanding amount"),
            f"The predictive distribution, {basis}.",
        ),
        monte_carlo_error(reserve.distribution()),
        *_largest_claims(reserve),
        heading("Development by period" if reserve.of_incurred else "Cash flows"),
        Figure(partial(plots.cash_flows, reserve), f"{flow} in each future period, {basis}."),
        titled(f"{flow}, {basis}, {UNIT}", reserve.cash_flows().drop(columns=["25%", "75%"])),
    ]
    if number is not None:
        blocks.append(
            Text(
                f"The reported claims should bring {number.mean:,.0f} payments in the next 365 "
                f"days, with a standard deviation of {number.variance**0.5:,.0f} (Matsui's "
                f"cluster model)."
            )
        )
    blocks += [
        *workings_of(reserve).blocks(),
        *_classical(reserve),
        heading("The data"),
        reconciliation(reserve.rows, "claim rows" if counts else "rows"),
    ]
    if reserve.payment_rows is not None:
        blocks.append(reconciliation(reserve.payment_rows, "payment rows"))
    blocks += assumptions(counts, counts.ibnr().tail_share) if counts else [heading("Assumptions")]
    return [
        *blocks,
        Text(reserve.method_text),
        titled(f"From the posterior to the answer, {UNIT}", reserve.steps),
        *_fit_checks(reserve),
        *reproduction(_record(reserve), **_settings(reserve)),
    ]
