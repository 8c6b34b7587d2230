"""The package's version, which the build reads too, and the state of its source."""

import functools
from pathlib import Path

__version__ = "0.3.0"


def _source_files() -> dict[Path, tuple[int, int]]:
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return {path: ((status := path.stat()).st_mtime_ns, status.st_size) for path in paths}


_AT_IMPORT = _source_files()


def source_digest() -> str | None:
    """Return a hash of the package's code; None if it has changed since the import.

    What runs is then a mix of old and new modules, so nothing may be kept under its name.
    """
    digest = _digest()
    return digest if _source_files() == _AT_IMPORT else None


@functools.cache
def _digest() -> str:
    import hashlib

    contents = (path.read_bytes() for path in _AT_IMPORT if path.exists())
    return hashlib.sha256(b"".join(contents)).hexdigest()


def versions() -> dict[str, str]:
    """Return the versions on which a result depends."""
    import platform
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("jax", "numpyro", "numpy", "scipy", "arviz")}
    return {"bayes_ibnr": __version__, "python": platform.python_version(), **libraries}
