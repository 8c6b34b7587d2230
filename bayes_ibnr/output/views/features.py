"""Passages about the features of a fit or a reserve."""

import json
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bayes_ibnr.output.blocks import Block, Figure, Text, titled
from bayes_ibnr.output.views.sections import heading
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.workflow.effects import effects_in_words
from bayes_ibnr.workflow.fit import FitRecord
from bayes_ibnr.workflow.reserve import ReserveRecord


class FeaturePassages(NamedTuple):
    summary: dict[str, Any]
    headline: list[Block]
    details: list[Block]
    tables: dict[str, pd.DataFrame]


def feature_passages(result: FitRecord | ReserveRecord, ibnr: IBNR | None) -> FeaturePassages:
    """All empty where there are no features."""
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
            partial(_forest, result),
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


def _forest(result: FitRecord | ReserveRecord, ax: Any) -> Any:
    from bayes_ibnr.output.plots.features import effects

    return effects(result, ax=ax)
