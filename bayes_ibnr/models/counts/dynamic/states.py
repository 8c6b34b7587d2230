"""The hidden chain. A period is usual, has an event of some size, or lies in a fall of claims."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jaxtyping import Float

from bayes_ibnr.models.counts.dynamic.arrays import Grid
from bayes_ibnr.models.parts import fields
from bayes_ibnr.models.parts.chain import sample_state_levels
from bayes_ibnr.predict.forecast import NO_OVERDISPERSION
from bayes_ibnr.predict.latent import Events
from bayes_ibnr.support.arrays import Numbers
from bayes_ibnr.support.runtime import require_float64

GAP_SD = 0.6  # of the logarithm of a gap between two states
MAX_LOG_SURGE = 8  # A state that is never visited has no other bound.
# The means and standard deviations of three logits: that an event begins, that it goes on for
# another period, and that it passes each size. A lasting event would rival the level.
EVENT_LOGITS = np.array([[-4.6, -1.1, -1.7], [1.0, 0.5, 0.7]])
EVENT_SHAPE = 3.0  # of the gamma distribution of an event's size around its state's mean
# An event that could be reported at any slow speed might hide any number of claims.
LEAST_HAZARD_RATIO = 0.5
# The claims of an event are expected to come about 2.5 times as fast as others.
EVENT_LOG_HAZARD = 1.4
FALLS = np.array([0.8, 0.62, 0.46, 0.32, 0.2, 0.1, 0.002])  # the shares left at each stage
FALL_PERIODS = 52  # the latest, in which a fall can begin
FALL_NOISE = 0.1  # This coefficient of variation fills the gaps between the stages.
UNLIKELY = 1e-12  # The fast forward pass needs every probability to be positive.


class Surges(NamedTuple):
    """Each state's factor on the rate, and its gamma noise. The first state is the usual one."""

    levels: Float[Numbers, " states"]
    noise: Float[Numbers, ""]  # the coefficient of variation in the usual state
    transition: Float[Numbers, "states states"]
    initial: Float[Numbers, " states"]

    @property
    def shapes(self) -> Float[Array, " states"]:
        """The shape of the gamma intensity in each state."""
        excess = 1 - self.levels[0] / self.levels
        of_state = jnp.where(excess < 0, FALL_NOISE**2, excess**2 / EVENT_SHAPE)
        return 1 / (self.noise**2 + of_state + 1 / NO_OVERDISPERSION)


def sample_surges(grid: Grid) -> Surges:
    """Sample the usual state, the states of events, and the noise of the intensity.

    The sizes of events rise geometrically as their probabilities fall, which makes a heavy tail.
    """
    require_float64("sample_surges")
    states, priors = grid.parts.states, grid.priors
    noise = jnp.hypot(fields.sample_noise_scale("noise", priors.noise), priors.least_noise)
    if states == 1:
        return Surges(jnp.ones(1), noise, jnp.ones((1, 1)), jnp.ones(1))
    log_levels = sample_state_levels(states, priors.surge, GAP_SD)
    levels = jnp.exp(MAX_LOG_SURGE * jnp.tanh(log_levels / MAX_LOG_SURGE))
    logits = numpyro.sample("event_logits", dist.Normal(*EVENT_LOGITS).to_event(1))
    begins, goes_on, grows = jax.nn.sigmoid(logits)
    sizes = -jnp.diff(grows ** np.arange(states - 1), append=0)
    event = jnp.where(np.arange(states), goes_on, begins)[:, None]
    transition = numpyro.deterministic("transition", jnp.hstack([1 - event, event * sizes]))
    return Surges(levels, noise, transition, transition[0])


def sample_events(grid: Grid, surges: Surges) -> Events:
    """An event's claims are those beyond the usual number. Their hazard has a factor of its own."""
    if not grid.parts.state_delays or len(surges.levels) == 1:
        return Events(jnp.zeros(1), 1.0)
    score = fields.sample_baseline(
        "state_delay", dist.Normal(EVENT_LOG_HAZARD, grid.priors.state_delay)
    )
    ratio = LEAST_HAZARD_RATIO + (1 - LEAST_HAZARD_RATIO) * jnp.exp(score)
    return Events(
        1 - surges.levels[0] / surges.levels, numpyro.deterministic("event_hazard", ratio)
    )


def with_falls(grid: Grid, surges: Surges) -> Surges:
    """Add the stages of a fall in claims as states, so that its date and depth are summed out.

    Half of all falls go straight to any stage. Each period, a fall goes down by a geometric number
    of stages. A shallow fall that could last would rival the level, and make a second mode.
    """
    priors, stages = grid.priors, np.arange(len(FALLS))
    goes_on = priors.fall_speed / (1 + priors.fall_speed)
    reached = goes_on ** np.maximum(stages - stages[:, None], 0)
    onward = -jnp.diff(reached, axis=1, append=0) + UNLIKELY
    begins = -jnp.expm1(-priors.fall)
    entry = jnp.tile((onward[0] + 1 / len(FALLS)) / 2, (len(surges.levels), 1))
    never = jnp.full((len(FALLS), len(surges.levels)), UNLIKELY)
    transition = jnp.block([[(1 - begins) * surges.transition, begins * entry], [never, onward]])
    levels = jnp.append(surges.levels, surges.levels[0] * FALLS)
    initial = jnp.append(surges.initial, np.full(len(FALLS), UNLIKELY))
    return Surges(levels, surges.noise, transition, initial)
