import numpy as np
import pytest
from oracles import assert_mean, pascal
from scipy import integrate, stats

import bayes_ibnr as bi
from bayes_ibnr.papers.cox import MarkedCox
from bayes_ibnr.papers.erlang_mixture import ErlangMixture

DELAY = ErlangMixture(weights=[0.6, 0.4], shapes=[1, 3], scales=0.7)
HMM = bi.PascalHMM(
    shapes=[2, 6], scale=1.5, transition=[[0.8, 0.2], [0.3, 0.7]], initial=[0.9, 0.1]
)
COX = MarkedCox(arrivals=HMM, delay=DELAY, edges=[0, 1, 1.5, 4], exposure=[1, 2, 0.5])


@pytest.fixture(scope="module")
def samples():
    return [COX.sample(seed=seed) for seed in range(3000)]


@pytest.mark.parametrize("process", ["arrival", "reported", "ibnr"])
def test_multipliers_and_delay_densities_match_quadrature(process):
    areas = [
        integrate.quad(lambda t: COX.thinning(process, t), a, b)[0]
        for a, b in [(0, 1), (1, 1.5), (1.5, 4)]
    ]
    np.testing.assert_allclose(COX.multipliers(process), COX.exposure * areas)
    assert integrate.quad(lambda u: COX.delay_density(process, u, time=3), 0, 60, points=[1])[
        0
    ] == pytest.approx(1)


def test_totals_of_the_reported_and_ibnr_processes_match_simulation(samples):
    for process, reported in (("reported", True), ("ibnr", False)):
        totals = np.array([(claims["reported"] == reported).sum() for claims in samples])
        below = HMM.total_pmf(COX.multipliers(process)).cumsum()
        assert_mean(totals[:, None] <= np.array([2, 6, 12]), below[[2, 6, 12]])


def test_any_thinning_is_a_cox_process(samples):
    kept = [(claims["delay"] < claims["time"] / 2).sum() for claims in samples]
    means = [HMM.state_distribution(period) @ HMM.state_means for period in range(3)]
    assert_mean(kept, COX.thinned_multipliers(lambda time: (0, time / 2)) @ means)


def test_times_are_uniform_within_periods(samples):
    times = np.concatenate([claims.loc[claims["period"] == 2, "time"] for claims in samples])
    assert stats.kstest(times, stats.uniform(1.5, 2.5).cdf).pvalue > 1e-3


def test_the_intensity_law_mixes_to_the_count_law():
    mixed = integrate.quad(
        lambda x: stats.poisson.pmf(4, 0.5 * x) * COX.intensity_law(1).pdf(x), 0, 200
    )[0]
    assert mixed == pytest.approx(
        HMM.marginal_pmf(4, period=1, multiplier=COX.multipliers("arrival")[1])
    )


def test_mixed_poisson_and_ammeter_cases():
    intensity = ErlangMixture(weights=[0.3, 0.7], shapes=[2, 5], scales=2)
    mixed = MarkedCox.mixed_poisson(intensity=intensity, delay=DELAY, end=3)
    assert mixed.arrivals.total_pmf(mixed.multipliers("arrival"))[9] == pytest.approx(
        pascal([2, 5], 6).pmf(9) @ [0.3, 0.7]
    )
    ammeter = MarkedCox.ammeter(intensity=intensity, delay=DELAY, edges=[0, 1, 2]).arrivals
    assert ammeter.joint_pmf([3, 8], periods=[0, 1]) == pytest.approx(
        ammeter.marginal_pmf([3, 8]).prod()
    )
