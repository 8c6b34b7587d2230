"""The `bayes-ibnr` command."""

import ctypes
import gc
import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

from bayes_ibnr.cli.arguments import check_dependent_options, parse
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.process import collect_rarely, lasting

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141
_M_ARENA_MAX = -8  # of glibc's mallopt


def start() -> int:
    """Run the command in a process of its own."""
    collect_rarely()
    _keep_to_one_heap_a_core()
    # JAX would take three quarters of a GPU's memory at once, and leave its workers the rest.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    try:
        return main(importing=lasting)
    finally:
        gc.freeze()  # or all would be searched once more at exit


def _keep_to_one_heap_a_core() -> None:
    """Glibc gives each thread a heap, and what is freed in one cannot serve the others."""
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        library = ctypes.CDLL(None)
        if hasattr(library, "mallopt"):
            library.mallopt(_M_ARENA_MAX, len(os.sched_getaffinity(0)))


def main(
    arguments: Sequence[str] | None = None,
    importing: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        check_dependent_options(options)
        with importing():
            if options.command == "check":
                from bayes_ibnr.cli.check import run
            else:
                from bayes_ibnr.cli.commands import run
        status = run(options)
        sys.stdout.flush()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (KeyboardInterrupt, ImportError) as error:
        # An extension module that is interrupted while it loads reports a failed import.
        if isinstance(error, ImportError) and not isinstance(error.__cause__, KeyboardInterrupt):
            raise
        print("\nInterrupted.", file=sys.stderr, flush=True)
        if sum(not thread.daemon for thread in threading.enumerate()) > 1:
            os._exit(INTERRUPTED)  # a normal exit would wait for threads that are still compiling
        return INTERRUPTED
    return status
