"""Time the command beside the last release, which is installed from this clone's history.

Both use this environment's libraries. `--parts` chooses what to run. The versions take turns.
Whether NUTS must start again is a matter of chance, so each part is run under `--seeds` seeds.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from itertools import product
from pathlib import Path

import pandas as pd
from common import options, show

ROOT, RELEASE = Path(__file__).resolve().parents[1], "a45dfef"


def timed(source, cache, arguments, first="pass"):
    """Seconds, peak memory and any effective draws. `first` is code to run before the command."""
    environment = os.environ | {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    script = f"{first}; from bayes_ibnr.cli.main import start; start()"
    line = [sys.executable, "-c", script, *map(str, arguments), "--json"]
    started = time.perf_counter()
    with subprocess.Popen(line, cwd=source, env=environment, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    found = json.loads(printed)
    return {
        "s": time.perf_counter() - started,
        "GB": usage.ru_maxrss / 2**20,
        "ESS": found.get("diagnostics", {}).get("ess_bulk"),
        "mean": (found.get("ibnr") or {}).get("mean"),
    }


def both_timed(scratch, caches, arguments):
    both = {
        version: timed(source, caches / version, arguments)
        for version, source in (("release", scratch / "release"), ("now", ROOT))
    }
    return pd.DataFrame(both, dtype=float).unstack()


def works(data, scratch):
    """Each part's arguments, and the turns that it is run for with one cache."""
    tsa = ["fit", data / "tsa.csv.gz", "--valuation-date", "2013-12-31"]
    dates = ",".join(pd.date_range("2011-12-31", "2014-12-31", freq="QE").strftime("%F"))
    splice = data / "splice_claims.csv", "--payments", data / "splice_payments.csv"
    return {
        "default": (tsa, ("cold", "warm")),
        "em": ([*tsa, "--method", "em"], ("cold", "warm")),
        "backtest": (["backtest", tsa[1], "--valuation-dates", dates, "--horizon", 365], ("",)),
        "reserve": (["reserve", *splice, "--valuation-date", "2007-12-31"], ("cold", "warm")),
        "check": (["check", scratch / "claims.csv"], ("",)),
    }


def main():
    given = options(__doc__, data=True, parts="default,em,backtest,reserve,check", seeds=5)
    rows = {}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        archive = subprocess.check_output(["git", "archive", RELEASE, "bayes_ibnr"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch / "release", filter="data")
        if "check" in given.parts:
            book = "import bayes_ibnr as bi; bi.simulate(claims_per_period=5e6 / 260).claims"
            saving = f"{book}.to_csv({str(scratch / 'claims.csv')!r}, index_label='claim_id')"
            subprocess.check_call([sys.executable, "-c", saving], cwd=ROOT)
        for part in given.parts.split(","):
            arguments, turns = works(given.data.resolve(), scratch)[part]
            for seed, turn in product(range(given.seeds), turns):
                seeded = arguments if part == "check" else [*arguments, "--seed", seed]
                caches = scratch / f"caches-{part}-{seed}"
                rows[f"{part} {turn}", seed] = both_timed(scratch, caches, seeded)
    runs = pd.DataFrame(rows).T
    show("By seed", runs.sort_index(), 2)
    means = runs.groupby(level=0, sort=False).mean()
    means["ratio", "s"] = means["now", "s"] / means["release", "s"]
    show("Means, beside the release", means, 2)


if __name__ == "__main__":
    main()
