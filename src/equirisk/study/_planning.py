"""Find a sample size by running small studies."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from equirisk._errors import InputError
from equirisk._pool import Connect, Pool
from equirisk.core._censoring import Censoring
from equirisk.core._design import Design
from equirisk.core._intervals import wilson_interval
from equirisk.core._limits import check_number, check_time
from equirisk.core._registry import find_method
from equirisk.core._truth import event_probabilities, hypothesis, true_distance
from equirisk.study._job import Study
from equirisk.study._layout import Layout
from equirisk.study._plan_result import Plan, PowerPoint
from equirisk.study._runner import Progress, run

_LARGEST_SEARCHED = 10_000_000  # patients in the larger group
_SCOUTING_REPLICATES = 500
_CURVE_FACTORS = (0.25, 0.5, 0.75, 1.25, 1.5, 2)
Pair = Sequence[Sequence[float]]


@dataclass(frozen=True, kw_only=True)
class Question:
    """The arguments of `equirisk.plan` that say what to plan."""

    intensities: Pair | None
    probabilities: Pair | None
    tau: float
    margin: float | Sequence[float]
    censoring: str | None
    power: float | None
    ratio: float | None
    sample_size: int | Sequence[int] | None
    method: str
    alpha: float
    bootstrap: int
    replicates: int
    seed: int


def make_plan(question: Question, connect: Connect, progress: Progress) -> Plan:
    study = _study(question)
    layout = Layout(study)
    (groups,), (procedure,) = layout.scenarios.values(), layout.procedures.values()
    distance = true_distance(procedure, groups, study.tau)
    boundary = find_method(procedure.test).boundary(procedure.margin)
    if hypothesis(distance, boundary) != "alternative":
        raise InputError(
            f"The true distance, {distance:.6g}, is not below the margin, {boundary:.6g}. The "
            "groups "
            "are then not similar, and no sample size gives more power than about alpha. "
            "Widen the margin, or assume closer groups."
        )
    ratio, target = _ratio_and_target(question, study)
    with connect() as pool:
        search = _Search(study, pool, ratio, progress)
        if target is None:
            (answer,) = search.simulate(study.sample_sizes, study.replicates)
        else:
            answer = search.smallest(target)
        around = {search.sizes(answer.n1 * factor) for factor in _CURVE_FACTORS}
        curve = search.simulate(around - {(answer.n1, answer.n2)}, -(-study.replicates // 10))

    sizes = (answer.n1, answer.n2)
    seen = event_probabilities(Design(groups, sizes, layout.cells[0].design.censoring))
    return Plan(
        sample_size=sizes,
        power=answer.power,
        power_interval=(answer.lower, answer.upper),
        target_power=target,
        expected_events=(seen * np.array(sizes)[:, None]).tolist(),
        curve=tuple(sorted([answer, *curve], key=lambda point: (point.n1, point.n2))),
        intensities=np.array(groups).tolist(),
        true_distance=distance,
        method=procedure.test,
        margin=np.array(procedure.margin).tolist(),
        tau=study.tau,
        censoring=study.censoring[0],
        alpha=study.alpha,
        bootstrap=study.bootstrap,
        replicates=study.replicates,
        seed=study.seed,
    )


@dataclass(frozen=True)
class _Search:
    study: Study
    pool: Pool
    ratio: float
    progress: Progress

    def sizes(self, n1: float) -> tuple[int, int]:
        whole = max(math.ceil(n1), 1)
        return whole, max(math.ceil(whole * self.ratio - 1e-9), 1)

    def simulate(self, sizes: Iterable[tuple[int, int]], replicates: int) -> list[PowerPoint]:
        sizes = sorted(set(sizes))
        study = self.study.replace(sample_sizes=sizes, replicates=replicates)
        result = run(study, lambda: nullcontext(self.pool), progress=self.progress)
        points = []
        for (n1, n2), power in zip(
            sizes, result.rejection_rate.values.ravel().tolist(), strict=True
        ):
            lower, upper = map(float, wilson_interval(power, replicates))
            points.append(
                PowerPoint(
                    n1=n1, n2=n2, power=power, lower=lower, upper=upper, replicates=replicates
                )
            )
        return points

    def smallest(self, target: float) -> PowerPoint:
        """Bracket the size, smooth the power inside the bracket, and confirm by simulation."""
        largest = _LARGEST_SEARCHED / max(self.ratio, 1)
        doublings = np.geomspace(1, largest, round(math.log2(largest)) + 1)
        scouts = self.simulate(map(self.sizes, doublings), _SCOUTING_REPLICATES)
        # Power need not rise at the smallest sizes, so the last shortfall marks the bracket.
        low = max((point.n1 for point in scouts if point.upper < target), default=1)
        high = min((p.n1 for p in scouts if p.n1 > low and p.power >= target), default=math.inf)
        if high == math.inf:
            raise self._out_of_reach(target)
        bracket = map(self.sizes, np.geomspace(low, 1.3 * high, 12))
        guess, step = (
            _crossing(self.simulate(bracket, -(-self.study.replicates // 4)), target),
            0.01,
        )
        while guess <= 2 * largest:
            (point,) = self.simulate([self.sizes(guess)], self.study.replicates)
            if point.power >= target:
                return point
            guess, step = max(point.n1 * (1 + step), point.n1 + 1), step * 1.3
        raise self._out_of_reach(target)

    def _out_of_reach(self, target: float) -> InputError:
        return InputError(
            f"Power {target:g} needs more than {_LARGEST_SEARCHED:,} patients in a group. "
            "Widen the margin, or assume closer groups or more events."
        )


def _crossing(points: list[PowerPoint], target: float) -> float:
    """Where power reaches the target; its probit is nearly straight in the root of the size."""
    root = np.sqrt([point.n1 for point in points])
    count = points[0].replicates
    power = (np.array([point.power for point in points]) * count + 0.5) / (count + 1)
    probit = ndtri(power)
    weight = np.exp(-(probit**2) / 2) / np.sqrt(power * (1 - power))  # one over the probit's error
    fitted = np.polynomial.Polynomial.fit(root, probit, min(2, len(points) - 1), w=weight)
    candidates = np.linspace(root[0], root[-1], 2000)
    enough = np.flatnonzero(fitted(candidates) >= ndtri(target))
    return float(candidates[enough[0] if enough.size else -1] ** 2)


def _study(question: Question) -> Study:
    tau = check_time("tau", question.tau)
    given = [g for g in (question.intensities, question.probabilities) if g is not None]
    if len(given) != 1:
        raise InputError("Give either the groups' intensities or their probabilities at tau.")
    try:
        first, second = ([float(value) for value in np.atleast_1d(group)] for group in given[0])
    except (TypeError, ValueError):
        raise InputError(
            "Give two lists of numbers: one for each group, with one entry a cause."
        ) from None
    if question.intensities is None:
        first, second = _intensities(first, tau), _intensities(second, tau)
    try:
        return Study(
            seed=question.seed,
            replicates=question.replicates,
            bootstrap=question.bootstrap,
            alpha=question.alpha,
            tau=tau,
            sample_sizes=[1 if question.sample_size is None else question.sample_size],
            censoring=[question.censoring or str(Censoring(end=(tau, tau)))],
            scenarios={"plan": {"group1": first, "group2": second}},
            methods={"plan": {"test": question.method, "margin": question.margin}},
        )
    except InputError as error:  # the user wrote no job file, so its keys would only confuse
        message = re.sub(r"(scenarios|methods)\.plan(\.test: |\.margin: |: |\.)", "", str(error))
        raise InputError(message.replace("sample_sizes, entry 1", "sample_size")) from None


def _intensities(probabilities: list[float], tau: float) -> list[float]:
    """The constant intensities that give these probabilities at tau."""
    total = sum(probabilities)
    if not (all(p >= 0 for p in probabilities) and total < 1):
        raise InputError(
            f"A group's probabilities must not be negative and must add up to less than 1, unlike "
            f"{probabilities}. Write 12% as 0.12."
        )
    return [p and p / total * -math.log1p(-total) / tau for p in probabilities]


def _ratio_and_target(question: Question, study: Study) -> tuple[float, float | None]:
    if question.sample_size is not None:
        if question.power is not None or question.ratio is not None:
            raise InputError("A sample size fixes the power and the ratio. Give one or the other.")
        return study.sample_sizes[0][1] / study.sample_sizes[0][0], None
    ratio = check_number("ratio", 1 if question.ratio is None else question.ratio, 1e-3, 1e3)
    return ratio, check_number(
        "power", 0.8 if question.power is None else question.power, study.alpha, 1
    )
