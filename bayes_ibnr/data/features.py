"""What kind each known claim is: the terms of a formula, and the claims grouped by their levels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

CATEGORY, GROUP, NUMBER = "category", "group", "number"
PARTS = ("delay", "rate")


class Term(NamedTuple):
    """One feature. A category's first level is its commonest, and a number's levels are bands."""

    name: str
    kind: str
    parts: tuple[str, ...]  # those of `PARTS` that it acts on
    levels: tuple[str, ...]
    means: tuple[float, ...] = ()  # of a number, in each band
    cuts: tuple[float, ...] = ()  # the least values of the bands after the first
    sd: float = 1.0  # of a number

    @property
    def effects(self) -> list[str]:
        """The names of its coefficients."""
        if self.kind == NUMBER:
            return [self.name]
        return [f"{self.name}[{level}]" for level in self.levels[self.kind == CATEGORY :]]


@dataclass(frozen=True, eq=False)
class Features:
    """The claims that have every feature, by the first days of their intervals and their levels."""

    terms: tuple[Term, ...]
    occurred: Int[np.ndarray, " cells"]
    reported: Int[np.ndarray, " cells"]
    counts: Int[np.ndarray, " cells"]
    levels: Int[np.ndarray, "terms cells"]

    def effects(self, part: str) -> list[str]:
        """Return the names of a part's coefficients. Every term acts on the size."""
        terms = [term for term in self.terms if part in (*term.parts, "size")]
        return [name for term in terms for name in term.effects]

    @property
    def sds(self) -> dict[str, float]:
        """Return the standard deviation of each coefficient's number, or 1 for a level."""
        return {name: term.sd for term in self.terms for name in term.effects}

    @property
    def first_levels(self) -> Int[np.ndarray, " terms"]:
        """The number of each term's first level, where levels are numbered through all terms."""
        return np.cumsum([0, *(len(term.levels) for term in self.terms[:-1])])

    def by_level(self, place: int) -> Int[np.ndarray, " levels"]:
        size = len(self.terms[place].levels)
        return np.bincount(self.levels[place], self.counts, size).astype(np.int64)
