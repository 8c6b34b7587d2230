"""Where the time of a default fit goes, from the start of Python to the last file written."""

import os
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from io import StringIO

# Each stage ends when its function first returns.
STAGES = {
    "reading the claims": ("books.counts", "known_snapshot"),
    "loading or compiling the programs, and the search for the mode": (
        "inference.nuts",
        "approximation_of",
    ),
    "warm-up": ("inference.nuts", "Sampler.warm_up"),
    "the draws": ("inference.nuts", "Sampler.draw"),
    "the hidden states, diagnostics and forecast": ("books.estimation", "fit_problem"),
    "the track record": ("models.counts.blend.model", "track_record"),
}


def print_when_done(stage, module, path):
    *classes, name = path.split(".")
    owner = import_module(f"bayes_ibnr.{module}")
    owner = getattr(owner, classes[0]) if classes else owner
    function = getattr(owner, name)

    def timed(*arguments, **named):
        result = function(*arguments, **named)
        print(f"{stage};{time.time()}", file=sys.stderr)
        return result

    setattr(owner, name, timed)


def run_command():
    from bayes_ibnr.cli import main

    with main.lasting():
        import_module("bayes_ibnr.cli.commands")
    print(f"starting and importing;{time.time()}", file=sys.stderr)
    for stage, place in STAGES.items():
        print_when_done(stage, *place)
    main.start()


def seconds_by_stage(arguments, cache):
    import pandas as pd

    line = [sys.executable, __file__, *map(str, arguments)]
    started, environment = time.time(), os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    printed = subprocess.run(line, env=environment, capture_output=True, text=True).stderr
    printed += f"the tables, plots and files;{time.time()}"
    ends = pd.read_csv(StringIO(printed), sep=";", names=["stage", "end"]).dropna()
    ends = ends.groupby("stage", sort=False)["end"].first() - started
    return pd.concat([ends - ends.shift(fill_value=0), pd.Series({"all": ends.max()})])


def compare():
    # Imported here, so that the timed command starts without them.
    import pandas as pd
    from common import options, show

    file = options(__doc__, data=True).data / "tsa.csv.gz"
    with tempfile.TemporaryDirectory() as scratch:
        job = ["fit", file, "--valuation-date", "2013-12-31", "--out", f"{scratch}/out"]
        runs = {turn: seconds_by_stage(job, f"{scratch}/cache") for turn in ("cold", "warm")}
    show("Seconds", pd.DataFrame(runs), 1)


if __name__ == "__main__":
    run_command() if sys.argv[1:2] == ["fit"] else compare()
