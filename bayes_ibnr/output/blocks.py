"""The parts of which every result is told, and how they look as text and as a page."""

import base64
import io
import textwrap
from collections.abc import Callable, Sequence
from html import escape
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.output.tables import flat

_SHARES = ("bias", "coverage_50", "coverage_90", "converged", "parameter_share")
_RATIOS = ("r_hat", "pit", "mean_pit")
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; margin: 0 }
main { max-width: 52rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
.answer { font-size: 1.2rem; background: #eef4fb;
  border-left: 4px solid #2563a8; padding: .7rem 1rem }
.warning { background: #fdf5e6; border-left: 4px solid #c77700; padding: .5rem 1rem }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #e3e7ec; text-align: left;
  vertical-align: top }
th { border-bottom: 2px solid #9aa5b3 }
th, td:first-child { overflow-wrap: normal }
.number { text-align: right; white-space: nowrap }
figure { margin: 1.2rem 0 } img { width: 100%; height: auto }
figcaption { font-size: .9rem; color: #4a5565 }
@media print {
  body { font-size: 10pt } main { max-width: none; padding: 0 } .table { overflow: visible }
  th, td { padding: .15rem .4rem } figure, tr { break-inside: avoid } h2 { break-after: avoid }
}
"""


class Text(NamedTuple):
    """`style` is "", "heading", "answer" or "warning"."""

    words: str
    style: str = ""


class Figure(NamedTuple):
    draw: Callable[..., Any]  # takes `ax=`
    caption: str


Block: TypeAlias = Text | Figure | pd.DataFrame


class View(NamedTuple):
    """A result. The headline is cheap and fits a terminal; the rest is made when asked for."""

    title: str
    summary: dict[str, Any]
    headline: list[Block]
    details: Callable[[], list[Block]]
    tables: Callable[[], dict[str, pd.DataFrame]]


def facts(items: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame({"item": list(items), "value": [str(value) for value in items.values()]})


def _format(column: pd.Series, name: Any, decimals: int) -> list[str]:
    def one(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, Real):
            return str(value)
        if np.isnan(float(value)):
            return ""
        if name in _SHARES:
            return f"{value:.1%}"
        if name in _RATIOS:
            return f"{value:.3f}"
        whole = (column.dropna() % 1 == 0).all() or str(name).startswith("ess")
        if not whole and decimals > 1 and abs(float(value)) < 100:
            return f"{value:.3g}"
        return f"{value:,.{0 if whole else min(decimals, 1)}f}"

    return [one(value) for value in column]


def _formatted(table: pd.DataFrame) -> list[tuple[str, list[str], bool]]:
    """Each column's name and cells, and whether it holds numbers."""
    table = flat(table)
    typical = table["mean"].abs().max() if "mean" in table else 0
    decimals = 3 if "r_hat" in table else 0 if typical > 10_000 else 1
    return [
        (
            str(name).replace("_", " "),
            _format(column, name, decimals),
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
            for name, cells, numeric in _formatted(block):
                width = max(map(len, [name, *cells]))
                columns.append(
                    [c.rjust(width) if numeric else c.ljust(width) for c in [name, *cells]]
                )
            paragraphs.append(
                "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
            )
    return printable("\n\n".join(paragraphs))


def to_html(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_block_html, blocks))


def to_page(view: View) -> str:
    """One file that needs nothing from outside: the answer, the warnings, then the rest."""
    blocks = [
        *view.headline[:1],
        *(Text(w, "warning") for w in view.summary["warnings"]),
        *view.headline[1:],
        *view.details(),
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(view.title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><main><h1>{escape(view.title)}</h1>\n{to_html(blocks)}\n</main></body></html>\n"
    )


def _block_html(block: Block) -> str:
    if isinstance(block, Text):
        if block.style == "heading":
            return f"<h2>{escape(block.words)}</h2>"
        return f'<p class="{block.style}">{escape(block.words)}</p>'
    if isinstance(block, Figure):
        return (
            f'<figure><img alt="{escape(block.caption)}" src="data:image/png;base64,{_png(block)}">'
            f"<figcaption>{escape(block.caption)}</figcaption></figure>"
        )
    columns = [
        [
            f"<{tag}{' class=number' if numeric else ''}>{escape(text)}</{tag}>"
            for tag, text in [("th", name), *(("td", cell) for cell in cells)]
        ]
        for name, cells, numeric in _formatted(block)
    ]
    head, *body = (f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    table = f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    return f'<div class="table">{table}</div>'


def _png(figure: Figure) -> str:
    # A bare Figure needs no display and leaves pyplot's state alone.
    from matplotlib.figure import Figure as Canvas

    canvas, content = Canvas(figsize=(7.6, 3.1), layout="constrained"), io.BytesIO()
    figure.draw(ax=canvas.subplots())
    canvas.savefig(content, format="png", dpi=150, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()
