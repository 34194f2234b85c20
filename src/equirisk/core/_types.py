"""Array aliases. Axes run (group, cause, replicate, row); an array omits those it does not need."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names tell the reader; the kernel mixes precisions too freely for NumPy's stubs to follow.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Keys = NDArray[np.uint64]
Margin = float | tuple[float, ...]


def all_causes(rates: Floats) -> Floats:
    """Sum over causes in a fixed order: `np.sum` picks its order from the batch's shape."""
    return reduce(np.add, rates.swapaxes(0, 1))


def dot(a: Floats, b: Floats) -> Floats:
    """Along the last axis, and not by BLAS, whose rounding may depend on the batch."""
    return (a * b).sum(axis=-1)
