"""What all results share, and what every prediction offers, of counts or of money."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_ibnr.data.calendar import PERIODS, iso
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.formats.page import to_html, to_page
from bayes_ibnr.output.formats.tables import to_csv, to_excel
from bayes_ibnr.output.formats.text import to_text
from bayes_ibnr.predict.distribution import Distribution
from bayes_ibnr.predict.exhibit import classical_counts, exhibit_of, known_counts
from bayes_ibnr.predict.ibnr import IBNR, SegmentTotal, origin_grid
from bayes_ibnr.predict.one_year import YEAR_DAYS, one_year_change
from bayes_ibnr.support.files import PathLike, write_run, write_whole


class Result(ABC):
    inputs: tuple[Path, ...]  # the files that were read, which no output may replace

    @abstractmethod
    def describe(self, horizon_days: int | None) -> View:
        """Only a prediction of counts uses the horizon. The others have their own, or none."""

    @property
    def alarms(self) -> list[str]:
        """Why the answer is implausible, if it is. These also lead the warnings."""
        return []

    def view(self, horizon_days: int | None = None) -> View:
        view = self.describe(horizon_days)._replace(technical=tuple(_verdicts(self)))
        return view.with_alarms(self.alarms)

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
    """A result that can be saved. One of counts takes a horizon."""

    @abstractmethod
    def to_bytes(self, horizon_days: int | None = None) -> bytes:
        """The horizon is kept only so that a rebuilt report answers the same question."""

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `load` and ArviZ can open, replacing any at that path."""
        write_whole(path, self.to_bytes(), self.inputs)

    def to_dict(self, *, horizon_days: int | None = None) -> dict[str, Any]:
        """Return what the command prints with --json."""
        return self.view(horizon_days).summary

    def write(self, folder: PathLike, *, horizon_days: int | None = None) -> list[Path]:
        """Write what the command writes with --out, in place of any earlier run."""
        files = files_of(self.view(horizon_days)) | {"fit.nc": self.to_bytes(horizon_days)}
        return write_run(folder, files, self.inputs).paths


class Prediction(SavedResult):
    """Segments, backtests and updates are written against this."""

    provenance: dict[str, Any]

    @property
    @abstractmethod
    def converged(self) -> bool: ...

    @property
    @abstractmethod
    def warnings(self) -> list[str]: ...

    @abstractmethod
    def outstanding(self) -> Distribution:
        """Return the distribution of all that is still to come."""

    @abstractmethod
    def due_within(self, days: int) -> pd.DataFrame:
        """Undiscounted draws of what comes within so many days, with a column for each origin."""

    @abstractmethod
    def remaining_after(self, days: int) -> Float[np.ndarray, " draws"]:
        """Return draws of what is left after so many days, valued at that later date."""

    @abstractmethod
    def reordered(self, order: Int[np.ndarray, " kept"]) -> Self:
        """Return the same prediction with its draws in another order."""

    def only(self, segments: list[str]) -> Self:
        """Return the total of these segments alone."""
        return self


class CountPrediction(Prediction):
    """What a fit and a total of segments share."""

    @property
    @abstractmethod
    def snapshots(self) -> list[Snapshot]:
        """One for each segment."""

    @abstractmethod
    def ibnr(self, *, horizon_days: int | None = None) -> IBNR | SegmentTotal: ...

    @property
    def valuation(self) -> int:
        return self.snapshots[0].valuation

    @property
    def valuation_date(self) -> str:
        return iso(self.valuation)

    def outstanding(self) -> Distribution:
        return self.ibnr()

    def due_within(self, days: int) -> pd.DataFrame:
        return self.ibnr(horizon_days=days).by_origin(finest_grain(self.snapshots[0]), draws=True)

    def remaining_after(self, days: int) -> Float[np.ndarray, " draws"]:
        return self.ibnr().draws - self.ibnr(horizon_days=days).draws

    def exhibit(
        self, grain: str = "year", *, year_end: int = 12, horizon_days: int | None = None
    ) -> pd.DataFrame:
        """Return the reported, IBNR and ultimate by origin and in all, with classical methods."""
        draws = self.ibnr(horizon_days=horizon_days).by_origin(grain, draws=True, year_end=year_end)
        grid, exposed = origin_grid(self.snapshots[0], grain, year_end), self.provenance["exposure"]
        known = pd.concat(known_counts(part, grid) for part in self.snapshots)
        tables = [classical_counts(part, grid, exposed) for part in self.snapshots]
        others = pd.DataFrame()
        if horizon_days is None and not any(table.empty for table in tables):
            others = pd.concat(tables).groupby(level=0).sum(min_count=1)
        return exhibit_of(known.groupby(level=0).sum(), draws, others, "ibnr")

    def one_year(self) -> Distribution:
        """Return the next year's change in the expected ultimate count of the periods so far."""
        return one_year_change(self.ibnr().draws, self.due_within(YEAR_DAYS).to_numpy())


def finest_grain(snapshot: Snapshot) -> str:
    """Return quarters, unless the claims are dated more coarsely."""
    return max("quarter", snapshot.occurrence.unit, key=PERIODS.index)


def files_of(view: View) -> dict[str, bytes]:
    tables = view.tables()
    sheets = {n: table for n, table in tables.items() if "draws" not in n and "set_aside" not in n}
    return {
        "summary.json": (json.dumps(view.summary, indent=2) + "\n").encode(),
        "report.html": to_page(view).encode(errors="replace"),
        "tables.xlsx": to_excel(sheets),
        **{f"{name}.csv": to_csv(table) for name, table in tables.items()},
    }


def _verdicts(result: object) -> Iterator[str]:
    """Yield what the fitting methods say of themselves, in a result and in its parts."""
    if diagnostics := getattr(result, "diagnostics", None):
        yield diagnostics.message
    parts = (getattr(result, name, None) for name in ("new", "count_fit"))
    for part in (*filter(None, parts), *getattr(result, "segments", {}).values()):
        yield from _verdicts(part)
