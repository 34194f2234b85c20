"""Find the smallest sample size that has the target power, and the power curve around it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from equirisk.core._limits import FEW_CLUSTERS
from equirisk.planning._approximation import approximate_size
from equirisk.planning._plan import PowerPoint
from equirisk.planning._simulator import Simulator, layout_of
from equirisk.planning._trial import HopelessError, Trial

_LARGEST_SUMMARISED = 10_000_000  # patients in the larger group, if only counts are drawn
_LARGEST_DRAWN = 100_000
_SMALLEST_RESAMPLED = 10  # from a pilot or a generator, for a test with a model
_SCOUTING_REPLICATES = 500
_LEAST_REPLICATES = 100  # of a point on the way
_CURVE_FACTORS = (0.25, 0.5, 0.75, 1.25, 1.5, 2)
_NEAR = 1.2  # a factor between two sizes
_LONGEST_STEP = 4.0  # likewise
_AMPLE = 5000  # patients; if most trials are untestable even then, more are unlikely to help
_MOST_DESCENTS = 3  # sizes with too much power, after which the last of them will do


@dataclass(frozen=True)
class Found:
    sizes: tuple[int, int]  # as the simulator takes them
    answer: PowerPoint
    curve: tuple[PowerPoint, ...]  # with the answer


@dataclass(frozen=True)
class Search:
    simulator: Simulator
    trial: Trial

    def run(self, with_curve: bool = True) -> Found:
        question, curve = self.trial.question, list[PowerPoint]()
        if question.sample_size is not None:
            sizes = question.sample_size
            answer = self.simulator.one(self.trial, sizes, question.replicates)
        else:
            assert question.power is not None
            if question.method.assumes:
                answer = self._from_bracket(question.power)
            else:
                answer, curve = self._from_approximation(question.power)
            sizes = self.trial.sizes(answer.n1)
        if with_curve and not curve:
            curve = self._simulate([answer.n1 * factor for factor in _CURVE_FACTORS], one_in=10)
        points = {point.n1: point for point in [*curve, answer]}
        return Found(sizes, answer, tuple(points[n1] for n1 in sorted(points)))

    def _from_approximation(self, target: float) -> tuple[PowerPoint, list[PowerPoint]]:
        """The points of the curve serve the search too, so that few trials are simulated twice."""
        start = self._roughly(target)
        curve = self._simulate([start * factor for factor in _CURVE_FACTORS], one_in=20)
        near = self._simulate([_crossing(curve, target)], one_in=4)
        answer = self._settled(target, [*curve, *near])
        return answer, curve if abs(math.log(answer.n1 / start)) < math.log(_NEAR) else []

    def _roughly(self, target: float) -> float:
        """Correct the normal approximation with a few trials, until they agree with it.

        The probit of the power, plus z_alpha, grows about as the root of the size.
        """
        largest, z_alpha = self._largest, -ndtri(self.trial.question.settings.alpha)
        size = first = approximate_size(self.trial, target, _LONGEST_STEP * largest)
        if size >= _LONGEST_STEP * largest:
            raise self._out_of_reach(target)
        too_small, too_large = 0.0, math.inf
        while True:
            (point,) = self._simulate([min(size, largest)], one_in=40)
            probit = ndtri(_smoothed_power(point))
            factor = ((z_alpha + ndtri(target)) / max(z_alpha + probit, 1e-3)) ** 2
            size = point.n1 * float(np.clip(factor, 1 / _LONGEST_STEP, _LONGEST_STEP))
            if point.upper < target:
                too_small = point.n1
                self._refuse_mostly_untestable(point, first)
                if point.n1 >= largest:
                    raise self._out_of_reach(target)
            elif point.lower > target and point.n1 > self._smallest:
                too_large = point.n1
            else:
                return point.n1
            if too_large <= self.trial.sizes(too_small * _NEAR + 1)[0]:
                return too_large
            if not too_small < self.trial.sizes(size)[0] < too_large:
                size = math.sqrt(too_small * too_large) if too_small else point.n1 / 2

    def _settled(self, target: float, points: list[PowerPoint]) -> PowerPoint:
        """Simulate in full until the power is at the target, or up to three errors above it."""
        error = math.sqrt(target * (1 - target) / self.trial.question.replicates)
        aim = min(target + error, (1 + target) / 2)  # so that the first try mostly succeeds
        floor, step = float(self._smallest), 0.01  # the floor lies above every size that fell short
        too_strong: list[PowerPoint] = []
        while floor <= 2 * self._largest:
            n1 = self.trial.sizes(max(_crossing(points, aim), floor))[0]
            if too_strong and (n1 > 0.99 * too_strong[-1].n1 or len(too_strong) == _MOST_DESCENTS):
                return too_strong[-1]
            (point,) = self._simulate([n1])
            points = [*points, point]
            if point.power < target:
                floor, step = max(n1 * (1 + step), n1 + 1), step * 1.3
            elif point.power > target + 3 * error:
                too_strong.append(point)
            else:
                return point
        if too_strong:
            return too_strong[-1]
        raise self._out_of_reach(target)

    def _from_bracket(self, target: float) -> PowerPoint:
        """For the tests with a model, to whose power no normal law comes close.

        Bracket the size by doubling, smooth the power inside the bracket, and confirm it.
        """
        question, largest = self.trial.question, self._largest
        scouting = _SCOUTING_REPLICATES // (5 if question.options.model else 1)
        smallest = self._smallest
        doublings = np.geomspace(smallest, largest, round(math.log2(largest / smallest)) + 1)
        # Where patients are drawn, large sizes are slow, and are only tried if they must be.
        stages = range(np.count_nonzero(doublings < 200), len(doublings))
        scouts: list[PowerPoint] = []
        for stage in np.split(doublings, stages if self._draws_patients else 1):
            scouts += self.simulator.several(self.trial, map(self.trial.sizes, stage), scouting)
            if scouts and (scouts[-1].lower > target or scouts[-1].power == 1):
                break
        # Power need not rise at the smallest sizes, so the last shortfall marks the bracket.
        low = max((point.n1 for point in scouts if point.upper < target), default=smallest)
        high = min((p.n1 for p in scouts if p.n1 > low and p.power >= target), default=math.inf)
        if high == math.inf:
            raise self._out_of_reach(target)
        bracket = self._simulate(np.geomspace(low, 1.3 * high, 12), one_in=4, least=1)
        guess, step = _crossing(bracket, target), 0.01
        while guess <= 2 * largest:
            (point,) = self._simulate([guess])
            if point.power >= target:
                return point
            guess, step = max(point.n1 * (1 + step), point.n1 + 1), step * 1.3
        raise self._out_of_reach(target)

    def _simulate(
        self, n1: Iterable[float], one_in: int = 1, least: int = _LEAST_REPLICATES
    ) -> list[PowerPoint]:
        """At these sizes of the first arm, with a part of the replicates."""
        in_full = self.trial.question.replicates
        replicates = max(math.ceil(in_full / one_in), min(least, in_full))
        sizes = (self.trial.sizes(max(size, self._smallest)) for size in n1)
        return self.simulator.several(self.trial, sizes, replicates)

    @property
    def _smallest(self) -> int:
        """Of the first arm."""
        truth, question = self.trial.truth, self.trial.question
        if truth.clusters is not None:
            first, *others = truth.clusters.mean_sizes
            per_cluster = (
                first if truth.clusters.span_arms else max(first, max(others) / question.ratio)
            )
            return max(math.floor(FEW_CLUSTERS * per_cluster + 0.5), 1)
        return 1 if truth.intensities is not None else _SMALLEST_RESAMPLED

    @cached_property
    def _draws_patients(self) -> bool:
        return layout_of(self.trial, [(1, 1)], 1).cells[0].design.draws_patients

    @property
    def _most_patients(self) -> int:
        """In the larger group."""
        return _LARGEST_DRAWN if self._draws_patients else _LARGEST_SUMMARISED

    @property
    def _largest(self) -> float:
        """Of the first arm."""
        return self._most_patients / max(self.trial.question.ratio, 1)

    def _refuse_mostly_untestable(self, point: PowerPoint, approximate: float) -> None:
        is_ample = point.n1 >= min(max(_LONGEST_STEP * approximate, _AMPLE), self._largest)
        if is_ample and point.untestable > 0.5:
            raise HopelessError(
                f"Even with {point.n1:,} and {point.n2:,} patients, {point.untestable:.0%} of the "
                "trials cannot be tested: too few are at risk at some time up to tau, or a "
                "stratum or category is empty. Follow the patients for longer, or choose an "
                "earlier --tau; if they enter late, give a --landmark."
            )

    def _out_of_reach(self, target: float) -> HopelessError:
        return HopelessError(
            f"Power {target:g} needs more than {self._most_patients:,} patients in a group. "
            "Widen the margin, or assume closer groups or more events."
        )


def _smoothed_power(point: PowerPoint) -> float:
    """Half a trial more of each kind keeps its probit finite."""
    return (point.power * point.replicates + 0.5) / (point.replicates + 1)


def _crossing(points: Sequence[PowerPoint], target: float) -> float:
    """Where power reaches the target; its probit is nearly straight in the root of the size."""
    root = np.sqrt([point.n1 for point in points])
    degree = min(2, len(set(root)) - 1)
    if not degree:
        return points[0].n1
    power = np.array(list(map(_smoothed_power, points)))
    probit, count = ndtri(power), np.array([point.replicates for point in points])
    # One over the probit's standard error, by the delta method.
    weight = np.exp(-(probit**2) / 2) * np.sqrt(count / (power * (1 - power)))
    fitted = np.polynomial.Polynomial.fit(root, probit, degree, w=weight)
    candidates = np.linspace(root.min(), root.max(), 2000)
    enough = np.flatnonzero(fitted(candidates) >= ndtri(target))
    return float(candidates[enough[0] if enough.size else -1] ** 2)
