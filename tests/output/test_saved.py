import errno
import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayes_ibnr as bi
from bayes_ibnr.inference.arviz_adapter import arviz

KEPT = Path(__file__).parents[1] / "released" / "format_1"


def fingerprint(fit):
    ibnr = fit.ibnr(horizon_days=20)
    tables = [
        fit.ibnr().draws,
        ibnr.by_origin("month", draws=True),
        ibnr.by_report("week", draws=True),
    ]
    return hashlib.sha256(np.column_stack(tables).astype("<i8").tobytes()).hexdigest()


@pytest.mark.parametrize("name", ["em_fit", "dynamic_fit"])
def test_a_loaded_fit_is_the_same_fit_and_arviz_opens_it(request, tmp_path, name):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert fingerprint(loaded) == fingerprint(fit)
    assert (loaded.to_dict(), loaded.model, loaded.provenance) == (
        fit.to_dict(),
        fit.model,
        fit.provenance,
    )
    opened = arviz().from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        opened["posterior"]["expected_ibnr"], fit.parameters["expected_ibnr"]
    )


@pytest.mark.parametrize("name", ["joint.nc", "dynamic.nc", "segments.nc"])
def test_files_of_format_1_still_give_their_draws(name):
    assert fingerprint(bi.load(KEPT / name)) == json.loads((KEPT / "draws.json").read_text())[name]


def test_damaged_and_newer_files(tmp_path, em_fit):
    path = tmp_path / "fit.nc"
    em_fit.save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", b"text", whole[:middle], whole[:middle] + bytes(9) + whole[middle + 9 :]):
        path.write_bytes(damaged)
        with pytest.raises(bi.InputError, match="damaged"):
            bi.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file.attrs["bayes_ibnr_format"] = 2
    with pytest.raises(bi.InputError, match="Upgrade"):
        bi.load(path)


@pytest.mark.parametrize(
    ("error", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left"), bi.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_results_whole(
    tmp_path, em_fit, monkeypatch, error, seen
):
    before = {name: name.encode() for name in ("summary.json", "draws.csv", "fit.nc")}
    for name, content in before.items():
        (tmp_path / name).write_bytes(content)
    write = Path.write_bytes

    def failing(path, content):
        write(path, content[:10])
        if path.name == "fit.nc":
            raise error

    monkeypatch.setattr(Path, "write_bytes", failing)
    with pytest.raises(seen):
        em_fit.write(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
