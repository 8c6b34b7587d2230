"""NUTS on several chains at once: warm-up, and then as many draws as are asked for."""

from collections.abc import Callable
from copy import copy
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from bayes_ibnr.inference.adaptation import mended, recentred, root_around
from bayes_ibnr.inference.chain import Chain, StepSize, Stretch, random_route
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.geometry import Positions
from bayes_ibnr.inference.laplace import approximation_of
from bayes_ibnr.inference.transition import Point, Statistics
from bayes_ibnr.inference.walk import ROWS
from bayes_ibnr.support.runtime import run_batch

# The stages of warm-up: their transitions, longest strides and greatest depths.
SETTLING, LEARNING, TUNING = Stretch(20, 3, 2), Stretch(60, 4, 2), Stretch(30, 5, 2)
WARMUP = SETTLING.transitions + LEARNING.transitions + TUNING.transitions
UNSETTLED = 5  # the first draws of a stage, from which nothing is learned
MOST_LEARNED = 100  # draws of each chain, after a failed run
MAX_STRIDE, MAX_DEPTH = 8, 5  # of the draws, which allows about 250 steps
FIRST_STEP_SIZE = 0.3

ByChain: TypeAlias = Float[np.ndarray, "chains draws dimension"]
Draws: TypeAlias = tuple[ByChain, dict[str, np.ndarray]]  # with their statistics, by name


class Sampler:
    """Chains on a program's posterior."""

    def __init__(
        self,
        program: Program,
        *,
        chains: int,
        seed: int,
        advance: Callable[[int], object] = lambda steps: None,
    ) -> None:
        self.rng, self.advance = np.random.default_rng(seed), advance
        self.streams = self.rng.spawn(chains)
        self.chains: list[Chain] = []
        self.start = approximation_of(program, self.rng, corrections=0)
        # The chains change the geometry's coordinates, so they get a copy.
        self.geometry, self.mean = copy(self.start.geometry), self.start.normal.mean

    def warm_up(self, target: float) -> None:
        """The Laplace approximation gives the first coordinates, and draws then refine them."""
        geometry = self.geometry
        self._restart(np.array([self._scatter(self.mean) for _ in self.streams]))
        settled = self._run(SETTLING._replace(target=target))[0][:, UNSETTLED:]
        draws = np.vstack(list(settled))
        geometry.root = mended(geometry.root, draws, geometry.evaluate(draws)[1])
        self._restart(settled[:, -1])
        self._learn(self._run(LEARNING._replace(target=target))[0][:, UNSETTLED:], target)

    def retune(self, positions: ByChain, target: float) -> None:
        """Learn from a failed run. Divergences suggest a funnel, so the centring is chosen anew."""
        thinned = positions[:, :: -max(positions.shape[1] // MOST_LEARNED, 1)][:, ::-1]
        moved = recentred(self.geometry, np.vstack(list(thinned)))
        self._learn(moved.reshape(thinned.shape), target)

    def _learn(self, positions: ByChain, target: float) -> None:
        """New coordinates from these draws, and then one step size for all the chains."""
        draws = np.vstack(list(positions))
        self.mean, self.geometry.root = draws.mean(0), root_around(self.geometry, draws)
        self._restart(positions[:, -1])
        self._run(TUNING._replace(target=target))
        size = np.median([StepSize(*chain.tuning).settled for chain in self.chains])
        self.chains = [chain._replace(tuning=np.array(StepSize(size))) for chain in self.chains]

    def draw(self, draws: int, stop_on_divergence: bool = False, patient: bool = False) -> Draws:
        """Unless `patient`, a trajectory is not doubled once it could cross the posterior."""
        return self._run(Stretch(draws, MAX_STRIDE, MAX_DEPTH, patient=patient), stop_on_divergence)

    def _scatter(self, mode: np.ndarray) -> np.ndarray:
        """A draw from the normal approximation, pulled in while it is far too improbable."""
        offset = self.geometry.root @ self.rng.normal(size=len(mode))
        ceiling = self.geometry.evaluate(mode[None])[0][0] + 2 * len(mode) + 10
        for _ in range(20):
            if self.geometry.evaluate((mode + offset)[None])[0][0] < ceiling:
                break
            offset /= 2
        return mode + offset

    def _restart(self, positions: Positions) -> None:
        potentials, gradients, _ = self.geometry.evaluate(positions)
        whitened = np.linalg.solve(self.geometry.root, (positions - self.mean).T).T
        points = map(Point, whitened, whitened - gradients @ self.geometry.root, potentials)
        self.chains = [Chain(point, np.array(StepSize(FIRST_STEP_SIZE))) for point in points]

    def _run(self, stretch: Stretch, stop_on_divergence: bool = False) -> Draws:
        geometry, whitened, statistics = self.geometry, [], []
        frame = geometry.frame(self.mean, moving=True)
        for done in range(0, stretch.transitions, ROWS):
            size = min(ROWS, stretch.transitions - done)
            routes = [
                random_route(chain, stretch._replace(transitions=size), stream)
                for chain, stream in zip(self.chains, self.streams, strict=True)
            ]
            journeys = run_batch(geometry.density.travel, routes, frame)
            self.chains = [chain_output.chain for chain_output in journeys]
            whitened.append(np.array([chain_output.positions[:size] for chain_output in journeys]))
            statistics.append(
                np.array([chain_output.statistics[:size] for chain_output in journeys])
            )
            self.advance(size)
            if stop_on_divergence and _by_name(statistics[-1])["diverging"].any():
                break
        return self.mean + np.hstack(whitened) @ geometry.root.T, _by_name(np.hstack(statistics))


def _by_name(statistics: Float[np.ndarray, "chains draws statistics"]) -> dict[str, np.ndarray]:
    return dict(zip(Statistics._fields, np.moveaxis(statistics, -1, 0), strict=True))
