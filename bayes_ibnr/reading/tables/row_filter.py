"""Setting rows aside, each for a reason, and refusing a table that has too many such."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Bool

from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.spelling import clean, is_missing
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.dates import PROBLEMS, DateColumn
from bayes_ibnr.support.errors import InputError

BLANK, TOTAL, SAME_CLAIM = "blank row", "total row", "another row of the same claim"
PRIOR, NOT_A_PAYMENT = "earlier origins, in one row", "a change of case reserve"
_NO_LOSS = (BLANK, TOTAL, SAME_CLAIM, PRIOR, NOT_A_PAYMENT)
TOTAL_WORD = re.compile(r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt)\b", re.IGNORECASE)


class RowFilter:
    """Collects the first reason for which each row of a table cannot be used."""

    def __init__(self, table: Table, cure: str = "check that the right columns were read") -> None:
        self.table, self.cure = table, cure
        self.reasons = [""]
        self.codes = np.zeros(len(table.frame), np.int8)
        self.reject(table.overlong, "more cells than the header")

    @property
    def kept(self) -> Bool[np.ndarray, " rows"]:
        return self.codes == 0

    def reject(self, rows: Bool[np.ndarray, " rows"], reason: str) -> None:
        if rows.any():
            self.codes[rows & self.kept] = len(self.reasons)
            self.reasons.append(reason)

    def check_claims(self, counts: np.ndarray, max_set_aside: float) -> None:
        """Refuse if the unusable rows, however few, hold too large a share of the claims."""
        faulty = ~self.kept & ~np.isin(self.reasons, _NO_LOSS)[self.codes]
        lost, used = counts[faulty].sum(), counts[self.kept].sum()
        if lost > max_set_aside * (lost + used):
            place = np.flatnonzero(faulty)[counts[faulty].argmax()]
            raise InputError(
                f"{self.table.name}: the rows that cannot be used hold {lost:,} of "
                f"{lost + used:,} claims, and {max_set_aside:.0%} may be set aside. The largest is "
                f"on line {self.table.frame.index[place]} ({self.reasons[self.codes[place]]}). "
                "Mend them, or allow a larger share with --max-set-aside (max_set_aside= in "
                "Python)."
            )

    def reject_layout(self, undated: Bool[np.ndarray, " rows"]) -> None:
        """Among the rows with no date at all, name the blank rows and the totals."""
        blank, total = np.zeros((2, len(undated)), bool)
        cells = self.table.frame[undated].to_numpy(object)
        for place, row in zip(np.flatnonzero(undated), cells, strict=True):
            texts = [re.sub("<.*?>", "", clean(cell)) for cell in row if not is_missing(cell)]
            blank[place] = not any(texts)
            total[place] = any(TOTAL_WORD.match(text) for text in texts)
        self.reject(blank, BLANK)
        self.reject(total, TOTAL)

    def reject_dates(self, dates: DateColumn, role: str) -> None:
        if dates.status.any():
            for status, reason in PROBLEMS.items():
                self.reject(dates.status == status, reason.format(role))

    def account(self, max_set_aside: float) -> Rows:
        """Refuse if too large a share is unusable. Blank rows and totals hold no data to lose."""
        table, rejected = self.table, ~self.kept
        reasons = np.array(self.reasons, object)[self.codes[rejected]]
        set_aside = pd.DataFrame({"line": table.frame.index[rejected], "reason": reasons})
        rows = Rows(int(self.kept.sum()), set_aside)
        faulty = set_aside[~set_aside["reason"].isin(_NO_LOSS)]
        total = rows.used + len(faulty) + int((set_aside["reason"] == SAME_CLAIM).sum())
        if len(faulty) > max_set_aside * total or (len(faulty) and not rows.used):
            causes = "; ".join(
                f"{reason}: {len(group):,}, first on line {group['line'].iloc[0]}"
                for reason, group in faulty.groupby("reason")
            )
            cure = f"Mend those rows, or {self.cure}"
            if max_set_aside and rows.used:
                cure += ", or allow a larger share with --max-set-aside (max_set_aside= in Python)"
            raise InputError(
                f"{table.name}: {len(faulty):,} of {total:,} rows cannot be used, and "
                f"{max_set_aside:.0%} may be set aside ({causes}). {cure}."
            )
        if not rows.used:
            raise InputError(f"{table.name} has only blank rows and totals. Check the extract.")
        return rows
