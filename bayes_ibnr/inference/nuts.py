"""NUTS on several chains at once: warm-up in stages, then as many draws as are asked for."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from bayes_ibnr.inference.density import density_of
from bayes_ibnr.inference.geometry import Geometry
from bayes_ibnr.inference.transition import (
    CHUNK,
    MAX_DEPTH,
    Chain,
    Settings,
    Statistics,
    transitions_of,
)
from bayes_ibnr.support.runtime import in_threads, pad, run_batch

# Each stage of warm-up ends with new coordinates: its iterations, tree depth and Hessians.
STAGES = ((30, 4, 2), (50, 5, 4), (100, 5, 8))
TUNING = 70
WARMUP = sum(stage[0] for stage in STAGES) + TUNING
BATCH = 250


class Sampler:
    """Chains on `model(inputs, structure)`, started near the values in `start`."""

    def __init__(
        self,
        model: Callable[..., Any],
        structure: Hashable,
        inputs: Any,
        start: dict[str, Any],
        *,
        chains: int,
        seed: int,
        advance: Callable[[int], Any] = lambda steps: None,
    ) -> None:
        self.density = density_of(model, structure)
        self.inputs, self.advance = jax.device_put(inputs), advance
        self.rng = np.random.default_rng(seed)
        position, coordinates = jax.device_get(self.density.flatten(start, self.inputs))
        size = len(position)
        self.geometry = Geometry(
            self.density, self.inputs, coordinates, np.ones(size), np.eye(size)
        )
        self.chains = [self._chain(position, 0.0, position, 0.5)] * chains
        self._start = position

    def warm_up(self, target: float) -> None:
        geometry = self.geometry
        # XLA compiles outside the GIL, so the three programs can share the cores.
        jobs: list[Callable[[], Any]] = [
            lambda: self._run(0, MAX_DEPTH, True, target),
            lambda: geometry.mode(self._start),
            lambda: list(self.describe(self._start[None])),
        ]
        (mode,) = geometry.adapt(in_threads(lambda job: job(), jobs)[1][None], probes=1)
        self._restart([self._scatter(mode) for _ in self.chains], 0.2)
        for steps, depth, probes in STAGES:
            positions, _ = self._run(steps, depth, True, target)
            self.relearn(positions[:, steps // 3 :], probes)
        self._run(TUNING, MAX_DEPTH, True, target)
        self._share_step_size()

    def retune(self, positions: Float[np.ndarray, "chains draws dimension"], target: float) -> None:
        """Learn from a failed run, and tune the step size again."""
        self.relearn(positions[:, :: -max(positions.shape[1] // 400, 1)][:, ::-1], 8)
        self._run(TUNING, MAX_DEPTH, True, target)
        self._share_step_size()

    def relearn(self, positions: Float[np.ndarray, "chains draws dimension"], probes: int) -> None:
        moved = self.geometry.adapt(positions.reshape(-1, positions.shape[-1]), probes)
        self._restart(list(moved.reshape(positions.shape)[:, -1]), 0.2)

    def draw(
        self, draws: int, stop_on_divergence: bool = False
    ) -> tuple[Float[np.ndarray, "chains draws dimension"], Statistics]:
        return self._run(draws, MAX_DEPTH, False, 0.0, stop_on_divergence)

    def describe(self, positions: Float[np.ndarray, "draws dimension"]) -> Iterator[Any]:
        """The sites' values and the model's result, in batches of BATCH; the last is padded."""
        for first in range(0, len(positions), BATCH):
            batch = positions[first : first + BATCH]
            batch = pad(batch - batch[0], BATCH) + batch[0]
            yield self.density.describe(batch, self.geometry.centring, self.inputs)

    def _scatter(self, mode: np.ndarray) -> np.ndarray:
        """A draw from the normal approximation, pulled in while it is far too improbable."""
        offset = self.geometry.root @ self.rng.normal(size=len(mode))
        ceiling = self.geometry.evaluate(mode)[0] + 2 * len(mode) + 10
        for _ in range(20):
            if self.geometry.evaluate(mode + offset)[0] < ceiling:
                break
            offset /= 2
        return mode + offset

    def _chain(
        self, position: np.ndarray, potential: float, gradient: np.ndarray, size: float
    ) -> Chain:
        log_size = np.log(size)
        tuning = (log_size, log_size, np.float64(0), np.int64(0), log_size)
        key = self.rng.integers(2**32, size=2, dtype=np.uint32)
        return Chain(position, np.float64(potential), gradient, key, tuning)

    def _restart(self, positions: list[np.ndarray], size: float) -> None:
        self.chains = []
        for position in positions:
            potential, gradient, _ = self.geometry.evaluate(position)
            self.chains.append(
                self._chain(position, potential, gradient @ self.geometry.root, size)
            )

    def _share_step_size(self) -> None:
        log_size = np.median([chain.tuning[1] for chain in self.chains])
        self._restart([chain.position for chain in self.chains], np.exp(log_size))

    def _run(
        self, steps: int, depth: int, warming: bool, target: float, fussy: bool = False
    ) -> tuple[np.ndarray, Statistics]:
        program, records = transitions_of(self.density), []
        centring, root = jax.device_put((self.geometry.centring, self.geometry.root))
        for size in [min(CHUNK, steps - done) for done in range(0, steps, CHUNK)] or [0]:
            settings = Settings(self.inputs, centring, root, size, depth, warming, target)
            results = run_batch(program, self.chains, settings)
            self.chains = [result[0] for result in results]
            records.append(
                jax.tree.map(lambda *rows, n=size: np.stack(rows)[:, :n], *[r[1:] for r in results])
            )
            self.advance(size)
            if fussy and records[-1][1].diverging.any():
                break
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *records)
