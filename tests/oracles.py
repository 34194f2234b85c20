"""Slow, plain versions of the statistics. They import nothing from equirisk."""

import numpy as np
from scipy import optimize, special


def patients(rng, n, rates, dropout=0.0, end=np.inf):
    """One group, patient by patient: times, and causes from 1 with 0 for censored."""
    with np.errstate(divide="ignore"):
        latent = rng.standard_exponential((n, len(rates))) / np.asarray(rates, float)
        leaves = np.minimum(rng.standard_exponential(n) / np.float64(dropout), end)
    first = latent.min(axis=1)
    return np.minimum(first, leaves), np.where(first <= leaves, latent.argmin(axis=1) + 1, 0)


def summaries(rng, replicates, n, rates, dropout=0.0, end=np.inf):
    """Counts by cause, time at risk and dropouts of many simulated groups."""
    time, cause = (
        a.reshape(replicates, n) for a in patients(rng, replicates * n, rates, dropout, end)
    )
    counts = np.stack([(cause == j + 1).sum(axis=1) for j in range(len(rates))], axis=1)
    return counts, time.sum(axis=1), ((cause == 0) & (time < end)).sum(axis=1)


def curves(rates, times):
    """Shape (cause, time)."""
    total = np.sum(rates)
    if total == 0:
        return np.zeros((len(rates), len(times)))
    return np.outer(np.asarray(rates) / total, 1 - np.exp(-total * np.asarray(times)))


def probability_distance(rates, tau, points=200):
    times = np.linspace(0, tau, points)
    return np.abs(curves(rates[0], times) - curves(rates[1], times)).max()


def intensity_distance(rates, tau=None):
    return np.abs(np.subtract(*rates)).max()


def log_likelihood(events, exposure, rates):
    return np.sum(special.xlogy(events, rates) - np.asarray(rates) * np.asarray(exposure)[:, None])


def constrained_fit(events, exposure, margin, tau, scale, causes=None):
    """SLSQP on every cause and sign, with the time of the gap as one more unknown."""
    events, exposure = np.asarray(events, float), np.asarray(exposure, float)
    unit = (events + 1) / exposure[:, None]

    def rates_of(x):
        return x[:-1].reshape(events.shape) * unit

    def gap(x, cause):
        first, second = rates_of(x)
        if scale == "intensity":
            return first[cause] - second[cause]
        return (curves(first, [x[-1] * tau]) - curves(second, [x[-1] * tau]))[cause, 0]

    fits = [
        optimize.minimize(
            lambda x: -log_likelihood(events, exposure, rates_of(x)),
            np.append(np.ones(events.size), time),
            method="SLSQP",
            bounds=[(1e-12, None)] * events.size + [(1e-3, 1)],
            constraints={"type": "eq", "fun": lambda x, j=j, s=sign: s * gap(x, j) / margin - 1},
            options={"ftol": 1e-13, "maxiter": 300},
        )
        for j in (range(events.shape[1]) if causes is None else causes)
        for sign in (1, -1)
        for time in (1, 0.2)
    ]
    return rates_of(min((fit for fit in fits if fit.success), key=lambda fit: fit.fun).x)


def bootstrap_p_value(rng, sizes, null_rates, dropout, end, distance, observed, draws):
    estimates = []
    for n, rates, rate in zip(sizes, null_rates, dropout, strict=True):
        counts, exposure, _ = summaries(rng, draws, n, rates, rate, end)
        estimates.append(counts / exposure[:, None])
    return np.mean([distance(pair) <= observed for pair in zip(*estimates, strict=True)])


def algorithm_1(rng, sizes, events, exposure, dropouts, end, margin, tau, scale, draws):
    """The statistic and p-value of the constrained bootstrap."""
    distance = probability_distance if scale == "probability" else intensity_distance
    rates = np.divide(events, np.array(exposure)[:, None])
    observed = distance(rates, tau)
    null = rates if observed >= margin else constrained_fit(events, exposure, margin, tau, scale)
    dropout = np.divide(dropouts, exposure)
    return observed, bootstrap_p_value(
        rng, sizes, null, dropout, end, lambda pair: distance(pair, tau), observed, draws
    )


def per_cause_p_values(rng, sizes, events, exposure, dropouts, end, margins, draws):
    rates = np.divide(events, np.array(exposure)[:, None])
    p_values = []
    for j, margin in enumerate(margins):
        gap = abs(rates[0, j] - rates[1, j])
        null = (
            rates
            if gap >= margin
            else constrained_fit(events, exposure, margin, 1, "intensity", [j])
        )
        dropout = np.divide(dropouts, exposure)
        p_values.append(
            bootstrap_p_value(
                rng, sizes, null, dropout, end, lambda r, j=j: abs(r[0][j] - r[1][j]), gap, draws
            )
        )
    return np.array(p_values)


def delta_method(events, exposure, tau):
    """Differences and standard errors on a fine grid, with numerical derivatives."""
    times = np.unique([np.linspace(tau * 1e-4, tau, 20_000), np.geomspace(tau * 1e-4, tau, 20_000)])
    difference, variance = 0, 0
    for sign, counts, time_at_risk in zip((1, -1), events, exposure, strict=True):
        rates = np.array(counts) / time_at_risk
        difference = difference + sign * curves(rates, times)
        for step, count in zip(np.eye(len(counts)) * 1e-3 / time_at_risk, counts, strict=True):
            slope = (curves(rates + step, times) - curves(rates - step, times)) / (2 * step.sum())
            variance = variance + slope**2 * (count or 0.5) / time_at_risk**2
    return difference, np.sqrt(variance + 1e-300)
