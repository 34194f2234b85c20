"""A family of hazards for each cause, and one fit of them for each of many problems."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.parametric._terms import Gompertz, Piece, Shaped, Term, Weibull

DEFAULT_PIECES = 3  # of equal length up to tau; what follows tau gets one more


@dataclass(frozen=True)
class Fit:
    """Arrays of shape (group, term, problem)."""

    rate: Floats
    shape: Floats

    def take(self, problems: Any) -> "Fit":
        return Fit(self.rate[..., problems], self.shape[..., problems])

    def put(self, problems: Any, other: "Fit") -> None:
        self.rate[..., problems], self.shape[..., problems] = other.rate, other.shape


class Model:
    def __init__(self, families: Sequence[str], breaks: Sequence[float] | None, tau: float) -> None:
        equal = np.arange(1, DEFAULT_PIECES + 1) / DEFAULT_PIECES
        edges = [0.0, *(equal if breaks is None else np.divide(breaks, tau)).tolist(), np.inf]
        self.families, self.causes, self.tau = families, len(families), tau
        self.terms: list[Term] = []
        for cause, family in enumerate(families):
            if family == "piecewise":
                self.terms += [Piece(cause, start, stop) for start, stop in pairwise(edges)]
            else:
                self.terms.append(
                    {"constant": Piece, "weibull": Weibull, "gompertz": Gompertz}[family](cause)
                )
        self.cause_of = np.array([term.cause for term in self.terms])
        self.shaped = {p: term for p, term in enumerate(self.terms) if isinstance(term, Shaped)}
        self.breaks = [edge for edge in edges if 0 < edge < 1 and "piecewise" in families]

    def by_term(self, function: str, fit: Fit, time: Floats) -> Floats:
        """Evaluate `hazard` or `cumulative` without the rates: (group, term, problem, time)."""
        values = np.empty((*fit.rate.shape, time.shape[-1]))
        for p, term in enumerate(self.terms):
            values[:, p] = getattr(term, function)(fit.shape[:, p, :, None], time)
        return values

    def by_cause(self, function: str, fit: Fit, time: Floats) -> Floats:
        """The same with the rates, summed to (group, cause, problem, time)."""
        terms = self.by_term(function, fit, time)
        terms *= fit.rate[..., None]
        if len(self.terms) == self.causes:
            return terms
        own = (np.flatnonzero(self.cause_of == cause) for cause in range(self.causes))
        return np.stack(
            [reduce(np.add, (terms[:, p] for p in positions)) for positions in own], axis=1
        )

    def plain(self, fit: Fit) -> list[list[Any]]:
        """The first problem's hazards by group and cause, as a job's scenario would spell them."""
        return [[self._plain(fit, g, cause) for cause in range(self.causes)] for g in (0, 1)]

    def _plain(self, fit: Fit, group: int, cause: int) -> Any:
        own, family = np.flatnonzero(self.cause_of == cause), self.families[cause]
        rates, shape = (
            (fit.rate[group, own, 0] / self.tau).tolist(),
            float(fit.shape[group, own[0], 0]),
        )
        if family == "piecewise":
            pieces = [
                term for term in self.terms if isinstance(term, Piece) and term.cause == cause
            ]
            breaks = [float(f"{piece.start * self.tau:.12g}") for piece in pieces[1:]]
            return {"type": family, "breaks": breaks, "rates": rates}
        if family == "constant" or not shape:
            return rates[0]
        if family == "gompertz":
            return {"type": family, "shape": shape / self.tau, "rate": rates[0]}
        scale = self.tau * (rates[0] * self.tau / (shape + 1)) ** (-1 / (shape + 1))
        return {"type": family, "shape": shape + 1, "scale": scale}
