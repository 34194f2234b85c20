"""Find many roots at once."""

from collections.abc import Callable

import numpy as np

from equirisk.core._types import Floats, Ints

_TOLERANCE = 1e-11


def rising_root(
    function: Callable[[Floats, Ints], Floats], guess: Floats, most_steps: int = 200
) -> Floats:
    """Solve function(x, problems) = 1 for x > 0, where the function rises from 0 at x = 0.

    Secant steps that leave the bracket are replaced by bisection. Each problem stops by itself, so
    that its root does not depend on the others; one that does not converge gives NaN.
    """
    rows: Ints = np.arange(len(guess))
    low: Floats = np.zeros(len(guess))
    high: Floats = low + np.inf
    root = low + np.nan
    x, last_x, last_miss = guess, low, low - 1
    for _ in range(most_steps):
        miss = function(x, rows) - 1
        found = np.abs(miss) <= _TOLERANCE
        root[rows[found]] = x[found]
        low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = x - miss * (x - last_x) / (miss - last_miss)
        inside = (low < secant) & (secant < np.minimum(high, 8 * x))
        following = np.where(inside, secant, np.minimum((low + high) / 2, 4 * x))
        go = np.flatnonzero(~found)
        if not go.size:
            break
        rows, low, high, last_x, last_miss, x = (
            a[go] for a in (rows, low, high, x, miss, following)
        )
    return root
