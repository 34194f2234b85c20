"""Quantile functions that turn a standard normal score into a count or a sum of times.

Each is a short polynomial in the score with no set-up per parameter, which is why they are
several times faster than `Generator.binomial` and cost the same at any sample size.
"""

import numpy as np
from scipy import special

from equirisk.core._types import Flags, Floats

_EXACT_GAMMA_BELOW = 30
_EXACT_WALK_UP_TO = 1e5  # trials, and one over p


def binomial_quantile(score: Floats, trials: Floats, p: Floats) -> Floats:
    """Return the smallest count whose Binomial(trials, p) distribution function reaches Phi(score).

    An asymptotic expansion gives the count unless it lands within its own error of a whole
    number; the distribution function settles those few. The result is exact either way.
    `p` is in double precision; the arithmetic takes the precision of `score`.
    """
    precision = score.dtype
    share, unit_variance = p.astype(precision), (p * (1 - p)).astype(precision)
    shift, skew = (1 + share) / 3, (0.5 - share) / 3
    linear, cubic = (7 * unit_variance - 1) / 36, (-0.5 - unit_variance) / 36
    mean = trials * share
    variance = trials * unit_variance
    square = score * score
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # mean + sd w + shift + skew w^2 + (linear w + cubic w^3) / sd
        smooth = cubic * square
        smooth += linear
        smooth += variance
        smooth *= score
        smooth /= np.sqrt(variance)
        smooth += skew * square
        smooth += shift
        smooth += mean
        count = np.floor(smooth)

        # A bound on the error of the expansion (tests search for a breach), plus its rounding.
        error = square * square
        error += 4
        error /= variance
        error *= 1 / 80
        error += mean * (4 * np.finfo(precision).eps) + 1e-5
        smooth -= count
        smooth -= 0.5
        np.abs(smooth, out=smooth)
        smooth += error
        doubtful = np.flatnonzero(~(smooth < 0.5))
    if doubtful.size:
        at = np.unravel_index(doubtful, score.shape)
        count[at] = _settle(
            count[at],
            special.ndtr(score[at].astype(float)),
            np.broadcast_to(trials, score.shape)[at].astype(float),
            np.broadcast_to(p, score.shape)[at],
        )
    return count


def _settle(guess: Floats, level: Floats, trials: Floats, p: Floats) -> Floats:
    """Walk from a guess to the exact binomial quantile."""
    # With almost no spread the expansion says nothing; the count is then near its mean.
    count = np.where(trials * p * (1 - p) > 0.25, np.clip(guess, 0, trials), np.rint(trials * p))
    rows = np.flatnonzero((trials > 0) & (p > 0) & (p < 1))
    k, n, p, level = count[rows], trials[rows], p[rows], level[rows]
    mass = np.exp(
        special.gammaln(n + 1)
        - special.gammaln(k + 1)
        - special.gammaln(n - k + 1)
        + k * np.log(p)
        + (n - k) * np.log1p(-p)
    )
    odds = p / (1 - p)
    excess = np.where(k < n, special.betainc(n - k, k + 1, 1 - p), 1) - level
    # There 1 - p and the gamma functions have lost their digits, and the walk would not end.
    coarse = np.flatnonzero((n > _EXACT_WALK_UP_TO) | (p < 1 / _EXACT_WALK_UP_TO))
    if coarse.size:
        count[rows[coarse]] = _search(k[coarse], level[coarse], n[coarse], p[coarse])
        rows, k, n, odds, mass, excess = (
            np.delete(a, coarse) for a in (rows, k, n, odds, mass, excess)
        )
    while rows.size:
        up = (excess < 0) & (k < n)
        moving = np.flatnonzero(up | ((excess >= mass) & (k > 0)))
        rows, up = rows[moving], up[moving]
        k, n, odds, mass, excess = (array[moving] for array in (k, n, odds, mass, excess))
        following = mass * np.where(up, odds * (n - k) / (k + 1), k / (odds * (n - k + 1)))
        excess += np.where(up, following, -mass)
        k += np.where(up, 1, -1)
        mass = following
        count[rows] = k
    return count


