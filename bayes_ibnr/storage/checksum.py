"""One SHA-256 over everything that an HDF5 file stores, kept as an attribute of that file."""

import hashlib
import io
import json
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import h5py

ATTRIBUTE = "bayes_ibnr_sha256"
_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")  # addresses within the file, and not values


def sealed(content: io.BytesIO) -> bytes:
    import h5py

    with h5py.File(content, "r+") as file:
        file.attrs[ATTRIBUTE] = _digest(file)
    return content.getvalue()


def verify(content: bytes) -> None:
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        if file.attrs[ATTRIBUTE] != _digest(file):
            raise ValueError("the checksum does not match")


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
