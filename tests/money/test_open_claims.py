"""The simulated RBNS against direct answers, under laws that are given and not fitted."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayes_ibnr.models.claims.atoms import Atoms, find_atoms
from bayes_ibnr.models.claims.fitted import FittedMarks
from bayes_ibnr.models.claims.likelihood import Expansion, Parameters
from bayes_ibnr.models.claims.marks import MarkDistribution, Scales
from bayes_ibnr.models.claims.open_claims import draws_by_reference, simulate_open
from bayes_ibnr.models.claims.open_evidence import expansion_at, sr1_update
from bayes_ibnr.models.claims.pattern import Pattern
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.support.runtime import computing, stack

SCALES = Scales(np.array([0.0, 5, 7]), np.ones(3), 0.0)
PATTERN = Pattern(np.array([0, 0, 0, 0, 1, 1.5, 0, 1, 0, 0, -30, 0, 0.0]))


def law_of(centres, sds, slope=0.0):
    """Types of equal weight that differ only in size, and never close at nil."""
    zeros = np.zeros(len(centres))
    return MarkDistribution(
        zeros + 1 / len(centres),
        np.array([zeros, zeros, centres]),
        np.array([zeros + 1, zeros + 1, sds]),
        np.array([zeros, zeros, zeros + slope]),
        np.array([-40.0, 0, 0, 0])[:, None, None],
        np.zeros((1, 1)),
        np.zeros(1),
        np.full(1, 99.0),
    )


def book_of(mixtures, claims, age, paid, pattern):
    known = {"occurred": 0, "time": 0.0, "delay": 1.0, "wait": age, "paid": paid, "kind": ""}
    frame = pd.DataFrame(
        known | {"settled": np.nan, "amount": np.nan, "finished": 0.0}, range(claims + 1)
    )
    frame.loc[claims, ["settled", "amount"]] = 0, 1e9  # so that sizes are not capped
    atoms = Atoms(np.zeros(0), None)
    return FittedMarks(stack(mixtures), SCALES, atoms, frame, [], None, [], pattern=pattern)


def simulated(mixtures, claims, age, paid, pattern, draws, **changes):
    fitted = replace(book_of(mixtures, claims, age, paid, pattern), **changes)
    with computing():
        rng = np.random.default_rng(0)
        batches = [
            batch
            for share in draws_by_reference(fitted, draws)
            for batch in simulate_open(fitted, share, rng)
        ]
        return sum(np.bincount(batch.draw, batch.outstanding, draws) for batch in batches)


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.floats(-1, 1), st.floats(-8, 0)), min_size=1, max_size=3),
    st.floats(0, 0.6),
    st.floats(30, 600),
    st.sampled_from([0.0, 100, 250]),
    st.sampled_from([None, PATTERN]),
)
def test_the_mean_is_that_of_importance_sampling(types, slope, age, paid, pattern):
    centres, sds = np.array(types).T[0], np.exp(np.array(types).T[1])
    rng, size = np.random.default_rng(1), 200_000
    kind, wait = rng.integers(len(types), size=size), np.log(age) - 5
    settlement = stats.norm.isf(rng.random(size) * stats.norm.sf(wait))
    sizes = rng.normal(centres[kind] + slope * settlement, sds[kind])
    amounts = np.exp(7 + sizes)
    weights = 1.0 * (amounts > paid)
    if pattern is not None:
        scores = pattern.scores(paid / amounts, np.exp(wait - settlement), sizes)
        weights *= np.exp(scores) / amounts ** (paid > 0)
    totals = simulated([law_of(centres, sds, slope)], 20, age, paid, pattern, 2000)
    assert totals.mean() / 20 == pytest.approx(
        np.average(amounts - paid, weights=weights), rel=0.03
    )


@pytest.mark.parametrize("stretch", [0.3, 1.5])
def test_long_delays_thin_out_as_the_stretch_says(stretch):
    normal = np.random.default_rng(0).normal(size=1_000_000)
    settlement = np.where(normal > 0, np.log1p(stretch * np.abs(normal)) / stretch, normal)
    still_open = settlement[settlement > np.log(200) - 5]
    mixture = law_of([0.0], [0.3], 0.8)._replace(stretch=np.array([stretch]))
    assert simulated([mixture], 20, 200.0, 0.0, None, 2000).mean() / 20 == pytest.approx(
        np.exp(7 + 0.8 * still_open + 0.3**2 / 2).mean(), rel=0.02
    )


def test_every_draw_of_a_large_book_has_its_own_parameters():
    centres = np.random.default_rng(0).normal(0, 0.05, 400)
    totals = simulated([law_of([centre], [0.5]) for centre in centres], 5000, 50.0, 0.0, None, 400)
    expected = 5000 * np.exp(7 + centres + 0.5**2 / 2)
    assert np.corrcoef(totals, expected)[0, 1] > 0.98
    margins = [np.quantile(values, 0.995) - values.mean() for values in (totals, expected)]
    assert margins[0] == pytest.approx(margins[1], rel=0.08)


def evidence_by_quadrature(centre, pace, age, paid):
    """The log density of the amount paid, and the mean that is then outstanding."""
    settlement, size = np.meshgrid(np.linspace(np.log(age) - 5, 6, 700), np.linspace(-6, 7, 1500))
    amounts = np.exp(7 + size)
    scores = PATTERN.scores(paid / amounts, age / np.exp(5 + settlement), size, (pace, 0, 0, 0))
    weights = np.exp(scores) / amounts * (amounts > paid)
    weights *= stats.norm.pdf(settlement) * stats.norm.pdf(size, centre + 0.4 * settlement, 0.7)
    return np.log(weights.sum()), np.average(amounts - paid, weights=weights)


@pytest.mark.parametrize("paid", [100.0, 1500.0])
def test_the_expansion_has_the_slopes_of_the_open_claims_likelihood(paid):
    mixture = law_of([0.0], [0.7], 0.4)
    fitted = book_of([mixture], 256, 120.0, paid, PATTERN)
    with computing():
        gradient = expansion_at(fitted, fitted.claims[:-1]).gradient / 256
        slopes = jax.flatten_util.ravel_pytree(Parameters(mixture, np.zeros(1), np.zeros(5)))[1](
            gradient
        )
    for found, step in ((slopes.mixture.centres[2, 0], (0.01, 0)), (slopes.offsets[0], (0, 0.01))):
        above, below = (
            evidence_by_quadrature(*sign * np.array(step), 120, paid)[0] for sign in (1, -1)
        )
        assert float(found) == pytest.approx((above - below) / 0.02, abs=0.06)


def test_a_curvature_that_the_outer_products_miss_is_taken_from_the_gradients():
    curvature, centres = np.diag([1.0, 400.0]), np.array([[0.0, 0.1], [0.0, -0.2]])
    found = sr1_update([Expansion(centre, -curvature @ centre, np.eye(2)) for centre in centres])
    assert found.information == pytest.approx(curvature)


def test_each_draw_follows_its_own_pace_of_payment():
    offsets = np.outer(np.tile([-0.3, 0.3], 500), np.eye(5)[0])
    totals = simulated(
        [law_of([0.0], [0.7], 0.4)], 100, 120.0, 400.0, PATTERN, 1000, offsets=offsets
    )
    slow, fast = (evidence_by_quadrature(0, pace, 120, 400)[1] for pace in (-0.3, 0.3))
    assert np.log(totals[::2].mean() / totals[1::2].mean()) == pytest.approx(
        np.log(slow / fast), rel=0.2
    )


def test_rounding_alone_makes_no_atom():
    amounts = np.random.default_rng(0).lognormal(3, 0.5, 20_000).round()
    assert not len(find_atoms(amounts, 0).amounts)
    assert find_atoms(np.minimum(amounts, 40), 0) == (40, 40)
    assert find_atoms(np.minimum(amounts, 40), 41).limit is None


@pytest.mark.parametrize("repeats", [1, 4])
def test_a_tail_quantile_has_its_monte_carlo_error(repeats):
    samples = np.random.default_rng(0).lognormal(size=(300, 4000 // repeats)).repeat(repeats, 1)
    found = [Distribution(draws).to_dict() for draws in samples]
    errors = [one["monte_carlo_error"]["0.995"] for one in found]
    sd = np.std([one["quantiles"]["0.995"] for one in found])
    assert np.mean(errors) == pytest.approx(sd, rel=0.25)
