"""Find a sample size by running small studies."""

import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from equirisk._errors import InputError
from equirisk._pool import Connect, Pool
from equirisk.core._compatibility import default_method
from equirisk.core._intervals import wilson_interval
from equirisk.core._method import boundary
from equirisk.core._registry import Procedure
from equirisk.core.truth._design import event_probabilities
from equirisk.core.truth._distances import hypothesis
from equirisk.core.truth._scenario import Scenario
from equirisk.planning._plan import Plan, PowerPoint
from equirisk.planning._question import Question, as_job, features_of, ratio_and_target
from equirisk.report.prose import _notes
from equirisk.study.job._layout import Layout
from equirisk.study.job._study import Study
from equirisk.study.run._runner import Progress, run_in_memory

_LARGEST_SEARCHED = 10_000_000  # patients in the larger group
_LARGEST_DRAWN = 100_000
_SCOUTING_REPLICATES = 500
_CURVE_FACTORS = (0.25, 0.5, 0.75, 1.25, 1.5, 2)


def with_pilot(question: Question, data: Any, reading: Mapping[str, Any]) -> Question:
    """Read pilot data, if there are any, with the arguments that `analyze` takes for a file."""
    if data is None:
        if reading:
            raise InputError(f"{next(iter(reading))} is no argument of a plan without pilot data.")
        return question
    from equirisk.planning._pilot import read_pilot  # pandas is slow to import

    pilot, options = read_pilot(data, reading, question.tau, question.options)
    return replace(question, pilot=pilot, options=options)


def make_plan(question: Question, connect: Connect, progress: Progress) -> Plan:
    study, instead = as_job(question)
    layout = Layout(study, instead=instead)
    scenario, procedure = layout.cells[0].design.law, layout.procedures["plan"]
    pilot, censoring = question.pilot, layout.cells[0].design.censoring
    if pilot and procedure.method.scale != "probability":
        raise InputError("A pilot's curves have no intensities. Use a test of probabilities.")
    if pilot and max(censoring.end or [math.inf]) > study.tau and procedure.method.assumes:
        raise InputError("A pilot's curves are taken up to tau only. End the follow-up there.")
    distance, margin = layout.true_distance("plan", "plan"), boundary(procedure.margin)
    if hypothesis(distance, margin) != "alternative":
        whose = "pilot's" if pilot else "true"
        raise InputError(
            f"The {whose} distance, {distance:.6g}, is not below the margin, {margin:.6g}. The "
            "groups are then not similar, and no sample size gives more power than about alpha. "
            "Widen the margin, or assume closer groups."
        )
    ratio, target = ratio_and_target(question, study)
    with connect() as pool:
        search = _Search(
            study,
            instead,
            pool,
            ratio,
            progress,
            layout.cells[0].design.draws_patients,
            bool(procedure.options.model),
        )
        if target is None:
            (answer,) = search.simulate(study.sample_sizes, study.replicates)
        else:
            answer = search.smallest(target)
        around = {search.sizes(answer.n1 * factor) for factor in _CURVE_FACTORS}
        curve = search.simulate(around - {(answer.n1, answer.n2)}, -(-study.replicates // 10))

    sizes = (answer.n1, answer.n2)
    seen = event_probabilities(scenario, censoring)
    return Plan(
        sample_size=sizes,
        power=answer.power,
        power_interval=(answer.lower, answer.upper),
        target_power=target,
        expected_events=(seen * np.array(sizes)[:, None]).tolist(),
        curve=tuple(sorted([answer, *curve], key=lambda point: (point.n1, point.n2))),
        intensities=None if scenario.rates is None else scenario.rates.tolist(),
        true_distance=distance,
        method=procedure.test,
        margin=np.array(procedure.margin).tolist(),
        tau=study.tau,
        censoring=study.censoring[0],
        alpha=study.alpha,
        bootstrap=study.bootstrap,
        replicates=study.replicates,
        seed=study.seed,
        decision_risk=study.decision_risk,
        options=procedure.options.given,
        causes=list(pilot.causes) if pilot else [str(j + 1) for j in range(scenario.causes)],
        notes=_notes_of(question, procedure, study.tau),
    )


def _notes_of(question: Question, procedure: Procedure, tau: float) -> list[str]:
    notes, options = [], procedure.options
    if question.method is None and procedure.test != default_method(()):
        notes.append(_notes.default_method(procedure.test, features_of(question)))
    if options.estimand(tau).contrast.is_relative:
        notes.append(_notes.POWER_OF_A_RATIO)
    if question.pilot:
        notes += question.pilot.notes
    elif options.landmark is not None:
        notes.append("Sizes and expected events count from time 0, before the landmark too.")
    return [*notes, *_notes.restarted_clock(options, options.window(tau), procedure.method)]


@dataclass(frozen=True)
class _Search:
    study: Study
    instead: dict[str, Scenario]
    pool: Pool
    ratio: float
    progress: Progress
    draws_patients: bool  # then large sizes are slow, and only tried if they must be

    is_slow: bool  # each bootstrap draws patients

    @property
    def most_patients(self) -> int:
        """In the larger group."""
        return _LARGEST_DRAWN if self.draws_patients else _LARGEST_SEARCHED

    def sizes(self, n1: float) -> tuple[int, int]:
        whole = max(math.ceil(n1), 1)
        return whole, max(math.ceil(whole * self.ratio - 1e-9), 1)

    def simulate(self, sizes: Iterable[tuple[int, int]], replicates: int) -> list[PowerPoint]:
        sizes = sorted(set(sizes))
        study = self.study.replace(sample_sizes=sizes, replicates=replicates)
        layout = Layout(study, instead=self.instead)
        ledger = run_in_memory(layout, lambda: nullcontext(self.pool), self.progress)
        points = []
        for slot, (n1, n2) in enumerate(sizes):
            stored = ledger.read(slot, range(replicates))
            power = sum(int(records["rejected"].sum()) for _, records in stored) / replicates
            lower, upper = map(float, wilson_interval(power, replicates))
            points.append(
                PowerPoint(
                    n1=n1, n2=n2, power=power, lower=lower, upper=upper, replicates=replicates
                )
            )
        return points

    def smallest(self, target: float) -> PowerPoint:
        """Bracket the size, smooth the power inside the bracket, and confirm by simulation."""
        largest = self.most_patients / max(self.ratio, 1)
        doublings = np.geomspace(1, largest, round(math.log2(largest)) + 1)
        scouts: list[PowerPoint] = []
        for stage in np.split(doublings, range(8, len(doublings)) if self.draws_patients else 1):
            scouts += self.simulate(
                map(self.sizes, stage), _SCOUTING_REPLICATES // (5 if self.is_slow else 1)
            )
            if scouts[-1].lower > target or scouts[-1].power == 1:
                break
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
            f"Power {target:g} needs more than {self.most_patients:,} patients in a group. "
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
