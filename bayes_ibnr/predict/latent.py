"""What every model returns: its hidden chain, its intensities and its reporting, given the data."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayes_ibnr.kernels.paths import state_weights
from bayes_ibnr.predict.composition import Mix
from bayes_ibnr.support.arrays import Numbers, Scalar
from bayes_ibnr.support.runtime import require_float64


class Delay(NamedTuple):
    """An Erlang mixture of delays, in days."""

    weights: Float[Numbers, " components"]
    shapes: Float[Numbers, " components"]
    scales: Float[Numbers, " components"]


class Disruptions(NamedTuple):
    """Stalls and batches, by period of report."""

    withheld: Float[Numbers, " window"]  # the share of the reports that was not taken in
    waiting: Float[Numbers, " window"]  # the share of them that is still to come
    batches: Float[Numbers, " window"]  # late claims, over the claims of one period
    batch_delays: Float[Numbers, " bins+1"]  # the probability of one lag in each bin


class Events(NamedTuple):
    """In each hidden state, a share of the claims comes from an event, and has its own delay."""

    shares: Float[Numbers, " delays"]  # Any later states have the delay of the first.
    hazard_ratio: Scalar


class Activity(NamedTuple):
    """How fast reports are taken in during each period, and what carries that into the future."""

    speed: Float[Numbers, " window"]
    planned: Float[Numbers, " future"] | None = None  # log speed, from weekdays and the like
    backlog: Scalar = 0.0  # its latest value, in log speed
    backlog_sd: Scalar = 0.0
    memory: Scalar = 1.0  # in periods
    shock_sd: Scalar = 0.0
    disruptions: Disruptions | None = None


class Clock(NamedTuple):
    """One delay distribution, on a clock that runs fast and slow."""

    hazard: Float[Numbers, " bins+1"]
    drift: Float[Numbers, "2 window"]
    activity: Activity
    events: Events
    concentration: Float[Numbers, " delays"]  # of the Dirichlet noise in the cells
    held: Float[Numbers, " window"] | None = None  # the share of each period's claims held back
    mix: Mix | None = None
    levels: Float[Numbers, " states"] | None = None  # each state's factor on the rate


class Latent(NamedTuple):
    """By period and state, the reported count is Pascal with `count_shape` and `count_scale`.

    Given that count, the period's expected ultimate count is gamma with `shape` and `scale`,
    and the share `pending` of it is still to be reported.
    """

    initial: Float[Numbers, " states"]
    transition: Float[Numbers, "states states"]
    log_emissions: Float[Numbers, "periods states"]  # up to a constant in each period
    count_shape: Float[Numbers, "periods states"]
    count_scale: Float[Numbers, "periods states"]
    shape: Float[Numbers, "periods states"]
    scale: Float[Numbers, "periods states"]
    pending: Float[Numbers, "periods states"]
    counts: Float[Numbers, " periods"]  # reported
    reporting: Delay | Clock | None = None
    earlier: "Latent | None" = None  # older rows, which have a chain of their own

    @property
    def chain(self) -> tuple[Numbers, Numbers, Numbers]:
        return self.initial, self.transition, self.log_emissions

    @property
    def in_order(self) -> "list[Latent]":
        return [self] if self.earlier is None else [*self.earlier.in_order, self]


def latent_from(
    initial: Numbers, transition: Numbers, counts: Numbers, **tables: Numbers
) -> Latent:
    """Build a `Latent` from tables that need only broadcast to [periods, states]."""
    whole = dict(zip(tables, jnp.broadcast_arrays(*tables.values()), strict=True))
    return Latent(initial, transition, counts=counts, reporting=None, earlier=None, **whole)


def expected_ibnr(latent: Latent) -> Float[Array, ""]:
    """Return the mean IBNR count given the parameters and the data."""
    require_float64("expected_ibnr")
    means = (
        state_weights(*rows.chain)[0] * rows.shape * rows.scale * rows.pending
        for rows in latent.in_order
    )
    return jnp.asarray(sum(mean.sum() for mean in means))
