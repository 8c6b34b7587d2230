"""Writes that leave the earlier results whole if they are cut short."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_ibnr.support.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def staged(folder: PathLike) -> Iterator[Path]:
    """Give a scratch folder, whose files replace those in `folder` once all are written."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            yield Path(scratch)
            files = sorted(path for path in Path(scratch).rglob("*") if path.is_file())
            for path in files:
                with path.open("r+b") as handle:
                    os.fsync(handle.fileno())
            for path in files:
                target = folder / path.relative_to(scratch)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror or error}. Check the path, its "
            "permissions and the free space."
        ) from None


def write_whole(path: PathLike, content: bytes) -> None:
    with staged(Path(path).parent) as scratch:
        (scratch / Path(path).name).write_bytes(content)
