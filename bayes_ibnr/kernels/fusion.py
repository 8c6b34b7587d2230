"""Keeping XLA from fusing work that is faster on its own."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

T = TypeVar("T")


def unfused(function: Callable[..., T], *arguments: Any, data: ArrayLike) -> T:
    """`function(*arguments)`, in kernels of its own.

    On a CPU, arithmetic that is fused with a sum or a lookup runs one element at a time, and not
    in vectors. XLA does not fuse across a conditional, so this one asks whether the first of some
    `data` is finite. It must be, and it should not vary under `vmap`, which would drop the branch.
    """
    compiled = jax.jit(function, inline=True)  # traced once for both branches

    def undefined(*arguments: Any) -> T:
        return jax.tree.map(
            lambda like: jnp.full(like.shape, jnp.nan, like.dtype), compiled.eval_shape(*arguments)
        )

    finite = jnp.abs(jnp.ravel(jnp.asarray(data))[0]).astype(float) < jnp.inf
    return jax.lax.cond(finite, compiled, undefined, *arguments)
