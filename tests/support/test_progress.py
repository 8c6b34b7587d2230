import time

from bayes_ibnr.support import progress


def wait_for(words, capsys):
    seen, deadline = "", time.monotonic() + 60
    while words not in seen and time.monotonic() < deadline:
        time.sleep(0.01)
        seen += capsys.readouterr().err
    return seen


def test_the_bar_is_redrawn_between_steps_and_says_what_it_waits_for(capsys, monkeypatch):
    monkeypatch.setattr(progress, "TICK_SECONDS", 0.01)
    with progress.progress_bar("Sampling", 4, True, "Compiling") as bar:
        assert "Compiling" in capsys.readouterr().err
        assert "Compiling   0%" in wait_for("Compiling", capsys)
        bar.update()
        assert "Sampling  25%" in wait_for("Sampling", capsys)


def test_a_pipe_gets_no_bar(capsys, monkeypatch):
    monkeypatch.delitem(progress.sys.modules, "ipykernel", raising=False)
    with progress.progress_bar("Sampling", 4, None) as bar:
        bar.update()
    assert capsys.readouterr().err == ""
