"""`bayes-ibnr check`, which never imports JAX."""

import json
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bayes_ibnr.api.description import TriangleSummary, describe, describe_amounts, describe_counts
from bayes_ibnr.cli.arguments import check_options_for, refuse
from bayes_ibnr.cli.shared import check_out, choose_sheets, finish, inputs_of, opened
from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import known_claims
from bayes_ibnr.output.blocks import Block, Text, titled
from bayes_ibnr.output.formats.tables import to_csv
from bayes_ibnr.output.views.sections import data_verdict, unused_columns
from bayes_ibnr.reading.exposure import as_exposure
from bayes_ibnr.reading.options import AMOUNT_OPTIONS
from bayes_ibnr.reading.readers import Opened
from bayes_ibnr.reading.triangles.choice import HoldsMoneyError, holds_amounts
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import write_run


class _Checked(NamedTuple):
    summary: dict[str, Any]
    blocks: list[Block]
    rows: Rows


def run(options: Namespace) -> int:
    check_out(options)
    choose_sheets(options)
    found, blocks, rows = _check(options, opened(options))
    blocks.append(data_verdict(rows, found))
    found["unused_columns"] = unused_columns(found)
    if len(rows.set_aside):
        lines = rows.set_aside.groupby("reason")["line"].agg(
            rows="size",
            lines=lambda numbers: ", ".join(map(str, numbers[:8])) + ", ..." * (len(numbers) > 8),
        )
        blocks.append(lines)
    files = (
        {}
        if options.out is None
        else {
            "summary.json": json.dumps(found, indent=2).encode(),
            "set_aside.csv": to_csv(rows.set_aside),
        }
    )
    return finish(
        options, found, blocks, partial(write_run, files=files, inputs=inputs_of(options))
    )


def _check(options: Namespace, source: Opened) -> _Checked:
    """A triangle may hold counts, amounts, both, or numbers that could be either."""
    if not source.series:
        refuse(options, "On a list of claims, `check`", "by", "amount")
        return _of_claims(options, source.claims())
    if options.typed & {"amount", "by", *AMOUNT_OPTIONS} or holds_amounts(source.series):
        amounts = _of_amounts(options, source.amounts(), source.valuation)
        if amounts.summary["claims"] is None:
            amounts.summary["warnings"].append(
                "It holds amounts for `reserve`, and no counts to `fit`."
            )
        return amounts
    try:
        counts = _of_claims(options, source.claims())
    except HoldsMoneyError:
        return _of_amounts(options, source.amounts(), source.valuation)
    except InputError as as_counts:
        try:
            amounts = _of_amounts(options, source.amounts(), source.valuation)
        except InputError:
            raise as_counts from None
        amounts.summary["warnings"].append(f"`reserve` takes it, but not `fit`: {as_counts}")
        return amounts
    try:
        as_paid = describe_amounts(source.amounts(), source.valuation).summary
    except InputError:
        return counts
    note = (
        "No title says whether these are counts or amounts. `fit` takes them as numbers of claims, "
        f"and `reserve` as {as_paid['measure']} amounts."
    )
    warnings = [note, *counts.summary["warnings"], *as_paid["warnings"]]
    of_counts = {
        name: counts.summary[name]
        for name in counts.summary.keys() - {"chain_ladder", "factors", "ages"}
    }
    return counts._replace(
        summary=as_paid | of_counts | {"warnings": list(dict.fromkeys(warnings))}
    )


def _of_claims(options: Namespace, claims: Claims) -> _Checked:
    if options.valuation_date is not None:
        claims = known_claims(replace(claims, complete_from=None), options.valuation_date)[0]
    found = describe(claims, as_exposure(options.exposure, claims.dialect))
    blocks: list[Block] = [
        Text(
            f"{found['claims']:,} claims occurred from {found['first_occurrence']} to "
            f"{found['last_occurrence']} (dated by {found['dated_by']['occurrence']}), and were "
            f"reported from {found['first_report']} to {found['last_report']} (by "
            f"{found['dated_by']['report']}). The mean delay is {found['mean_delay_days']:.2f} "
            "days."
        ),
        Text(f"The file holds the reports up to {found['complete_until']}."),
    ]
    if claims.shape.kind == "triangle" and claims.complete_from is None:
        triangle = describe_counts(claims)
        found, blocks = found | triangle.summary, blocks + _tables(triangle)
    return _Checked(found, blocks, claims.rows)


def _of_amounts(options: Namespace, amounts: Amounts, day: int | None) -> _Checked:
    check_options_for(options, amounts)
    triangle = describe_amounts(amounts, day)
    found = triangle.summary
    opening = Text(
        f"The triangle of {found['measure']} amounts has {found['origins']} origins, and ages up "
        f"to {found['ages'][-1]} months. Its latest diagonal is that of {found['complete_until']}. "
        f"Chain ladder, with no tail, gives a reserve of {found['chain_ladder']:,.0f}."
    )
    segments = [
        Text(f"{name}: {reserve:,.0f} by chain ladder.")
        for name, reserve in found["segments"].items()
        if reserve is not None
    ]
    return _Checked(found, [opening, *_tables(triangle), *segments], amounts.rows)


def _tables(triangle: TriangleSummary) -> list[Block]:
    return [
        titled("The latest diagonal, and what is to come", triangle.by_origin.round()),
        titled("Age-to-age factors, weighted by volume", triangle.factors),
    ]
