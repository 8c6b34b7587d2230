"""Passages about the features of a fit or a reserve."""

from __future__ import annotations

import json
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_ibnr.data.features import CATEGORY, NUMBER, Features, Term
from bayes_ibnr.output.blocks import Block, Figure, Text, titled
from bayes_ibnr.output.plots.results import effects
from bayes_ibnr.output.views.sections import heading
from bayes_ibnr.predict.effects import in_common_units
from bayes_ibnr.predict.ibnr import IBNR

if TYPE_CHECKING:
    from bayes_ibnr.results.fit import Fit
    from bayes_ibnr.results.reserve import Reserve

MOST_SENTENCES = 4


class FeaturePassages(NamedTuple):
    summary: dict[str, Any]
    headline: list[Block]
    details: list[Block]
    tables: dict[str, pd.DataFrame]


def feature_passages(result: Fit | Reserve, ibnr: IBNR | None) -> FeaturePassages:
    """Return the passages, which are all empty where there are no features."""
    if ibnr is None or (features := ibnr.snapshot.features) is None:
        return FeaturePassages({}, [], [], {})
    splits = {
        term.name: ibnr.by_segment(term.name)[["mean", "sd", "5%", "95%"]].assign(
            reported=features.by_level(place)
        )
        for place, term in enumerate(features.terms)
    }
    joined = pd.concat(splits, names=["feature", "level"])
    tables = {"effects": result.effects, "by_feature": joined.assign(unit="claims")}
    details: list[Block] = [
        heading("The features"),
        Figure(
            partial(effects, result),
            "The largest effects, with their 90% intervals. A number's is for one standard "
            "deviation.",
        ),
        *(titled(f"IBNR claims by {name}", table) for name, table in splits.items()),
    ]
    return FeaturePassages(
        {
            name: json.loads(table.reset_index().to_json(orient="records"))
            for name, table in tables.items()
        },
        [Text(" ".join(effects_in_words(features, result.effects)))],
        details,
        tables,
    )


def effects_in_words(features: Features, table: pd.DataFrame) -> list[str]:
    """Return the largest effects on delays and sizes whose 90% intervals leave out zero."""
    table = in_common_units(features, table).drop("rate", errors="ignore")
    clear = table[table["5%"] * table["95%"] > 0].sort_values("mean", key=abs, ascending=False)
    subjects = {
        name: _subject(term, place)
        for term in features.terms
        for place, name in enumerate(term.effects)
    }
    sentences = []
    for (part, name), row in clear[:MOST_SENTENCES].iterrows():
        (subject, other), (factor, low, high) = subjects[name], np.exp(row)
        verb = (
            "take {:.3g} times as long to be reported"
            if part == "delay"
            else "cost {:.3g} times as much, for the same delays,"
        )
        sentences.append(
            f"{subject} {verb.format(factor)} as {other} (90% interval {low:.3g} to {high:.3g})."
        )
    return sentences or ["No feature has a clear effect."]


def _subject(term: Term, place: int) -> tuple[str, str]:
    if term.kind == NUMBER:
        return f"Claims whose {term.name} is higher by {term.sd:.3g}", "others"
    if term.kind == CATEGORY:
        return f"Claims whose {term.name} is {term.levels[place + 1]}", f"those of {term.levels[0]}"
    return f"Claims whose {term.name} is {term.levels[place]}", f"those of the average {term.name}"
