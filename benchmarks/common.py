"""What the benchmarks share: their options, their workers and their tables."""

import argparse
import os
import platform
from pathlib import Path

import jax

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.custom import ModelInputs
from bayes_ibnr.support.process import use_compilation_cache
from bayes_ibnr.support.runtime import usable_cores
from bayes_ibnr.support.tasks import Failure, opened_pool, run_tasks


def options(description, *, data=False, **defaults):
    """Parse the command line; each default becomes an option of its own type."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, help="the folder of data sets; see docs/accuracy.md")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    for name, value in defaults.items():
        parser.add_argument(f"--{name}", type=type(value), default=value, help=f"default: {value}")
    parsed = parser.parse_args()
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(Path.home() / ".cache" / "bayes-ibnr"))
    use_compilation_cache(cache)
    print(
        f"Python {platform.python_version()}, JAX {jax.__version__}, {usable_cores()} cores, "
        f"device {jax.devices()[0].device_kind}\n",
        flush=True,
    )
    return parsed


def run(tasks, scheduler=None):
    """The results in the order of the tasks. A failure stops the study: it would bias it."""
    results = dict(run_tasks(tasks, executor=scheduler))
    for key, result in results.items():
        if isinstance(result, Failure):
            raise RuntimeError(f"{key}: {result.message}")
    return {key: results[key] for key in tasks}


def show(title, table, digits=3):
    print(f"{title}\n{table.round(digits).to_string()}\n", flush=True)


def local_pool(scheduler=None):
    """Workers that last for a whole study, so that each loads a program once."""
    return opened_pool(scheduler, usable_cores())


def known_book(claims, **options):
    """What a user's model is given: the joint model's `data`, and its `priors`."""
    claims = bi.read_claims(claims)
    snapshot = known_snapshot(claims, check_options(claims, **options))[1]
    return ModelInputs(Problem(snapshot, bi.Model("joint")))
