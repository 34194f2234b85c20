"""Generators for the jobs `covariates` and `clusters`: trials with a known true contrast.

The hazard of cause 1 is a group's own level times exp(a patient's log risk), and that of cause 2
is constant. The levels are solved for, so that group 1 has the probability `risk` by tau, and the
contrast of group 2 with it is `truth`.
"""

from functools import cache

import numpy as np
from scipy import optimize

TAU = 90
OTHER_HAZARD = 0.002
STRATA = np.array([-1.5, -0.5, 0.5, 1.5])  # of equal shares; `strata` multiplies these log risks
BLOCK = 4
N_USELESS = 10


def _curve(level, spread, strata):
    """The probability of cause 1 over time, where the log risk is normal within each stratum."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    hazard = level * np.exp(np.add.outer(strata * STRATA, spread * nodes)).ravel()
    share = np.tile(weights / weights.sum(), len(STRATA)) / len(STRATA)
    total, times = hazard + OTHER_HAZARD, np.linspace(0, TAU, 721)
    return -np.expm1(-np.outer(times, total)) @ (share * hazard / total)


def _contrast(first, second, contrast, distance):
    if distance == "mean":
        first, second = (np.trapezoid(curve) / (len(curve) - 1) for curve in (first, second))
    elif distance == "end":
        first, second = first[-1], second[-1]
    return np.max(second / first if contrast == "ratio" else second - first)


@cache
def hazard_levels(risk, truth, contrast, distance, spread, strata):
    first = optimize.brentq(lambda level: _curve(level, spread, strata)[-1] - risk, 1e-9, 1)
    control = _curve(first, spread, strata)

    def miss(level):
        return _contrast(control, _curve(level, spread, strata), contrast, distance) - truth

    return np.array([first, optimize.brentq(miss, first / 100, 1)])


def _outcomes(rng, group, log_risk, levels):
    first = rng.standard_exponential(len(group)) / (levels[group - 1] * np.exp(log_risk))
    other = rng.standard_exponential(len(group)) / OTHER_HAZARD
    return {
        "time": np.minimum(first, other),
        "event": np.where(first < other, 1, 2),
        "group": group,
    }


def _permuted_blocks(rng, stratum, n1, n2):
    """Allocate within each stratum, in blocks that hold the groups in their overall shares."""
    in_first = round(BLOCK * n1 / (n1 + n2))
    block = np.repeat([1, 2], [in_first, BLOCK - in_first])
    group = np.empty(len(stratum), int)
    for level in np.unique(stratum):
        count = np.count_nonzero(stratum == level)
        blocks = rng.permuted(np.tile(block, (count // BLOCK + 1, 1)), axis=1)
        group[stratum == level] = blocks.ravel()[:count]
    return group


def with_covariates(
    n1,
    n2,
    *,
    rng,
    risk,
    truth,
    score=0.0,
    strata=0.0,
    blocks=False,
    contrast="difference",
    distance="end",
):
    """`score` and `strata` are the effects of those columns. The columns u1 to u10 have none."""
    predictor, stratum = rng.normal(size=n1 + n2), rng.integers(len(STRATA), size=n1 + n2)
    group = _permuted_blocks(rng, stratum, n1, n2) if blocks else np.repeat([1, 2], [n1, n2])
    levels = hazard_levels(risk, truth, contrast, distance, score, strata)
    patients = _outcomes(rng, group, score * predictor + strata * STRATA[stratum], levels)
    useless = {f"u{i}": rng.normal(size=n1 + n2) for i in range(1, N_USELESS + 1)}
    return patients | useless | {"score": predictor, "stratum": stratum}


def in_centres(
    n1,
    n2,
    *,
    rng,
    risk,
    truth,
    spread=0.75,
    size=20,
    unequal=False,
    whole=True,
    singles=0.0,
    score=0.0,
    contrast="difference",
    distance="end",
):
    """Centres of `size` patients on average, whose log risks have the deviation `spread`.

    They are allocated `whole`, or else each has both groups, and its own effect of the treatment.
    With `unequal`, the largest centre has nine times the patients of the smallest. With `whole`,
    the share `singles` of each group are centres of one patient instead.
    """

    def centres(n_patients, n_centres):
        shares = np.linspace(1, 9 if unequal else 1, n_centres)
        ends = np.round(n_patients * np.cumsum(shares) / shares.sum())
        return np.searchsorted(ends, np.arange(n_patients), "right")

    group, predictor = np.repeat([1, 2], [n1, n2]), rng.normal(size=n1 + n2)
    if whole:
        centre = np.append(centres(n1, n1 // size), n1 // size + centres(n2, n2 // size))
        is_single = np.append(np.arange(n1) < singles * n1, np.arange(n2) < singles * n2)
        centre[is_single] = centre.max() + 1 + np.arange(is_single.sum())
        effect = rng.normal(size=centre.max() + 1)[centre]
    else:
        count = int((n1 + n2) / (2 * size))
        centre = np.append(centres(n1, count), centres(n2, count))
        shared, own = rng.normal(size=count), rng.normal(size=(2, count))
        effect = (shared[centre] + own[group - 1, centre]) / np.sqrt(2)
    levels = hazard_levels(risk, truth, contrast, distance, np.hypot(spread, score), 0.0)
    patients = _outcomes(rng, group, spread * effect + score * predictor, levels)
    return patients | {"cluster": centre, "score": predictor}


def matched(n1, n2, *, rng, risk, truth, spread, contrast="difference", distance="end"):
    """Each patient of the smaller group shares a log risk with one or more of the larger."""
    group, count = np.repeat([1, 2], [n1, n2]), min(n1, n2)
    matched_set = np.append(np.arange(n1), np.arange(n2)) % count
    levels = hazard_levels(risk, truth, contrast, distance, spread, 0.0)
    patients = _outcomes(rng, group, spread * rng.normal(size=count)[matched_set], levels)
    return patients | {"cluster": matched_set}
