import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers
from oracles import assert_near
from scipy import stats

import bayes_ibnr as bi
from bayes_ibnr import parts
from bayes_ibnr.api.priors import _problem
from bayes_ibnr.cli.main import main
from bayes_ibnr.models.counts.dynamic import likelihood
from bayes_ibnr.models.counts.dynamic.ages import time_on_clock
from bayes_ibnr.models.counts.dynamic.feature_effects import sample_profiles
from bayes_ibnr.models.counts.dynamic.model import grid_of
from bayes_ibnr.predict.clock import clock_speed
from bayes_ibnr.predict.composition import CLASS_DELAYS, class_weights
from bayes_ibnr.results.loading import reserve_in
from bayes_ibnr.storage.netcdf import from_netcdf
from bayes_ibnr.support.runtime import computing

START, DAYS, SLOWER = np.datetime64("2023-01-02"), 364, 5
DATE = str(START + DAYS - 1)
FORMULA = "type + (1|office)"
QUICK = {"model": "dynamic", "method": "laplace", "draws": 400}


def simulated(seed=0, size=6000):
    """Slow claims grow from a tenth to a half. One office is tiny, and one opens late."""
    rng = np.random.default_rng(seed)
    occurred = rng.uniform(0, DAYS + 28, size)
    injury = rng.random(size) < np.interp(occurred, [DAYS - 120, DAYS], [0.1, 0.5])
    office = rng.choice(["north", "south", "tiny"], size, p=[0.7, 0.299, 0.001])
    office = np.where((occurred > DAYS - 70) & (rng.random(size) < 0.3), "=new", office)
    reported = occurred + rng.gamma(1.5, 6, size) * np.where(injury, SLOWER, 1)
    columns = {
        "occurrence_date": START + occurred.astype(int),
        "report_date": START + reported.astype(int),
        "type": np.where(injury, "injury", "damage"),
        "office": office,
        "settlement_date": START + (reported + rng.gamma(2, 15, size)).astype(int),
        "amount": rng.lognormal(7, 0.5, size) * np.where(injury, 4, 1),
    }
    return pd.DataFrame(columns)


CLAIMS = simulated()
CAME = CLAIMS.query("occurrence_date <= @DATE < report_date")


@pytest.fixture(scope="module")
def fit():
    return bi.fit(CLAIMS, valuation_date=DATE, features=FORMULA, **QUICK)


def test_the_classes_have_a_profiles_mean_log_delay():
    delays = np.linspace(-2, 2, 41)
    assert class_weights(delays, np) @ CLASS_DELAYS == pytest.approx(delays, abs=0.03)


@pytest.mark.parametrize("coded_from", [0, DAYS - 70])
def test_a_level_is_late_only_if_the_earlier_claims_are_coded(coded_from):
    # Where coding began lately, the only early claims that have a type are the slow ones.
    claims = CLAIMS.mask(
        (CLAIMS["report_date"] < START + coded_from).to_numpy()[:, None]
        & CLAIMS.columns.isin(["type", "office"])
    )
    problem = _problem(claims, None, {"valuation_date": DATE, "features": FORMULA})
    data, offices = grid_of(problem).data.features, problem.snapshot.features.terms[1].levels
    absent = {offices[level - 2] for level in data.profiles[1, data.offsets[:, 0] < -20]}
    assert absent == (set() if coded_from else {"=new"})


@pytest.mark.thorough
def test_a_growing_share_of_slow_claims_is_followed(fit):
    ibnr = fit.ibnr()
    assert fit.converged
    assert abs(ibnr.mean - len(CAME)) < 3 * ibnr.std < 0.45 * len(CAME)
    assert fit.effects.at[("delay", "type[injury]"), "mean"] == pytest.approx(
        np.log(SLOWER), abs=0.2
    )
    assert "Claims whose type is injury take" in repr(fit)


@pytest.mark.thorough
def test_the_default_model_follows_it_too_though_a_chain_ladder_would_not(fit):
    usual = bi.fit(CLAIMS, valuation_date=DATE, features=FORMULA, **QUICK | {"model": None})
    assert usual.ibnr().mean == pytest.approx(fit.ibnr().mean, rel=0.05)


@pytest.mark.parametrize("feature", ["type", "office"])
@pytest.mark.thorough
def test_the_ibnr_splits_by_each_feature_near_its_truth(fit, feature):
    draws = fit.ibnr().by_segment(feature, draws=True)
    came = CAME[feature].value_counts().reindex(draws.columns, fill_value=0)
    assert (draws.sum(axis=1) == fit.ibnr().draws).all()
    assert ((draws.mean() - came).abs() < 3 * draws.std() + 1).all()
    assert (draws.std() < 0.3 * came + 2 * np.sqrt(came + 1)).all()


@pytest.mark.thorough
def test_a_horizon_holds_more_of_the_quick_claims(fit):
    soon = fit.ibnr(horizon_days=7).by_segment("type", draws=True)
    came = CAME[CAME["report_date"] <= START + DAYS + 6]["type"].value_counts()[soon.columns]
    assert ((soon.mean() - came).abs() < 3 * soon.std()).all()
    assert (soon.std() < 0.3 * came + 2 * np.sqrt(came + 1)).all()


