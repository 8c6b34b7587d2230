import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_ibnr as bi
from bayes_ibnr.models.counts.joint.erlang_em import fit_erlang_mixture
from bayes_ibnr.papers.erlang_mixture import ErlangMixture

TRUE = bi.PascalHMM(shapes=[10, 30], scale=2, transition=[[0.9, 0.1], [0.2, 0.8]], initial=[1, 0])
MULTIPLIERS = np.linspace(0.5, 1.5, 500)
COUNTS = TRUE.sample(MULTIPLIERS)[0]


def test_the_search_recovers_the_model_and_reports_its_own_likelihood():
    found = bi.fit_pascal_hmm(COUNTS, MULTIPLIERS, criterion="bic")
    np.testing.assert_allclose(found.model.state_means, TRUE.state_means, rtol=0.05)
    assert not (found.model.shapes % 1).any()
    assert found.log_likelihood >= TRUE.log_likelihood(COUNTS, MULTIPLIERS)
    assert found.log_likelihood == pytest.approx(
        found.model.log_likelihood(COUNTS, MULTIPLIERS), abs=1e-8
    )
    assert found.aic == pytest.approx(12 - 2 * found.log_likelihood)
    assert found.bic == pytest.approx(6 * np.log(500) - 2 * found.log_likelihood)


def test_the_fast_search_is_as_good_as_the_published_one():
    published = bi.fit_pascal_hmm(
        COUNTS, MULTIPLIERS, max_states=4, search="paper", spreads=[3, 10]
    )
    assert set(published.trace["stage"]) == {"start", "deleted"}
    assert published.aic == pytest.approx(published.trace["aic"].min())
    assert bi.fit_pascal_hmm(COUNTS, MULTIPLIERS, max_states=4).aic <= published.aic + 1e-4


def test_it_beats_the_authors_search_on_their_series(real_data):
    series = pd.read_csv(real_data / "pascal_hmm_counts.csv")
    assert bi.fit_pascal_hmm(series["count"], series["multiplier"]).aic <= 4432.7


@pytest.mark.parametrize("counts", [[7] * 40, [0] * 39 + [1], [3], [5_000_000, 0, 4_000_000] * 10])
def test_degenerate_series_are_fitted(counts):
    found = bi.fit_pascal_hmm(counts, max_states=3)
    assert found.log_likelihood == pytest.approx(found.model.log_likelihood(counts), abs=1e-5)
    assert found.log_likelihood >= stats.poisson.logpmf(counts, np.mean(counts)).sum() - 0.1


@pytest.mark.parametrize(
    ("counts", "multipliers"), [([0, 0], None), ([1, 2], [1, 0]), ([1.5], None), ([1], [1, 1])]
)
def test_impossible_series_are_refused(counts, multipliers):
    with pytest.raises(bi.InputError):
        bi.fit_pascal_hmm(counts, multipliers)


@pytest.mark.parametrize("common_scale", [True, False])
def test_erlang_em_reaches_the_maximum_and_truncation_removes_the_bias(common_scale):
    true = ErlangMixture(weights=[0.7, 0.3], shapes=[1, 6], scales=4)
    delays, limits = np.floor(true.sample(30_000)), np.random.default_rng(1).integers(1, 80, 30_000)
    delays, limits = delays[delays < limits], limits[delays < limits]
    options = {"max_components": 4, "common_scale": common_scale}
    naive = fit_erlang_mixture(delays, delays + 1, **options)
    found = fit_erlang_mixture(delays, delays + 1, truncation=limits, **options)
    assert naive.model.mean < 0.9 * true.mean
    assert found.model.mean == pytest.approx(true.mean, rel=0.03)

    law, size = found.model, len(found.model.weights)
    cells, seen = np.bincount(delays.astype(int), minlength=80), np.bincount(limits, minlength=81)

    def deviance(x):
        cdf = stats.gamma.cdf(
            np.arange(81)[:, None], law.shapes, scale=np.exp(x[size:])
        ) @ special.softmax(x[:size])
        return seen[1:] @ np.log(cdf[1:]) - cells @ np.log(np.diff(cdf))

    start = np.log(np.append(law.weights, law.scales[: 1 if common_scale else size]))
    assert found.log_likelihood == pytest.approx(-deviance(start), abs=1e-5)
    assert optimize.minimize(deviance, start).fun > deviance(start) - 0.01
    assert size <= 3
