"""A user's NumPyro function, in a form that travels to other processes and machines."""

import functools
import os
import sys
import threading
import traceback
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import cloudpickle
import jax

from bayes_ibnr.support.errors import InputError

_PICKLING = threading.Lock()


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A function, or the text of a file that defines one. Workers need no copy of that file."""

    name: str
    code: Callable[..., object] | str
    path: Path | None = None

    def __call__(self, *arguments: object, **named: object) -> object:
        function = (
            _defined_in(self.code, str(self.path)) if isinstance(self.code, str) else self.code
        )
        return function(*arguments, **named)

    def __reduce__(self) -> tuple[Callable[[bytes], object], tuple[bytes]]:
        # By reference, a function would need its module to be importable on every worker.
        module = sys.modules.get(getattr(self.code, "__module__", ""))
        with _PICKLING:
            if module is not None:
                cloudpickle.register_pickle_by_value(module)
            try:
                return _restored, (cloudpickle.dumps((self.name, self.code, self.path)),)
            finally:
                if module is not None:
                    cloudpickle.unregister_pickle_by_value(module)


def _restored(content: bytes) -> UserFunction:
    return UserFunction(*cloudpickle.loads(content))


def user_function(given: object) -> UserFunction:
    if isinstance(given, UserFunction):
        return given
    if callable(given):
        return UserFunction(getattr(given, "__name__", "custom").strip("<>"), given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"function must be a NumPyro function or a Python file; got {given!r}.")
    path = Path(given).absolute()
    try:
        source = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {path.name} as Python in UTF-8: {error}.") from None
    _defined_in(source, str(path))
    return UserFunction(path.stem, source, path)


@functools.lru_cache(maxsize=16)
def _defined_in(source: str, path: str) -> Callable[..., object]:
    module = ModuleType(f"bayes_ibnr_model_{zlib.crc32(source.encode())}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with jax.enable_x64(True):
            exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{Path(path).name} could not be run: {error_in_words(error)}") from error
    if not callable(function := getattr(module, "model", None)):
        raise InputError(f"{Path(path).name} must define a function `model(book)`. Add one.")
    return function


def error_in_words(error: Exception) -> str:
    """Return an error of the user's code, with the last of their lines that it passed through."""
    package = str(Path(__file__).parents[2])
    user_frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(package) and "site-packages" not in frame.filename
    ]
    place = (
        f", on line {user_frames[-1].lineno} of {Path(user_frames[-1].filename).name}"
        if user_frames
        else ""
    )
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}."
