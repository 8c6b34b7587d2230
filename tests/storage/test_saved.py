import errno
import gc
import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayes_ibnr as bi
from bayes_ibnr.inference.arviz_adapter import arviz
from bayes_ibnr.storage import schema as schema

KEPT = Path(__file__).parents[1] / "released" / "format_1"


def fingerprint(fit):
    ibnr = fit.ibnr(horizon_days=20)
    tables = [
        fit.ibnr().draws,
        ibnr.by_origin("month", draws=True),
        ibnr.by_report("week", draws=True),
    ]
    return hashlib.sha256(np.column_stack(tables).astype("<i8").tobytes()).hexdigest()


@pytest.mark.parametrize("name", ["em_fit", "default_fit"])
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
        file.attrs["bayes_ibnr_format"] = 5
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


def flipped(source, path, name):
    """A copy in which one bit of a stored value differs, and HDF5's own checksums still hold."""
    path.write_bytes(source)
    with h5py.File(path, "a") as file:
        values = np.array(file[name][()])
        values.reshape(-1).view(np.uint8)[0] ^= 1
        file[name][()] = values
    return path


def test_every_stored_value_is_covered_by_the_checksum(tmp_path, default_fit):
    default_fit.save(tmp_path / "fit.nc")
    whole, names = (tmp_path / "fit.nc").read_bytes(), []
    with h5py.File(tmp_path / "fit.nc", "a") as file:
        file.visit(names.append)
        names = [n for n in names if getattr(file[n], "size", 0) and file[n].dtype.kind in "fiu"]
        file.attrs["horizon_days"] = 1
    assert "bayes_ibnr/window" in names
    with pytest.raises(bi.InputError, match="damaged"):
        bi.load(tmp_path / "fit.nc")
    for name in ["bayes_ibnr/window", *names[::12]]:
        with pytest.raises(bi.InputError, match="damaged"):
            bi.load(flipped(whole, tmp_path / "other.nc", name))


def test_a_flipped_scalar_of_format_1_is_noticed(tmp_path):
    source = (KEPT / "dynamic.nc").read_bytes()
    with pytest.raises(bi.InputError, match="damaged"):
        bi.load(flipped(source, tmp_path / "fit.nc", "bayes_ibnr/development_window"))


@pytest.mark.parametrize("name", ["joint.nc", "dynamic.nc", "segments.nc"])
def test_a_fit_of_format_1_can_be_saved_again(tmp_path, name):
    old = bi.load(KEPT / name)
    old.save(tmp_path / "fit.nc")
    new = bi.load(tmp_path / "fit.nc")
    assert (fingerprint(new), new.to_dict()) == (fingerprint(old), old.to_dict())


def test_the_schema_is_written_down(root):
    manual = (root / "docs" / "format.md").read_text()
    tables = [value for value in vars(schema).values() if isinstance(value, list)]
    assert [item.name for table in tables for item in table if f"`{item.name}`" not in manual] == []


@pytest.mark.parametrize(
    "path", sorted(KEPT.parent.glob("format_[23]/*.nc")), ids=lambda p: f"{p.parent.name} {p.stem}"
)
def test_files_of_formats_2_and_3_still_give_their_draws(path):
    loaded, expected = bi.load(path), json.loads(path.with_name("draws.json").read_text())
    if path.name.endswith("reserve.nc"):
        assert loaded.total.mean == pytest.approx(expected[path.name], rel=1e-12)
    else:
        assert fingerprint(loaded) == expected[path.name]


@pytest.mark.parametrize("member", ["dynamic", "steady"])
def test_a_mixture_of_format_3_keeps_its_members_when_it_is_saved_again(tmp_path, member):
    folder = KEPT.with_name("format_3")
    bi.load(folder / "blend.nc").save(tmp_path / "fit.nc")
    expected = json.loads((folder / "draws.json").read_text())[f"blend.nc {member}"]
    assert fingerprint(bi.load(tmp_path / "fit.nc").member(member)) == expected


@pytest.mark.parametrize("folder", ["format_1", "format_2"])
def test_loading_leaves_no_file_open(folder):
    gc.collect()
    gc.disable()
    try:
        before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
        bi.load(KEPT.with_name(folder) / "joint.nc")
        assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == before
    finally:
        gc.enable()


def test_what_format_2_did_to_its_draws_is_kept_in_the_provenance():
    folder = KEPT.with_name("format_2")
    assert bi.load(folder / "segments.nc").provenance["scaling"] == pytest.approx(0.9037, abs=1e-4)
    blend = bi.load(folder / "blend.nc")
    assert "widening" in blend.provenance["correction"]
    with pytest.raises(bi.InputError, match="without its members"):
        blend.member("dynamic")
