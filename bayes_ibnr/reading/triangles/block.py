"""What step 1 finds, a triangle's labelled cells, and that step for chainladder's `Triangle`."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import first_day, month_of, to_days
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.tables.table import read_table
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_SEGMENTS

UNNAMED = "(values)"  # the column that holds a wide block's cells


@dataclass(frozen=True, eq=False)
class TriangleBlock:
    """`origin`, `development`, `values` and `labels` name columns of the table."""

    table: Table
    origin: str
    development: str
    values: tuple[str, ...]
    labels: tuple[str, ...]  # such as a line of business, or the name of each row's measure
    titles: tuple[str, ...]  # from the nearest to the most general
    span: str = ""  # of a wide block's headers
    set_aside: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["line", "reason"])
    )
    notes: tuple[str, ...] = ()
    # What a chainladder Triangle or a list of payments knows of itself.
    kind: str | None = None
    origin_unit: str | None = None
    omits_zeros: bool = False
    rows_used: int = 0  # where several rows were added up into each cell

    @property
    def wide(self) -> bool:
        return bool(self.span)


@runtime_checkable
class ChainladderTriangle(Protocol):
    is_cumulative: bool | None
    is_pattern: bool


def chainladder_block(triangle: Any, by: str | None) -> TriangleBlock:
    if triangle.is_pattern:
        raise InputError(
            "The Triangle holds link ratios or a pattern, and no amounts or counts. Give the "
            "triangle that it was made from."
        )
    if triangle.is_ultimate:
        raise InputError("The Triangle holds projected ultimates. Give the one that was fitted.")
    keys = [name for name in triangle.key_labels if triangle.index[name].nunique() > 1]
    if by is not None:
        keys = [columns.find_named(triangle.key_labels, by)]
        triangle = triangle.groupby(keys).sum()
    elif len(triangle.index) > MAX_SEGMENTS:
        triangle, keys = triangle.sum(), []
    values = triangle.set_backend("numpy").values
    origins = to_days(triangle.odims)
    if triangle.is_val_tri:
        ends = np.broadcast_to(to_days(triangle.ddims) + 1, values.shape[2:])
    else:
        ends = first_day(month_of(origins)[:, None] + np.asarray(triangle.ddims, np.int64))
    valuation = to_days(triangle.valuation_date.to_datetime64())
    past = (ends > origins[:, None]) & (ends <= valuation + 1)
    segment, origin, age = np.nonzero(np.broadcast_to(past, (len(values), *past.shape)))
    names = [str(name) for name in triangle.columns]
    frame = pd.DataFrame(values[segment, :, origin, age], columns=names).assign(
        **{key: triangle.index[key].to_numpy()[segment] for key in keys},
        origin=np.datetime_as_string(origins[origin].astype("M8[D]")),
        valuation=np.datetime_as_string((ends[origin, age] - 1).astype("M8[D]")),
    )
    return TriangleBlock(
        replace(read_table(frame, ()), name="The Triangle"),
        "origin",
        "valuation",
        tuple(names),
        tuple(keys),
        (),
        kind={True: "cumulative", False: "incremental", None: None}[triangle.is_cumulative],
        origin_unit={"Y": "year", "S": "half-year", "Q": "quarter", "M": "month"}[
            triangle.origin_grain
        ],
        omits_zeros=True,
    )
