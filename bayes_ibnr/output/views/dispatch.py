"""The view of each kind of result."""

from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.views.backtest import backtest_view
from bayes_ibnr.output.views.comparison import comparison_view
from bayes_ibnr.output.views.fit import fit_view
from bayes_ibnr.output.views.reserve import reserve_view
from bayes_ibnr.output.views.segments import segments_view
from bayes_ibnr.output.views.update import update_view
from bayes_ibnr.workflow.backtest import Backtest
from bayes_ibnr.workflow.comparison import Comparison
from bayes_ibnr.workflow.fit import Fit
from bayes_ibnr.workflow.reserve import Reserve
from bayes_ibnr.workflow.result import Result
from bayes_ibnr.workflow.segments import SegmentedFit
from bayes_ibnr.workflow.update import Update


def view_of(result: Result, horizon_days: int | None) -> View:
    """`horizon_days` is for fits; the other results have a horizon of their own, or none."""
    if isinstance(result, Fit):
        return fit_view(result, horizon_days)
    if isinstance(result, SegmentedFit):
        return segments_view(result, horizon_days)
    if isinstance(result, Update):
        return update_view(result, view_of(result.new, horizon_days))
    if isinstance(result, Comparison):
        return comparison_view(result)
    if isinstance(result, Backtest):
        return backtest_view(result)
    assert isinstance(result, Reserve)
    return reserve_view(result)
