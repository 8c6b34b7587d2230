"""The parts of which every result is told, whether in a terminal, a notebook or a report."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

NOT_CONVERGED = "The fit did not converge, so do not rely on this answer."


class Text(NamedTuple):
    """`style` is "", "heading", "answer", "warning", or "technical" for the end of a page."""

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
    technical: tuple[str, ...] = ()  # A warning that holds one of these is for the end of a page.

    def with_alarms(self, alarms: list[str]) -> "View":
        """They stand before the answer, where they cannot be missed, and so does a failed fit."""
        failed = [] if self.summary.get("converged", True) else [NOT_CONVERGED]
        return self._replace(
            summary=self.summary | {"implausible": bool(alarms)},
            headline=[*(Text(text, "warning") for text in (*failed, *alarms)), *self.headline],
        )

    def adding(self, summary: dict[str, Any], *blocks: Block) -> "View":
        """Insert more blocks, straight after the answer and its first table."""
        place = 1 + next(
            i for i, block in enumerate(self.headline) if isinstance(block, pd.DataFrame)
        )
        headline = [*self.headline[:place], *blocks, *self.headline[place:]]
        return self._replace(summary=self.summary | summary, headline=headline)

    def brief(self) -> list[Block]:
        return [*self.headline, *(Text(f"Warning: {text}") for text in self.summary["warnings"])]


def titled(title: str, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with a caption."""
    table = table.copy()
    table.attrs["title"] = title
    return table


def facts(items: dict[str, Any], names: tuple[str, str] = ("item", "value")) -> pd.DataFrame:
    return pd.DataFrame([(key, str(value)) for key, value in items.items()], columns=list(names))
