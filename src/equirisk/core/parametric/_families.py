"""The families of hazards that `--model` can name. Each is one record, with its terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.parametric._terms import ConstantTerm, Exposure, ShapedTerm, Term

_SMALLEST_POWER = 1e-9  # stands for a Gompertz shape of 0, by which nothing can be divided


@dataclass(frozen=True)
class Weibull(ShapedTerm):
    """The hazard t^shape. The usual Weibull shape is one more."""

    may_be_infinite_at_0: ClassVar[bool] = True

    def clock(self, time: Floats) -> Floats:
        return np.log(np.maximum(time, 1e-300))

    def clock_speed(self, time: Floats) -> Floats | float:
        return 1 / time

    def power(self, shape: Floats) -> Floats:
        return shape + 1

    def shape_limits(self, last_time: Floats) -> tuple[Any, Any]:
        highest_power = np.minimum(30, 300 / np.maximum(np.abs(self.clock(last_time)), 1))
        return -0.9, highest_power - 1

    def exponential_and_growth(self, exponent: Floats) -> tuple[Floats, Floats]:
        exponential = np.exp(exponent)
        return exponential, exponential

    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        return np.exp(np.log(cumulative * (shape + 1)) / (shape + 1))


@dataclass(frozen=True)
class Gompertz(ShapedTerm):
    """The hazard exp(shape * t)."""

    def clock(self, time: Floats) -> Floats:
        return time

    def clock_speed(self, time: Floats) -> Floats | float:
        return 1.0

    def power(self, shape: Floats) -> Floats:
        return np.where(np.abs(shape) < _SMALLEST_POWER, _SMALLEST_POWER, shape)

    def shape_limits(self, last_time: Floats) -> tuple[Any, Any]:
        return -500.0, 100 / np.maximum(last_time, 1)

    def exponential_and_growth(self, exponent: Floats) -> tuple[Floats, Floats]:
        growth = np.expm1(exponent)
        return growth + 1, growth

    def time_to(self, shape: Floats, cumulative: Floats) -> Floats:
        power = self.power(shape)
        return np.log1p(np.maximum(cumulative * power, -1)) / power

    def exposure(self, shape: Floats, exits: Floats, entries: Floats | None) -> Exposure:
        """Near a shape of 0 the derivatives cancel, and their Taylor series takes over."""
        exposure, first_derivative, second_derivative = super().exposure(shape, exits, entries)
        flat = np.flatnonzero(np.abs(shape) * exits.max(axis=1) < 1e-3)
        if flat.size:
            starts = 0.0 if entries is None else entries[flat]
            # The integrals of t, t^2 and t^3 over all time at risk.
            m1, m2, m3 = ((exits[flat] ** k - starts**k).sum(axis=1) / k for k in (2, 3, 4))
            first_derivative[flat] = m1 + shape[flat] * (m2 + shape[flat] * m3 / 2)
            second_derivative[flat] = m2 + shape[flat] * m3
        return exposure, first_derivative, second_derivative


@dataclass(frozen=True)
class FittedHazard:
    """One cause's fit in one group, with what is needed to put it in the data's unit of time."""

    rates: list[float]  # one for each term, for each unit of the data's time
    shape: float  # of the first term, with time in units of tau
    tau: float  # on the model's own clock
    breaks: list[float]  # on the data's clock


@dataclass(frozen=True)
class Family:
    title: str  # as it stands before "hazards" in a sentence
    terms: Callable[[int, Sequence[float]], list[Term]]  # for a cause, given the pieces' edges
    as_in_a_job: Callable[[FittedHazard], Any]  # as a job's scenario would spell the fit
    shaped_term: type[ShapedTerm] | None = None

    @classmethod
    def with_shape(
        cls, title: str, term: type[ShapedTerm], as_in_a_job: Callable[[FittedHazard], Any]
    ) -> "Family":
        """A family of one term. Where its shape could not be fitted, it is a constant."""
        return cls(
            title,
            lambda cause, edges: [term(cause)],
            lambda fitted: as_in_a_job(fitted) if fitted.shape else fitted.rates[0],
            term,
        )

    @property
    def may_be_infinite_at_0(self) -> bool:
        return self.shaped_term is not None and self.shaped_term.may_be_infinite_at_0


def _pieces(cause: int, edges: Sequence[float]) -> list[Term]:
    return [ConstantTerm(cause, start, stop) for start, stop in pairwise(edges)]


def _piecewise_in_a_job(fitted: FittedHazard) -> Any:
    return {"type": "piecewise", "breaks": fitted.breaks, "rates": fitted.rates}


def _weibull_in_a_job(fitted: FittedHazard) -> Any:
    """The cumulative hazard at tau is rate tau / power, which must equal (tau / scale)^power."""
    power = fitted.shape + 1
    scale = fitted.tau * (fitted.rates[0] * fitted.tau / power) ** (-1 / power)
    return {"type": "weibull", "shape": power, "scale": scale}


def _gompertz_in_a_job(fitted: FittedHazard) -> Any:
    return {"type": "gompertz", "shape": fitted.shape / fitted.tau, "rate": fitted.rates[0]}


FAMILIES = {
    "constant": Family(
        "constant", lambda cause, edges: [ConstantTerm(cause)], lambda fitted: fitted.rates[0]
    ),
    "piecewise": Family("piecewise constant", _pieces, _piecewise_in_a_job),
    "weibull": Family.with_shape("Weibull", Weibull, _weibull_in_a_job),
    "gompertz": Family.with_shape("Gompertz", Gompertz, _gompertz_in_a_job),
}
