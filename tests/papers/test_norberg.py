import numpy as np
import pandas as pd
import pytest
from oracles import assert_mean
from scipy import integrate, stats

import bayes_ibnr as bi
from bayes_ibnr import theory

MARKS = theory.GammaExponentialMarks(shape=3, rate=2, promptness=1.5)
PROCESS = theory.MarkedPoisson(intensity=lambda t: 2 + t, end=3, marks=MARKS)
SIZE, W = stats.gamma(3, scale=0.5), 10.5
COVARIANCE = np.array([[0.5, 0.1, -0.1], [0.1, 0.3, 0.2], [-0.1, 0.2, 0.6]])
LOGNORMAL = theory.LognormalMarks(
    mean=[-2, 0, 1], covariance=COVARIANCE, pattern=lambda s: 4 * s**1.5
)


def size(claims):
    return claims["size"]


@pytest.fixture(scope="module")
def samples():
    return [PROCESS.sample(seed=seed) for seed in range(2000)]


def test_three_moments_and_the_compound_law():
    assert PROCESS.moments(size) == pytest.approx([W * SIZE.moment(k) for k in (1, 2, 3)], rel=2e-3)
    law, claims = PROCESS.compound_law(size, step=0.01), np.arange(1, 80)
    exact = np.exp(-W) + stats.poisson.pmf(claims, W) @ stats.gamma.cdf(
        20.005, 3 * claims, scale=0.5
    )
    assert law[:20.001].sum() == pytest.approx(exact, abs=1e-4)
    signed = PROCESS.compound_law(lambda c: c["size"] - 2, step=0.01)
    assert signed @ signed.index == pytest.approx(-0.5 * W, rel=1e-3)


@pytest.mark.parametrize(
    ("treaty", "expected"),
    [
        (bi.Reinsurance(quota_share=0.3), W * 0.21 * SIZE.moment(2)),
        (bi.Reinsurance(retention=2), W * 2 * integrate.quad(SIZE.sf, 2, 40)[0]),
    ],
)
def test_the_covariance_of_cedent_and_reinsurer(treaty, expected):
    assert PROCESS.covariance(
        lambda c: treaty.net(c["size"]), lambda c: treaty.ceded(c["size"])
    ) == pytest.approx(expected, rel=2e-3)


def test_position_dependent_marks_with_inflation_and_discounting():
    def marks(times, uniforms):
        return {"size": MARKS(times, uniforms)["size"] * theory.value_factor(times, inflation=0.1)}

    process = theory.MarkedPoisson(intensity=lambda t: 2 + t, end=3, marks=marks)
    found = process.moments(lambda c: c["size"] * theory.value_factor(c["time"], discount=0.03))[0]
    assert found == pytest.approx(
        1.5 * integrate.quad(lambda t: (2 + t) * (1.1 / 1.03) ** t, 0, 3)[0], rel=1e-3
    )


def test_decomposition_gives_independent_parts_that_amalgamate_again(samples):
    status = theory.by_status(2)
    parts = PROCESS.decompose(status)
    unreported = integrate.quad(lambda t: (2 + t) * (1 + 0.75 * (2 - t)) ** -3, 0, 2)[0]
    assert {name: part.exposure for name, part in parts.items()} == pytest.approx(
        {"settled": 6 - unreported, "ibnr": unreported, "cbni": 4.5}, rel=2e-3
    )
    totals = np.array(
        [
            [
                c["size"][status(c) == name].sum() - parts[name].moments(size)[0]
                for name in ("settled", "ibnr")
            ]
            for c in samples[:600]
        ]
    )
    assert_mean(np.column_stack([totals, totals.prod(1)]), 0)
    assert (parts["settled"] + parts["ibnr"] + parts["cbni"]).moments(size) == pytest.approx(
        PROCESS.moments(size)
    )
    assert (PROCESS + PROCESS).intensity([1, 2]) == pytest.approx(7, rel=1e-3)


def test_decomposition_by_size_and_year():
    assert PROCESS.decompose(theory.by_size([1, 2]))[1].exposure == pytest.approx(
        W * (SIZE.cdf(2) - SIZE.cdf(1)), rel=1e-3
    )
    assert PROCESS.decompose(theory.by_occurrence_year)[2].exposure == pytest.approx(3.5, rel=1e-3)


def test_the_process_of_reports(samples):
    def intensity(time):
        return integrate.quad(lambda s: (2 + s) * MARKS.delay_density(time - s), 0, min(time, 3))[0]

    expected = integrate.quad(intensity, 1, 2)[0]
    assert PROCESS.reports().intensity([1, 2]) == pytest.approx(expected, rel=2e-3)
    counts = np.array([(theory.by_report_year(claims) == 2).sum() for claims in samples])
    assert_mean(np.column_stack([counts, (counts - expected) ** 2]), expected)


@pytest.mark.parametrize("shape", [1, 3])
@pytest.mark.parametrize("years", [0, 1, 3])
def test_the_gamma_exponential_example(shape, years):
    marks = theory.GammaExponentialMarks(shape=shape, rate=2, promptness=1.5)

    def joint(y):
        reported = stats.expon(scale=1 / (1.5 * y)).cdf
        times = np.linspace(0, 1, 2001)
        return stats.gamma.pdf(y, shape, scale=0.5) * integrate.simpson(
            reported(years + 1 - times) - reported(years - times), x=times
        )

    assert marks.size_density(0.8, years) * marks.year_probability(years) == pytest.approx(
        joint(0.8), rel=1e-6
    )
    assert integrate.quad(marks.size_density, 0, 40, (years,))[0] == pytest.approx(1)


def test_open_claim_predictions_are_conditional_means():
    rng = np.random.default_rng(0)
    claims = pd.DataFrame(LOGNORMAL(None, rng.random((4_000_000, 4))))
    claims = claims[
        (np.abs(np.log(claims["report_delay"]) + 2) < 0.1) & (claims["settlement_delay"] > 0.8)
    ]
    paid = LOGNORMAL.sample_payments(claims, [0.4, 0.8])
    alike = claims[(np.abs(paid / [0.4, 1.2] - 1) < 0.08).all(1)]
    found = LOGNORMAL.open_claim(report_delay=np.exp(-2), ages=[0.4, 0.8], paid=[0.4, 1.2])
    assert len(alike) > 300
    assert_mean(alike["size"] - 1.2, found.outstanding)
    assert_mean(alike["settlement_delay"] - 0.8, found.remaining_time)


def test_an_unpaid_claim_of_known_and_of_unknown_type():
    means = np.array([[-2.0, 0, 1], [-1, 0.5, 3]])
    marks = theory.LognormalMarks(mean=means, covariance=[np.eye(3) / 4] * 2, weights=[0.7, 0.3])
    seen = {"report_delay": 0.2, "ages": [1.5], "paid": [0]}
    probabilities = (
        [0.7, 0.3]
        * stats.norm.pdf(np.log(0.2), means[:, 0], 0.5)
        * stats.norm.sf(np.log(1.5), means[:, 1], 0.5)
    )
    sizes = np.exp(means[:, 2] + 1 / 8)
    assert marks.open_claim(**seen).outstanding == pytest.approx(
        probabilities @ sizes / probabilities.sum(), rel=1e-4
    )
    assert marks.open_claim(**seen, type_weights=[0, 1]).outstanding == pytest.approx(
        sizes[1], rel=1e-4
    )
