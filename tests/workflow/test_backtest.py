import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.api import backtest as module

DATES = [f"2021-0{month}-{day}" for month in (1, 2, 3) for day in (10, 24)]


def backtest(portfolio, **options):
    model = bi.Model("joint", max_components=2)
    usual = {"valuation_dates": DATES, "horizon_days": 30, "method": "em", "draws": 2000}
    return bi.backtest(portfolio.claims, **usual | {"model": model} | options)


@pytest.fixture(scope="module")
def local(portfolio):
    return backtest(portfolio)


def test_each_date_is_a_fit_of_what_was_known_then(portfolio, local, tmp_path):
    row = local.by_date.query("model == 'joint'").iloc[0]
    came = portfolio.claims.query("occurrence_date <= '2021-01-10' < report_date <= '2021-02-09'")
    known = portfolio.claims.query("report_date <= '2021-01-10'")
    model = bi.Model("joint", max_components=2)
    fit = bi.fit(known, valuation_date=DATES[0], method="em", model=model, draws=2000)
    assert (row["outcome"], row["mean"]) == (len(came), fit.ibnr(horizon_days=30).mean)
    assert list(local.totals.index) == ["joint", "mack-28", "odp-28"]
    local.write(tmp_path)
    assert (tmp_path / "report.html").read_text().count("<img") == 2


def test_a_horizon_past_the_data_is_refused(portfolio):
    with pytest.raises(bi.InputError, match="runs past the data"):
        backtest(portfolio, horizon_days=365)


def test_a_broken_run_resumes_from_its_finished_dates(portfolio, local, tmp_path, monkeypatch):
    real, calls = module._score, []

    def flaky(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise MemoryError("simulated")
        return real(*arguments)

    monkeypatch.setattr(module, "_score", flaky)
    with ThreadPoolExecutor(1) as pool:
        first = backtest(portfolio, checkpoints=tmp_path, executor=pool)
        assert first.failures == {f"joint at {DATES[1]}": "MemoryError: simulated"}
        pd.testing.assert_frame_equal(
            backtest(portfolio, checkpoints=tmp_path, executor=pool).by_date, local.by_date
        )
        assert len(calls) == len(DATES) + 1
        backtest(portfolio, valuation_dates=DATES[:1], checkpoints=tmp_path, executor=pool, seed=1)
        assert len(calls) == len(DATES) + 2
        first_date = {"valuation_dates": DATES[:1], "checkpoints": tmp_path, "executor": pool}
        for growth in (0, 0.01):
            exposure = portfolio.exposure.assign(exposure=1 + growth * portfolio.exposure.index)
            backtest(portfolio, exposure=exposure, **first_date)
        assert len(calls) == len(DATES) + 4


def test_a_dask_cluster_gives_the_local_results_though_a_worker_is_killed(
    portfolio, local, tmp_path
):
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"

    def dask(*arguments):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *loopback],
            cwd=tmp_path,
            stderr=subprocess.DEVNULL,
        )

    processes = {"scheduler": dask("scheduler", "--port", str(port))}
    processes |= {
        name: dask("worker", address, "--nthreads", "1", "--no-nanny", "--name", name)
        for name in "ab"
    }
    try:
        with Client(address, timeout=90) as client, ThreadPoolExecutor(1) as pool:
            client.wait_for_workers(2, timeout=90)
            running = pool.submit(backtest, portfolio, executor=address)
            deadline, busy = time.monotonic() + 90, []
            while not busy and time.monotonic() < deadline:
                time.sleep(0.1)
                busy = [worker for worker, tasks in client.processing().items() if tasks]
            assert not running.done()
            processes[client.scheduler_info()["workers"][busy[0]]["name"]].kill()
            pd.testing.assert_frame_equal(
                running.result(timeout=300).by_date, local.by_date, check_exact=True
            )
    finally:
        for process in processes.values():
            process.kill()
            process.wait()
