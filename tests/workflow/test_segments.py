from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi


@pytest.fixture(scope="module")
def lines(portfolio):
    place = portfolio.claims.index
    return portfolio.claims.assign(
        line=np.select([place % 200 == 7, place % 3 == 0], ["tiny", "=1+1 <b>"], "motor")
    )


def fit(claims, **options):
    with ThreadPoolExecutor(1) as pool:
        return bi.fit(
            claims, valuation_date="2021-05-02", method="em", by="LINE", executor=pool, **options
        )


@pytest.fixture(scope="module")
def segmented(lines):
    return fit(lines)


def test_the_total_is_the_sum_of_the_segments(segmented, em_fit):
    for horizon in (None, 30):
        total = segmented.ibnr(horizon_days=horizon)
        whole = em_fit.ibnr(horizon_days=horizon)
        assert total.mean == pytest.approx(whole.mean, abs=whole.std / 2)
        for table in (
            total.by_origin("quarter", draws=True),
            total.by_report("week", draws=True),
            total.by_segment(draws=True),
        ):
            np.testing.assert_array_equal(table.sum(axis=1), total.draws)
    assert segmented.ibnr().mean == pytest.approx(em_fit.ibnr().mean, rel=0.1)
    assert segmented.ibnr().std > 0.97 * em_fit.ibnr().std
    assert (
        segmented.reported
        == sum(s.reported for s in segmented.segments.values())
        == em_fit.reported
    )


def test_a_small_segment_borrows_the_delay_law(lines, em_fit):
    prompt = lines.assign(
        report_date=lines["report_date"].mask(lines["line"] == "tiny", lines["occurrence_date"])
    )
    delay = fit(prompt).segments["tiny"].parameters["mean_delay"].item()
    assert 0.6 < delay / em_fit.parameters["mean_delay"].item() < 1


def test_a_failed_segment_is_named_and_costs_the_others_nothing(lines, portfolio):
    exposure = pd.concat(portfolio.exposure.assign(line=name) for name in ("motor", "=1+1 <b>"))
    result = fit(lines, exposure=exposure)
    assert (set(result.segments), list(result.failures)) == ({"motor", "=1+1 <b>"}, ["tiny"])
    assert not result.converged
    assert "'tiny' could not be fitted" in result.warnings[0]


def test_the_report_gives_the_seed_and_the_data_of_the_whole_run(segmented, em_fit, tmp_path):
    segmented.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<td>seed</td><td>0</td>" in page
    assert em_fit.provenance["data_sha256"] in page


def test_names_stay_text_and_the_saved_segments_predict_the_same(segmented, tmp_path):
    from openpyxl import load_workbook

    segmented.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "=1+1 &lt;b&gt;" in page
    assert "<b>" not in page
    assert "\n'=1+1 <b>," in (tmp_path / "by_segment.csv").read_text()
    assert "'=1+1 <b>" in (tmp_path / "segment_draws.csv").read_text().splitlines()[0]
    cell = load_workbook(tmp_path / "tables.xlsx")["by_segment"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1 <b>", "s")
    assert bi.load(tmp_path / "fit.nc").to_dict() == segmented.to_dict()
