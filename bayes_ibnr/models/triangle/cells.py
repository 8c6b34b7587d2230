"""What the triangle model is given: its arrays, its priors, and which parts are on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayes_ibnr.models.triangle.priors import TrianglePriors
from bayes_ibnr.support.arrays import Numbers, Scalar


class Increments(NamedTuple):
    """Where totals are unknown, an increment is that of a span of ages, and stands in its last."""

    values: Float[np.ndarray, "origins ages"]
    observed: Float[np.ndarray, "origins ages"]  # 1 where a span ends and was recorded
    ends: Int[np.ndarray, "origins ages"] | None  # the last age of each cell's span, if any is long

    def by_span(self, *tables: Numbers) -> list[Numbers]:
        """Means and variances add up over a span. Its other cells keep theirs, and are unused."""
        if self.ends is None:
            return list(tables)
        places = np.arange(len(self.values))[:, None], self.ends
        sums = (jnp.zeros_like(table).at[places].add(table) for table in tables)
        return [jnp.where(self.observed > 0, *pair) for pair in zip(sums, tables, strict=True)]


class Belief(NamedTuple):
    """Judgements. The rows of each are: 1 where one is given, its value, and its sd."""

    ultimate: Float[np.ndarray, "3 origins"]
    pattern: Float[np.ndarray, "3 ages"]


class StatedTail(NamedTuple):
    """The ultimate is `factor` times what is paid by the age in the place `age`."""

    given: Scalar = np.zeros(())  # 1 or 0
    factor: Scalar = np.ones(())
    sd: Scalar = np.zeros(())
    age: Int[np.ndarray, ""] = np.zeros((), int)


class Cells(NamedTuple):
    """Amounts are in units of a typical origin's ultimate. Padding is neither known nor future."""

    paid: Increments
    revisions: Increments | None  # of the incurred, but at the first age the case reserves
    reserves: Float[np.ndarray, "origins ages"]  # the case reserves at the end of each cell
    known: Float[np.ndarray, "origins ages"]
    future: Float[np.ndarray, "origins ages"]
    volume: Float[np.ndarray, " origins"]  # premium or claims, with a mean of 1
    has_volume: Scalar  # 1 or 0
    other_effects: Float[np.ndarray, " origins"]  # the centre of each, if its volume is wrong
    crude_outliers: Float[np.ndarray, " origins"]  # their log levels, for the sampler alone
    years: Float[np.ndarray, " origins"]  # between each origin and the one before
    widths: Float[np.ndarray, " ages"]  # in years; 0 for padding
    steps: Float[np.ndarray, " ages"]  # the same in the book's units of age
    occurred: Float[np.ndarray, " ages"]  # the share of an origin's period that has passed
    length_over_age: Scalar  # an origin's length over the mean age at payment
    falls: Float[np.ndarray, " ages"] | None  # a unit's usual fall, from the age where falls begin
    diagonals: Int[np.ndarray, "origins ages"]
    diagonal_years: Float[np.ndarray, " diagonals"]
    to_date: Float[np.ndarray, " origins"]
    stated_tail: StatedTail = StatedTail()
    beliefs: Belief | None = None

    @property
    def ages(self) -> Float[Array, " ages"]:
        """The age at the start of each cell, in the book's units."""
        return jnp.cumsum(self.steps) - self.steps

    @property
    def last(self) -> Int[Array, ""]:
        """The place of the last age that is not padding."""
        return (self.steps > 0).sum() - 1

    @property
    def revision_shifts(self) -> Float[np.ndarray, "origins ages"]:
        """What each cell's case reserves would be without its revision."""
        assert self.revisions is not None
        return self.reserves - self.revisions.values

    def with_tail(self, table: Float[Numbers, "*rows ages"]) -> Float[Array, "*rows ages+1"]:
        """Repeat the last age's values in one more column."""
        return jnp.concatenate([table, table[..., self.last, None]], -1)

    def centred(self, table: Float[Numbers, "origins ages"]) -> Float[Array, "origins ages"]:
        return jnp.asarray(table - (table * self.known).sum() / self.known.sum())


class TriangleInputs(NamedTuple):
    """The one argument of a model of a triangle."""

    cells: Cells
    priors: TrianglePriors
