"""Estimate the scale of the count model's own error, across the design half of the panel.

log(outcome / mean) is taken as normal, with the forecast's own variance plus that scale's square.
"""

import numpy as np
import pandas as pd
from common import local_pool, options
from panel import DESIGN, panel, scores_of
from scipy import optimize, stats


def main():
    given = options(__doc__, data=True, models="", method="laplace", checkpoints="build/error")
    with local_pool(given.scheduler) as pool:
        sets = panel(given.data, ",".join(DESIGN))
        scores = pd.concat(scores_of(c, row, given, pool, model_error=0) for _, c, row in sets)
    ours = scores.query("model == 'blend'")
    misses, sds = np.log(ours["outcome"] / ours["mean"]), ours["sd"] / ours["mean"]
    best = optimize.minimize_scalar(
        lambda scale: -stats.norm.logpdf(misses, scale=np.hypot(scale, sds)).sum(), bounds=(0, 1)
    )
    print(f"The scale is {best.x:.3f}, from {len(ours)} dates.")


if __name__ == "__main__":
    main()
