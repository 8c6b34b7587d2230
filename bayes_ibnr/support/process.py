"""Global settings of JAX's cache and the garbage collector, only for processes of our own."""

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
    """Freeze what is made here, such as imports, so that it is never searched."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def use_compilation_cache(folder: str | None) -> None:
    import jax  # `check` uses this module, and never needs JAX.

    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
