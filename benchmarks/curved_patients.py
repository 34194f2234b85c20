"""Patients whose group depends on a square, a logarithm, a product and codes of sites.

The covariates take few values, so that the true curves are exact sums.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

TAU = 90
TERMS = ["age", "age^2", "log(marker)", "C(site)", "sex", "age:sex"]
SITE_EFFECTS = {101: -0.4, 102: 0.6, 103: -0.2}
KINDS = pd.DataFrame(
    product(np.linspace(-1.5, 1.5, 9), [0.3, 1, 2, 6], SITE_EFFECTS, [0, 1]),
    columns=["age", "marker", "site", "sex"],
)
FRAILTY = (
    -0.5 * (KINDS.age**2 - 1)
    - 0.3 * np.log(KINDS.marker / 1.4)
    - KINDS.site.map(SITE_EFFECTS)
    - 0.4 * KINDS.age * KINDS.sex
).to_numpy()
# The frail are in the first group, which hides the second group's excess unless it is adjusted for.
SHARES = [chance / chance.sum() for chance in (expit(FRAILTY), expit(-FRAILTY))]
RATES = [np.outer(np.exp(0.7 * FRAILTY), [rate, 0.002]) for rate in (0.003, 0.005)]


def patients(n1, n2, *, rng):
    groups = []
    for group, size in enumerate((n1, n2)):
        kind = rng.choice(len(KINDS), size, p=SHARES[group])
        latent = rng.standard_exponential((size, 2)) / RATES[group][kind]
        outcome = {"time": latent.min(axis=1), "event": latent.argmin(axis=1) + 1}
        groups.append(KINDS.iloc[kind].assign(**outcome, group=group + 1))
    return pd.concat(groups, ignore_index=True)


def true_gaps():
    """The second group's excess of cause 1 in the patients of two equal groups together."""
    times, curves = np.linspace(0, TAU, 721), []
    for rates in RATES:
        total = rates.sum(axis=1)
        by_kind = (rates[:, 0] / total)[:, None] * -np.expm1(-np.outer(total, times))
        curves.append(np.mean(SHARES, axis=0) @ by_kind)
    excess = curves[1] - curves[0]
    mean = np.trapezoid(excess, times) / TAU
    return {"max": float(np.abs(excess).max()), "end": float(excess[-1]), "mean": float(mean)}
