"""Keeping XLA from fusing work that is faster on its own."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike

from bayes_ibnr.support import runtime

T = TypeVar("T")


def unfused(function: Callable[..., T], *arguments: Any, data: ArrayLike) -> T:
    """`function(*arguments)`, in kernels of its own.

    On a CPU, arithmetic that is fused with a sum or a lookup runs one element at a time, and not
    in vectors. XLA does not fuse across a conditional, so this one asks of some `data` a question
    whose answer is always yes. Data that varies under `vmap` would turn the branch into a choice.
    """
    compiled = jax.jit(function, inline=True)  # traced once for both branches
    if runtime.on_accelerator():  # There each conditional would wait for the host.
        return cast(T, compiled(*arguments))

    def unused(*arguments: Any) -> T:
        return jax.tree.map(jnp.zeros_like, compiled.eval_shape(*arguments))

    first = jnp.ravel(jnp.asarray(data))[:1].sum().astype(float)
    return jax.lax.cond((first >= 0) | (first < 0) | jnp.isnan(first), compiled, unused, *arguments)


@jax.custom_vjp
def with_stored_gradient(values: Array) -> Array:
    """Return the values. Their gradient is computed once, and not again inside each sum of it."""
    return values


with_stored_gradient.defvjp(
    lambda values: (values, None),
    lambda _, gradient: (unfused(lambda same: same, gradient, data=gradient),),
)
