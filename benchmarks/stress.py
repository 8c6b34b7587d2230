"""The default model on simulated books: its cost if nothing moves, and coverage if much does."""

from functools import partial

import numpy as np
import pandas as pd
from common import options, run, show

import bayes_ibnr as bi
from bayes_ibnr.predict.scores import score, totals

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


def trial(scenario, method, seed, draws):
    delay, factor = SCENARIOS[scenario]
    book = bi.simulate(
        periods=WEEKS, claims_per_period=100, delay=delay, exposure=factor, seed=seed
    )
    fit = bi.fit(
        book.claims,
        valuation_date=book.valuation_date,
        method=method,
        draws=draws,
        chains=2,
        seed=seed,
    )
    # Only warnings about the data count, and not those about the chains.
    warned = any(text != fit.diagnostics.message for text in fit.warnings)
    return score(fit.ibnr().draws, book.true_ibnr()) | {
        "converged": fit.converged,
        "warned": warned,
    }


def main():
    published = "plain,speed-up,slow-down,backlog,run-off"
    given = options(__doc__, books=20, draws=1000, method="nuts", scenarios=published)
    tasks = {
        (f"{scenario}: {model}", seed): partial(trial, scenario, method, seed, given.draws)
        for model, method in (("joint", "em"), ("default", given.method))
        for scenario in given.scenarios.split(",")
        for seed in range(given.books)
    }
    scores = pd.DataFrame(
        [{"model": name, **row} for (name, _), row in run(tasks, given.scheduler).items()]
    )
    scores["held_or_warned"] = scores["inside_90"] | scores["warned"]
    table = totals(scores).join(scores.groupby("model")[["warned", "held_or_warned"]].mean())
    if given.books < 10:
        show("Each book", scores[["model", "outcome", "mean", "5%", "95%"]], 0)
    show("Against the true IBNR", table.rename(columns={"dates": "books"}))
    if "plain" in given.scenarios:
        cost = table.at["plain: default", "crps"] / table.at["plain: joint", "crps"]
        print(f"CRPS of the default over joint on plain books: {cost:.3f}")


if __name__ == "__main__":
    main()
