"""The results that users get: the workflow's records, which here can show and save themselves."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, cast

from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.formats.folder import files_of
from bayes_ibnr.output.formats.page import to_html
from bayes_ibnr.output.formats.terminal import to_text
from bayes_ibnr.output.views.dispatch import Record, view_of
from bayes_ibnr.storage.saved import to_bytes
from bayes_ibnr.support.files import PathLike, write_run, write_whole
from bayes_ibnr.workflow.backtest import BacktestRecord
from bayes_ibnr.workflow.comparison import ComparisonRecord
from bayes_ibnr.workflow.fit import FitRecord, SegmentedRecord
from bayes_ibnr.workflow.reserve import ReserveRecord
from bayes_ibnr.workflow.study import StudyRecord
from bayes_ibnr.workflow.update import Saved, UpdateRecord


class Result:
    inputs: tuple[Path, ...]

    def view(self, horizon_days: int | None = None) -> View:
        return view_of(cast(Record, self), horizon_days)

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with --json."""
        return self.view().summary

    def write(self, folder: PathLike) -> list[Path]:
        """Write what the command writes with --out, in place of any earlier run."""
        kept = getattr(self, "checkpoints", ())
        return write_run(folder, files_of(self.view()), self.inputs, kept).paths

    def __repr__(self) -> str:
        return to_text(self.view().brief())

    def _repr_html_(self) -> str:
        return to_html(self.view().brief())


class SavedResult(Result):
    """A prediction that can be saved. One of counts takes a horizon."""

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `load` and ArviZ can open, replacing any at that path."""
        write_whole(path, to_bytes(self.stored()), self.inputs)

    def to_dict(self, *, horizon_days: int | None = None) -> dict[str, Any]:
        """Return what the command prints with --json."""
        return self.view(horizon_days).summary

    def write(self, folder: PathLike, *, horizon_days: int | None = None) -> list[Path]:
        """Write what the command writes with --out, in place of any earlier run."""
        saved = {"fit.nc": to_bytes(self.stored(), horizon_days)}
        return write_run(folder, files_of(self.view(horizon_days)) | saved, self.inputs).paths

    def stored(self) -> Saved:
        """Return the prediction that its file holds."""
        return cast(Saved, getattr(self, "new", self))


class Fit(SavedResult, FitRecord):
    """A fitted model of claim counts."""


class SegmentedFit(SavedResult, SegmentedRecord):
    """A fit for each segment, and their total."""

    segments: Mapping[str, Fit]


class Reserve(SavedResult, ReserveRecord):
    """The distribution of the amounts outstanding."""

    segments: Mapping[str, "Reserve"]

    @property
    def counts(self) -> Fit:
        """The fit of the number of unreported claims."""
        return cast(Fit, super().counts)


class Update(SavedResult, UpdateRecord):
    """A new prediction, and how it follows from the old one."""

    old: Fit | SegmentedFit | Reserve
    new: Fit | SegmentedFit | Reserve


class Comparison(Result, ComparisonRecord):
    """The prediction of maximum likelihood beside the Bayesian one."""

    mle: Fit
    bayes: Fit


class Backtest(Result, BacktestRecord):
    """The scores of predictions from past dates."""


class Study(Result, StudyRecord):
    """The scores of several methods on many simulated books."""


_PUBLIC = {
    kind.__bases__[-1]: kind
    for kind in (Fit, SegmentedFit, Reserve, Update, Comparison, Backtest, Study)
}


def public(record: Any) -> Any:
    """Turn a record, and the records within it, into the classes above."""
    if type(record) is dict:
        return {name: public(value) for name, value in record.items()}
    if type(record) not in _PUBLIC:
        return record
    values = {item.name: public(getattr(record, item.name)) for item in fields(record)}
    return _PUBLIC[type(record)](**values)
