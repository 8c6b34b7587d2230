"""Blocks as HTML, for Jupyter and for the report."""

import base64
import io
import re
from collections.abc import Sequence
from html import escape
from itertools import takewhile

from bayes_ibnr.output.blocks import Block, Figure, Text, View
from bayes_ibnr.output.formats.text import formatted

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; margin: 0 }
main { max-width: 66rem; margin: 0 auto; padding: 1.5rem 1rem 3rem; overflow-wrap: anywhere }
p, figure { max-width: 52rem }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
.answer { font-size: 1.2rem; background: #eef4fb;
  border-left: 4px solid #2563a8; padding: .7rem 1rem }
.warning { background: #fdf5e6; border-left: 4px solid #c77700; padding: .5rem 1rem }
.table { overflow-x: auto; margin: 1rem 0; container-type: inline-size }
table { border-collapse: collapse; font-variant-numeric: tabular-nums;
  font-size: clamp(.65rem, 100cqw / var(--_ems), .85rem) }
th, td { padding: .3em .5em; border-bottom: 1px solid #e3e7ec; text-align: left;
  vertical-align: top }
caption { min-width: 20rem; text-align: left; font-weight: 600; font-size: 1rem; padding: .3rem 0 }
th { border-bottom: 2px solid #9aa5b3; vertical-align: bottom }
th, td:first-child { overflow-wrap: normal }
.total td { font-weight: 600; border-top: 2px solid #9aa5b3 }
th.number { white-space: normal } time { white-space: nowrap }
.number { text-align: right; white-space: nowrap }
figure { margin: 1.2rem 0 } img { width: 100%; height: auto }
figcaption { font-size: .9rem; color: #4a5565 }
@media print {
  body { font-size: 10pt } main { max-width: none; padding: 0 } .table { overflow: visible }
  table { font-size: min(7.5pt, 100cqw / var(--_ems)) } caption, figcaption { font-size: 9pt }
  figure, table, tr { break-inside: avoid } h2 { break-after: avoid; margin-top: 1.2rem }
  figure { margin: .6rem 0 } img { width: 80% }
}
"""


def to_html(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_block_html, blocks))


def to_page(view: View) -> str:
    """Return one file that is self-contained: the answer, its table, the doubts, the rest."""
    first = 1 + next(i for i, block in enumerate(view.headline) if not isinstance(block, Text))
    said = {block.words for block in view.headline[:first] if isinstance(block, Text)}
    warnings = [text for text in view.summary["warnings"] if text not in said]
    brief = {text: _for_a_board(text, view) for text in warnings}
    technical = [b for b in view.headline if isinstance(b, Text) and b.style == "technical"]
    rest = [b for b in view.headline[first:] if not (isinstance(b, Text) and b in technical)]
    technical += [Text(text) for text in warnings if brief[text] != text]
    blocks = [
        *view.headline[:first],
        *(Text(text, "warning") for text in brief.values() if text),
        *rest,
        *view.details(),
        *([Text("Technical notes", "heading"), *technical] if technical else []),
    ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(view.title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><main><h1>{_prose(view.title)}</h1>\n{to_html(blocks)}\n</main></body></html>\n"
    )


def _for_a_board(warning: str, view: View) -> str:
    """Return a warning up to its first sentence about an option, and nothing of the sampler's."""
    if any(text and text in warning for text in view.technical):
        return ""
    return " ".join(takewhile(lambda text: "--" not in text, re.split(r"(?<=\.) ", warning)))


def _prose(words: str) -> str:
    """Escaped, with no line break inside a date."""
    return re.sub(r"\b\d{4}-\d\d-\d\d\b", r"<time>\g<0></time>", escape(words))


def _block_html(block: Block) -> str:
    if isinstance(block, Text):
        if block.style == "heading":
            return f"<h2>{escape(block.words)}</h2>"
        return f'<p class="{block.style}">{_prose(block.words)}</p>'
    if isinstance(block, Figure):
        return (
            f'<figure><img alt="{escape(block.caption)}" src="data:image/png;base64,{_png(block)}">'
            f"<figcaption>{escape(block.caption)}</figcaption></figure>"
        )
    texts = formatted(block)
    columns = [
        [
            f"<{tag}{' class=number' if numeric else ''}>{escape(text)}</{tag}>"
            for tag, text in [("th", name), *(("td", cell) for cell in cells)]
        ]
        for name, cells, numeric in texts
    ]
    head, *body = (
        f"<tr{' class=total' * (row[0] == '<td>Total</td>')}>{''.join(row)}</tr>"
        for row in zip(*columns, strict=True)
    )
    title = block.attrs.get("title")
    caption = f"<caption>{escape(title)}</caption>" if title else ""
    table = f"<table>{caption}<thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
    # Numbers cannot wrap, so the style shrinks the type of a table that is this many ems wide.
    words = [[*name.split(), *(cells if numeric else "")] for name, cells, numeric in texts]
    ems = sum(1 + 0.63 * max(map(len, column), default=0) for column in words)
    return f'<div class="table" style="--_ems: {ems:.0f}">{table}</div>'


def _png(figure: Figure) -> str:
    # A bare Figure needs no display and leaves pyplot's state alone.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure as Canvas

    canvas, content = Canvas(figsize=(7.6, 3.1), dpi=150, layout="constrained"), io.BytesIO()
    figure.draw(ax=canvas.subplots())
    # `savefig` would draw everything twice.
    FigureCanvasAgg(canvas).print_png(content, metadata={"Software": None})
    return base64.b64encode(content.getvalue()).decode()
