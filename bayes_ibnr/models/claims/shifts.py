"""How a claim's size departs from the book's: by when it occurred, and by its features.

The claims are cut into bands of equal number by their dates, so a catastrophe fills bands of its
own. A claim has a place for its band and one for each feature, and its shift is the sum at those.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import scipy
from jax import Array
from jaxtyping import Float, Int

from bayes_ibnr.data.features import CATEGORY, GROUP, NUMBER, Features
from bayes_ibnr.models.parts.fields import sample_effects, sample_scale, sample_walk
from bayes_ibnr.support.arrays import Numbers, Scalar

BANDS = 24
DETAIL = 0.7  # about as many cosines as bands
# The scales of the priors, on the log size: a year's step, a feature's effect, and a group's.
WALK, EFFECT_SD, GROUP_SCALE = 0.06, 1.0, 0.3

TermSizes: TypeAlias = tuple[
    tuple[bool, int], ...
]  # whether each is pooled, and its number of effects


class Shifts(NamedTuple):
    """Shifts of the standardised log size. The last place is that of a blank, and holds zero."""

    cuts: Float[np.ndarray, " bands-1"]  # the days that separate the bands
    values: Float[np.ndarray, "draws places"]
    features: Features | None = None

    @property
    def terms(self) -> TermSizes:
        terms = self.features.terms if self.features else ()
        return tuple((term.kind == GROUP, len(term.effects)) for term in terms)

    def places(
        self, times: np.ndarray, levels: Int[np.ndarray, "terms claims"]
    ) -> Int[np.ndarray, "1+terms claims"]:
        """`levels` are numbered through all the terms, and are negative where blank."""
        return np.vstack(
            [np.searchsorted(self.cuts, times), np.where(levels < 0, -1, BANDS + levels)]
        )

    def places_of(self, claims: pd.DataFrame) -> Int[np.ndarray, "1+terms claims"]:
        first = self.features.first_levels if self.features else np.zeros(0, int)
        own = claims[[f"level_{place}" for place in range(len(first))]].to_numpy(np.int64).T
        levels = np.where(own < 0, -1, own + first[:, None])
        return self.places(claims["time"].to_numpy(), levels)

    def at(self, places: Int[np.ndarray, "1+terms *claims"], draws: np.ndarray | int) -> np.ndarray:
        """The claims and the draws broadcast."""
        return self.values[draws % len(self.values), places].sum(0)

    @property
    def design(self) -> Float[np.ndarray, "levels effects"]:
        """The map from the features' effects to the levels' shifts, which average 0 over claims."""
        if self.features is None:
            return np.zeros((0, 0))
        blocks = []
        for place, term in enumerate(self.features.terms):
            block = np.eye(len(term.levels))[:, term.kind == CATEGORY :]
            if term.kind == NUMBER:
                block = np.array(term.means)[:, None] / term.sd
            blocks.append(block - np.average(block, 0, self.features.by_level(place)))
        return np.asarray(scipy.linalg.block_diag(*blocks))


NO_SHIFTS = Shifts(np.zeros(0), np.zeros((1, 1)))


def bands_of(times: Float[np.ndarray, " claims"], features: Features | None) -> Shifts:
    return Shifts(np.quantile(times, np.arange(1, BANDS) / BANDS), NO_SHIFTS.values, features)


def sample_shifts(
    years: Scalar, design: Float[Numbers, "levels effects"], terms: TermSizes, whole: bool
) -> Float[Array, " places"]:
    """Sample shifts of log size. Unless `whole`, scales are fixed, as at a mode they collapse."""
    origins = _sample_walk(years) if whole else jnp.zeros(BANDS)
    effects = []
    for place, (pooled, size) in enumerate(terms):
        name = f"feature_{place}_size"
        if pooled:
            sd = sample_scale(f"{name}_sd", GROUP_SCALE) if whole else GROUP_SCALE
            effects.append(sample_effects(f"{name}_terms", sd * jnp.ones(size)))
        else:
            prior = dist.Normal(0.0, EFFECT_SD).expand([size]).to_event(1)
            effects.append(numpyro.sample(f"{name}_terms", prior))
    levels = (
        [design @ numpyro.deterministic("size_effects", jnp.concatenate(effects))] if terms else []
    )
    return jnp.concatenate([origins, *levels, jnp.zeros(1)])


def _sample_walk(years: Scalar) -> Float[Array, " bands"]:
    """Passing effects beside it would explain a step as well as it does, and give two modes."""
    step = sample_scale("size_walk_sd", WALK) * jnp.sqrt(years / BANDS)
    even = np.full(BANDS, 1 / BANDS)
    return sample_walk("size_walk", even, step, trend=0.0, damping=1.0, detail=DETAIL)
