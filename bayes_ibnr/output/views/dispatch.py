"""The view of each kind of result."""

from collections.abc import Iterator
from typing import TypeAlias

from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.views.backtest import backtest_view
from bayes_ibnr.output.views.comparison import comparison_view
from bayes_ibnr.output.views.fit import fit_view
from bayes_ibnr.output.views.reserve import reserve_view
from bayes_ibnr.output.views.segments import segments_view
from bayes_ibnr.output.views.study import study_view
from bayes_ibnr.output.views.update import update_view
from bayes_ibnr.workflow.backtest import BacktestRecord
from bayes_ibnr.workflow.comparison import ComparisonRecord
from bayes_ibnr.workflow.fit import FitRecord, SegmentedRecord
from bayes_ibnr.workflow.reserve import ReserveRecord
from bayes_ibnr.workflow.study import StudyRecord
from bayes_ibnr.workflow.update import Saved, UpdateRecord

Record: TypeAlias = Saved | UpdateRecord | ComparisonRecord | BacktestRecord | StudyRecord


def view_of(result: Record, horizon_days: int | None = None) -> View:
    """`horizon_days` is for fits; the other results have a horizon of their own, or none."""
    view = _view(result, horizon_days)._replace(technical=tuple(_verdicts(result)))
    return view.with_alarms(getattr(result, "alarms", []))


def _verdicts(result: object) -> Iterator[str]:
    """What the fitting methods say of themselves, in a result and in its parts."""
    if diagnostics := getattr(result, "diagnostics", None):
        yield diagnostics.message
    parts = (getattr(result, name, None) for name in ("new", "count_fit"))
    for part in (*filter(None, parts), *getattr(result, "segments", {}).values()):
        yield from _verdicts(part)


def _view(result: Record, horizon_days: int | None) -> View:
    match result:
        case FitRecord():
            return fit_view(result, horizon_days)
        case SegmentedRecord():
            return segments_view(result, horizon_days)
        case ReserveRecord():
            return reserve_view(result)
        case UpdateRecord():
            return update_view(result, _view(result.new, horizon_days))
        case ComparisonRecord():
            return comparison_view(result)
        case StudyRecord():
            return study_view(result)
        case BacktestRecord():
            return backtest_view(result)
