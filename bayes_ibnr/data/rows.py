"""The account of every row: rows read = rows used + rows set aside."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Rows:
    """`set_aside` has a line and a reason for each row that is not used."""

    used: int
    set_aside: pd.DataFrame

    @property
    def read(self) -> int:
        return self.used + len(self.set_aside)

    def to_dict(self) -> dict[str, Any]:
        reasons = self.set_aside["reason"].value_counts()
        counts = {str(reason): int(rows) for reason, rows in sorted(reasons.items()) if rows}
        return {"read": self.read, "used": self.used, "set_aside": counts}

    def without(self, lines: Any, reason: str) -> "Rows":
        """The account after these lines are set aside too."""
        if not len(lines):
            return self
        more = pd.DataFrame({"line": np.asarray(lines), "reason": reason})
        together = pd.concat([self.set_aside, more]).sort_values("line", kind="stable")
        return Rows(self.used - len(lines), together.reset_index(drop=True))

    def __repr__(self) -> str:
        return f"Rows({self.to_dict()})"
