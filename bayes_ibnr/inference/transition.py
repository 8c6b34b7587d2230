"""One transition of NUTS (Hoffman and Gelman 2014; Betancourt 2017).

A compiled loop makes the trajectory, and NumPy doubles it and draws from it. Compiled as well,
the doubling would add a third to the cost of each gradient.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bayes_ibnr.inference.walk import ROWS, Route, Visits

DIVERGENCE = 1000.0  # an error in the energy
CROSSING = np.pi  # the time in which a trajectory passes from one side of a normal to the other


class Point(NamedTuple):
    """In whitened coordinates, where the posterior is nearly a standard normal."""

    position: Float[np.ndarray, " dimension"]
    force: Float[np.ndarray, " dimension"]  # beyond that of the standard normal
    potential: float


class Statistics(NamedTuple):
    """Under the names that ArviZ expects."""

    lp: float
    energy: float
    diverging: bool
    n_steps: int
    acceptance_rate: float
    step_size: float


class Gait(NamedTuple):
    """A trajectory's points lie `stride` steps apart, and it is doubled at most `depth` times."""

    step_size: float
    stride: int
    depth: int


class Tree(NamedTuple):
    """The points of a trajectory that may be drawn, and those with any doubling that failed."""

    kept: slice
    tried: slice
    stopped: bool


class Trajectory:
    """Grown by `extend` along each `route`, until it is `complete`.

    It is made at once to the depth that it will probably reach, as each call has a cost. Any
    points beyond a U-turn are then ignored.
    """

    def __init__(self, start: Point, gait: Gait, rng: np.random.Generator) -> None:
        self.gait, self.complete = gait, False
        crossing = np.ceil(np.log2(CROSSING / (gait.step_size * gait.stride) + 1))
        self._depth = int(min(crossing, gait.depth))
        momentum = rng.normal(size=len(start.position))
        self._vectors = np.array([[start.position, momentum, start.force]])
        self._potentials, self._start = np.array([start.potential]), 0
        self._ceiling = start.potential + momentum @ momentum / 2 + DIVERGENCE
        # Doubling number k goes backward if bit k is set.
        self._directions = int(rng.integers(2**gait.depth))

    def _missing(self) -> tuple[int, int]:
        """The points that the present depth still needs, backward and forward."""
        backward = self._directions % 2**self._depth - self._start
        return backward, 2**self._depth - len(self._potentials) - backward

    def route(self) -> Route:
        rows = np.zeros((ROWS, self._vectors.shape[-1]))
        rows[:3], rows[3:6] = self._vectors[0], self._vectors[-1]
        (backward, forward), room = self._missing(), ROWS // self.gait.stride
        backward = min(backward, room)
        points = np.array([backward, min(forward, room - backward)])
        return Route(rows, points * self.gait.stride, np.float64(self.gait.step_size))

    def extend(self, route: Route, visits: Visits) -> None:
        stride = self.gait.stride
        backward, forward = (int(steps) // stride for steps in route.steps)
        steps = stride * (backward + forward)
        potentials = np.reshape(visits.potential[:steps], (-1, stride))
        # A step that diverged spoils the next point, even if the trajectory came back.
        sound = potentials.max(1) < self._ceiling
        reached = (
            np.where(sound, potentials[:, -1], np.inf),
            visits.vectors[stride - 1 : steps : stride],
        )
        self._potentials, self._vectors = (
            np.concatenate([new[:backward][::-1], old, new[backward:]])
            for new, old in zip(reached, (self._potentials, self._vectors), strict=True)
        )
        self._start += backward
        if not self.complete and not any(self._missing()):
            self._judge()

    def _judge(self) -> None:
        momenta = self._vectors[:, 1]
        with np.errstate(all="ignore"):  # a trajectory that diverges overflows
            products = momenta @ momenta.T
            self._energies = self._potentials + products.diagonal() / 2
            errors = self._energies - self._energies[self._start]
            self._errors = np.where(np.isfinite(errors), errors, np.inf)
            self._tree = grown_tree(products, self._errors > DIVERGENCE, self._start)
        self.complete = self._tree.stopped or self._depth == self.gait.depth
        if not self.complete:
            self._depth += 1

    def draw(self, rng: np.random.Generator) -> tuple[Point, Statistics]:
        kept, tried, _ = self._tree
        index = kept.start + opposite(-self._errors[kept], self._start - kept.start, rng.random())
        errors = self._errors[tried]
        statistics = Statistics(
            lp=-self._potentials[index],
            energy=self._energies[index],
            diverging=errors.max() > DIVERGENCE,
            n_steps=(len(errors) - 1) * self.gait.stride,
            acceptance_rate=(np.exp(-np.maximum(errors, 0)).sum() - 1) / (len(errors) - 1),
            step_size=self.gait.step_size,
        )
        position, _, force = self._vectors[index].copy()
        return Point(position, force, self._potentials[index]), statistics


def opposite(log_weights: Float[np.ndarray, " points"], start: int, uniform: float) -> int:
    """The point that lies across from the start, when the weights are laid round a circle.

    Like a draw by the weights, this leaves them unchanged, but it never picks a near point when
    a far one is as probable.
    """
    weights = np.exp(log_weights - log_weights.max())
    ends = weights.cumsum()
    across = (ends[start] - uniform * weights[start] + ends[-1] / 2) % ends[-1]
    return int(ends[:-1].searchsorted(across, "right"))


def grown_tree(
    products: Float[np.ndarray, "points points"], diverged: Bool[np.ndarray, " points"], start: int
) -> Tree:
    """Double from the start until a span turns back or diverges. `products` are of the momenta.

    There are 2 ** depth points, so the spans of each size are aligned blocks of them.
    """
    size, failed, kept = 1, diverged, slice(start, start + 1)
    while size < len(diverged):
        first = start - start % (2 * size)
        doubled = slice(first, first + 2 * size)
        if failed[(start // size) ^ 1]:
            return Tree(kept, doubled, True)
        size, kept = 2 * size, doubled
        failed = failed[::2] | failed[1::2] | _turned(products, size)
        if failed[start // size]:
            return Tree(kept, kept, True)
    return Tree(kept, kept, False)


def _turned(products: Float[np.ndarray, "points points"], size: int) -> Bool[np.ndarray, " spans"]:
    """For each span of this size, whether either end moves against the span's mean momentum."""
    spans = len(products) // size
    own = products.reshape(spans, size, spans, size).diagonal(axis1=0, axis2=2)
    of_ends = own[:: size - 1]
    return (of_ends.sum(1) <= (of_ends[:, 0] + of_ends[:, -1]) / 2).any(0)
