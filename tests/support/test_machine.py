"""The library leaves the machine as it found it, and copes with one that is unusual."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from numpyro import handlers
from oracles import known_book
from threadpoolctl import threadpool_info

import bayes_ibnr as bi
from bayes_ibnr.support import runtime
from bayes_ibnr.support.tasks import run_tasks


def run(script, **settings):
    command = [sys.executable, "-c", script]
    return subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, check=True
    )


def test_overlapping_fits_restore_the_threads_of_blas():
    entered, leave = threading.Event(), threading.Event()

    def second():
        with runtime.computing():
            entered.set()
            leave.wait()

    def threads():
        return [found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"]

    before, thread = threads(), threading.Thread(target=second)
    with runtime.computing():
        thread.start()
        entered.wait()
    during = threads()
    leave.set()
    thread.join()
    assert (set(during), threads()) == ({1}, before)


def test_the_first_of_several_jobs_runs_where_ctrl_c_can_stop_it(monkeypatch):
    monkeypatch.setattr(runtime, "_threads", lambda: 2)
    first, second, third = runtime.together(threading.get_ident, threading.get_ident, lambda: 3)
    assert (first == threading.get_ident() != second, third) == (True, 3)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="sets CPU affinity")
def test_workers_keep_to_the_cores_allowed_and_share_a_gpu(monkeypatch):
    def report():
        return os.getpid(), os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE")

    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        found = {result for _, result in run_tasks(dict.fromkeys(range(6), report))}
    finally:
        os.sched_setaffinity(0, cores)
    assert [setting for _, setting in found] == ["false"]


def test_arviz_loads_without_a_home_folder(tmp_path):
    (tmp_path / "file").touch()
    home = str(tmp_path / "file" / "home")
    script = "from bayes_ibnr.inference.arviz_adapter import arviz; print(arviz().rhat.__name__)"
    assert run(script, HOME=home, XDG_CACHE_HOME=home).stdout == "rhat\n"


def test_a_lost_local_worker_costs_no_task(tmp_path):
    def fatal_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return "again"

    tasks = {"once": fatal_once, "always": lambda: os._exit(1), "never": lambda: "fine"}
    results = dict(run_tasks(tasks))
    assert (results["once"], results["never"]) == ("again", "fine")
    assert "worker was lost" in results["always"].message


def test_nothing_is_kept_under_the_name_of_code_that_has_changed(tmp_path):
    shutil.copytree(Path(bi.__file__).parent, tmp_path / "bayes_ibnr")
    script = (
        "from bayes_ibnr.support.version import source_digest; assert source_digest(); "
        "open('bayes_ibnr/kernels/forward.py', 'a').write('#'); assert source_digest() is None"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_parts_refuse_single_precision(portfolio):
    prepared = known_book(portfolio.claims, valuation_date=portfolio.valuation_date)
    chain = {"shapes": [2], "scale": 1, "transition": [[1]], "initial": [1]}
    for part in (
        lambda: handlers.seed(bi.parts.sample_arrivals, 0)(prepared.priors, 2),
        lambda: bi.parts.PascalHMMDistribution(**chain, multipliers=np.ones(3)),
    ):
        with pytest.raises(bi.InputError, match="enable_x64"):
            part()
