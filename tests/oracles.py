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


def constrained_fit(
    events, exposure, margin, tau, scale, causes=None, signs=(1, -1), earliest=1e-3
):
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
            bounds=[(1e-12, None)] * events.size + [(earliest, 1)],
            constraints={"type": "eq", "fun": lambda x, j=j, s=sign: s * gap(x, j) / margin - 1},
            options={"ftol": 1e-13, "maxiter": 300},
        )
        for j in (range(events.shape[1]) if causes is None else causes)
        for sign in signs
        for time in (1, max(0.2, earliest))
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


def aalen_johansen(time, cause, causes, at, entry=None, weight=None):
    """Each cause's probability at one time, event time by event time."""
    weight = np.ones(len(time)) if weight is None else weight
    entered = np.full(len(time), -1.0) if entry is None else np.where(entry > 0, entry, -1.0)
    free, incidence = 1.0, np.zeros(causes)
    for now in np.unique(time[(cause > 0) & (time <= at)]):
        at_risk = weight[(entered < now) & (time >= now)].sum()
        events = [weight[(time == now) & (cause == j + 1)].sum() for j in range(causes)]
        incidence += free * np.array(events) / at_risk
        free *= 1 - sum(events) / at_risk
    return incidence


def jackknife_variance(estimate, patients):
    """The infinitesimal jackknife of a function of the patients' weights, by differences."""
    steps = np.eye(patients) * 1e-6
    return sum(((estimate(1 + step) - estimate(1 - step)) / 2e-6) ** 2 for step in steps)


def greenwood(time, cause, entry, causes, summary):
    """A summary(times, curves) of the curves, and its variance with each risk set multinomial."""
    times = np.unique(time[cause > 0])
    entered = np.full(len(time), -1.0) if entry is None else np.where(entry > 0, entry, -1.0)
    at_risk = np.array([np.sum((entered < now) & (time >= now)) for now in times])
    counts = [[np.sum((time == now) & (cause == j + 1)) for j in range(causes)] for now in times]
    hazards = np.array(counts) / at_risk[:, None]

    def value(hazards):
        free = np.cumprod(np.append(1, 1 - hazards.sum(axis=1)))[:-1]
        return summary(times, np.cumsum(free[:, None] * hazards, axis=0))

    steps = np.eye(hazards.size).reshape(-1, *hazards.shape) * 1e-6
    slopes = np.reshape([value(hazards + s) - value(hazards - s) for s in steps], hazards.shape)
    parts = zip(slopes / 2e-6, hazards, at_risk, strict=True)
    return value(hazards), sum(g @ (np.diag(h) - np.outer(h, h)) @ g / y for g, h, y in parts)


def height(times, curve, at):
    return np.append(0, curve)[np.searchsorted(times, at, "right")]


def score_statistic(x1, n1, x2, n2, difference):
    """The score test of p1 - p2 = difference, with the constrained fit found by search."""

    def slope(p2):
        p1 = p2 + difference
        return x1 / p1 - (n1 - x1) / (1 - p1) + x2 / p2 - (n2 - x2) / (1 - p2)

    low, high = max(0, -difference) + 1e-13, min(1, 1 - difference) - 1e-13
    if slope(low) < 0 or slope(high) > 0:
        p2 = low if slope(low) < 0 else high
    else:
        p2 = optimize.brentq(slope, low, high, xtol=1e-15)
    p1 = p2 + difference
    return (x1 / n1 - x2 / n2 - difference) / np.sqrt(p1 * (1 - p1) / n1 + p2 * (1 - p2) / n2)
