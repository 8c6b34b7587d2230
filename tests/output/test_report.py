import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_ibnr as bi
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.ibnr import SegmentTotal

OF_FITS = [
    "predictive",
    "counts",
    "states",
    "delays",
    "delay_drift",
    "triangle",
    "residuals",
    "residual_acf",
    "trace",
    "rank",
    "energy",
]


@pytest.mark.parametrize("name", OF_FITS)
def test_plots_draw_on_the_given_axes_and_label_them(dynamic_fit, name):
    ax = Figure().subplots()
    assert getattr(bi.plots, name)(dynamic_fit, ax=ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()
    assert ax.get_ylabel()


def test_fitted_delays_add_up_to_the_observed(em_fit):
    ax = bi.plots.delays(em_fit, ax=Figure().subplots())
    observed, fitted = (steps.get_data() for steps in ax.patches)
    assert observed.values @ np.diff(observed.edges) == pytest.approx(em_fit.reported)
    assert fitted.values @ np.diff(fitted.edges) == pytest.approx(em_fit.reported, rel=0.005)


def test_an_amount_in_millions_is_plotted_in_fine_bins_and_not_as_claims():
    amounts = Distribution(np.random.default_rng(0).normal(3.2, 0.2, 4000))
    ax = bi.plots.predictive(amounts, ax=Figure().subplots())
    bins = ax.patches[0].get_data()
    assert np.diff(bins.edges).max() < 0.05
    assert bins.values.sum() == pytest.approx(99.6, abs=0.1)
    assert "claims" not in ax.get_xlabel()


def test_the_plotted_sources_of_variance_add_up_to_the_whole(dynamic_fit):
    one = dynamic_fit.ibnr()
    twins = SegmentTotal({"north": one, "south": one})
    for prediction, variance in ((dynamic_fit, one.std**2), (twins, 4 * one.std**2)):
        ax = bi.plots.variance(prediction, ax=Figure().subplots())
        assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(variance)


def test_plots_that_do_not_apply_say_why(em_fit, dynamic_fit):
    with pytest.raises(bi.InputError, match="no chains"):
        bi.plots.trace(em_fit)
    with pytest.raises(bi.InputError, match="no search"):
        bi.plots.search(dynamic_fit)


def test_the_report_stands_alone_and_answers_first(dynamic_fit, tmp_path):
    dynamic_fit.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    marks = [
        f"{dynamic_fit.ibnr().mean:,.0f} claims",
        "By period of report",
        "The data",
        "Assumptions",
        "Convergence",
        dynamic_fit.provenance["data_sha256"],
    ]
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places)
    assert "<table" in dynamic_fit._repr_html_()
