"""Each observed increment of a triangle beside its distribution, given the earlier cells."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.amount_triangle import AmountTriangle
from bayes_ibnr.data.calendar import to_dates
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.triangle.cells import Cells
from bayes_ibnr.models.triangle.compound import LEAST_SD, CompoundSum
from bayes_ibnr.models.triangle.process import Process
from bayes_ibnr.predict.forecast import random_stream


def checked_cells(
    triangle: AmountTriangle, cells: Cells, unit: float, process: Process, inference: Inference
) -> tuple[pd.DataFrame, dict[str, dict[str, np.ndarray]]]:
    """Return a row for each increment, and ArviZ's groups of their log densities and replicates."""
    recorded, shifts = [cells.paid], [0 * cells.paid.values]
    if cells.revisions is not None:
        recorded, shifts = [*recorded, cells.revisions], [*shifts, cells.revision_shifts]
    measure, origin, age = np.nonzero([increments.observed for increments in recorded])

    def observed(table: object) -> np.ndarray:
        return np.asarray(table)[..., measure, origin, age]

    values = observed([increments.values for increments in recorded])
    fitted = CompoundSum(*map(observed, process.increments))
    excess = values - fitted.mean
    table = pd.DataFrame(
        {
            "measure": np.array([triangle.measure, "incurred"])[measure],
            "origin": np.array(triangle.labels)[origin],
            "age": triangle.ages[age],
            "calendar": to_dates(triangle.ends[origin, age] - 1).strftime("%Y-%m-%d"),
            "residual": (excess / np.sqrt(fitted.variance + LEAST_SD**2)).mean(0),
            "excess": unit * excess.mean(0),
            "increment": unit * values,
        }
    )
    rng = np.random.default_rng(random_stream(inference.seed, "replicate").randint(2**31, size=4))
    draws = {
        # A zero has a probability and no density, so it takes no Jacobian.
        "log_likelihood": observed(process.log_densities) - np.log(unit) * (values != 0),
        "posterior_predictive": unit * fitted.sample(rng, observed(shifts)),
    }
    shape = inference.chains, len(excess) // inference.chains, len(table)
    return table, {
        group: {"increment": by_draw.astype(np.float32).reshape(shape)}
        for group, by_draw in draws.items()
    }
