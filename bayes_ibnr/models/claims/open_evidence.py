"""What the open claims' payments and case estimates say of the distribution of sizes.

A claim's likelihood is a double integral over its settlement delay and its size, which is too
costly for a sampler. So the sum over claims is expanded to second order. By Fisher's identity a
claim's score is the mean score of its completions, less that of its being open; and the
information is the sum of the scores' outer products (Berndt, Hall, Hall and Hausman 1974).
"""

from itertools import pairwise

import jax
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from bayes_ibnr.models.claims import marks
from bayes_ibnr.models.claims.fitted import FittedMarks
from bayes_ibnr.models.claims.likelihood import OFFSETS, Expansion, Parameters
from bayes_ibnr.models.claims.marks import SIZE, Group
from bayes_ibnr.models.claims.open_claims import BLOCK, OpenClaims
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.programs import cached_jit
from bayes_ibnr.support.runtime import in_threads, pad

MAX_CLAIMS, COMPLETIONS = 8 * BLOCK, 64
# Of the log odds of the share paid: how far open claims may differ, however many have settled.
PACE_SD = 0.08
UNUSED_SD = 0.01  # of an offset on which nothing depends


def offset_scales(fitted: FittedMarks) -> Float[np.ndarray, " offsets"]:
    """Return the priors' sds: the settled claims' sampling error, and a change since."""
    pace = np.hypot(fitted.pattern.error, PACE_SD) if fitted.pattern else UNUSED_SD
    return np.array(
        [*[pace] * (OFFSETS - 1), fitted.estimates.error if fitted.estimates else UNUSED_SD]
    )


def no_evidence(parameters: Parameters) -> Expansion:
    centre = np.asarray(ravel_pytree(parameters)[0])
    return Expansion(centre, 0 * centre, np.zeros((len(centre), len(centre))))


def expansion_at(fitted: FittedMarks, claims: pd.DataFrame) -> Expansion:
    """Around the one draw that `fitted` holds."""
    parameters = Parameters(fitted.mixtures_of(0), fitted.shifts.values[0], fitted.offsets[0])
    claims = claims.iloc[np.random.RandomState(0).permutation(len(claims))[:MAX_CLAIMS]]
    if fitted.pattern is None:
        # Without a pattern, an amount paid would pass for a censored size, which it is not.
        claims = claims.assign(paid=0.0)
    limit = fitted.atoms.limit
    ceiling = limit and fitted.scales.standard(SIZE, limit)

    def scores(first: int) -> Float[np.ndarray, "claims parameters"]:
        block = OpenClaims(claims.iloc[first : first + BLOCK], fitted, 0)
        drawn = block.candidates(parameters.mixture, COMPLETIONS, np.random.default_rng(first))
        by_offset = pad(block.offset_scores(drawn).mean(1), BLOCK)
        places = pad(block.shift_places[..., 0].T, BLOCK)
        found = _scores(parameters, block.group, block.ends(drawn), places, by_offset, ceiling)
        return np.asarray(found)[: len(block.paid)]

    by_claim = np.vstack(in_threads(scores, range(0, len(claims), BLOCK)))
    weighed = by_claim * (1 - claims[["finished"]].to_numpy())
    return Expansion(no_evidence(parameters).centre, weighed.sum(0), weighed.T @ by_claim)


def sr1_update(expansions: list[Expansion]) -> Expansion:
    """Return the last expansion, with a symmetric rank-one update from the gradients' changes.

    Where the data is more regular than its distribution allows, the outer products fall short of
    the curvature, and the steps would overshoot.
    """
    information = expansions[-1].information
    for before, after in pairwise(expansions):
        step = after.centre - before.centre
        unexplained = before.gradient - after.gradient - information @ step
        if unexplained @ step > max(step @ information @ step / 2, 1):
            information = information + np.outer(unexplained, unexplained) / (unexplained @ step)
    return expansions[-1]._replace(information=information)


@cached_jit
def _scores(
    parameters: Parameters,
    claims: Group,
    ends: list[Float[np.ndarray, "claims completions"]],
    places: Numbers,
    by_offset: Float[np.ndarray, "claims offsets"],
    ceiling: float | None,
) -> Float[jax.Array, "claims parameters"]:
    def of_claim(place: Numbers) -> jax.Array:
        claim = jax.tree.map(
            lambda values: values[..., place, None], claims._replace(shift=claims.year)
        )
        settlement, size, outcome = (values[place] for values in ends)

        def score(parameters: Parameters) -> jax.Array:
            mixture, shifts, offsets = parameters
            ended = claim._replace(
                settlement=settlement,
                size=size,
                outcome=outcome,
                shift=shifts[places[place]].sum(),
            )
            completed = marks.closed_scores(mixture, ended, ceiling, True).mean()
            return (
                completed - marks.open_scores(mixture, claim, True)[0] + offsets @ by_offset[place]
            )

        return ravel_pytree(jax.grad(score)(parameters))[0]

    return jax.lax.map(of_claim, np.arange(BLOCK))
