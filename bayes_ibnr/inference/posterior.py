"""Running the chains until they pass the diagnostics, or until more would not help."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from bayes_ibnr.inference.density import Description, Program
from bayes_ibnr.inference.diagnostics import Diagnostics, diagnose_chains, with_attempts
from bayes_ibnr.inference.laplace import Approximation
from bayes_ibnr.inference.nuts import TUNING, WARMUP, Sampler
from bayes_ibnr.support.progress import progress_bar

# The acceptance rate aimed at, first and after each run that had divergences.
TARGETS = (0.88, 0.96, 0.99)
MAX_EXTENSIONS = 2
RESTATED = ("concentration", "movement", "event_hazard")  # Each is a function of one other site.
STUCK = 1.4  # an R-hat that means separate modes, which more draws will not join


Digest: TypeAlias = Callable[[Any], tuple[np.ndarray, object]]


class Run(NamedTuple):
    """Parameters and statistics are by chain and draw. `extras` has an entry for each batch."""

    parameters: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics
    extras: list[Any]
    log_priors: dict[str, np.ndarray]  # by site
    approximation: Approximation  # that the draws are from, or that the chains began at

    @property
    def groups(self) -> dict[str, dict[str, np.ndarray]]:
        """The draws under the names of ArviZ's groups."""
        groups = self.parameters, self.statistics, self.log_priors
        return dict(zip(("posterior", "sample_stats", "log_prior"), groups, strict=True))


def sample_posterior(
    program: Program,
    digest: Digest,
    *,
    answer: str,
    chains: int,
    draws: int,
    seed: int,
    progress: bool | None,
) -> Run:
    """`digest` turns a batch of the model's results into the `answer`, and whatever else to keep.

    Divergences restart the draws with shorter steps; too few effective draws extend them.
    """
    with progress_bar("Sampling", WARMUP + draws, progress, "Compiling") as bar:
        sampler = Sampler(program, chains=chains, seed=seed, advance=bar.update)
        targets, extensions = list(TARGETS), 0
        attempts: list[dict[str, float]] = []
        sampler.warm_up(targets.pop(0))
        positions, statistics = sampler.draw(draws, stop_on_divergence=True)
        while True:
            attempt = {
                "target_acceptance": TARGETS[len(attempts)],
                "draws": statistics["diverging"].size,
                "divergences": int(statistics["diverging"].sum()),
            }
            if statistics["diverging"].any() and targets:
                attempts.append(attempt)
                extensions = 0  # their draws go with the run
                bar.total = bar.n + TUNING.transitions + draws
                sampler.retune(positions, targets.pop(0))
                positions, statistics = sampler.draw(draws, stop_on_divergence=bool(targets))
                continue
            run = _summarise(sampler, positions, statistics, digest, answer)
            stuck = run.diagnostics.table["r_hat"].max() > STUCK
            hopeless = stuck or run.diagnostics.divergences or extensions == MAX_EXTENSIONS
            if run.diagnostics.converged or hopeless:
                return run._replace(
                    diagnostics=with_attempts(run.diagnostics, [*attempts, attempt])
                )
            extensions, bar.total = extensions + 1, bar.n + draws
            more = sampler.draw(draws, patient=True)
            positions, statistics = jax.tree.map(
                lambda *runs: np.hstack(runs), (positions, statistics), more
            )


def digested(
    descriptions: list[Description], chains: int, draws: int, digest: Digest, answer: str
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], list[object]]:
    """Parameters and log priors by chain and draw, and what `digest` keeps of each batch."""
    batches, extras = [], []
    for values, result, _ in descriptions:
        values[answer], extra = digest(result)
        batches.append(values)
        extras.append(extra)

    def by_chain(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts)[: chains * draws].reshape(chains, draws, *parts[0].shape[1:])

    parameters = jax.tree.map(by_chain, *batches)
    return parameters, parameters.pop("log_priors"), extras


def _summarise(
    sampler: Sampler,
    positions: np.ndarray,
    statistics: dict[str, np.ndarray],
    digest: Digest,
    answer: str,
) -> Run:
    chains, draws, _ = positions.shape
    descriptions = sampler.geometry.describe(np.vstack(list(positions)))
    parameters, log_priors, extras = digested(descriptions, chains, draws, digest, answer)
    # A state's mean has a label only through its rank.
    watched = {name: v for name, v in parameters.items() if v.ndim == 2 and name not in RESTATED}
    for state, means in enumerate(np.moveaxis(parameters.get("state_means", np.zeros(0)), -1, 0)):
        watched[f"state_means[{state}]"] = means
    statistics = statistics | {
        "diverging": statistics["diverging"] > 0,
        "n_steps": statistics["n_steps"].astype(np.int64),
    }
    diagnostics = diagnose_chains(watched, answer, int(statistics["diverging"].sum()))
    return Run(parameters, statistics, diagnostics, extras, log_priors, sampler.start)
