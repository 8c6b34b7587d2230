"""The features' effects as a table."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.features import PARTS, Features

Groups: TypeAlias = dict[str, dict[str, np.ndarray]]

_COLUMNS = ["mean", "5%", "95%"]


def effects_table(features: Features | None, parameters: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Return log factors: against a category's commonest level, or for one unit of a number."""
    rows = {}
    for part in (*PARTS, "size"):
        if features is None or f"{part}_effects" not in parameters:
            continue
        names = features.effects(part)
        draws = parameters[f"{part}_effects"].reshape(-1, len(names))
        for name, values in zip(names, draws.T, strict=True):
            rows[part, name] = values.mean(), *np.quantile(values, [0.05, 0.95])
    index = pd.MultiIndex.from_tuples(rows, names=["part", "term"])
    return pd.DataFrame(list(rows.values()), index, _COLUMNS, dtype=float)


def per_unit(groups: Groups, features: Features | None) -> Groups:
    """Return the draws with the effects on size for one unit, as those on delay and rate are.

    The model of the amounts gives them for one standard deviation of a number.
    """
    if features is None or "size_effects" not in groups.get("posterior", {}):
        return groups
    effects = groups["posterior"]["size_effects"] / np.array(list(features.sds.values()))
    return groups | {"posterior": groups["posterior"] | {"size_effects": effects}}


def in_common_units(features: Features, effects: pd.DataFrame) -> pd.DataFrame:
    """Give a number's effect for one standard deviation, so that it compares with the others."""
    return effects.mul(
        [features.sds[name] for name in effects.index.get_level_values("term")], axis=0
    )
