"""Saved fits: one netCDF file, with no pickle and no code. docs/format.md has the schemas."""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np

from bayes_ibnr.storage import fits as fits
from bayes_ibnr.storage import format_1
from bayes_ibnr.storage.reserves import RESERVE, groups_of_reserve, reserve_in
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import PathLike, recover
from bayes_ibnr.workflow.fit import SegmentedRecord
from bayes_ibnr.workflow.reserve import ReserveRecord
from bayes_ibnr.workflow.update import Saved


def _read(content: bytes, version: int) -> tuple[Saved, int | None]:
    if version == 1:
        return format_1.read(content)
    groups, horizon = fits.read(content)
    return reserve_in(groups, version) if RESERVE in groups else fits.counts_in(groups), horizon


def to_bytes(fit: Saved, horizon_days: int | None = None) -> bytes:
    """`horizon_days` is kept only so that a rebuilt report answers the same question."""
    if isinstance(fit, ReserveRecord):
        return fits.write(groups_of_reserve(fit), None)
    if isinstance(fit, SegmentedRecord):
        return fits.write(fits.groups_of_total(fit), horizon_days)
    return fits.write(fits.groups_of(fit), horizon_days)


def file_at(path: PathLike) -> Path:
    file = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    with suppress(InputError):  # A folder that cannot be written can still be read.
        recover(file.parent)
    return file


def read(path: PathLike) -> tuple[Saved, int | None]:
    """The fit in a file or in a folder's fit.nc, and the horizon that it was reported with."""
    import h5py

    path = file_at(path)
    if not path.is_file():
        raise InputError(f"The file {path} does not exist. Give the fit.nc that a fit wrote.")
    try:
        content = path.read_bytes()
        with h5py.File(io.BytesIO(content)) as file:
            version = int(np.ravel(file.attrs[fits.VERSION_ATTRIBUTE])[0])
        if version <= fits.VERSION:
            return _read(content, version)
    except Exception as error:  # HDF5 reports damage with errors of every kind.
        raise InputError(
            f"{path.name} is damaged, or is not a saved fit ({type(error).__name__}). Restore it "
            "from a copy, or fit again."
        ) from error
    raise InputError(
        f"{path.name} is in format {version}, from a newer bayes_ibnr; this one reads up to format "
        f"{fits.VERSION}. Upgrade bayes_ibnr."
    )
