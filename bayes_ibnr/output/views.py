"""The view of each kind of result."""

from bayes_ibnr.amounts.reserve import Reserve
from bayes_ibnr.evaluation.backtest import Backtest
from bayes_ibnr.evaluation.comparison import Comparison
from bayes_ibnr.evaluation.update import Update
from bayes_ibnr.fitting.fit import Fit
from bayes_ibnr.fitting.result import Result
from bayes_ibnr.fitting.segments import SegmentedFit
from bayes_ibnr.output.backtest_view import backtest_view
from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.comparison_view import comparison_view
from bayes_ibnr.output.fit_view import fit_view
from bayes_ibnr.output.reserve_view import reserve_view
from bayes_ibnr.output.segments_view import segments_view
from bayes_ibnr.output.update_view import update_view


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
