"""Writes that never replace an input, and that leave a folder with one run's results, whole."""

import hashlib
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from bayes_ibnr.support.errors import InputError

PathLike = str | os.PathLike[str]

MANIFEST = ".bayes-ibnr.json"  # the name and hash of each file that the last run wrote
LAST_FILE = "summary.json"  # arrives last and leaves first, so it marks a folder as whole
_PARTIAL, _EARLIER = ".partial-", ".earlier-"


class Written(NamedTuple):
    """`replaced` and `removed` name files of an earlier run."""

    paths: list[Path]
    replaced: list[str]
    removed: list[str]


def is_among(path: Path, others: Collection[Path]) -> bool:
    """Return whether it is one of those files, under any name or link."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def protect(inputs: Collection[Path], targets: Collection[Path]) -> None:
    for target in targets:
        if is_among(target, inputs):
            raise InputError(
                f"{target} is an input of this run, and a result would replace it. Write the "
                "results elsewhere, or rename the input."
            )


def write_whole(path: PathLike, content: bytes, inputs: Collection[Path] = ()) -> None:
    path = Path(path)
    protect(inputs, [path])
    with _scratch_in(path.parent) as scratch:
        _write_durably(scratch / path.name, content)
        (scratch / path.name).replace(path)


def write_run(
    folder: PathLike,
    files: Mapping[str, bytes],
    inputs: Collection[Path] = (),
    kept: Collection[Path] = (),
) -> Written:
    """Replace the results in a folder. `kept` are files already there that belong to this run.

    An earlier run's other files are removed, unless they have been edited or are inputs.
    """
    folder = Path(folder)
    protect(inputs, [folder / name for name in files])
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a result belongs. Move it away.")
    with _scratch_in(folder) as scratch:
        hashes = {name: _hash(content) for name, content in files.items()}
        for path in kept:
            if path.is_file() and path.resolve().is_relative_to(folder.resolve()):
                name = path.resolve().relative_to(folder.resolve()).as_posix()
                hashes[name] = _hash(path.read_bytes())
        stale = [
            name
            for name in files_of_last_run(folder)
            if name not in hashes and not is_among(folder / name, inputs)
        ]
        replaced = [name for name in files if os.path.lexists(folder / name)]
        new = {MANIFEST: json.dumps(hashes, indent=2).encode(), **files}
        for name, content in new.items():
            _write_durably(scratch / name, content)
        leaving = [MANIFEST] * (folder / MANIFEST).exists() + stale + replaced
        _exchange(folder, scratch, leaving, list(new))
        for parent in {(folder / name).parent for name in stale} - {folder}:
            if not any(parent.iterdir()):
                parent.rmdir()
    return Written([folder / name for name in files], replaced, stale)


def files_of_last_run(folder: Path) -> list[str]:
    """Return the files that the manifest lists, and that are still as they were written."""
    try:
        hashes = dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return []
    return [
        name
        for name, written in hashes.items()
        if (folder / name).resolve().is_relative_to(folder.resolve())
        and (folder / name).is_file()
        and _hash((folder / name).read_bytes()) == written
    ]


def _exchange(folder: Path, scratch: Path, leaving: list[str], arriving: list[str]) -> None:
    """Move all old files out before any new one in, so that even a kill never mixes the two."""
    earlier = _new_folder(folder, _EARLIER)
    leaving = sorted(leaving, key=lambda name: name != LAST_FILE)
    arriving = sorted(arriving, key=lambda name: name == LAST_FILE)
    moves = [(folder / name, earlier / name) for name in leaving]
    moves += [(scratch / name, folder / name) for name in arriving]
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if os.path.lexists(target) and not os.path.lexists(source):
                shutil.move(target, source)
        shutil.rmtree(earlier)
        raise
    shutil.rmtree(earlier)


def recover(folder: Path) -> None:
    """Finish or undo the exchange of a run that was killed, and remove what it left behind."""
    if _leftovers(folder, _PARTIAL) or _leftovers(folder, _EARLIER):
        with _scratch_in(folder):
            pass


def _leftovers(folder: Path, prefix: str) -> list[Path]:
    return [path for path in folder.glob(prefix + "[a-z0-9_]" * 8) if path.is_dir()]


def _put_right(folder: Path) -> None:
    partials, earliers = _leftovers(folder, _PARTIAL), _leftovers(folder, _EARLIER)
    # The manifest is the first new file to arrive. Once it has, all the old ones have left.
    arriving = [path for path in partials if earliers and not (path / MANIFEST).exists()]
    finished = not partials and (folder / MANIFEST).exists() and (folder / LAST_FILE).exists()
    for source in [] if finished else arriving or earliers:
        files = [path for path in source.rglob("*") if not path.is_dir()]
        for path in sorted(files, key=lambda path: path.name == LAST_FILE):
            target = folder / path.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            if not os.path.lexists(target):
                path.replace(target)
    for path in (*earliers, *partials):
        shutil.rmtree(path)


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """One writer at a time has a folder, so any scratch folder that it finds was abandoned."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        name = _hash(os.fsencode(folder.resolve()) + os.fsencode(os.path.expanduser("~")))[:16]
        with FileLock(Path(tempfile.gettempdir(), f"bayes-ibnr-{name}.lock")):
            _put_right(folder)
            scratch = _new_folder(folder, _PARTIAL)
            try:
                yield scratch
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror or error}. Check the path, its "
            "permissions and the free space."
        ) from None


def _new_folder(parent: Path, prefix: str) -> Path:
    """On Windows, `tempfile`'s folders are their owner's alone, and so are the files made there."""
    folder = parent / (prefix + secrets.token_hex(4))
    folder.mkdir()
    return folder


def _write_durably(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    with path.open("r+b") as handle:
        os.fsync(handle.fileno())


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def paths_of(*sources: object) -> tuple[Path, ...]:
    """Return the files behind some inputs, each a path or something with a `path`."""
    paths = (getattr(source, "path", source) for source in sources)
    return tuple(Path(path).absolute() for path in paths if isinstance(path, str | os.PathLike))
