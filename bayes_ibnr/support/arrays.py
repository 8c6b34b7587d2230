"""The type of an array that may be NumPy's or JAX's, for formulas that serve both."""

from typing import TypeAlias

import jax
import numpy as np

Numbers: TypeAlias = jax.Array | np.ndarray


Scalar: TypeAlias = Numbers | float
