"""Draws from the Laplace approximation, and a check of whether they can stand in for NUTS.

In hundreds of dimensions Pareto k condemns nearly any approximation, however good it is for the
answer. So some draws also take steps of exact Hamiltonian Monte Carlo, which leave the true
posterior unchanged: if the answer moves, the approximation was wrong (Wang et al. 2023).
"""

import numpy as np

from bayes_ibnr.inference.arviz_adapter import smoothed_weights
from bayes_ibnr.inference.density import Program
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.inference.geometry import BATCH, Geometry, Positions
from bayes_ibnr.inference.laplace import approximation_of, draw
from bayes_ibnr.inference.posterior import Answer, Inference, Run, digested
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import together

CHECKED, TRANSITIONS, LEAPFROGS = 128, 3, 4
GOOD_PARETO_K, LEAST_ACCEPTED = 0.7, 0.2
LARGEST_SHIFT, LARGEST_RATIO = 0.25, 1.25  # beyond two standard errors of the check itself


def approximate_posterior(program: Program, answer: Answer, inference: Inference) -> Run:
    """The draws are independent, and only their shape has chains."""
    chains, draws = inference.chains, inference.draws_per_chain
    rng = np.random.default_rng(inference.seed)
    with progress_bar("Approximating", 1, inference.progress):
        geometry, normal = approximation = approximation_of(program, rng)
        positions, batches, log_ratios = draw(geometry, normal, max(chains * draws, CHECKED), rng)
        wanted = batches[: -(-chains * draws // BATCH)]
        before = positions[:CHECKED]
        (parameters, log_priors, extras), (after, accepted) = together(
            lambda: digested(wanted, chains, draws, answer),
            lambda: _after_hmc(geometry, before, rng),
        )
        both = geometry.describe(np.vstack([before, after]))
        answers = digested(both, 2, CHECKED, answer)[0][answer.name]
    pareto_k = smoothed_weights(log_ratios)[1]
    diagnostics = _verdict(normal.converged, pareto_k, accepted, *answers)
    return Run(parameters, {}, diagnostics, extras, log_priors, approximation)


def _after_hmc(
    geometry: Geometry, positions: Positions, rng: np.random.Generator
) -> tuple[Positions, float]:
    """Return the positions after some transitions, and the share accepted."""
    root, accepted = geometry.root, []
    potential, gradient, _ = geometry.evaluate(positions)
    usual_size = min(0.4, positions.shape[1] ** -0.25)
    for _ in range(TRANSITIONS):
        size = usual_size * rng.uniform(0.5, 1.5, (len(positions), 1))
        momentum = rng.normal(size=positions.shape)
        energy, moved, slope = potential + (momentum**2).sum(1) / 2, positions, gradient
        with np.errstate(all="ignore"):  # a trajectory that diverges is rejected
            for _ in range(LEAPFROGS):
                momentum = momentum - size / 2 * (slope @ root)
                moved = moved + size * (momentum @ root.T)
                height, slope, _ = geometry.evaluate(moved)
                momentum = momentum - size / 2 * (slope @ root)
            taken = height + (momentum**2).sum(1) / 2 - energy < rng.exponential(size=len(energy))
        positions = np.where(taken[:, None], moved, positions)
        potential, gradient = (
            np.where(taken, height, potential),
            np.where(taken[:, None], slope, gradient),
        )
        accepted.append(taken.mean())
        usual_size *= np.exp(taken.mean() - 0.65)
    return positions, float(np.mean(accepted))


def _verdict(
    settled: bool, pareto_k: float, accepted: float, before: np.ndarray, after: np.ndarray
) -> Diagnostics:
    sd = max(after.std(), 1e-12)
    shift, ratio = (before.mean() - after.mean()) / sd, max(before.std(), 1e-12) / sd
    shift_error = (before - after).std() / sd / np.sqrt(len(after))
    squares = [
        (values - values.mean()) ** 2 / max(values.var(), 1e-24) for values in (before, after)
    ]
    ratio_error = (squares[0] - squares[1]).std() / 2 / np.sqrt(len(after))
    stays = (
        abs(shift) < LARGEST_SHIFT + 2 * shift_error
        and abs(np.log(ratio)) < np.log(LARGEST_RATIO) + 2 * ratio_error
    )
    good = bool(settled and accepted > LEAST_ACCEPTED and (stays or pareto_k < GOOD_PARETO_K))
    figures = (
        f"against steps of the exact sampler, of which {accepted:.0%} were accepted, its answer is "
        f"{shift:+.2f} sd off and {ratio:.2f} times as wide; Pareto k is {pareto_k:.2f}"
    )
    if good:
        message = f"The Laplace approximation passed its check: {figures}."
    else:
        fault = "failed its check" if settled else "did not settle"
        message = f"The Laplace approximation {fault}: {figures}. Use NUTS, with --method nuts."
    check = {"pareto_k": pareto_k, "shift": shift, "sd_ratio": ratio, "accepted": accepted}
    found = {name: float(value) if np.isfinite(value) else None for name, value in check.items()}
    return Diagnostics(good, message, approximation=found)
