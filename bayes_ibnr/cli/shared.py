"""What all commands do alike: read the input, and print the result."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.reading import read_claims
from bayes_ibnr.output.blocks import Block
from bayes_ibnr.output.terminal import printable, to_text
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.progress import progress_bar

NOT_CONVERGED = 3

_READING = (
    "occurrence",
    "report",
    "count",
    "id",
    "date_order",
    "decimal",
    "encoding",
    "sheet",
    "triangle",
    "max_set_aside",
)


def picked(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def claims_of(options: Namespace) -> Claims:
    with progress_bar("Reading", 1, None):
        return read_claims(options.claims, **picked(options, *_READING))


def check_out(options: Namespace) -> None:
    """Find a bad folder before the work and not after it."""
    if options.out is not None:
        existing = next(
            path
            for path in (Path(options.out), *Path(options.out).absolute().parents)
            if path.exists()
        )
        if not existing.is_dir():
            raise InputError(
                f"--out needs a folder, but {existing} is a file. Choose another path."
            )


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


def finish(
    options: Namespace,
    summary: dict[str, Any],
    blocks: Sequence[Block],
    write: Callable[[str], list[Path]],
) -> int:
    print(json.dumps(summary, indent=2) if options.json else to_text(blocks), flush=True)
    for warning in summary["warnings"]:
        tell(f"Warning: {warning}")
    if options.out is not None:
        _write_out(options.out, write)
    return 0 if summary.get("converged", True) else NOT_CONVERGED


def _write_out(folder: str, write: Callable[[str], list[Path]]) -> None:
    before = set(Path(folder).glob("*"))
    with progress_bar("Writing", 1, None):
        written = write(folder)
    # Replacing a file is always said; writing new ones only to a person.
    if replaced := [path.name for path in written if path in before]:
        tell(f"Replaced in {folder}: {', '.join(replaced)}.")
    elif sys.stderr.isatty():
        tell(f"Wrote in {folder}: {', '.join(path.name for path in written)}.")
