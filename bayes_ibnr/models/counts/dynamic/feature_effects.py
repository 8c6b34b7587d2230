"""The part of the dynamic model by which a claim's features drive its rate and its delay.

Profile p has the share pi[p, t] of period t's claims, and the weights w[p, k] on the classes of
speed. With q[k, j, t] the probability of bin j in class k, the triangle of all claims has

    q[j, t] = sum over p and k of pi[p, t] w[p, k] q[k, j, t],

and a claim in that cell has the profile p with the probability pi[p, t] (w q)[p, j, t] / q[j, t].
So each profile is truncated by its own delays.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.data.features import CATEGORY, GROUP, NUMBER, PARTS
from bayes_ibnr.kernels.special import vector_log
from bayes_ibnr.models.counts.dynamic.arrays import Grid, detail_of
from bayes_ibnr.models.counts.dynamic.feature_arrays import FeatureData, TermShape, blocks_of
from bayes_ibnr.models.parts import fields
from bayes_ibnr.predict.composition import Mix, class_weights
from bayes_ibnr.support.arrays import Numbers, Scalar

MIX_DETAIL = 0.15  # the share of the cosines that is kept
MOST_WAVES = 96  # of one term, over all its levels; many levels get only the slowest cosines


class Profiles(NamedTuple):
    mix: Mix
    log_shares: Float[Array, "profiles blocks"]
    class_weights: Float[Array, "profiles classes"]


def sample_profiles(grid: Grid, data: FeatureData) -> Profiles:
    delays, rates, start = [], [], 0
    shown: dict[str, list[Array]] = {part: [] for part in PARTS}
    for place, term in enumerate(grid.parts.features):
        own, name = slice(start, start + term.levels), f"feature_{place}"
        start, scores, shares = own.stop, data.scores[own], data.level_shares[own]
        # Every level needs a share, so one that acts on the delay alone has a constant one.
        effects = {
            "rate": _sample_effects(
                f"{name}_rate", term, grid.priors.feature_rate, grid.priors.group_rate
            )
        }
        rate = _by_level(term, effects["rate"][:, None], scores) + jnp.zeros(data.offsets.shape[1])
        if "rate" in term.parts:
            rate += _by_level(
                term, _sample_walks(f"{name}_mix", len(effects["rate"]), grid), scores
            )
        delay = jnp.zeros(term.levels)
        if "delay" in term.parts:
            scales = grid.priors.feature_delay, grid.priors.group_delay
            effects["delay"] = _sample_effects(f"{name}_delay", term, *scales)
            delay = _by_level(term, effects["delay"][:, None], scores)[:, 0]
        # The baseline distribution of delays is that of the average claim.
        delays.append(delay - shares @ delay)
        rates.append(rate)
        for part in term.parts:
            shown[part].append(effects[part] / data.sds[place])
    for part, values in shown.items():
        if values:
            numpyro.deterministic(f"{part}_effects", jnp.concatenate(values))
    level_delays, level_rates = jnp.concatenate(delays), jnp.concatenate(rates)
    log_shares = jax.nn.log_softmax(level_rates[data.profiles].sum(0) + data.offsets, 0)
    weights = jnp.asarray(class_weights(level_delays[data.profiles].sum(0)))
    mix = Mix(level_delays, level_rates.astype(jnp.float32), weights.T @ jnp.exp(log_shares))
    return Profiles(mix, log_shares, weights)


def observe_profiles(
    profiles: Profiles,
    by_class: Float[Array, "classes bins rows"],
    mixed: Float[Array, "bins rows"],
    data: FeatureData,
) -> None:
    """Add the likelihood of each known claim's profile, given its cell."""
    by_cell = by_class.reshape(len(by_class), -1).T
    own = (profiles.class_weights[data.entry_profiles] * by_cell[data.entry_cells]).sum(1)
    of_delays = data.entry_counts @ vector_log(own, own - 1)
    of_cells = data.cell_counts @ vector_log(mixed.ravel(), mixed.ravel() - 1)
    numpyro.factor(
        "profiles", (data.block_counts * profiles.log_shares).sum() + of_delays - of_cells
    )


def _sample_effects(
    name: str, term: TermShape, sd: Scalar, group_scale: Scalar
) -> Float[Array, " effects"]:
    """A group's are partly pooled, and are departures from the mean of the groups."""
    if term.kind == GROUP:
        group_sd = fields.sample_scale(f"{name}_sd", group_scale)
        return fields.sample_effects(f"{name}_terms", group_sd * jnp.ones(term.levels))
    size = 1 if term.kind == NUMBER else term.levels - 1
    return fields.sample_baseline(f"{name}_terms", dist.Normal(0.0, sd).expand([size]).to_event(1))


def _by_level(
    term: TermShape, effects: Float[Array, "effects columns"], scores: Numbers
) -> Float[Array, "levels columns"]:
    if term.kind == NUMBER:
        return effects * scores[:, None]
    return jnp.pad(effects, [(int(term.kind == CATEGORY), 0), (0, 0)])


def _sample_walks(name: str, series: int, grid: Grid) -> Float[Array, "series blocks"]:
    """Each is a random walk with a damped trend, less its mean over the known claims."""
    weights, priors = grid.data.weights, grid.priors
    basis, precision = fields.cosines(len(weights), detail_of(grid, MIX_DETAIL))
    kept = slice(max(MOST_WAVES // series, 1))
    blocks = blocks_of(len(weights))
    averaging = (blocks == np.unique(blocks)[:, None]) / np.bincount(blocks)[:, None]
    waves = averaging @ basis[:, kept] - weights @ basis[:, kept]
    step = fields.sample_scale(f"{name}_sd", priors.mix)
    trend = step * priors.mix_trend / priors.mix
    variances = fields.walk_variances(precision[kept], step, trend, priors.damping)
    terms = fields.sample_effects(f"{name}_terms", jnp.tile(jnp.sqrt(variances), series))
    return terms.reshape(series, -1) @ waves.T
