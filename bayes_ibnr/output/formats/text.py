"""Numbers, tables and blocks as people read them. Files keep the full precision."""

import textwrap
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.output.blocks import Block, Text
from bayes_ibnr.output.formats.tables import SHARES, flat

_RATIOS = ("r_hat", "pit", "mean_pit", "factor", "crps_se")
_HEADERS = {
    "crps": "CRPS",
    "pit": "PIT",
    "parameter_share": "variance: parameters",
    "tail_variance_share": "variance: tail",
    "ibnr": "IBNR",
    "bornhuetter_ferguson": "BF",
    "one_year_sd": "one-year sd",
    "r_hat": "R-hat",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "inside_50": "inside 50%",
    "inside_90": "inside 90%",
    "inside_90_se": "se of inside",
    "crps_se": "se of CRPS",
    "coverage_50": "inside 50%",
    "coverage_90": "inside 90%",
}


def _format(column: pd.Series, name: Any, decimals: int, small: bool) -> list[str]:
    def one(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, Real):
            return "" if value is None else str(value)
        if np.isnan(float(value)):
            return ""
        if name in SHARES:
            return f"{value:z.1%}"
        if name in _RATIOS:
            return f"{value:.3f}"
        if name == "effect" and small:
            return f"{value:z,.0f}" if abs(float(value)) >= 100 else f"{value:.3g}"
        if name in ("value", "sd") and small:
            return f"{value:,.6g}"
        whole = (column.dropna() % 1 == 0).all() or str(name).startswith("ess")
        if not whole and decimals > 1 and abs(float(value)) < 100:
            return f"{value:.3g}"
        return f"{value:z,.{0 if whole else min(decimals, 1)}f}"

    return [one(value) for value in column]


def formatted(table: pd.DataFrame) -> list[tuple[str, list[str], bool]]:
    """Return each column's name and cells, and whether it holds numbers."""
    ratios, table = table.attrs.get("ratios"), flat(table)
    sizes = [
        table[name].abs().max()
        for name in ("mean", "ibnr", "outstanding", "expected", "closing")
        if name in table
    ]
    typical = max(sizes or table.select_dtypes("float").abs().max().tolist(), default=0)
    decimals = 3 if "r_hat" in table else 0 if typical > 1000 else 1
    return [
        (
            _HEADERS.get(name, str(name).replace("_", " ")),
            _format(column, "factor" if ratios else name, decimals, "action" in table),
            pd.api.types.is_numeric_dtype(column),
        )
        for name, column in table.items()
    ]


def printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(
        letter if letter.isprintable() or letter == "\n" else "\ufffd" for letter in text
    )


def to_text(blocks: Sequence[Block]) -> str:
    paragraphs = []
    for block in blocks:
        if isinstance(block, Text):
            paragraphs.append(textwrap.fill(block.words, 96))
        elif isinstance(block, pd.DataFrame):
            columns = []
            for name, cells, numeric in formatted(block):
                width = max(map(len, [name, *cells]))
                columns.append(
                    [c.rjust(width) if numeric else c.ljust(width) for c in [name, *cells]]
                )
            lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
            paragraphs.append("\n".join([*filter(None, [block.attrs.get("title")]), *lines]))
    return printable("\n\n".join(paragraphs))
