"""Passages about the way to the answer, and how it would have done on the book's own past."""

import json
from typing import Any

from bayes_ibnr.output.blocks import Block, Text, titled
from bayes_ibnr.output.views.sections import heading
from bayes_ibnr.workflow.fit import FitRecord


def blend_summary(fit: FitRecord) -> dict[str, Any]:
    tables = {
        "members": fit.members,
        "track_record": fit.track_record,
        "steps": fit.steps.reset_index(),
    }
    return {name: json.loads(table.to_json(orient="records")) for name, table in tables.items()}


def blend_headline(fit: FitRecord) -> list[Block]:
    if fit.members.empty:
        return []
    members = fit.members.drop(columns="assumes").set_index("member")
    tables = {
        "The members, and the whole IBNR by each": members,
        "From the posterior to the answer": fit.steps,
    }
    blocks: list[Block] = [
        titled(title, table) for title, table in tables.items() if len(table) > 1
    ]
    return blocks if fit.track_record.empty else [*blocks, Text(_past(fit))]


def _past(fit: FitRecord) -> str:
    by_model = [
        f"{'this method' if place == 0 else name} missed by "
        f"{(scores['mean'] - scores['outcome']).abs().mean():,.1f} claims on average, with "
        f"{scores['inside_90'].sum()} of {len(scores)} outcomes inside its 90% interval"
        for place, (name, scores) in enumerate(fit.track_record.groupby("model", sort=False))
    ]
    return f"On this book's own past, {'; '.join(by_model)}."


def blend_details(fit: FitRecord) -> list[Block]:
    blocks: list[Block] = []
    if len(fit.members) > 1:
        blocks += [heading("The members"), fit.members[["member", "assumes"]]]
    if not fit.track_record.empty:
        method = Text(
            "At each earlier date the model was fitted again to the claims known then, and "
            "forecast how many of the rest would come by the valuation date. It kept the sizes of "
            "its movements from the whole history, which flatters it a little; a backtest does "
            "not. Chain ladder has Mack's interval."
        )
        blocks += [heading("Past forecasts"), method, fit.track_record]
    return blocks
