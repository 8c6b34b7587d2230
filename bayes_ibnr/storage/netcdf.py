"""The netCDF file: its groups, its format number, and one SHA-256 over all that it stores."""

import hashlib
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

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


class _Node(NamedTuple):
    values: np.ndarray | None  # None for a group
    attributes: dict[str, Any]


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
        file.attrs[ATTRIBUTE] = _digest(_nodes(file))
    return content.getvalue()


def from_netcdf(path: Path) -> tuple[Groups, int, int | None]:
    """Return the groups, the format's number and the horizon. Format 1 has no checksum."""
    import h5py

    with h5py.File(io.BytesIO(path.read_bytes())) as file:
        if (version := np.asarray(file.attrs[VERSION_ATTRIBUTE]).item()) > VERSION:
            return {}, version, None
        nodes = _nodes(file)
    root = nodes["/"].attributes
    if version > 1 and root[ATTRIBUTE] != _digest(nodes):
        raise ValueError("the checksum does not match")
    return _variables(nodes), version, np.asarray(root["horizon_days"]).item() or None


def _nodes(node: "h5py.HLObject") -> dict[str, _Node]:
    """Return this node and all below it by their paths, in the order in which they were written."""
    values = np.asarray(node[()]) if hasattr(node, "shape") else None
    attributes = {name: node.attrs[name] for name in node.attrs if name not in _LINKS}
    nodes = {node.name[1:] or "/": _Node(values, attributes)}
    for child in node.values() if values is None else ():
        nodes |= _nodes(child)
    return nodes


def _variables(nodes: dict[str, _Node]) -> Groups:
    """Leave out the axes and their labels. Opening the file again in xarray would take longer."""
    groups: Groups = {}
    for path, (values, attributes) in nodes.items():
        group, _, name = path.rpartition("/")
        if values is not None and values.dtype.kind in "fiu" and "CLASS" not in attributes:
            # netCDF has no booleans, so xarray stores them as bytes with their type beside them.
            kind = attributes.get("dtype", values.dtype)
            groups.setdefault(group, {})[attributes.get(SITE, name)] = np.asarray(values, kind)
    return groups


def _digest(nodes: dict[str, _Node]) -> str:
    digest = hashlib.sha256()

    def add(name: str, value: object) -> None:
        array = np.asarray(value)
        if array.dtype.kind in "OSU":
            texts = [t.decode() if isinstance(t, bytes) else t for t in array.ravel().tolist()]
            digest.update(json.dumps([name, array.shape, texts]).encode())
        else:
            digest.update(json.dumps([name, array.shape, array.dtype.str]).encode())
            digest.update(array.tobytes())

    for path, (values, attributes) in sorted(nodes.items()):
        add(path, "group" if values is None else values)
        for name in sorted(attributes.keys() - {ATTRIBUTE}):
            add(name, attributes[name])
    return digest.hexdigest()
