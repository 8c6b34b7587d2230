"""What is outstanding on each open claim."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.models.claims.simulated import SimulatedClaims

KEPT_DRAWS = 500  # of each claim, for its quantiles; its mean is over all draws
SETTLED = "(settled claims)"


class ClaimTotals:
    """Each stream of simulated claims writes only to its own draws, so streams can share this."""

    def __init__(self, claims: pd.DataFrame, draws: int, streams: int) -> None:
        self.open, self.draws = claims[claims["settled"].isna()], draws
        self.step = -(-draws // KEPT_DRAWS)
        # The last row is for later payments on settled claims.
        self.sums = np.zeros((streams, len(self.open) + 1))
        self.kept = np.zeros((len(self.open) + 1, -(-draws // self.step)), np.float32)

    def add(
        self, stream: int, batch: SimulatedClaims, amounts: Float[np.ndarray, " claims"]
    ) -> None:
        places = np.broadcast_to(batch.place, batch.draw.shape)
        np.add.at(self.sums[stream], places, amounts)
        kept = batch.draw % self.step == 0
        np.add.at(self.kept, (places[kept], batch.draw[kept] // self.step), amounts[kept])

    def table(self, ids: np.ndarray) -> pd.DataFrame:
        """`ids` has one for each claim of the ledger."""
        low, high = np.quantile(self.kept, [0.05, 0.95], axis=1, method="inverted_cdf")
        held = self.open["incurred"] - self.open["paid"]
        columns = {"mean": self.sums.sum(0) / self.draws, "5%": low, "95%": high}
        columns |= {"paid": [*self.open["paid"], np.nan], "case_reserve": [*held, np.nan]}
        columns["finished"] = [*self.open["finished"], np.nan]
        index = pd.Index([*ids[self.open.index], SETTLED], name="claim_id")
        table = pd.DataFrame(columns, index, dtype=float)
        return table if table["mean"].iloc[-1] else table[:-1]
