"""A family of hazards for each cause, and one fit of them for each of many problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._options import DEFAULT_PIECES
from equirisk.core._types import Floats
from equirisk.core.parametric._families import FAMILIES, FittedHazard
from equirisk.core.parametric._terms import ConstantTerm, ShapedTerm, Term
from equirisk.core.question._ties import snap_rows

_ARITHMETIC = 1e-10  # the relative error of a time after a change of clock and unit


@dataclass(frozen=True)
class Fit:
    """The terms' parameters, in arrays of shape (group, term, problem)."""

    rate: Floats
    shape: Floats

    def take(self, problems: Any) -> "Fit":
        return Fit(self.rate[..., problems], self.shape[..., problems])

    def put(self, problems: Any, other: "Fit") -> None:
        self.rate[..., problems], self.shape[..., problems] = other.rate, other.shape


class Model:
    """Each cause's hazard is the sum of its terms. The model works in units of tau."""

    def __init__(self, families: Sequence[str], breaks: Sequence[float] | None, tau: float) -> None:
        if breaks is None:
            self._inner_edges = (np.arange(1, DEFAULT_PIECES + 1) / DEFAULT_PIECES).tolist()
        else:
            self._inner_edges = np.divide(breaks, tau).tolist()
        self.families = [FAMILIES[name] for name in families]
        self.n_causes, self.tau = len(families), tau
        self.terms: list[Term] = []
        for cause, family in enumerate(self.families):
            self.terms += family.terms(cause, [0.0, *self._inner_edges, np.inf])
        self.cause_of_term = np.array([term.cause for term in self.terms])
        # These two are keyed by the term's position.
        self.shaped = {i: t for i, t in enumerate(self.terms) if isinstance(t, ShapedTerm)}
        self.pieces = {i: t for i, t in enumerate(self.terms) if isinstance(t, ConstantTerm)}
        self.breaks = sorted({piece.start for piece in self.pieces.values() if 0 < piece.start < 1})
        self.runs = _runs(self.terms)

    def in_own_unit(self, groups: Sequence[Rows]) -> tuple[Rows, Rows]:
        """Divide the times by tau. An event at a break stays at that break."""
        edges = [piece.start for piece in self.pieces.values() if piece.start > 0]
        scaled = []
        for rows in groups:
            entry = None if rows.entry is None else rows.entry / self.tau
            scaled.append(snap_rows(Rows(rows.exit / self.tau, rows.to, entry), edges, _ARITHMETIC))
        return scaled[0], scaled[1]

    def unit_hazards(self, fit: Fit, time: Floats) -> Floats:
        """Each term's hazard at a rate of 1, of shape (group, term, problem, time)."""
        return self._by_term([term.hazard for _, term in self.runs], fit, time)

    def unit_cumulative_hazards(self, fit: Fit, time: Floats) -> Floats:
        return self._by_term([term.cumulative for _, term in self.runs], fit, time)

    def hazards(self, fit: Fit, time: Floats) -> Floats:
        """Each cause's hazard, of shape (group, cause, problem, time)."""
        return self._by_cause(self.unit_hazards(fit, time), fit)

    def cumulative_hazards(self, fit: Fit, time: Floats) -> Floats:
        return self._by_cause(self.unit_cumulative_hazards(fit, time), fit)

    def as_in_a_job(self, fit: Fit, origin: float = 0.0) -> list[list[Any]]:
        """The first problem's hazards by group and cause, as a job's scenario would spell them.

        Breaks are given on the data's clock, on which the model's own begins at `origin`.
        """
        breaks = [float(f"{origin + edge * self.tau:.12g}") for edge in self._inner_edges]
        hazards: list[list[Any]] = [[], []]
        for group, cause in np.ndindex(2, self.n_causes):
            terms = np.flatnonzero(self.cause_of_term == cause)
            rates = (fit.rate[group, terms, 0] / self.tau).tolist()
            fitted = FittedHazard(rates, float(fit.shape[group, terms[0], 0]), self.tau, breaks)
            hazards[group].append(self.families[cause].as_in_a_job(fitted))
        return hazards

    def _by_term(
        self, functions: Sequence[Callable[[Floats, Floats], Floats]], fit: Fit, time: Floats
    ) -> Floats:
        values = np.empty((*fit.rate.shape, time.shape[-1]), fit.rate.dtype)
        for (run, _), function in zip(self.runs, functions, strict=True):
            values[:, run] = function(fit.shape[:, run, :, None], time)
        return values

    def _by_cause(self, at_unit_rate: Floats, fit: Fit) -> Floats:
        by_term = at_unit_rate * fit.rate[..., None]
        if len(self.terms) == self.n_causes:
            return by_term
        by_cause = []
        for cause in range(self.n_causes):
            own_terms = [by_term[:, i] for i in np.flatnonzero(self.cause_of_term == cause)]
            by_cause.append(reduce(np.add, own_terms))  # in an order that no batch can change
        return np.stack(by_cause, axis=1)


def _runs(terms: Sequence[Term]) -> list[tuple[slice, Term]]:
    """Each run of terms that differ only in their cause, with one of them to stand for all.

    A run is evaluated in one call, which reads its clock once.
    """
    runs, start = [], 0
    for term, alike in groupby(replace(term, cause=0) for term in terms):
        stop = start + len(list(alike))
        runs.append((slice(start, stop), term))
        start = stop
    return runs
