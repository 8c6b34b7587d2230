"""Passages about a blend: its members, and how it would have done on the book's own past."""

import json
from typing import Any

import numpy as np

from bayes_ibnr.output.blocks import Block, Text, titled
from bayes_ibnr.output.views.sections import heading
from bayes_ibnr.workflow.fit import FitRecord

LEAST_MENTIONED = 0.005  # a smaller correction would be printed as none


def blend_summary(fit: FitRecord) -> dict[str, Any]:
    tables = {"members": fit.members, "track_record": fit.track_record}
    return {name: json.loads(table.to_json(orient="records")) for name, table in tables.items()}


def blend_headline(fit: FitRecord) -> list[Block]:
    if fit.members.empty:
        return []
    members = fit.members.drop(columns="assumes").set_index("member")
    return [titled("The members, and the whole IBNR by each", members), Text(_past(fit))]


def _past(fit: FitRecord) -> str:
    if fit.track_record.empty:
        return "The history is too short to test the forecast on, so the weights are the usual."
    by_model = [
        f"{'this method' if place == 0 else name} missed by "
        f"{(scores['mean'] - scores['outcome']).abs().mean():,.1f} claims on average, with "
        f"{scores['inside_90'].sum()} of {len(scores)} outcomes inside its 90% interval"
        for place, (name, scores) in enumerate(fit.track_record.groupby("model", sort=False))
    ]
    widening, bias = (fit.diagnostics.correction[name] for name in ("widening", "log_bias"))
    sentences = [f"On this book's own past, {'; '.join(by_model)}."]
    if widening > 1 + LEAST_MENTIONED:
        sentences.append(
            f"For the errors of the models, the spread was widened {widening:.2f} times."
        )
    if abs(bias) > LEAST_MENTIONED:
        sentences.append(
            f"The misses fell on one side, so the answer was moved by about {np.expm1(bias):+.0%}."
        )
    return " ".join(sentences)


def blend_details(fit: FitRecord) -> list[Block]:
    if fit.members.empty:
        return []
    blocks: list[Block] = [
        heading("The members, and their past forecasts"),
        fit.members[["member", "assumes"]],
    ]
    if not fit.track_record.empty:
        method = Text(
            "At each earlier date the members were fitted again to the claims known then, and "
            "forecast how many of the rest would come by the valuation date. They kept the "
            "sizes of their movements from the whole history, which flatters them a little; a "
            "backtest does not. Chain ladder has Mack's interval."
        )
        blocks += [method, fit.track_record]
    return blocks
