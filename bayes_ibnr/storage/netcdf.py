"""The netCDF file: its groups, its format number, and one SHA-256 over all that it stores."""

import hashlib
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayes_ibnr.output.datasets import SITE

if TYPE_CHECKING:
    import h5py
    from xarray import Dataset

Groups: TypeAlias = dict[str, dict[str, np.ndarray]]

VERSION, VERSION_ATTRIBUTE = 4, "bayes_ibnr_format"
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
ATTRIBUTE = "bayes_ibnr_sha256"
_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")  # addresses within the file, and not values


def to_netcdf(groups: dict[str, "Dataset"], horizon_days: int | None) -> bytes:
    import h5py
    import xarray

    encoding = {
        f"/{path}": {name: _COMPRESSED for name, v in data.data_vars.items() if v.ndim and v.size}
        for path, data in groups.items()
    }
    root = xarray.Dataset(attrs={VERSION_ATTRIBUTE: VERSION, "horizon_days": horizon_days or 0})
    content = io.BytesIO()
    tree = xarray.DataTree.from_dict({"/": root, **groups})
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    with h5py.File(content, "r+") as file:
        file.attrs[ATTRIBUTE] = _digest(file)
    return content.getvalue()


def from_netcdf(path: Path) -> tuple[Groups, int, int | None]:
    """Return the groups, the format's number and the horizon. Format 1 has no checksum."""
    import h5py
    import xarray

    content = path.read_bytes()
    with h5py.File(io.BytesIO(content)) as file:
        if (version := int(np.ravel(file.attrs[VERSION_ATTRIBUTE])[0])) > VERSION:
            return {}, version, None
        if version > 1 and file.attrs[ATTRIBUTE] != _digest(file):
            raise ValueError("the checksum does not match")
    # A file that is still open when Python exits crashes HDF5.
    with xarray.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        groups = {
            node.path.strip("/"): {
                values.attrs.get(SITE, name): values.to_numpy()
                for name, values in node.data_vars.items()
            }
            for node in tree.subtree
        }
    return groups, version, int(tree.attrs["horizon_days"]) or None


def _digest(file: "h5py.File") -> str:
    digest, paths = hashlib.sha256(), ["/"]
    file.visit(paths.append)

    def add(name: str, value: object) -> None:
        array = np.asarray(value)
        if array.dtype.kind in "OSU":
            texts = [t.decode() if isinstance(t, bytes) else t for t in array.ravel().tolist()]
            digest.update(json.dumps([name, array.shape, texts]).encode())
        else:
            digest.update(json.dumps([name, array.shape, array.dtype.str]).encode())
            digest.update(array.tobytes())

    for path in sorted(paths):
        node = file[path]
        add(path, node[()] if hasattr(node, "shape") else "group")
        for name in sorted(node.attrs.keys() - {ATTRIBUTE, *_LINKS}):
            add(name, node.attrs[name])
    return digest.hexdigest()
