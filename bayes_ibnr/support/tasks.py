"""Independent tasks, on local processes or any executor, with checkpoints from which to resume."""

import hashlib
import json
import multiprocessing
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import jax

from bayes_ibnr.support.errors import InputError, import_extra
from bayes_ibnr.support.files import PathLike, write_whole
from bayes_ibnr.support.process import collect_rarely, use_compilation_cache
from bayes_ibnr.support.progress import progress_bar
from bayes_ibnr.support.runtime import usable_cores
from bayes_ibnr.support.version import source_digest, versions

Key = TypeVar("Key")
# A Dask client or address, or anything with the `submit` of `concurrent.futures`.
Executor: TypeAlias = Any

LOCAL_ATTEMPTS = 3
MAX_LOCAL_WORKERS = 8  # each holds its own JAX, of about 1 GB
_WORKER_SETTINGS = {
    # loky would take the compiled programs for a leak, and restart the worker.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9",
    # With a heap for each of XLA's threads, glibc would hold on to a quarter more memory.
    "MALLOC_ARENA_MAX": "1",
    # The first worker would otherwise take three quarters of a GPU's memory.
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}


@dataclass(frozen=True)
class Failure:
    """What a task that raised returns, so that it costs the others nothing."""

    message: str


def run_tasks(
    tasks: Mapping[Key, Callable[[], Any]],
    *,
    executor: Executor = None,
    label: str = "Tasks",
    progress: bool | None = None,
) -> Iterator[tuple[Key, Any]]:
    """Yield each task's key with its result or its `Failure`, as it finishes."""
    with progress_bar(label, len(tasks), progress) as bar:
        # A worker of the user's own pool has its share of the cores, and may not start processes.
        if executor is None and (len(tasks) <= 1 or multiprocessing.parent_process()):
            for key, task in tasks.items():
                yield key, attempt(task)
                bar.update()
            return
        pending = dict(tasks)
        # A lost local worker breaks its whole pool. The tasks are tried again in a new one, and
        # then each in a pool of its own, so that only one that kills its worker fails.
        for round_ in range(LOCAL_ATTEMPTS if executor is None else 1):
            last = executor is not None or round_ == LOCAL_ATTEMPTS - 1
            alone = executor is None and last
            for batch in (
                [{k: t} for k, t in pending.items()] if alone else filter(None, [dict(pending)])
            ):
                for key, result, lost in _finished(batch, executor):
                    if last or not lost:
                        del pending[key]
                        bar.update()
                        yield key, result


def _finished(
    tasks: Mapping[Key, Callable[[], Any]], executor: Executor
) -> Iterator[tuple[Key, Any, bool]]:
    """Yield each key with its result, and whether its worker was lost."""
    with opened_pool(executor, len(tasks)) as pool:
        futures = {pool.submit(attempt, task): key for key, task in tasks.items()}
        try:
            for future in as_completed(futures):
                lost = future.exception()
                result = Failure(f"its worker was lost ({lost})") if lost else future.result()
                yield futures[future], result, lost is not None
        finally:
            if executor is not None:
                for future in futures:
                    future.cancel()


def attempt(task: Callable[[], Any]) -> Any:
    try:
        return task()
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _start_worker(cache: str | None, numbers: Any, workers: int) -> None:
    import signal

    # A worker passes its number on, in case another has to take its place.
    numbers.put(number := numbers.get())
    keep_to_own_cores(number, workers)
    # Ctrl-C reaches the whole process group; the parent alone answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_rarely()
    if cache:
        use_compilation_cache(cache)


def keep_to_own_cores(number: int, workers: int) -> None:
    """XLA's threads run a small program a third faster when they cannot wander between cores."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_setaffinity") else []
    # Under a quota, other containers would choose the same few cores.
    if len(cores) == usable_cores() >= workers:
        os.sched_setaffinity(0, cores[number % workers :: workers])


@contextmanager
def opened_pool(executor: Executor, tasks: int) -> Iterator[Any]:
    if executor is None:
        # Unlike multiprocessing, loky needs no `__main__` guard and works in notebooks.
        import loky

        workers = min(tasks, usable_cores(), MAX_LOCAL_WORKERS)
        numbers = loky.backend.get_context().SimpleQueue()
        for number in range(workers):
            numbers.put(number)
        pool = loky.ProcessPoolExecutor(
            workers,
            env={name: os.environ.get(name, value) for name, value in _WORKER_SETTINGS.items()},
            initializer=_start_worker,
            initargs=(jax.config.values["jax_compilation_cache_dir"], numbers, workers),
        )
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
    elif isinstance(executor, str):
        distributed = import_extra("distributed", "dask", "A Dask cluster")
        try:
            client = distributed.Client(executor, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {executor} ({error}). Start one with "
                "`dask scheduler`, or leave the address out to work locally."
            ) from None
        with client:
            yield client.get_executor(pure=False)
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise InputError(
            "executor must be a concurrent.futures executor, a Dask client or a scheduler's "
            f"address; got {executor!r}."
        )


def resumed(
    tasks: Mapping[Key, Callable[[], Any]],
    stores: Mapping[Key, Path],
    executor: Executor,
    progress: bool | None,
    label: str,
) -> tuple[dict[Key, Any], list[str]]:
    """Run the tasks whose scores are not in their stores yet, and keep each as it comes."""
    results = {key: found for key, path in stores.items() if (found := _recall(path))}
    folder = next(iter(stores.values())).parent if results else None
    notes = [f"{len(results)} finished fits were taken from {folder}."] if results else []
    pending = {key: task for key, task in tasks.items() if key not in results}
    for key, result in run_tasks(pending, executor=executor, label=label, progress=progress):
        results[key] = result
        if key in stores and not isinstance(result, Failure) and source_digest():
            write_whole(stores[key], json.dumps(result).encode())
    return {key: results[key] for key in tasks}, notes


def checkpoint(folder: PathLike, label: str, *inputs: object) -> Path:
    """Anything that could change a score changes the name under which it is kept."""
    text = json.dumps([inputs, versions(), source_digest()])
    return Path(folder) / f"{label}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"


def _recall(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
