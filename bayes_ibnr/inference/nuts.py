"""NUTS on several chains, until they pass the diagnostics or more draws would not help."""

from collections.abc import Callable
from copy import copy
from typing import TypeAlias

import jax
import numpy as np
import scipy
from jaxtyping import Float

from bayes_ibnr.inference.chain import Chain, Phase, StepSize, random_inputs_for
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics, diagnose_chains, with_attempts
from bayes_ibnr.inference.geometry import Geometry, Matrix, Positions, inverse_root, power
from bayes_ibnr.inference.laplace import Approximation, approximation_of
from bayes_ibnr.inference.posterior import Answer, Inference, Run, digested
from bayes_ibnr.inference.transition import ROWS, Point, Statistics
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import run_batch

# The stages of warm-up: their transitions, longest strides and greatest depths.
SETTLING, LEARNING, TUNING = Phase(20, 3, 2), Phase(60, 4, 2), Phase(30, 5, 2)
WARMUP = SETTLING.transitions + LEARNING.transitions + TUNING.transitions
UNSETTLED = 5  # the first draws of a stage, from which nothing is learned
MOST_LEARNED = 100  # draws of each chain, after a failed run
MAX_STRIDE, MAX_DEPTH = 8, 5  # of the draws, which allows about 250 steps
FIRST_STEP_SIZE = 0.3
# The acceptance rate aimed at, first and after each run that had divergences.
TARGETS = (0.88, 0.96, 0.99)
LONG_SHARE = 0.5  # of the trajectories, once the chains have mixed too slowly
STUCK = 1.4  # an R-hat that means separate modes, which more draws will not join

ByChain: TypeAlias = Float[np.ndarray, "chains draws dimension"]
ChainDraws: TypeAlias = tuple[ByChain, dict[str, np.ndarray]]  # with their statistics, by name
MOST_DIRECTIONS, DRAWS_A_DIRECTION = 16, 8  # whose widths are learned from the draws
PRIOR_SAMPLE_SIZE = 5  # that agree with the widths as they are


def sample_posterior(program: Program, answer: Answer, inference: Inference) -> Run:
    """A run with divergences is given up for one with shorter steps.

    One that mixes too slowly is given up for one with long trajectories, which may be extended.
    """
    draws, rng = inference.draws_per_chain, np.random.default_rng(inference.seed)
    (target, *higher), long = TARGETS, False
    earlier: list[dict[str, float]] = []  # the attempts that were given up
    with progress_bar("Sampling", WARMUP + draws, inference.progress, "Compiling") as bar:
        streams = rng.spawn(inference.chains)
        sampler = Sampler(approximation_of(program, rng, corrections=0), rng, streams, bar.update)
        sampler.warm_up(target)
        drawn = sampler.draw(draws, stop_on_divergence=True)
        while True:
            attempt, extended = _attempt(drawn, target), drawn[0].shape[1] > draws
            run = None if attempt["divergences"] and higher else _summarise(sampler, *drawn, answer)
            if run and (extended or not _is_slow(run.diagnostics)):
                return run._replace(diagnostics=with_attempts(run.diagnostics, [*earlier, attempt]))
            if run and long:
                bar.total = bar.n + draws
                drawn = sampler.extend(drawn)
                continue
            if run:
                long = True
            else:
                target = higher.pop(0)
            earlier.append(attempt)
            bar.total = bar.n + TUNING.transitions + draws
            sampler.retune(drawn[0], target)
            drawn = sampler.draw(draws, stop_on_divergence=bool(higher), long=long)


def _attempt(drawn: ChainDraws, target: float) -> dict[str, float]:
    diverging = drawn[1]["diverging"]
    return {
        "target_acceptance": target,
        "draws": diverging.size,
        "divergences": int(diverging.sum()),
    }


def _is_slow(diagnostics: Diagnostics) -> bool:
    """Return whether the chains have failed in a way that more movement could mend."""
    stuck = diagnostics.table["r_hat"].max() > STUCK
    return not (diagnostics.converged or diagnostics.divergences or stuck)


