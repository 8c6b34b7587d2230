"""The default model on simulated books: its cost if nothing moves, and coverage if much does."""

from functools import partial

import numpy as np
from common import options, show

import bayes_ibnr as bi

WEEKS = 104
END = 7 * WEEKS
DELAY = bi.theory.ErlangMixture(weights=[0.75, 0.25], shapes=[1, 2], scales=[8, 20])


def usual(rng, times):
    return DELAY.sample(len(times), seed=rng)


def drifting(factor, rng, times):
    """Delays change by this factor over the last half year."""
    return usual(rng, times) * np.interp(times, [END - 182, END], [1, factor])


def backlog(rng, times):
    """In the last six weeks half of the reports are held back until after the valuation date."""
    reported = times + usual(rng, times)
    held = (reported > END - 42) & (reported < END) & (rng.random(len(times)) < 0.5)
    return np.where(held, END + rng.uniform(0, 28, len(times)), reported) - times


# The delays, and a factor on the claims of each week that the fit is not told of.
SCENARIOS = {
    "plain": (usual, np.ones(WEEKS)),
    "speed-up": (partial(drifting, 0.5), np.ones(WEEKS)),
    "slow-down": (partial(drifting, 2), np.ones(WEEKS)),
    "backlog": (backlog, np.ones(WEEKS)),
    "catastrophe": (usual, np.where(np.arange(WEEKS) == WEEKS - 2, 5.0, 1)),
    "shrinking": (usual, np.interp(np.arange(WEEKS), [WEEKS - 30, WEEKS], [1, 0.3])),
    "run-off": (usual, np.where(np.arange(WEEKS) < WEEKS - 8, 1.0, 0)),
}


def simulated(seed, scenario):
    delay, factor = SCENARIOS[scenario]
    return bi.simulate(
        periods=WEEKS, claims_per_period=100, delay=delay, exposure=factor, seed=seed
    )


def main():
    published = "plain,speed-up,slow-down,backlog,run-off"
    given = options(__doc__, books=20, draws=400, method="laplace", scenarios=published)
    for model, method in (("blend", given.method), ("joint", "em")):
        study = bi.study(
            simulated,
            model=model,
            methods=[method],
            vary={"scenario": given.scenarios.split(",")},
            replications=given.books,
            draws=given.draws,
            executor=given.scheduler,
        )
        show(f"{model}, against the true IBNR", study.table)


if __name__ == "__main__":
    main()
