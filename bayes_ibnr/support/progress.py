"""Progress bars on standard error."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any


def progress_bar(label: str, total: int, show: bool | None) -> Any:
    """With `show=None`, a bar appears in a terminal or a notebook and not in a pipe."""
    if show is None:
        show = sys.stderr.isatty() or "ipykernel" in sys.modules
    if not show:
        # Even a disabled tqdm takes a system semaphore, which a stopped worker would leak.
        return nullcontext(SimpleNamespace(n=0, total=total, update=lambda steps=1: None))
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}"
    return tqdm(desc=label, total=total, leave=False, bar_format=layout)
