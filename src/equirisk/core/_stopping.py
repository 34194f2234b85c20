"""When a bootstrap's decision is all but settled: the looks, and the hits that settle it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from equirisk.core._types import Ints

LOOK = 16  # draws between looks; in a long bootstrap they grow apart
_LATE_LOOKS = 64  # for each e-fold growth of the draws
# The draws that a test makes at once, over those that it is expected to need. Under a risk it can
# be bolder, because `many` rises as it goes.
_STRIDE, _STRIDE_WITH_RISK = 0.6, 1.5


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


@dataclass(frozen=True)
class StoppingRule:
    """After r rounds of `LOOK` draws, at most `few[r]` hits reject and at least `many[r]` do not.

    The last round may be a short one, and settles every test.
    """

    few: Ints
    many: Ints
    first_rejection: Ints  # by the number of hits, the first round in which they are few
    stride: float

    def rounds_ahead(self, rounds: Ints, hits: Ints, spare: int) -> Ints:
        """How many more rounds each test is likely to need, plus `spare`. No result depends on it.

        It cannot reject before its present hits are few, and it gains hits at about its past rate.
        """
        until_few = self.first_rejection[hits] - rounds
        until_many = self.stride * (self.many[rounds] - hits) * rounds / (hits + 1)
        likely = np.maximum(np.minimum(until_few, until_many.astype(int)), 1)
        return np.minimum(likely + spare, len(self.few) - 1 - rounds)


@lru_cache(maxsize=8)
def stopping_rule(bootstrap: int, limit: int, risk: float | None) -> StoppingRule:
    """`limit` hits settle a test at any time. With a `risk`, so do the `looks`."""
    n_rounds = -(-bootstrap // LOOK)
    few, many = np.full(n_rounds + 1, -1), np.full(n_rounds + 1, limit)
    few[-1] = limit - 1
    if risk:
        plan = looks(bootstrap, limit, risk)
        few[plan.draws // LOOK] = plan.few
        many[plan.draws // LOOK] = np.minimum(plan.many, limit)
    first_rejection = np.searchsorted(np.maximum.accumulate(few), np.arange(limit))
    return StoppingRule(few, many, first_rejection, _STRIDE_WITH_RISK if risk else _STRIDE)
