"""When a bootstrap's decision is all but settled: the looks, and the hits that settle it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from equirisk.core._types import Ints

LOOK = 16  # draws between looks; in a long bootstrap they grow apart
_LATE_LOOKS = 64  # for each e-fold growth of the draws


@dataclass(frozen=True)
class Looks:
    """After `draws`, at most `few` hits reject and at least `many` do not."""

    draws: Ints
    few: Ints
    many: Ints


@lru_cache(maxsize=64)
def looks(bootstrap: int, limit: int, risk: float) -> Looks:
    """Stop where the remaining draws would change the decision with a chance below `risk`.

    With a uniform prior their hits are beta-binomial. The chance that h hits in n draws grow to
    `limit` is then that of at most h marked ones among `limit` taken from B + 1, of which n + 1
    are marked: one hypergeometric law for all h.
    """
    draws, few, many, n = [], [], [], LOOK
    while n < bootstrap:
        marked = np.arange(max(limit - (bootstrap - n), 0), min(limit, n + 1) + 1)
        ways = -gammaln(marked + 1) - gammaln(n + 2 - marked)
        ways -= gammaln(limit - marked + 1) + gammaln(bootstrap - n - limit + marked + 1)
        mass = np.exp(ways - ways.max())
        reaches_limit = np.cumsum(mass) / mass.sum()
        draws.append(n)
        few.append(marked[0] + np.searchsorted(reaches_limit, risk) - 1)
        many.append(marked[0] + np.searchsorted(reaches_limit, 1 - risk, "right"))
        n += LOOK * max(n // (LOOK * _LATE_LOOKS), 1)
    return Looks(*(np.array(values, int) for values in (draws, few, many)))
