"""What the first step finds: a triangle's cells, one to a row, as they are labelled."""

from dataclasses import dataclass, field

import pandas as pd

from bayes_ibnr.data.table import Table

UNNAMED = "(values)"  # the column that holds a wide block's cells


@dataclass(frozen=True, eq=False)
class Block:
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