def _search(guess: Floats, level: Floats, trials: Floats, p: Floats) -> Floats:
    """Step from a guess to the quantile by the upper tail, which needs no 1 - p."""

    def reaches(k: Floats) -> Flags:
        tail = special.betainc(np.maximum(k, 0) + 1, np.maximum(trials - k, 1), p)
        return (k >= trials) | ((k >= 0) & (tail <= 1 - level))

    while (short := ~reaches(guess)).any():
        guess = guess + short
    while (over := reaches(guess - 1)).any():
        guess = guess - over
    return guess


def gamma_quantile(score: Floats, shape: int | Floats) -> Floats:
    """Return the Gamma(shape, 1) quantile at Phi(score), for one shape or for one a score."""
    value = _gamma_expansion(score, shape)
    if np.min(shape) < _EXACT_GAMMA_BELOW:
        shapes = np.broadcast_to(shape, score.shape)
        small = shapes < _EXACT_GAMMA_BELOW
        value[small] = special.gammaincinv(shapes[small], special.ndtr(score[small].astype(float)))
    return value


def _gamma_expansion(score: Floats, shape: int | Floats) -> Floats:
    """The Cornish-Fisher expansion of that quantile, a polynomial of degree five in the score."""
    root = shape**0.5
    third, fourth, fifth = 1 / (36 * root), 1 / (810 * shape), 1 / (38880 * shape * root)
    value = score * (9 * fifth)
    for coefficient in (
        -3 * fourth,
        third + 256 * fifth,
        1 / 3 - 7 * fourth,
        root - 7 * third - 433 * fifth,
    ):
        value += coefficient
        value *= score
    value += shape - 1 / 3 + 16 * fourth
    return value


def truncated_sum_terms(rate: Floats) -> Floats:
    """Cornish-Fisher terms, from five cumulants, for exponentials truncated to (0, 1)."""
    small = rate < 0.1  # the closed forms cancel there, so a series takes over
    safe = np.where(small, 1.0, rate)
    tail = np.exp(-safe) / -np.expm1(-safe)
    slope, odd = tail * (1 + tail), 1 + 2 * tail
    mean, variance, third, fourth, fifth = (
        np.where(small, series, closed)
        for series, closed in (
            (1 / 2 - rate / 12 + rate**3 / 720, 1 / safe - tail),
            (1 / 12 - rate**2 / 240 + rate**4 / 6048, 1 / safe**2 - slope),
            (rate / 120 - rate**3 / 1512, 2 / safe**3 - slope * odd),
            (rate**2 / 504 - 1 / 120, 6 / safe**4 - slope * (1 + 6 * slope)),
            (rate**3 / 1440 - rate / 252, 24 / safe**5 - slope * odd * (1 + 12 * slope)),
        )
    )
    sd = np.sqrt(variance)
    skew, kurtosis, hyper = third / sd**3, fourth / sd**4, fifth / sd**5
    corrections = [
        skew / 6,
        5 * skew**2 / 36 - kurtosis / 8,
        kurtosis / 24 - skew**2 / 18,
        hyper / 40 - skew * kurtosis / 12 + 17 * skew**3 / 324,
        5 * skew * kurtosis / 24 - hyper / 20 - 53 * skew**3 / 324,
        hyper / 120 - skew * kurtosis / 24 + skew**3 / 27,
    ]
    return np.stack([mean, sd, *(sd * term for term in corrections)])


def truncated_sum_quantile(score: Floats, count: Floats, terms: Floats) -> Floats:
    """Approximate the quantile of a sum of `count` truncated exponentials; 0 terms give NaN."""
    mean, sd, skew, linear, cubic, constant, quadratic, quartic = terms.astype(score.dtype)
    square = score * score
    with np.errstate(divide="ignore", invalid="ignore"):
        total = (sd * count + linear + cubic * square) * score / np.sqrt(count)
        total += (constant + (quadratic + quartic * square) * square) / count
        total += mean * count + skew * (square - 1)
    return total
