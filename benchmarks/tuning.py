"""What each piece of low-level tuning saves in a whole job. One that saves under a tenth goes."""

import tempfile
from pathlib import Path

import pandas as pd
from against_release import ROOT, timed
from common import options, show

# Each line runs before the command, and turns one piece off.
WITHOUT = {
    "nothing": "pass",
    "the limit on glibc's heaps": "import os; os.environ['MALLOC_ARENA_MAX'] = ''",
    "XLA's options": "from bayes_ibnr.support import programs; programs._CPU_OPTIONS.clear()",
    "our logarithm": (
        "from bayes_ibnr.kernels import special; import jax.numpy as jnp; special.vector_log = "
        "lambda x, less_one: jnp.where(x < 0.5, jnp.log(x), jnp.log1p(less_one))"
    ),
}


def main():
    given, rows = options(__doc__, data=True, repeats=2), {}
    job = ["fit", given.data.resolve() / "tsa.csv.gz", "--valuation-date", "2013-12-31"]
    for name, first in WITHOUT.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (timed(ROOT, Path(cache), job, first) for _ in range(1 + given.repeats))
        rows[name] = pd.concat({"cold": pd.Series(cold), "warm": pd.DataFrame(warm).median()})
    table = pd.DataFrame(rows).T.loc[:, (slice(None), ["s", "GB"])]
    show("Without each, over the cost with all", table / table.iloc[0], 2)


if __name__ == "__main__":
    main()
