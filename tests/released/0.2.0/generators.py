"""The generators of the frozen jobs beside this file. An edit would change their fingerprints."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, optimize

TAU = 90
TIMES = np.linspace(0, TAU, 361)
WELL, ILL, DEAD = 1, 2, 3


def _summary(excess, distance):
    """Reduce differences by time and state to one of equirisk's distances."""
    mean = np.trapezoid(excess, TIMES, axis=0) / TAU
    return np.abs({"max": excess, "end": excess[-1], "mean": mean}[distance]).max()


def _rates(factor, recovery):
    """From well, ill and dead to each; `factor` multiplies the rate of falling ill."""
    return np.array([[0, 0.015 * factor, 0.002], [recovery, 0, 0.02], [0, 0, 0]])


def _occupancy(rates, frailties):
    total = 0
    for frailty in frailties:
        step = linalg.expm((rates - np.diag(rates.sum(axis=1))) * frailty * TIMES[1])
        total += np.array([np.linalg.matrix_power(step, k)[0, 1:] for k in range(len(TIMES))])
    return total / len(frailties)


@cache
def _illness_factor(gap, recovery, frailties, distance):
    def miss(factor):
        first, second = (_occupancy(_rates(f, recovery), frailties) for f in (1, factor))
        return _summary(second - first, distance) - gap

    return optimize.brentq(miss, 1, 20)


def illness_death(n1, n2, *, rng, gap, recovery=0.0, frailties=(1.0,), distance="max"):
    """A row for each stay. Patients who differ in frailty make the process non-Markov."""
    factor = _illness_factor(gap, recovery, tuple(frailties), distance)
    rates = np.array([_rates(1, recovery), _rates(factor, recovery)])
    group, frailty = np.repeat([1, 2], [n1, n2]), rng.choice(frailties, n1 + n2)
    patient, state, time = np.arange(n1 + n2), np.full(n1 + n2, WELL), np.zeros(n1 + n2)
    stays = []
    while len(patient):
        own = rates[group[patient] - 1, state - 1] * frailty[patient, None]
        with np.errstate(divide="ignore"):
            latent = rng.standard_exponential(own.shape) / own
        time, state = time + latent.min(axis=1), latent.argmin(axis=1) + 1
        stays.append((patient, group[patient], time, state))
        goes_on = (state != DEAD) & (time <= TAU)
        patient, state, time = patient[goes_on], state[goes_on], time[goes_on]
    columns = map(np.concatenate, zip(*stays, strict=True))
    return pd.DataFrame(dict(zip(["id", "group", "time", "event"], columns, strict=True)))


def _hazards(base, score, urban, factor):
    risk = base * np.exp(0.6 * score + 0.5 * urban)
    return np.stack([factor * risk, 0.4 * risk], axis=-1)


@cache
def _treatment_factor(gap, base, shift):
    """Over the population of both groups, which are of one size."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    score = np.concatenate([nodes + side * shift / 2 for side in (1, -1) for _ in (0, 1)])
    urban = np.tile(np.repeat([0, 1], len(nodes)), 2)
    share = np.outer([0.4, 0.6, 0.6, 0.4], weights / weights.sum()).ravel() / 2

    def curves(factor):
        hazards = _hazards(base, score, urban, factor)
        total = hazards.sum(axis=1)
        return (-np.expm1(-np.outer(TIMES, total)) * share / total) @ hazards

    return optimize.brentq(lambda f: _summary(curves(f) - curves(1), "max") - gap, 1, 50)


def confounded(n1, n2, *, rng, gap, base, shift):
    """Group 2 has the worse treatment and the healthier patients, which hides the difference."""
    second = np.repeat([0, 1], [n1, n2])
    score = rng.normal(shift * (0.5 - second))
    urban = rng.random(n1 + n2) < np.where(second, 0.4, 0.6)
    hazards = _hazards(base, score, urban, _treatment_factor(gap, base, shift) ** second)
    latent = rng.standard_exponential(hazards.shape) / hazards
    odds_of_first = np.exp(shift * score) * np.where(urban, 1.5, 1 / 1.5)
    return pd.DataFrame(
        {
            "time": latent.min(axis=1),
            "event": latent.argmin(axis=1) + 1,
            "group": second + 1,
            "score": score,
            "site": np.where(urban, "urban", "rural"),
            "weight": 1 + np.where(second, odds_of_first, 1 / odds_of_first),
        }
    )
