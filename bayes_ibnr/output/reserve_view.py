"""What is said of a reserve."""

from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from bayes_ibnr.amounts.atoms import Atoms
from bayes_ibnr.amounts.marks_fit import SIZE_CAP
from bayes_ibnr.amounts.reserve import Reserve
from bayes_ibnr.output.blocks import Block, Figure, Text, View, facts, titled
from bayes_ibnr.output.fit_sections import assumptions, provenance_of
from bayes_ibnr.output.sections import (
    answer,
    data_verdict,
    heading,
    reading_summary,
    reconciliation,
)


def reserve_view(reserve: Reserve) -> View:
    counts, terms, timed = reserve.counts, reserve.terms, reserve.rbns is not None
    names = ("rbns", "ibnr", "total") if timed else ("ibnr",)
    bases = (
        ("gross", "net") if terms["retention"] is not None or terms["quota_share"] else ("gross",)
    )
    parts = {(b, name): reserve.distribution(name, net=b == "net") for b in bases for name in names}
    overview = pd.DataFrame(
        [{**part.summary(), "TVaR 99%": part.tvar(0.99)} for part in parts.values()]
    )
    overview.index = pd.MultiIndex.from_tuples(parts, names=["basis", "part"])
    read = counts.provenance | {"columns": counts.provenance["columns"] | reserve.columns}
    whole, number = reserve.distribution(), reserve.payments_next_year

    def on(basis: str) -> dict[str, Any]:
        return {
            name: parts[basis, name].to_dict() if name in names else None
            for name in ("rbns", "ibnr", "total")
        }

    def stacked(table: Any) -> pd.DataFrame:
        return pd.concat(
            {key: table(key[1], net=key[0] == "net") for key in parts}, names=["basis", "part"]
        )

    def details() -> list[Block]:
        from bayes_ibnr.output import result_plots as plots

        blocks: list[Block] = [
            Figure(
                partial(plots.predictive, whole, unit="Outstanding amount, gross"),
                "The predictive distribution.",
            ),
            heading("Cash flows"),
            Figure(partial(plots.cash_flows, reserve), "Gross payments in each future period."),
            reserve.cash_flows().drop(columns=["25%", "75%"]),
        ]
        if number is not None:
            blocks.append(
                Text(
                    f"The reported claims should bring {number.mean:,.0f} payments in the next "
                    f"365 days, with a standard deviation of {number.variance**0.5:,.0f} "
                    "(Matsui's cluster model)."
                )
            )
        blocks += [heading("The data"), reconciliation(counts.rows, "claim rows")]
        if reserve.payment_rows is not None:
            blocks.append(reconciliation(reserve.payment_rows, "payment rows"))
        return [
            *blocks,
            *assumptions(counts, counts.ibnr().tail_share),
            Text(
                f"Report delay, settlement delay and size are jointly lognormal within each of "
                f"{reserve.claim_types} types of claim. {_sizes(reserve.atoms)} Settled claims do "
                "not reopen, and no further recoveries are projected."
            ),
            facts({name: value or "none" for name, value in terms.items()}),
            *provenance_of(counts),
        ]

    def tables() -> dict[str, pd.DataFrame]:
        draws = {
            name + ("_net" if basis == "net" else ""): part.draws
            for (basis, name), part in parts.items()
        }
        rows = {"set_aside": counts.rows, "set_aside_payments": reserve.payment_rows}
        return {
            "reserve": overview,
            "by_origin": stacked(reserve.by_origin),
            "cash_flows": stacked(reserve.cash_flows),
            "draws": pd.DataFrame(draws),
            **{name: account.set_aside for name, account in rows.items() if account is not None},
        }

    return View(
        f"Outstanding amounts at {counts.valuation_date}",
        {
            "valuation_date": counts.valuation_date,
            "method": counts.method,
            "model": counts.model.name,
            "rows": counts.rows.to_dict(),
            **reading_summary(read),
            "payment_rows": reserve.payment_rows and reserve.payment_rows.to_dict(),
            "reported": counts.reported,
            "open_claims": reserve.open_claims if timed else None,
            **on("gross"),
            "net": on("net") if "net" in bases else None,
            "ibnr_count": counts.ibnr().to_dict(),
            "payments_next_year": number and asdict(number),
            "terms": terms,
            "converged": reserve.converged,
            "warnings": reserve.warnings,
        },
        [
            answer(
                f"{'Outstanding' if timed else 'IBNR amount'} at {counts.valuation_date}, gross",
                whole,
            ),
            overview.drop(columns=["25%", "50%", "75%"]),
            titled("By year of occurrence", reserve.by_origin().drop(columns=["25%", "75%"])),
            data_verdict(counts.rows, read),
            Text(f"Counts: {counts.diagnostics.message}"),
            Text(f"Marks: {reserve.diagnostics.message}"),
        ],
        details,
        tables,
    )


def _sizes(atoms: Atoms) -> str:
    listed = "; ".join(f"{amount:,.2f}" for amount in atoms.amounts)
    clusters = f"These amounts have chances of their own: {listed}. " if listed else ""
    largest = f"{atoms.limit:,.2f}" if atoms.limit else f"{SIZE_CAP} times the largest seen"
    return f"{clusters}No claim exceeds {largest}."
