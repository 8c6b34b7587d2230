"""The chain ladder that guards the default model, and the weight that it earns."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_ibnr as bi
from bayes_ibnr.models.counts.blend.guard import probability_pattern_holds
from bayes_ibnr.predict.discounted_ladder import DiscountedLadder


@given(st.integers(0, 1000), st.sampled_from([1, 3, 4]), st.integers(12, 30))
def test_the_pattern_is_that_of_link_ratios_whose_weights_halve(seed, grain, periods):
    counts = np.tril(np.random.default_rng(seed).poisson(20, (periods, periods))) * 1.0
    size = periods // grain

    def known(origin, diagonal):
        return counts[origin * grain : (origin + 1) * grain, diagonal * grain :].sum()

    factors = []
    for lag in range(1, size):
        origins = np.arange(lag, size)
        weights = 0.5 ** ((origins - lag) / 6)
        after, before = ([known(o, o - lag + back) for o in origins] for back in (0, 1))
        factors.append(weights @ after / (weights @ before))
    ladder = DiscountedLadder.of(counts, np.ones(periods), np.zeros(1), grain)
    expected = 1 / np.cumprod([1, *factors[::-1]])[::-1]
    np.testing.assert_allclose(ladder.reported(ladder.new.sum(1)), expected, 1e-8)


def test_on_a_regular_triangle_it_is_the_classical_chain_ladder_with_poisson_error():
    shares, sizes = np.array([0.5, 0.3, 0.1, 0.06, 0.04]), 2000 * 1.1 ** np.arange(10)
    origin, lag = np.indices((10, 5)).reshape(2, -1)
    years = {"occurrence_date": 2014 + origin, "report_date": 2014 + origin + lag}
    claims = pd.DataFrame(years).astype(str).assign(count=np.outer(sizes, shares).ravel().round())
    fit = bi.fit(
        claims, valuation_date="2023-12-31", method="laplace", model=bi.Model(tail_factor=1)
    )
    member, to_come = fit.member("chain ladder"), claims["count"].groupby(origin + lag).sum()[10:]
    assert member.ibnr().mean == pytest.approx(to_come.sum(), rel=0.01)
    assert member.ibnr(horizon_days=366).mean == pytest.approx(to_come.iloc[0], rel=0.01)
    assert 1 < member.ibnr().std / np.sqrt(to_come.sum()) < 2.5
    assert fit.members["weight"].iloc[1] > 0.4


def test_the_answer_mixes_the_members_by_their_weights(default_fit):
    members, steps = default_fit.members, default_fit.steps
    assert list(members["member"]) == ["dynamic", "chain ladder"]
    assert 0.3 < members["weight"][1] < 0.5
    assert default_fit.forecast.guard.taken.mean() == pytest.approx(members["weight"][1], abs=1e-3)
    mixed = members["weight"] @ members["mean"]
    assert steps["mean"]["with the chain ladder"] == pytest.approx(mixed, rel=0.015)


def test_the_ladders_claims_come_when_the_books_own_do(default_fit):
    own, ladders = (default_fit.member(name) for name in ("dynamic", "chain ladder"))
    for days in (7, 14, 45):
        shares = [fit.ibnr(horizon_days=days).mean / fit.ibnr().mean for fit in (own, ladders)]
        assert shares[1] == pytest.approx(shares[0], abs=0.05)


def test_the_weight_falls_smoothly_with_a_miss_and_returns_as_the_miss_ages():
    came = np.random.default_rng(0).poisson(100, 104) * 1.0
    came[0] = 100  # so that every factor above 1 takes it further from its forecast

    def held(factor, ages, disrupted=1.0):
        missed = came * np.where(np.isin(np.arange(104), ages), factor, 1)
        return probability_pattern_holds(
            missed.round(), np.full(104, 100.0), np.full(104, disrupted), 4
        )

    by_size = [held(factor, [0]) for factor in np.arange(1.1, 4, 0.02)]
    assert by_size[0] > 0.9 and by_size[-1] < 0.01
    assert np.diff(by_size).min() > -0.3 and np.diff(by_size).max() < 1e-9
    # A diagonal of six blocks ago has half its weight left, and its neighbours are in doubt too.
    assert 0.4 < held(4, [24]) < 0.5
    assert held(1.2, np.arange(26), disrupted=0) < 0.05
    assert held(4, [0], disrupted=0) > 0.9


@pytest.mark.thorough
def test_a_stated_change_leaves_the_answer_to_the_cox_model(portfolio):
    fit = partial(bi.fit, portfolio.claims, valuation_date=portfolio.valuation_date, draws=200)
    model = bi.Model(change_points=["2021-04-05"])
    assert list(fit(model=model, method="laplace").members["member"]) == ["dynamic"]


@pytest.mark.parametrize("name", ["dynamic", "chain ladder"])
def test_a_member_alone_can_be_shown_and_has_no_other_to_disagree_with(default_fit, name):
    member = default_fit.member(name)
    assert f"{member.ibnr().mean:,.0f} claims" in repr(member)
    assert "members disagree" not in " ".join(member.warnings)


@pytest.mark.parametrize(("factor", "warned"), [(1, False), (10, True)])
def test_members_whose_intervals_do_not_meet_bring_a_warning(default_fit, factor, warned):
    forecast = default_fit.forecast
    guard = replace(forecast.guard, ultimates=factor * forecast.guard.ultimates)
    fit = replace(default_fit, forecast=replace(forecast, guard=guard))
    assert ("members disagree" in " ".join(fit.warnings)) == warned
