"""Ten-row triangles of counts, where few cells must tell claims from their reporting."""

import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi

YEARS = 10


def triangle_of(cells):
    origin, lag = np.nonzero(np.add.outer(range(YEARS), range(YEARS)) < YEARS)
    return pd.DataFrame(
        {"origin": 2000 + origin, "development": 12 * (lag + 1), "count": cells[origin, lag]}
    )


def fitted(cells, **options):
    claims = bi.read_claims(triangle_of(cells), triangle="incremental")
    return bi.fit(claims, method="laplace", draws=400, **options)


@pytest.mark.parametrize("change", [0.5, 2, 4])
def test_a_change_in_the_last_years_claims_is_not_read_as_a_shock_to_reporting(change):
    volumes = np.append(np.full(YEARS - 1, 10_000), 10_000 * change)
    means = np.outer(volumes, np.pad([0.72, 0.27, 0.01], (0, YEARS - 3)))
    fit = fitted(np.random.default_rng(0).poisson(means), model="dynamic")
    assert fit.ibnr().mean == pytest.approx(0.28 * volumes[-1] + 100, rel=0.25)


def test_a_few_late_claims_are_not_the_start_of_a_vast_wave():
    means = np.outer(np.linspace(90, 160, YEARS), 0.38 * 0.62 ** np.arange(YEARS))
    rng = np.random.default_rng(
        6
    )  # with a free late slope, one member's answer is 50 times too high
    cells = rng.poisson(means * rng.gamma(4, 1 / 4, means.shape))
    cells[0, -2:] = [4, 12]
    fit = fitted(cells)
    assert fit.members["mean"].max() < 3 * fit.exhibit()["chain_ladder"].iloc[-1]
