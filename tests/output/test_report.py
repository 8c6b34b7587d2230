import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_ibnr as bi

OF_FITS = [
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
