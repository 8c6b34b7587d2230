"""Precision, devices and compilation, all scoped so that no global setting changes."""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from bayes_ibnr.support.arrays import Scalar
from bayes_ibnr.support.batching import current_lockstep
from bayes_ibnr.support.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function with JAX in double precision."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def find_device(name: str | None) -> Any:
    """Return the device called `cpu`, `gpu`, `gpu:1` and so on.

    Without a name it is any default that was set in JAX, and otherwise the CPU, because a fit is a
    long sequence of small steps. docs/speed.md has the times on a GPU.
    """
    if name is None and jax.default_device.value:
        return jax.default_device.value
    platform, _, number = str("cpu" if name is None else name).partition(":")
    try:
        return jax.devices(platform or "none")[int(number or 0)]
    except (RuntimeError, IndexError, ValueError):
        found = ", ".join(f"{device.platform}:{device.id}" for device in jax.devices())
        raise InputError(
            f"There is no device {name!r}; JAX finds {found}. Choose one of those, or install "
            "the JAX build for your accelerator."
        ) from None


class _OneBlasThread:
    """The limit is the whole process's, so only the last of overlapping scopes lifts it."""

    def __init__(self) -> None:
        self._lock, self._scopes = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._scopes:
                # threadpoolctl lets only the thread that set a limit lift it, so it gets its own.
                self._keeper = ThreadPoolExecutor(1)
                self._limit = self._keeper.submit(threadpool_limits, 1, "blas").result()
            self._scopes += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._scopes -= 1
            if not self._scopes:
                self._keeper.submit(self._limit.__exit__, None, None, None).result()
                self._keeper.shutdown()


_ONE_BLAS_THREAD = _OneBlasThread()


def usable_cores() -> int:
    """Return the cores that CPU affinity and a container's limit leave to this process."""
    import loky

    return int(loky.cpu_count())


def require_float64(subject: str) -> None:
    """Guard code that runs inside the caller's program, where it cannot choose the precision."""
    if not jax.enable_x64.value:
        raise InputError(
            f"{subject} needs double precision: in float32 its likelihood is wrong. Call "
            "numpyro.enable_x64() first, or run it inside `with jax.enable_x64(True):`."
        )


@contextmanager
def computing(device: str | None = None) -> Iterator[None]:
    # BLAS rounds differently on another number of threads, and NUTS amplifies any difference.
    with jax.enable_x64(True), jax.default_device(find_device(device)), _ONE_BLAS_THREAD:
        yield


def on_accelerator() -> bool:
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) != "cpu"


@functools.cache
def _cores() -> int:
    return usable_cores()


def _threads() -> int:
    """A fit in lockstep with others must make all its calls from its one thread."""
    return 1 if current_lockstep() else _cores()


def _finished(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """Wrap a function for another thread, with double precision and this thread's device.

    The wrapper waits for the result.
    """
    device = jax.default_device.value

    def run(item: Any) -> T:
        with jax.enable_x64(True), jax.default_device(device):
            return jax.block_until_ready(function(item))

    return run


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        # Ctrl-C should not have to wait for a compilation.
        pool.shutdown(wait=False, cancel_futures=True)


def in_threads(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """Map over all cores. Compiled programs release the GIL, so no extra devices are needed."""
    run = _finished(function)
    if _threads() == 1:
        return [run(item) for item in items]
    with _pool(_threads()) as pool:
        return list(pool.map(run, items))


def together(first: Callable[[], object], *others: Callable[[], object]) -> list[Any]:
    """Return the results of jobs of different kinds, which share the cores.

    The first runs in this thread, where Ctrl-C can stop it, so it should be the longest.
    """
    run = _finished(lambda job: job())
    if _threads() == 1:
        return [run(job) for job in (first, *others)]
    with _pool(_threads() - 1) as pool:
        later = pool.map(run, others)
        return [run(first), *later]


def stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def row_of(tables: T, row: Scalar) -> T:
    """Return a row of each table in a compiled loop, with no check for a negative index."""
    take = functools.partial(
        jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False
    )
    return jax.tree.map(lambda table: take(table, row), tables)


def with_row(tables: T, row: Scalar, values: Any) -> T:
    """Set a row of each table in a compiled loop. `.at[row].set` would copy the whole table."""

    def put(table: jax.Array, value: jax.Array) -> jax.Array:
        return jax.lax.dynamic_update_index_in_dim(
            table, value.astype(table.dtype), row, 0, allow_negative_indices=False
        )

    return jax.tree.map(put, tables, values)


def unstack(tree: Any) -> list[Any]:
    tree = jax.device_get(tree)
    size = len(jax.tree.leaves(tree)[0])
    return [jax.tree.map(lambda leaf, i=i: leaf[i], tree) for i in range(size)]


@functools.cache
def batched(program: Callable[..., Any]) -> Any:
    """`program(item, shared)` as one compiled program over a stack of items."""
    return jax.jit(jax.vmap(lambda item, shared: program(item, shared), in_axes=(0, None)))


def run_batch(program: Callable[[Any, Any], T], items: list[Any], shared: Any) -> list[T]:
    """Run a compiled program on each item: a thread each on a CPU, one batch elsewhere."""
    if on_accelerator() and not current_lockstep():
        return unstack(batched(program)(stack(items), shared))
    if len(items) == 1:
        return [jax.tree.map(np.asarray, program(items[0], shared))]
    return jax.device_get(in_threads(lambda item: program(item, shared), items))


def padded_size(size: int) -> int:
    """Round up to 64, 96, 128, 192, ..., so that data of about one size shares a program."""
    power = 64
    while 1.5 * power < size:
        power *= 2
    return power if size <= power else power * 3 // 2


def pad(values: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """Lengthen the first axis."""
    padded = np.full((size, *values.shape[1:]), fill, values.dtype)
    padded[: len(values)] = values
    return padded
