"""A value that is worked out when it is first read."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

import jax

from bayes_ibnr.support.runtime import computing

T = TypeVar("T")


class Deferred(Generic[T]):
    """The work runs on the device on which it was set up."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work, self._device = work, jax.default_device.value

    @cached_property
    def value(self) -> T:
        with jax.default_device(self._device), computing():
            return self._work()

    def __reduce__(self) -> tuple[Callable[[T], "Deferred[T]"], tuple[T]]:
        """Compiled programs cannot be pickled, so another process is sent the value."""
        return known, (self.value,)


def known(value: T) -> Deferred[T]:
    return Deferred(lambda: value)
