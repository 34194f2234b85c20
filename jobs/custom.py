"""A generator and a test of your own. custom.toml names them; edit both files as you like."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri


def frailty(n1, n2, *, rng, gap, variance=0.5, risk=0.25, by=90):
    """Two causes that share a gamma frailty. By time `by`, group 2's risk is higher by `gap`.

    Take all random numbers from `rng`. The job's censoring is applied to what you return.
    """
    group = np.repeat([1, 2], [n1, n2])
    event_free = 1 - np.where(group == 1, risk, risk + gap)
    rate = (event_free**-variance - 1) / (variance * by)
    frail = rng.gamma(1 / variance, variance, n1 + n2)
    time = rng.exponential(1 / (rate * frail))
    event = rng.choice([1, 2], n1 + n2, p=[0.7, 0.3])
    return pd.DataFrame({"time": time, "event": event, "group": group})


def risk_test(patients, *, margin, tau, alpha, rng):
    """Two one-sided Wald tests of the risk of any event by tau, for complete follow-up."""
    time, event, group = (patients[name].to_numpy() for name in ("time", "event", "group"))
    if np.any((event == 0) & (time < tau)):
        raise ValueError("this test cannot handle censoring before tau")
    by_tau = (event > 0) & (time <= tau)
    first, second = by_tau[group == 1], by_tau[group == 2]
    estimate = second.mean() - first.mean()
    se = np.sqrt(first.var() / len(first) + second.var() / len(second))
    reach = ndtri(1 - alpha / 2) * se
    return {
        "p_value": ndtr((abs(estimate) - margin) / se),
        "estimate": estimate,
        "lower": estimate - reach,
        "upper": estimate + reach,
        "se": se,  # any further number is stored too
    }
