"""A book is a user's data with the options by which to fit it."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.books.options import Options
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.predict.terms import Request
from bayes_ibnr.support.tasks import Failure

Task: TypeAlias = Callable[[], Any]  # It returns a `Prediction`, and can be sent to a worker.


class SegmentResults(NamedTuple):
    """The segments' predictions, with their draws lined up, and that of the whole."""

    by: str
    whole: Any
    segments: dict[str, Any]
    failures: dict[str, str]
    correlation: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Book(ABC):
    """Counts, individual claims and triangles each implement this."""

    unit: ClassVar[str]  # of its outcomes: "claims" or "paid"

    options: Options
    request: Request = field(default_factory=Request)

    @property
    @abstractmethod
    def rows(self) -> Rows: ...

    @property
    @abstractmethod
    def complete_until(self) -> int:
        """The last day whose outcomes the data holds."""

    @property
    def latest_day(self) -> int:
        """The valuation day of an update that names none."""
        return self.complete_until

    @abstractmethod
    def task(self) -> Task:
        """Cut the data at the valuation date, and return the job that predicts from that."""

    @abstractmethod
    def segment_tasks(self, by: str) -> Mapping[str, Task | Failure]: ...

    @abstractmethod
    def total(self, results: SegmentResults) -> Any:
        """Add the segments up to one prediction."""

    @abstractmethod
    def outcome(self, first: int, last: int) -> pd.Series:
        """Return by origin what came after `first` and up to `last`, for claims up to `first`."""

    @abstractmethod
    def baselines(self, day: int, horizon_days: int) -> Mapping[str, np.ndarray | Failure]:
        """Return draws of that outcome by each classical method."""

    @abstractmethod
    def fingerprint(self) -> object:
        """Return all that decides the prediction, besides the code."""

    @abstractmethod
    def provenance(self) -> dict[str, Any]:
        """Return what a backtest records of the data and the options."""

    @abstractmethod
    def restatement(self, old: Any) -> str | None:
        """Say how the data up to an older prediction's date has changed, if it has."""

    @abstractmethod
    def occurred_since(self, day: int, new: Any) -> float:
        """Return the mean of the part of a later prediction that is for claims since this day."""

    @property
    def notes(self) -> list[str]:
        """The warnings about the data that a backtest repeats."""
        return []

    def last_day_by(self, day: int) -> int:
        """Return the last day, up to this one, to which outcomes are recorded."""
        return day

    def at(self, day: int, **asked: Any) -> Self:
        """Return the book valued on another day, with these changes to its request."""
        options = replace(self.options, valuation_date=iso(day))
        return replace(self, options=options, request=self.request._replace(**asked))

    def with_options(self, **changes: Any) -> Self:
        return replace(self, options=replace(self.options, **changes))

    def for_segment(self, name: str) -> Self:
        """A segment's seed follows from its name, so that adding another changes nothing."""
        return self.with_options(seed=zlib.crc32(name.encode(), self.options.seed))
