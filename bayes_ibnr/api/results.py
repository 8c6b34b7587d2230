"""The results that users hold: the computed records, with ways to show and to keep them."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from bayes_ibnr.amounts.reserve import ReserveEstimate
from bayes_ibnr.evaluation.backtest import BacktestScores
from bayes_ibnr.evaluation.comparison import FitPair
from bayes_ibnr.evaluation.triangle_check import check_triangle
from bayes_ibnr.inference.arviz_adapter import container
from bayes_ibnr.output import saved
from bayes_ibnr.output.backtest_view import backtest_view
from bayes_ibnr.output.blocks import Text, View
from bayes_ibnr.output.comparison_view import comparison_view
from bayes_ibnr.output.datasets import arviz_groups
from bayes_ibnr.output.fit_view import fit_view
from bayes_ibnr.output.folder import files_of
from bayes_ibnr.output.page import to_html
from bayes_ibnr.output.reserve_view import reserve_view
from bayes_ibnr.output.segments_view import segments_view
from bayes_ibnr.output.terminal import to_text
from bayes_ibnr.prediction.estimate import Estimate
from bayes_ibnr.prediction.segments import SegmentEstimates
from bayes_ibnr.support.files import PathLike, write_run, write_whole

R = TypeVar("R")


def presented(kind: type[R], record: Any, inputs: Sequence[Path] = ()) -> R:
    result = kind(**{item.name: getattr(record, item.name) for item in fields(record)})
    object.__setattr__(result, "_inputs", tuple(inputs))
    return result


class _Result:
    _inputs: tuple[Path, ...] = ()

    def _view(self) -> View:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return self._view().summary

    def write(self, folder: PathLike) -> list[Path]:
        """Write what the command writes with --out, in place of any earlier run."""
        return write_run(
            folder, files_of(self._view()), self._inputs, getattr(self, "checkpoints", ())
        ).paths

    def _blocks(self) -> list[Any]:
        view = self._view()
        return [*view.headline, *(Text(f"Warning: {text}") for text in view.summary["warnings"])]

    def __repr__(self) -> str:
        return to_text(self._blocks())

    def _repr_html_(self) -> str:
        return to_html(self._blocks())


class _Saved(_Result):
    def _view(self, horizon_days: int | None = None) -> View:
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `load` and ArviZ can open, replacing any at that path."""
        write_whole(path, saved.to_bytes(self), self._inputs)  # type: ignore[arg-type]

    def to_dict(self, *, horizon_days: int | None = None) -> dict[str, Any]:
        """What the command prints with --json."""
        return self._view(horizon_days).summary

    def write(self, folder: PathLike, *, horizon_days: int | None = None) -> list[Path]:
        """Write what the command writes with --out, in place of any earlier run."""
        files = files_of(self._view(horizon_days)) | self._files(horizon_days)
        return write_run(folder, files, self._inputs).paths

    def _files(self, horizon_days: int | None) -> dict[str, bytes]:
        return {"fit.nc": saved.to_bytes(self, horizon_days)}  # type: ignore[arg-type]


class Fit(_Saved, Estimate):
    """A fitted model: what `fit` and `load` return."""

    def _view(self, horizon_days: int | None = None) -> View:
        return fit_view(self, horizon_days)

    def to_arviz(self) -> Any:
        """The posterior, sampler statistics, observed data and posterior predictive."""
        return container(arviz_groups(self))

    def check_triangle(self) -> pd.DataFrame:
        """A posterior predictive check of each known cell, by origin period and lag."""
        return check_triangle(self)


class SegmentedFit(_Saved, SegmentEstimates):
    """What `fit` returns with `by`: a `Fit` for each of `segments`, and their total."""

    def _view(self, horizon_days: int | None = None) -> View:
        return segments_view(self, horizon_days)


class Comparison(_Result, FitPair):
    """What `compare` returns."""

    def _view(self) -> View:
        return comparison_view(self)


class Backtest(_Result, BacktestScores):
    """What `backtest` returns."""

    def _view(self) -> View:
        return backtest_view(self)


class Reserve(_Result, ReserveEstimate):
    """What `reserve` returns."""

    def _view(self) -> View:
        return reserve_view(self)


def present_fit(record: Estimate | SegmentEstimates, inputs: Sequence[Path] = ()) -> Any:
    if isinstance(record, Estimate):
        return presented(Fit, record, inputs)
    segments = {name: presented(Fit, fit, inputs) for name, fit in record.segments.items()}
    return presented(SegmentedFit, replace(record, segments=segments), inputs)
