"""A tree of arrays as one buffer for each type.

A program's every argument slows its call, and every result of a loop is more to compile.
"""

import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import jax
import numpy as np

from bayes_ibnr.support.arrays import Numbers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    buffers: dict[str, Numbers]
    structure: Any = field(metadata={"static": True})  # a PyTreeDef
    kinds: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: object, xp: ModuleType = np) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        arrays = [xp.asarray(leaf) for leaf in leaves]
        kinds = tuple((array.dtype.name, array.shape) for array in arrays)
        buffers: dict[str, Numbers] = {
            name: xp.concatenate([array.ravel() for array in arrays if array.dtype == name])
            for name in dict(kinds)
        }
        return cls(buffers, structure, kinds)

    def unpacked(self) -> Any:
        """Any leading axes that the buffers have gained lead in every array."""
        leaves, used = [], dict.fromkeys(self.buffers, 0)
        for name, shape in self.kinds:
            start, used[name] = used[name], used[name] + math.prod(shape)
            part = self.buffers[name][..., start : used[name]]
            leaves.append(part.reshape(part.shape[:-1] + shape))
        return jax.tree.unflatten(self.structure, leaves)
