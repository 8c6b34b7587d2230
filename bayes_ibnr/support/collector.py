"""Python's garbage collector. Its setting is global, so it is only for processes of our own."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


def collect_rarely() -> None:
    """The libraries make millions of lasting objects, and the collector searches them all.

    At its usual rate that takes a fifth of a short run.
    """
    gc.set_threshold(200_000)


@contextmanager
def lasting() -> Iterator[None]:
    """For imports: what is made here is never searched."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
