"""Turning on JAX's cache of programs. This is global, so it is only for processes of our own."""

import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

_UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)'"


def use_compilation_cache(folder: str | None) -> None:
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    if not folder:
        return
    show = warnings.showwarning

    # JAX warns of a damaged entry and compiles again, but never replaces the file. Removed at
    # the warning, it is written anew by that same compilation.
    def heal_or_show(message: Warning | str, *rest: Any, **named: Any) -> None:
        found = re.match(_UNREADABLE, str(message))
        if not (found and _remove_damaged(Path(folder), found[1])):
            show(message, *rest, **named)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = heal_or_show  # type: ignore[assignment]


def _remove_damaged(folder: Path, program: str) -> bool:
    removed = False
    for path in folder.glob("*-cache"):
        with suppress(OSError):
            if path.name.startswith(program) and not _is_whole(path.read_bytes()):
                path.unlink()
                removed = True
    return removed


def _is_whole(content: bytes) -> bool:
    """An entry in another compression counts as damaged, which only costs compiling it again."""
    try:
        return bool(zlib.decompress(content))
    except zlib.error:
        return False
