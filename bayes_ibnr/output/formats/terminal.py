"""Blocks as plain text."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from bayes_ibnr.output.blocks import Block, Text
from bayes_ibnr.output.formats.formatting import formatted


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
