"""Progress bars on standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

TICK_SECONDS = 1.0


@contextmanager
def progress_bar(label: str, total: int, show: bool | None, waiting: str = "") -> Iterator[Any]:
    """With `show=None`, a bar appears in a terminal or a notebook and not in a pipe.

    `waiting` says what happens before the first step. Work of one step shows only its clock.
    """
    if show is None:
        show = sys.stderr.isatty() or "ipykernel" in sys.modules
    if not show:
        # Even a disabled tqdm takes a system semaphore, which a stopped worker would leak.
        yield SimpleNamespace(n=0, total=total, update=lambda steps=1: None)
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}" if total > 1 else "{desc} {elapsed}"
    finished = threading.Event()
    with tqdm(desc=waiting or label, total=total, leave=False, bar_format=layout) as bar:

        def tick() -> None:
            # A step can take a minute, and a clock that stands still looks like a hang.
            while not finished.wait(TICK_SECONDS):
                bar.set_description_str(label if bar.n else waiting or label)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield bar
        finally:
            finished.set()
            clock.join()
