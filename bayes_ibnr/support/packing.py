"""A tree of arrays as one buffer for each type, since a program's every argument slows its call."""

import math
from dataclasses import dataclass, field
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
    def of(cls, tree: object) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        arrays = [np.asarray(leaf) for leaf in leaves]
        kinds = tuple((array.dtype.name, array.shape) for array in arrays)
        buffers: dict[str, Numbers] = {
            name: np.concatenate([array.ravel() for array in arrays if array.dtype == name])
            for name in dict(kinds)
        }
        return cls(buffers, structure, kinds)

    def unpacked(self) -> Any:
        leaves, used = [], dict.fromkeys(self.buffers, 0)
        for name, shape in self.kinds:
            start, used[name] = used[name], used[name] + math.prod(shape)
            leaves.append(self.buffers[name][start : used[name]].reshape(shape))
        return jax.tree.unflatten(self.structure, leaves)