def _summarise(
    sampler: "Sampler", positions: ByChain, statistics: dict[str, np.ndarray], answer: Answer
) -> Run:
    chains, draws, _ = positions.shape
    evaluations = sampler.geometry.describe(np.vstack(list(positions)))
    parameters, log_priors, extras = digested(evaluations, chains, draws, answer)
    watched = {n: v for n, v in parameters.items() if v.ndim == 2 and n not in answer.unmonitored}
    for name in filter(parameters.__contains__, answer.monitored_vectors):
        watched |= {f"{name}[{i}]": v for i, v in enumerate(np.moveaxis(parameters[name], -1, 0))}
    statistics = statistics | {
        "diverging": statistics["diverging"] > 0,
        "n_steps": statistics["n_steps"].astype(np.int64),
    }
    divergences = int(statistics["diverging"].sum())
    diagnostics = diagnose_chains(watched, answer.name, divergences, answer.words)
    return Run(parameters, statistics, diagnostics, extras, log_priors, sampler.start)


class Sampler:
    """Chains that begin near a normal approximation. Each has its own random stream."""

    def __init__(
        self,
        start: Approximation,
        rng: np.random.Generator,
        streams: list[np.random.Generator],
        advance: Callable[[int], object] = lambda steps: None,
    ) -> None:
        self.start, self.rng, self.streams, self.advance = start, rng, streams, advance
        self.chains: list[Chain] = []
        # The chains change the geometry's coordinates, so they get a copy.
        self.geometry, self.mean = copy(self.start.geometry), self.start.normal.mean

    def warm_up(self, target: float) -> None:
        """The Laplace approximation gives the first coordinates, and draws then refine them."""
        geometry = self.geometry
        self._restart(np.array([self._initial_position(self.mean) for _ in self.streams]))
        settled = self._run(SETTLING._replace(target=target))[0][:, UNSETTLED:]
        draws = np.vstack(list(settled))
        geometry.root = low_rank_update(geometry.root, draws, geometry.evaluate(draws)[1])
        self._restart(settled[:, -1])
        self._learn(self._run(LEARNING._replace(target=target))[0][:, UNSETTLED:], target)

    def retune(self, positions: ByChain, target: float) -> None:
        """Learn from a failed run. Divergences suggest a funnel, so the centring is chosen anew."""
        thinned = positions[:, :: -max(positions.shape[1] // MOST_LEARNED, 1)][:, ::-1]
        moved = recentred(self.geometry, np.vstack(list(thinned)))
        self._learn(moved.reshape(thinned.shape), target)

    def _learn(self, positions: ByChain, target: float) -> None:
        """New coordinates from these draws, and then one step size for all the chains."""
        draws = with_scales_centred(self.geometry, np.vstack(list(positions)))
        self.mean, self.geometry.root = draws.mean(0), root_around(self.geometry, draws)
        self._restart(draws.reshape(positions.shape)[:, -1])
        self._run(TUNING._replace(target=target))
        size = np.median([StepSize(*chain.tuning).settled for chain in self.chains])
        self.chains = [chain._replace(tuning=np.array(StepSize(size))) for chain in self.chains]

    def draw(self, draws: int, stop_on_divergence: bool = False, long: bool = False) -> ChainDraws:
        phase = Phase(draws, MAX_STRIDE, MAX_DEPTH, long_share=LONG_SHARE * long)
        return self._run(phase, stop_on_divergence)

    def extend(self, drawn: ChainDraws) -> ChainDraws:
        """Return these draws and as many again, by long trajectories."""
        further = self.draw(drawn[0].shape[1], long=True)
        return jax.tree.map(lambda *parts: np.hstack(parts), drawn, further)

    def _initial_position(self, mode: np.ndarray) -> np.ndarray:
        """Return a draw from the normal approximation, pulled in while it is far too improbable."""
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

    def _run(self, phase: Phase, stop_on_divergence: bool = False) -> ChainDraws:
        geometry, whitened, statistics = self.geometry, [], []
        whitening = geometry.whitening(self.mean, moving=True)
        for done in range(0, phase.transitions, ROWS):
            size = min(ROWS, phase.transitions - done)
            inputs = [
                random_inputs_for(chain, phase._replace(transitions=size), stream)
                for chain, stream in zip(self.chains, self.streams, strict=True)
            ]
            outputs = run_batch(geometry.density.run_chain, inputs, whitening)
            self.chains = [output.chain for output in outputs]
            whitened.append(np.array([output.positions[:size] for output in outputs]))
            statistics.append(np.array([output.statistics[:size] for output in outputs]))
            self.advance(size)
            if stop_on_divergence and _by_name(statistics[-1])["diverging"].any():
                break
        return self.mean + np.hstack(whitened) @ geometry.root.T, _by_name(np.hstack(statistics))


def _by_name(statistics: Float[np.ndarray, "chains draws statistics"]) -> dict[str, np.ndarray]:
    return dict(zip(Statistics._fields, np.moveaxis(statistics, -1, 0), strict=True))


def recentred(geometry: Geometry, positions: Positions) -> Positions:
    """Centre the effects anew, and return the draws in those coordinates."""
    if not geometry.coordinates.effects.any():
        return positions
    _, gradients, log_scales = geometry.evaluate(positions)
    curvature = _mean_curvature(geometry, positions, gradients)
    centring = geometry.best_centring(curvature, log_scales.mean(0))
    return geometry.recentre(centring, positions, log_scales)


def with_scales_centred(geometry: Geometry, positions: Positions) -> Positions:
    """Centre each scale that has a sampled factor, and return the draws in those coordinates.

    A scale that the data determines must not follow its factor, or the two form a curved ridge.
    So its share is raised by how fast its coordinate falls with the factor, on log-log axes.
    """
    log_factors = geometry.evaluate(positions)[2]
    chosen = geometry.coordinates.scales & (np.ptp(log_factors, axis=0) > 0)
    references = log_factors[:, chosen].mean(0)
    x, y = log_factors[:, chosen] - references, np.log(np.logaddexp(0, positions[:, chosen]))
    slopes = (x * y).sum(0) / (x * x).sum(0)
    centring = geometry.centring.copy()
    centring[:, chosen] = np.clip(centring[0, chosen] - slopes, 0, 1), references
    # A chain would linger in a logit's tails. Centring shortens them, and leaves it one mode.
    centring[0, geometry.coordinates.logits] = 1
    return geometry.recentre(centring, positions, log_factors)


def root_around(geometry: Geometry, positions: Positions) -> Matrix:
    """Return a root of the posterior's covariance. A few draws' own Hessians would be noisier."""
    gradients = geometry.evaluate(positions)[1]
    root = inverse_root(_mean_curvature(geometry, positions, gradients))
    return low_rank_update(root, positions, gradients)


def _mean_curvature(geometry: Geometry, positions: Positions, gradients: Positions) -> Matrix:
    """The variance of a gradient is its mean curvature, and so tells how far to probe."""
    return geometry.secant(positions.mean(0), np.diag(gradients.var(0)))


def low_rank_update(root: Matrix, positions: Positions, gradients: Positions) -> Matrix:
    """Correct a root in the few directions where the force is least like a standard normal's.

    There the covariance becomes the geometric mean of that of the draws and the inverse of that
    of their gradients, as in nutpie. For a normal, few draws make that nearly exact.
    """
    whitened = np.linalg.solve(root, (positions - positions.mean(0)).T).T
    slopes = (gradients - gradients.mean(0)) @ root
    count = min(MOST_DIRECTIONS, len(positions) // DRAWS_A_DIRECTION)
    # Rejected moves repeat draws, and NumPy's SVD can fail on a matrix of such low rank.
    misfit = scipy.linalg.svd(slopes - whitened, full_matrices=False, lapack_driver="gesvd")
    directions = misfit[2][:count].T
    unchanged = np.eye(directions.shape[1])
    of_draws, of_slopes = (
        along.T @ along + PRIOR_SAMPLE_SIZE * unchanged
        for along in (whitened @ directions, slopes @ directions)
    )
    half, inverse_half = power(of_slopes, 0.5), power(of_slopes, -0.5)
    covariance = inverse_half @ power(half @ of_draws @ half, 0.5) @ inverse_half
    return root + root @ directions @ (power(covariance, 0.5) - unchanged) @ directions.T
