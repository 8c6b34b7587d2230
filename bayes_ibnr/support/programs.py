"""Traced programs that a later process loads without tracing them again.

JAX's own cache saves compiling, but only after tracing, which can take longer than the fit.
These are keyed by the package's source instead, so they are only for functions of the package.
"""

import functools
import hashlib
import pickle
import threading
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeAlias, TypeVar, cast

import jax
from jax import Array, export

from bayes_ibnr.support.batching import current_lockstep
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import write_whole
from bayes_ibnr.support.runtime import on_accelerator
from bayes_ibnr.support.version import source_digest

P = ParamSpec("P")
T = TypeVar("T")
TreeDef: TypeAlias = Any  # a PyTreeDef, which JAX gives no public type
Exported: TypeAlias = tuple[export.Exported, TreeDef]


# These take a fifth of a compilation, and gain our programs nothing.
_IDLE_PASSES = (
    "cpu-parallel-task-assigner",
    "reshape-mover",
    "simplify-conditional",
    "simplify-sorts",
    "simplify-while-loops",
    "tree_reduction_rewriter",
    "while-loop-constant-sinking",
    "while-loop-invariant-code-motion",
)
# A model is hundreds of tiny kernels. With these it compiles in half the time, and runs faster.
_CPU_OPTIONS: dict[str, bool | int | str] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_disable_hlo_passes": ",".join(_IDLE_PASSES),
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


class CachedJit(Generic[P, T]):
    """Like `jax.jit`. With a `key`, the program is kept in the folder of JAX's cache, if any.

    The key must tell apart all functions that differ, and all values that they close over.
    With `batches`, fits in lockstep share their calls. It must then never be called under a lock,
    such as that of a cached property, or the fits would wait for each other.
    """

    def __init__(self, function: Callable[P, T], key: str | None, batches: bool = False) -> None:
        self.jitted, self._function, self._key = jax.jit(function), function, key
        self._programs: dict[Hashable, tuple[Callable[..., list[Array]], TreeDef]] = {}
        self._unkept: dict[str, Callable[P, T]] = {}
        self._lock, self._batches = threading.Lock(), batches and key is not None
        self._stacked: CachedJit[[Any], T] | None = None

    def _batched(self, calls: Any) -> T:
        """Return the results of stacked calls."""
        if self._stacked is None:
            mapped = jax.vmap(lambda call: self._function(*call[0], **call[1]))
            self._stacked = CachedJit(mapped, f"batched {self._key}")
        return self._stacked(calls)

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((arguments, named))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.jitted(*arguments, **named)
        if self._batches and (lockstep := current_lockstep()):
            shapes = structure, tuple(map(_kind, leaves))
            return cast(T, lockstep.call(self._batched, shapes, (arguments, named)))
        platform = export.default_export_platform() if on_accelerator() else "cpu"
        folder = getattr(jax.config, "jax_compilation_cache_dir", None)
        if not (self._key and folder):
            if platform not in self._unkept:
                self._unkept[platform] = _jitted(self._function, platform)
            return self._unkept[platform](*arguments, **named)
        signature = structure, tuple(map(_kind, leaves)), jax.enable_x64.value, platform
        with self._lock:
            if signature not in self._programs:
                words = repr((self._key, signature, source_digest(), _libraries())).encode()
                path = Path(folder, f"bayes_ibnr-{hashlib.sha256(words).hexdigest()}")
                exported, results = _load(path) or self._traced(structure, leaves, platform, path)
                self._programs[signature] = (
                    _jitted(_named(exported.call, self._key), platform),
                    results,
                )
        program, results = self._programs[signature]
        return jax.tree.unflatten(results, program(*leaves))

    def _traced(
        self, structure: TreeDef, leaves: list[object], platform: str, path: Path
    ) -> Exported:
        results = []

        def flat(*leaves: Array) -> list[Array]:
            arguments, named = jax.tree.unflatten(structure, leaves)
            found, tree = jax.tree.flatten(self._function(*arguments, **named))
            results.append(tree)
            return found

        content = export.export(jax.jit(flat), platforms=[platform])(*leaves).serialize()
        if path.parent.is_dir() and source_digest():
            with suppress(InputError):  # a program that cannot be kept costs only time
                write_whole(path, zlib.compress(pickle.dumps((content, results[0])), 1))
        # Run as a later process will, so that both compile the same program.
        return export.deserialize(content), results[0]


def _kind(leaf: object) -> Hashable:
    """Return what a program is specific to. `jax.typeof` on every leaf outlasts a gradient."""
    if hasattr(leaf, "shape") and hasattr(leaf, "dtype"):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf).__name__


def _jitted(function: Callable[P, T], platform: str) -> Callable[P, T]:
    return jax.jit(function, compiler_options=_cpu_options() if platform == "cpu" else None)


@functools.cache
def _cpu_options() -> dict[str, bool | int | str]:
    """Return those of the options that this version of XLA knows."""
    trifle = jax.jit(lambda: 0).lower()

    def known(options: dict[str, bool | int | str]) -> bool:
        try:
            trifle.compile(cast(Any, options))
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if known({name: value})}


def _named(call: Callable[..., list[Array]], key: str) -> Callable[..., list[Array]]:
    def program(*leaves: Array) -> list[Array]:
        return call(*leaves)

    program.__name__ = key.split()[0].rpartition(".")[2]
    return program


def cached_jit(function: Callable[P, T]) -> CachedJit[P, T]:
    """Compile and cache a function at the top of one of the package's modules."""
    return CachedJit(function, key_of(function))


def batched_jit(function: Callable[P, T]) -> CachedJit[P, T]:
    """Compile and cache a step of fitting, whose calls a batch of fits shares."""
    return CachedJit(function, key_of(function), batches=True)


def key_of(function: object) -> str | None:
    """Return the name of a function of the package; None for another, which may have changed."""
    name = f"{getattr(function, '__module__', '')}.{getattr(function, '__qualname__', '<>')}"
    return name if name.startswith("bayes_ibnr.") and "<" not in name else None


@functools.cache
def _libraries() -> list[str]:
    return [version(name) for name in ("jax", "jaxlib", "numpyro", "numpy")]


def _load(path: Path) -> Exported | None:
    try:
        # JAX's cache holds machine code, so its folder is already trusted as a pickle must be.
        content, results = pickle.loads(zlib.decompress(path.read_bytes()))
        return export.deserialize(content), results
    except Exception:  # Whatever is wrong with it, tracing again is the cure.
        return None
