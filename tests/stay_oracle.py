"""A slow, plain version of the nonparametric test for any states, weights and times of entry.

It imports nothing from equirisk. A group is a DataFrame of stays with the columns id, entry, time,
state, event and weight. States are numbered from 0, and an event of 0 is censored.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import oracles


def after_landmark(stays, landmark):
    moved = stays[(stays.time <= landmark) & (stays.event > 0) & (stays.event != stays.state)]
    kept = stays[(stays.time > landmark) & ~stays.id.isin(moved.id)]
    return kept.assign(entry=kept.entry.clip(lower=landmark))


def adjusted(arms, baseline):
    """Divide the weights by the chance of the own arm, from a multinomial model of `baseline`."""
    first = [stays.groupby("id").first() for stays in arms]
    arm = np.repeat(range(len(arms)), list(map(len, first)))
    first = pd.concat(first)
    x = np.column_stack([np.ones(len(arm)), baseline[first.index]])

    def chances(b):
        return special.softmax(x @ np.column_stack([np.zeros(2), b.reshape(2, -1)]), axis=1)

    def score(b):
        residuals = (arm[:, None] == np.arange(len(arms))) - chances(b)
        return (x.T @ (first.weight.to_numpy()[:, None] * residuals))[:, 1:].ravel()

    fit = optimize.root(score, np.zeros(2 * len(arms) - 2), tol=1e-12).x
    own = pd.Series(chances(fit)[np.arange(len(arm)), arm], first.index)
    return [stays.assign(weight=stays.weight / own[stays.id].to_numpy()) for stays in arms]


class Curves:
    """One group's probabilities after each of `times`, and every patient's influence on them.

    The influences are derivatives in each patient's weight, taken with a complex step. For
    Greenwood's variance, each patient at each time counts as another one.
    """

    def __init__(self, stays, n_states, origin, tau, greenwood=False):
        self.origin, self.tau, self.n_states = origin, tau, n_states
        self.entry, self.time, self.state, self.event, self.weight = (
            stays[name].to_numpy() for name in ("entry", "time", "state", "event", "weight")
        )
        patient = pd.factorize(stays.id)[0]
        self.n = patient.max() + 1
        self.entry = np.where((self.entry <= origin) & ~stays.id.duplicated(), -1, self.entry)
        moves = (self.event > 0) & (self.event != self.state) & (self.time <= tau)
        self.times = np.unique(self.time[moves])
        n_units = self.n * max(len(self.times), 1) if greenwood else self.n

        def weights(rows, step):
            unit = patient[rows] + (self.n * step if greenwood else 0)
            return self.weight[rows] * (1 + 1e-30j * (unit == np.arange(n_units)[:, None]))

        first = self.at_risk(self.times[0] if len(self.times) else tau)
        p = np.stack(
            [weights(first & (self.state == h), 0).sum(1) for h in range(n_states)], axis=1
        )
        history = [p / p.sum(axis=1, keepdims=True)]
        for step, now in enumerate(self.times):
            p = history[-1].copy()
            for row in np.flatnonzero(moves & (self.time == now)):
                h, j = self.state[row], self.event[row]
                at_risk = weights(self.at_risk(now) & (self.state == h), step).sum(axis=1)
                flow = history[-1][:, h] * weights([row], step)[:, 0] / at_risk
                p[:, h] -= flow
                p[:, j] += flow
            history.append(p)
        self.probability, self.influence = np.real(history)[:, 0], np.imag(history) / 1e-30

    def at_risk(self, now):
        return (self.entry < now) & (now <= self.time)

    def at(self, now, state):
        step = np.searchsorted(self.times, now, "right")
        return self.probability[step, state], (self.influence[step, :, state] ** 2).sum()

    def mean(self, state):
        lengths = np.diff([self.origin, *self.times, self.tau]) / (self.tau - self.origin)
        influence = lengths @ self.influence[:, :, state]
        return lengths @ self.probability[:, state], influence @ influence

    def look(self, now, transient, side="left"):
        """The size of one further event just before `now`, and whether too few are at risk."""
        p = self.probability[np.searchsorted(self.times, now, side)]
        heaviest = self.weight[self.entry < self.tau].max()
        size, too_few = 0.0, False
        for h in transient:
            own, held = self.at_risk(now) & (self.state == h), p[h] * (p[h] > 1e-12)
            size = max(size, held * heaviest / max(self.weight[own].sum(), heaviest))
            if not own.any():
                too_few |= held > 0.05 - 1e-12 or (held > 0 and not self.at_risk(now).any())
            elif own.sum() < 5:
                too_few |= held / own.sum() > max(0.05, 2 / self.n)
        return size, too_few


def nonparametric(groups, n_states, tested, origin, tau, margin, distance, one_sided):
    """Return the distance and the p-value, which is 1 where too few are at risk."""
    is_plain = all(stays.weight.nunique() == 1 and not stays.state.any() for stays in groups)
    curves = [Curves(stays, n_states, origin, tau, greenwood=is_plain) for stays in groups]
    both = pd.concat(groups)
    starts = np.unique([origin, *curves[0].times, *curves[1].times])
    marks = np.unique([*both.entry, *both.time, tau])
    marks = marks[(origin < marks) & (marks <= tau)]
    transient = set(both.state)
    looks = np.array(
        [[*(c.look(t, transient) for t in marks), c.look(tau, transient, "right")] for c in curves]
    )
    # On each step, the largest event that could have happened by the step's end.
    ends = [*np.searchsorted(marks, starts[1:]), len(marks)]
    further = np.maximum.accumulate(looks[..., 0], axis=1)[:, ends]

    compared = []
    for state in tested:
        if distance == "mean":
            sizes = (further * (tau - starts) / (tau - origin)).max(axis=1)
            compared.append([(*c.mean(state), w) for c, w in zip(curves, sizes, strict=True)])
            continue
        for step in range(len(starts)) if distance == "max" else [len(starts) - 1]:
            pairs = zip(curves, further[:, step], strict=True)
            compared.append([(*c.at(starts[step], state), w) for c, w in pairs])

    gaps, scores = [], []
    for pair in compared:
        counts = []
        for p, variance, w in pair:
            size = (p * (1 - p) + w) / (variance + w * w)
            counts.append((np.clip(p, 0, 1) * size, size))
        for high in [1] if one_sided else [0, 1]:
            gaps.append(pair[high][0] - pair[1 - high][0])
            scores.append(oracles.score_statistic(*counts[high], *counts[1 - high], margin))
    return max(gaps), 1.0 if looks[..., 1].any() else stats.norm.cdf(max(scores))
