"""Chains of NUTS transitions, which tune their step size while they warm up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_ibnr.inference.transition import Gait, Point, Statistics, Trajectory
from bayes_ibnr.inference.walk import Route, Visits

# Of dual averaging: t0, gamma and kappa of Hoffman and Gelman (2014).
PATIENCE, SHRINKAGE, FORGETTING = 10, 0.1, 0.75
# The time between a trajectory's points. The draw is mostly two points away, which is a little
# more than the quarter turn after which a normal has forgotten where it was.
SPACING = (0.9, 1.25)


@dataclass
class StepSize:
    """Dual averaging, from a first size."""

    first: float
    _steps: int = 0
    _shortfall: float = 0.0
    _latest: float = 0.0  # the logarithm of a size over the first
    _average: float = 0.0

    @property
    def trial(self) -> float:
        return self.first * np.exp(self._latest)

    @property
    def settled(self) -> float:
        return self.first * np.exp(self._average)

    def learn(self, shortfall: float) -> None:
        """From how far a transition's acceptance rate fell short of the target."""
        self._steps += 1
        self._shortfall += (shortfall - self._shortfall) / (self._steps + PATIENCE)
        self._latest = -np.sqrt(self._steps) / SHRINKAGE * self._shortfall
        self._average += (self._latest - self._average) * self._steps**-FORGETTING


class Stretch(NamedTuple):
    """A run of transitions. Without a `target` acceptance rate, the step size is left alone."""

    transitions: int
    max_stride: int
    max_depth: int
    target: float | None = None
    patient: bool = False  # whether to go on doubling once a normal would have been crossed


@dataclass
class Chain:
    point: Point
    step_size: StepSize
    rng: np.random.Generator
    draws: list[tuple[np.ndarray, Statistics]] = field(default_factory=list)

    def trajectory(self, stretch: Stretch) -> Trajectory:
        """Four points, or more if the steps are too short for so few to be well spaced."""
        spacing, size = self.rng.uniform(*SPACING), self.step_size.trial
        stride = min(max(round(spacing / size), 1), stretch.max_stride)
        size = min(size, spacing / stride)
        enough = 2 + round(np.log2(spacing / (stride * size)))
        depth = stretch.max_depth if stretch.patient else min(enough, stretch.max_depth)
        return Trajectory(self.point, Gait(size, stride, depth), self.rng)

    def move_along(self, trajectory: Trajectory, target: float | None) -> None:
        self.point, statistics = trajectory.draw(self.rng)
        self.draws.append((self.point.position, statistics))
        if target is not None:
            self.step_size.learn(target - statistics.acceptance_rate)


def run_in_step(
    chains: list[Chain], stretch: Stretch, walk: Callable[[list[Route]], list[Visits]]
) -> None:
    for _ in range(stretch.transitions):
        trajectories = [chain.trajectory(stretch) for chain in chains]
        while not all(trajectory.complete for trajectory in trajectories):
            routes = [trajectory.route() for trajectory in trajectories]
            for trajectory, route, visits in zip(trajectories, routes, walk(routes), strict=True):
                trajectory.extend(route, visits)
        for chain, trajectory in zip(chains, trajectories, strict=True):
            chain.move_along(trajectory, stretch.target)
