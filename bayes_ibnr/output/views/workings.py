"""The tables by which an auditor can follow a reserve from its data, for each line."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.output.blocks import Block, Text, titled
from bayes_ibnr.output.views.sections import heading
from bayes_ibnr.predict import chain_ladder

if TYPE_CHECKING:
    from bayes_ibnr.results.reserve import Reserve

CONFIDENCE = 0.75  # of the risk adjustment
WIDEST = 20  # ages that a page can show
TITLES = {
    "triangle_as_read": "The cumulative amounts as read, by age in months, in the data's currency",
    "factors": "Factors from the age before, and their volume-weighted means",
    "exhibit_by_line": "By origin, gross, in the data's currency",
    "judgement_effects": "What each judgement adds, undiscounted and in the data's currency",
    "risk_adjustment": "The risk adjustment of this line alone, in the data's currency",
}


class Workings(NamedTuple):
    """Each line's tables, by their names."""

    lines: dict[str, dict[str, pd.DataFrame]]
    methods: dict[str, str]  # of the lines, if there are several

    def tables(self) -> dict[str, pd.DataFrame]:
        by_name = {
            name: {line: own[name] for line, own in self.lines.items() if name in own}
            for name in (*TITLES, "warnings")
        }
        return {name: pd.concat(own, names=["line"]) for name, own in by_name.items() if own}

    def blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for line, tables in self.lines.items():
            blocks.append(heading(f"The workings: {line}" if self.methods else "The workings"))
            blocks += [Text(self.methods[line])] if self.methods else []
            for name in filter(tables.__contains__, TITLES):
                fits = tables[name].shape[1] <= WIDEST
                elsewhere = Text(f"{TITLES[name]}: this table is too wide, and is in the workbook.")
                blocks.append(titled(TITLES[name], tables[name]) if fits else elsewhere)
            if self.methods and "warnings" in tables:
                blocks += [Text(text, "warning") for text in tables["warnings"]["warning"]]
        return blocks


def workings_of(reserve: Reserve) -> Workings:
    lines = reserve.segments or {"All": reserve}
    methods = {name: line.method_text for name, line in reserve.segments.items()}
    return Workings({name: _of_line(line) for name, line in lines.items()}, methods)


def _of_line(line: Reserve) -> dict[str, pd.DataFrame]:
    whole, tables = line.distribution(), {}
    if not line.triangle.empty:
        cells = line.triangle.drop(columns="day").set_index(["origin", "development"])
        wide = {measure: amounts.unstack() for measure, amounts in cells.items()}
        tables["triangle_as_read"] = pd.concat(wide, names=["measure"])
        factors = {measure: _factors(table) for measure, table in wide.items()}
        tables["factors"] = pd.concat(factors, names=["measure"])
        tables["factors"].attrs["ratios"] = True
    margin = whole.risk_adjustment(CONFIDENCE)
    risk = {"mean": whole.mean, "risk_adjustment": margin, "total": whole.mean + margin}
    warnings = pd.DataFrame({"warning": line.warnings}, range(1, len(line.warnings) + 1))
    tables |= {
        "exhibit_by_line": line.exhibit(),
        "judgement_effects": line.judgement_effects,
        "risk_adjustment": pd.DataFrame(risk, pd.Index([f"{CONFIDENCE:.0%}"], name="confidence")),
        "warnings": warnings.rename_axis("number"),
    }
    return {name: table for name, table in tables.items() if not table.empty}


def _factors(totals: pd.DataFrame) -> pd.DataFrame:
    before = totals.shift(axis=1)
    links = (totals / before.where(before > 0)).iloc[:, 1:].dropna(how="all")
    if not links.empty and totals.notna().equals(totals.bfill(axis=1).notna()):
        steps = np.nan_to_num(np.diff(totals.to_numpy(), prepend=0))
        links.loc["Mean"] = chain_ladder.factors(steps, totals.notna().to_numpy())
    return links
