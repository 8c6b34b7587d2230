import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from bayes_ibnr.cli.main import main

# A job in the background inherits a SIGINT that is ignored, so the handler is put back first.
RESTORE = "import signal, runpy; signal.signal(signal.SIGINT, signal.default_int_handler)"
COMMAND = [sys.executable, "-c", f"{RESTORE}; runpy.run_module('bayes_ibnr', run_name='__main__')"]
DATED = ["--valuation-date", "2021-05-02"]


@pytest.fixture
def claims(portfolio, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    portfolio.claims.to_csv("claims.csv", index=False)
    (tmp_path / "empty.csv").write_text("occurrence_date,report_date\n")
    return "claims.csv"


def test_fit_prints_one_object_and_writes_its_files(claims, capsys, tmp_path, em_fit):
    assert (
        main(["fit", claims, *DATED, "--method", "em", "--horizon", "30", "--json", "--out", "out"])
        == 0
    )
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert printed.err == ""
    assert (
        result
        == json.loads((tmp_path / "out/summary.json").read_text())
        == em_fit.to_dict(horizon_days=30)
    )
    assert list(result["ibnr"]["quantiles"]) == ["0.05", "0.25", "0.5", "0.75", "0.95", "0.995"]
    assert pd.read_csv("out/draws.csv")["ibnr"].mean() == pytest.approx(result["ibnr"]["mean"])
    assert pd.read_csv("out/by_origin.csv")["mean"].sum() == pytest.approx(result["ibnr"]["mean"])
    assert len(pd.read_csv("out/set_aside.csv")) == result["rows"]["read"] - result["rows"]["used"]
    page = (tmp_path / "out/report.html").read_text()
    assert main(["report", "out/fit.nc", "--out", "out"]) == 0
    assert "Replaced in out: report.html" in capsys.readouterr().err
    assert (tmp_path / "out/report.html").read_text() == page


def test_a_fit_that_has_not_converged_exits_3(claims, capsys):
    assert main(["fit", claims, *DATED, "--model", "joint", "--draws", "40"]) == 3
    assert "more draws" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "missing.csv"], "does not exist"),
        (["fit", "empty.csv"], "no rows"),
        (["fit", "claims.csv", "--report", "when"], "no column 'when'"),
        (["fit", "claims.csv", "--valuation-date", "2001-01-01"], "No claim had been reported"),
        (["fit", "claims.csv", "--valuation-date", "01/02/2021"], "such as 2013-12-31"),
        (["fit", "claims.csv", "--model", "magic"], "paper, joint, dynamic"),
        (["fit", "claims.csv", "--horizon", "0"], "--horizon must be"),
        (["fit", "claims.csv", "--out", "claims.csv/x"], "is a file"),
        (["fit", "claims.csv", "--by", "line"], "no column 'line'"),
        (["reserve", "claims.csv"], "no amount column"),
        (
            ["backtest", "claims.csv", "--valuation-dates", "2021-05-02", "--horizon", "900"],
            "past the data",
        ),
        (["report", "claims.csv"], "not a saved fit"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(claims, capsys, arguments, message):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


@pytest.mark.parametrize(
    "command", ["demo", "check", "fit", "compare", "backtest", "reserve", "report"]
)
def test_each_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"example:\n  bayes-ibnr {command}" in capsys.readouterr().out


def test_check_never_imports_jax(claims, portfolio):
    script = (
        "import sys; from bayes_ibnr.cli.main import main; main(sys.argv[1:]); assert 'jax' not "
        "in sys.modules"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script, "check", claims, "--json"], capture_output=True, check=True
    )
    found, delays = json.loads(printed.stdout), portfolio.claims.diff(axis=1)["report_date"].dt.days
    assert found["rows"] == {"read": len(delays), "used": len(delays), "set_aside": {}}
    assert found["mean_delay_days"] == pytest.approx(delays.mean())


def test_ctrl_c_stops_cleanly_when_jax_has_given_it_a_cause():
    script = """
import sys
from bayes_ibnr.cli.main import main

def interrupted():
    raise KeyboardInterrupt from RuntimeError("the stack before a transformation")

sys.exit(main(["check", "claims.csv"], importing=interrupted))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "Interrupted.")


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_cleanly(claims, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))
    process = subprocess.Popen(
        [*COMMAND, "fit", claims, *DATED, "--out", "out"],
        stderr=subprocess.PIPE,
        text=True,
    )
    while not list(tmp_path.glob("cache/*")) and process.poll() is None:
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=120)[1].strip() == "Interrupted."
    assert process.returncode == 130
    assert not (tmp_path / "out").exists()
