"""What is learned of the marks, and the standardised claims that it is learned from."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.models.claims.atoms import Atoms
from bayes_ibnr.models.claims.estimates import EstimateDistribution
from bayes_ibnr.models.claims.likelihood import OFFSETS
from bayes_ibnr.models.claims.marks import SIZE, MarkDistribution, Scales
from bayes_ibnr.models.claims.pattern import Pattern
from bayes_ibnr.models.claims.shifts import NO_SHIFTS, Shifts

# A lognormal has no upper end, and its mean would be ruled by sizes that no data supports.
SIZE_CAP = 10


@dataclass(frozen=True, eq=False)
class FittedMarks:
    mixtures: MarkDistribution  # with a first axis of posterior draws
    scales: Scales
    atoms: Atoms
    claims: pd.DataFrame  # the ledger's, with continuous times
    kinds: list[str]
    diagnostics: Diagnostics
    notes: list[str]
    shifts: Shifts = NO_SHIFTS
    posterior: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    pattern: Pattern | None = None
    estimates: EstimateDistribution | None = None
    # By draw: how far the open claims' payments and estimates depart from the settled ones'.
    offsets: Float[np.ndarray, "draws offsets"] = field(
        default_factory=lambda: np.zeros((1, OFFSETS))
    )

    @property
    def types(self) -> int:
        return self.mixtures.weights.shape[1]

    @property
    def largest(self) -> float:
        """The size that no claim exceeds."""
        return self.atoms.limit or SIZE_CAP * self.claims[["amount", "paid"]].max().max()

    @property
    def inflation(self) -> Float[np.ndarray, " draws"]:
        """The log of the annual rate at which large claims have moved with the date of payment."""
        return np.asarray(self.mixtures.inflation)[:, 0] * self.scales.sds[SIZE]

    def mixtures_of(self, draws: np.ndarray | int) -> MarkDistribution:
        return MarkDistribution(*(part[draws % len(part)] for part in self.mixtures))
