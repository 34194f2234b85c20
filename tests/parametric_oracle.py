"""A slow, plain constrained fit of Weibull, Gompertz and piecewise hazards, in units of tau.

It imports nothing from equirisk. A cause's parameters are log rates, followed by a shape if any.
"""

import numpy as np
from scipy import optimize

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)


class Cause:
    def __init__(self, family, edges, time, happened, entry):
        """With under five events a Weibull or Gompertz hazard is constant."""
        self.family = (
            "piecewise" if family in ("constant", "piecewise") or happened.sum() < 5 else family
        )
        self.edges = np.array(edges if family == "piecewise" else [0, np.inf])
        self.time, self.events, self.entry = time, time[happened], entry
        rate = np.log((happened.sum() + 0.3) / (time - entry).sum())
        self.start = (
            np.full(len(self.edges) - 1, rate)
            if self.family == "piecewise"
            else np.array([rate, 0.01])
        )

    def hazard(self, x, t):
        if self.family == "piecewise":
            return np.exp(x)[np.searchsorted(self.edges[1:], t)]
        return np.exp(x[0] + x[1] * (np.log(t) if self.family == "weibull" else t))

    def cumulative(self, x, t):
        if self.family == "piecewise":
            return (
                np.clip(t[..., None], self.edges[:-1], self.edges[1:]) - self.edges[:-1]
            ) @ np.exp(x)
        if self.family == "weibull":
            return np.exp(x[0]) * t ** (x[1] + 1) / (x[1] + 1)
        return np.exp(x[0]) * np.expm1(x[1] * t) / x[1]

    def log_likelihood(self, x):
        at_risk = self.cumulative(x, self.time) - self.cumulative(x, self.entry)
        return np.log(self.hazard(x, self.events)).sum() - at_risk.sum()

    @property
    def bounds(self):
        shape = {"piecewise": [], "weibull": [(-0.9, 29)], "gompertz": [(-200, 50)]}[self.family]
        return [(-40, 12)] * (len(self.start) - len(shape)) + shape

    def fit(self):
        options = {"ftol": 1e-15, "gtol": 1e-9}
        return optimize.minimize(
            lambda x: -self.log_likelihood(x),
            self.start,
            bounds=self.bounds,
            options=options,
            jac="3-point",
        ).x


class Problem:
    def __init__(self, families, breaks, groups):
        self.breaks, edges = [b for b in breaks if b < 1], [0, *breaks, np.inf]
        self.causes = [
            Cause(family, edges, time, cause == j + 1, 0 * time if entry is None else entry)
            for time, cause, entry in groups
            for j, family in enumerate(families)
        ]
        self.count = len(families)
        self.cuts = np.cumsum([len(cause.start) for cause in self.causes])[:-1]

    def log_likelihood(self, x):
        return sum(
            c.log_likelihood(p) for c, p in zip(self.causes, np.split(x, self.cuts), strict=True)
        )

    def difference(self, x, j, end, scale):
        pairs = list(zip(self.causes, np.split(x, self.cuts), strict=True))
        mesh = np.unique(
            [
                *(end * 0.25 ** np.arange(3, 110)),
                *np.linspace(0, end, 17),
                *(b for b in self.breaks if b < end),
            ]
        )
        half = np.diff(mesh)[:, None] / 2
        t = mesh[:-1, None] + half * (1 + NODES)
        values = []
        for group in (pairs[: self.count], pairs[self.count :]):
            cause, p = group[j]
            if scale == "intensity":
                values.append(cause.hazard(p, np.array(end)))
            else:
                free = np.exp(-sum(c.cumulative(q, t) for c, q in group))
                values.append((cause.hazard(p, t) * free * half * WEIGHTS).sum())
        return values[0] - values[1]

    def constrained(self, margin, scale, first, times=(1, 0.4, 0.05)):
        """The best log-likelihood that SLSQP finds from each cause, sign, span and time."""
        estimate = np.concatenate([cause.fit() for cause in self.causes])
        bounds = [bound for cause in self.causes for bound in cause.bounds]
        edges = [first, *(b for b in self.breaks if b > first), 1]
        best = -np.inf
        for j, sign, span in np.ndindex(self.count, 2, len(edges) - 1):
            low, high = edges[span] + 1e-9, edges[span + 1]

            def miss(x, j=j, sign=1 - 2 * sign):
                return sign * self.difference(x[:-1], j, x[-1], scale) / margin - 1

            for share in times if span == 0 else times[:1]:
                found = optimize.minimize(
                    lambda x: -self.log_likelihood(x[:-1]),
                    np.append(
                        np.maximum(estimate, [-4 if b[0] == -40 else b[0] for b in bounds]),
                        low + share * (high - low),
                    ),
                    method="SLSQP",
                    bounds=[*bounds, (low, high)],
                    constraints={"type": "eq", "fun": miss},
                    options={"ftol": 1e-12, "maxiter": 200},
                )
                if abs(miss(found.x)) < 1e-9:
                    best = max(best, -found.fun)
        return best


def hard_case(number):
    """Small groups, few or no events, steep shapes, curves that level off, late entry."""
    rng = np.random.default_rng([15, number])
    count = rng.integers(1, 4)
    kinds = ["weibull", "gompertz", "piecewise", "constant"]
    families = (
        [kinds[number % 3]] * count if number % 4 else list(map(str, rng.choice(kinds[:3], count)))
    )
    shapes, rates = np.exp(rng.normal(0, 0.6, count)), np.exp(rng.uniform(-3.5, 0.8, count))
    groups = []
    for _ in range(2):
        size = rng.choice([15, 40, 150])
        latent = (rng.exponential(size=(size, count)) / rates * rng.uniform(0.8, 1.2, count)) ** (
            1 / shapes
        )
        last = np.minimum(rng.exponential(3, size), rng.choice([1, 2.5]))
        time = np.minimum(latent.min(axis=1), last)
        entry = time * rng.uniform(-1, 0.5, size).clip(0) if number % 7 == 0 else None
        groups.append((time, np.where(time < last, latent.argmin(axis=1) + 1, 0), entry))
    scale = "intensity" if number % 5 == 0 else "probability"
    breaks = [0.1, 0.45] if "piecewise" in families else []
    return families, breaks, groups, scale, rng.uniform(0.03, 0.3)
