"""Running many fits in lockstep, so that each call of a compiled program serves all of them.

A fit is host code that calls compiled programs. Here each fit has a thread, which waits at every
such call. The calls that share a program are stacked, run once under `vmap`, and dealt out again.
So any model and method can be batched, and a fit takes the same steps as it would alone.
"""

import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

T = TypeVar("T")

_thread = threading.local()


class _Call(NamedTuple):
    arguments: Any
    result: Future[Any]


class Lockstep:
    """The calls that are waiting, by their batched program and the shapes of their arguments."""

    def __init__(self, width: int, fits: int) -> None:
        self._width, self._running, self._unfinished = width, fits, fits
        self._waiting: dict[tuple[Callable[[Any], Any], Hashable], list[_Call]] = defaultdict(list)
        self._served: list[_Call] = []
        self._changed, self._stopped = threading.Condition(), False

    def call(self, batched: Callable[[Any], Any], shapes: Hashable, arguments: Any) -> Any:
        """Wait for this call's row of `batched`, which maps over stacked arguments."""
        call = _Call(arguments, Future())
        with self._changed:
            if self._stopped:
                call.result.cancel()
            self._waiting[batched, shapes].append(call)
            self._running -= 1
            self._changed.notify()
        return call.result.result()

    def run(self, job: Callable[[], T]) -> T:
        _thread.lockstep = self
        try:
            return job()
        finally:
            with self._changed:
                self._running -= 1
                self._unfinished -= 1
                self._changed.notify()

    def serve(self) -> None:
        """The largest group goes first, so that fits which have run ahead wait for the others."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: not self._running)
                if not self._unfinished:
                    return
                key = max(self._waiting, key=lambda key: len(self._waiting[key]))
                self._served = self._waiting.pop(key)
                self._running += len(self._served)
            self._answer(key[0], self._served)

    def stop(self) -> None:
        """Cancel all calls, so that no thread waits for ever after Ctrl-C."""
        with self._changed:
            self._stopped = True
            for call in itertools.chain(self._served, *self._waiting.values()):
                call.result.cancel()

    def _answer(self, batched: Callable[[Any], Any], calls: list[_Call]) -> None:
        # Spare rows repeat the first, so that one width is compiled.
        rows = [call.arguments for call in calls + calls[:1] * (self._width - len(calls))]
        try:
            found = jax.device_get(batched(jax.tree.map(lambda *leaves: np.stack(leaves), *rows)))
        except Exception as error:
            for call in calls:
                call.result.set_exception(error)
            return
        for row, call in enumerate(calls):
            call.result.set_result(jax.tree.map(itemgetter(row), found))


def current_lockstep() -> Lockstep | None:
    return getattr(_thread, "lockstep", None)


def in_lockstep(jobs: Sequence[Callable[[], T]], width: int) -> list[T]:
    """Return the results of up to `width` jobs. The programs run on the calling thread's device."""
    lockstep = Lockstep(width, len(jobs))
    with ThreadPoolExecutor(len(jobs)) as pool:
        results = pool.map(lockstep.run, jobs)
        try:
            lockstep.serve()
        finally:
            lockstep.stop()
        return list(results)