@pytest.mark.thorough
def test_a_saved_fit_keeps_its_features_and_is_updated_with_them(fit, tmp_path):
    fit.write(tmp_path)
    loaded = bi.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.effects, fit.effects)
    pd.testing.assert_frame_equal(
        *(f.ibnr().by_segment("office", draws=True) for f in (loaded, fit))
    )
    assert "type[injury]" in loaded.to_arviz()["posterior"]["delay_term"].values
    assert "'=new" in (tmp_path / "by_feature.csv").read_text()
    assert "The features" in (tmp_path / "report.html").read_text()


@pytest.mark.thorough
def test_an_update_carries_the_formula_on(fit):
    found = bi.update(fit, CLAIMS, valuation_date=str(START + DAYS + 27))
    assert found.new.provenance["features"] == FORMULA
    assert_near(found.expected, found.actual, 3, widest=0.14)


@pytest.mark.thorough
def test_the_likelihood_is_that_of_independent_poisson_cells_for_each_profile():
    """With no noise in the intensity, the total times the profiles is a product of Poissons."""
    model = bi.Model("dynamic", states=1, overdispersion=False, backlog=False)
    grid = grid_of(_problem(CLAIMS[:800], model, {"valuation_date": DATE, "features": "type"}))
    data, features = grid.data, grid.data.features
    counts = np.zeros((2, data.counts.size))
    np.add.at(counts, (features.entry_profiles, features.entry_cells), features.entry_counts)
    assert (counts.sum(0) == data.counts.ravel()).all()

    @jax.jit
    def scores(effect):
        given = {
            "feature_0_delay_terms": effect,
            "noise": 1e-4,
            "log_rate": 2.7,
            "feature_0_rate_terms": -effect,
        }
        with handlers.trace() as sites, handlers.seed(rng_seed=0), handlers.substitute(data=given):
            clock = likelihood.observe_triangle(
                grid,
                hazard=parts.sample_hazard(grid),
                drift=parts.sample_drift(grid),
                activity=parts.sample_activity(grid),
                rate=parts.sample_rate(grid),
                surges=parts.sample_surges(grid),
            ).reporting
        values = {name: site["value"] for name, site in sites.items()}
        with handlers.substitute(data=values):
            profiles = sample_profiles(grid, features)
        speed = clock_speed(clock.drift, data.lags.loadings)[None]
        until = speed * time_on_clock(clock.activity.speed * data.until, data.lags.edges)
        hazards = likelihood._hazards(grid, clock.hazard, until, 0 * until)
        by_class = likelihood._cells(jax.numpy.exp(-hazards))[0]
        rate = jax.numpy.exp(2.7 + values["level"] + values["season"]) * data.exposure
        shares = jax.numpy.exp(profiles.log_shares)[:, None, features.row_blocks]
        means = rate * shares * jax.numpy.tensordot(profiles.class_weights, by_class, 1)
        found = sum(
            sites[name]["fn"].log_prob(values[name]).sum() for name in ("reported", "profiles")
        )
        return found, means.reshape(2, -1)

    with computing():
        (first, low), (second, high) = (jax.device_get(scores(np.array([x]))) for x in (0.3, 1.5))
    direct = stats.poisson.logpmf(counts, high).sum() - stats.poisson.logpmf(counts, low).sum()
    assert second - first == pytest.approx(direct, abs=0.01)


@pytest.mark.thorough
def test_a_reserve_gives_each_kind_of_claim_its_own_size(tmp_path, capsys):
    CLAIMS.to_csv(tmp_path / "claims.csv", index=False)
    options = f"--valuation-date {DATE} --model dynamic --method laplace --draws 400 --json"
    assert (
        main(["reserve", str(tmp_path / "claims.csv"), "--features", FORMULA, *options.split()])
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    effects = pd.DataFrame(found["effects"]).set_index(["part", "term"])
    assert effects.at[("size", "type[injury]"), "mean"] == pytest.approx(np.log(4), abs=0.1)
    owed = CLAIMS.query("report_date <= @DATE < settlement_date")["amount"].sum()
    assert found["rbns"]["mean"] == pytest.approx(owed, rel=0.1)
    mean_size = found["ibnr"]["mean"] / found["ibnr_count"]["mean"]
    assert mean_size == pytest.approx(CAME["amount"].mean(), rel=0.12)


@pytest.mark.thorough
def test_effects_on_size_are_stored_for_one_unit_and_format_3_is_converted(tmp_path):
    claims = CLAIMS.assign(age=np.random.default_rng(0).uniform(20, 70, len(CLAIMS)).round())
    claims["amount"] *= np.exp(0.02 * claims["age"])
    reserve = bi.reserve(claims, valuation_date=DATE, features="age", **QUICK)
    effects = reserve.to_arviz()["posterior"]["size_effects"].sel(size_term="age")
    assert float(effects.mean()) == pytest.approx(0.02, abs=0.004)
    assert reserve.effects.at[("size", "age"), "mean"] == pytest.approx(float(effects.mean()))
    reserve.save(tmp_path / "fit.nc")
    groups = from_netcdf(tmp_path / "fit.nc")[0]
    assert reserve_in(groups, 4).effects.equals(reserve.effects)
    groups["amounts_posterior"]["size_effects"] *= reserve.counts.snapshot.features.terms[0].sd
    np.testing.assert_allclose(reserve_in(groups, 3).effects, reserve.effects)
