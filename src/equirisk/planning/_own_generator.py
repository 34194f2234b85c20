"""The truth of a plan that is given as a user's generator, and known only by its patients."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from equirisk._errors import InputError, RunError
from equirisk.core._cohort import Cohort
from equirisk.core._data import PatientColumns
from equirisk.core._generated import cohorts_of
from equirisk.core._options import Options
from equirisk.core._streams import positions, stream_key, words
from equirisk.core._types import Floats
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._scenario import Generator
from equirisk.core.truth._several_arms import ArmPair
from equirisk.custom._code import Code
from equirisk.custom._generator import OwnGenerator
from equirisk.custom._host import Host, HostEndedError
from equirisk.planning._follow_up import FollowUp, follow_up_of
from equirisk.planning._population import curves_of, expected_of
from equirisk.planning._question import Question, ask, numbered_names, numbered_options
from equirisk.planning._request import Request
from equirisk.planning._truth import Expected, Remarks, TrueCurves, Truth
from equirisk.report.prose import _plan_remarks

_TRIED_SIZE = 200  # of the first group, unless a size is given
_POOLED_PATIENTS = 200_000
_MOST_DATA_SETS = 500
_ENDLESS = 1e6  # times tau


@dataclass(frozen=True)
class _Pooled:
    """Many data sets as one."""

    cohorts: list[Cohort]
    n_causes: int
    asked: tuple[int, int]  # the sum of the sizes that the generator was called with


@dataclass(frozen=True, eq=False)
class GeneratorTruth(Truth):
    question: Question
    generator: OwnGenerator
    pooled: _Pooled

    is_exact = False

    @property
    def refusal_words(self) -> tuple[str, str]:
        return "generator's distance", "let it make closer groups"

    def scenario(self, pair: ArmPair, censoring: Censoring) -> Generator:
        return self.generator

    @cached_property
    def curves(self) -> TrueCurves:
        cohorts = self.pooled.cohorts
        return curves_of(self.question, cohorts, [np.ones(c.n_patients) for c in cohorts])

    def expected(self, censoring: Censoring) -> Expected:
        whole = self._expected_of(self.pooled.cohorts, censoring)
        selected = list(map(self.question.estimand.window.select, self.pooled.cohorts))
        return replace(self._expected_of(selected, censoring), events=whole.events)

    def remarks(self, follow_up: FollowUp) -> Remarks:
        made = [cohort.n_patients for cohort in self.pooled.cohorts]
        assumptions = [_plan_remarks.generated(self.generator.code.label, sum(made))]
        for_each = np.divide(made, self.pooled.asked)
        assumptions.append(_plan_remarks.sizes_are_arguments(for_each.tolist()))
        if self.question.options.landmark is not None:
            assumptions.append(_plan_remarks.COUNTED_FROM_0)
        return Remarks(assumptions=tuple(assumptions), has_own_losses=True)

    def _expected_of(self, cohorts: Sequence[Cohort], censoring: Censoring) -> Expected:
        pairs = zip(cohorts, self.pooled.asked, strict=True)
        shares: list[Floats] = [np.full(cohort.n_patients, 1 / asked) for cohort, asked in pairs]
        return expected_of(self.question, cohorts, shares, censoring)


def generated_truth(request: Request) -> GeneratorTruth:
    request.refuse(
        ["control_risk", "true_difference", "true_ratio"],
        "does not go with a --generator, whose function sets the risks. Leave it out.",
    )
    if request.reference is not None or request.all_pairs:
        raise InputError(
            "A generator makes two groups, of which the first is the control. Leave out "
            "--reference and --all-pairs."
        )
    options = numbered_options(request)
    window = options.window(request.tau)
    censoring = follow_up_of(request, window).censoring
    if censoring.entry:
        raise InputError("entry() does not go with a generator. Let the function return `entry`.")
    generator = OwnGenerator(
        Code.of(request.generator),
        for_built_in=True,
        least_causes=max(options.least_causes, np.size(request.margin)),
        one_row_each=not options.multi_state,
        state_columns=(options.from_,) if options.from_ else (),
    )
    # The request is checked before the function runs, and again once its patients are known.
    arms = numbered_names(2, request.group_labels, "group")
    question = ask(request, arms, [""] * generator.least_causes, options, has_delayed_entry=False)
    end = min(max(map(censoring.longest, (0, 1))), _ENDLESS * window.tau)
    pooled = _pooled_in_a_host(generator, question, max(end, window.tau))
    question = ask(
        request,
        arms,
        numbered_names(pooled.n_causes, request.cause_labels, "cause"),
        options,
        has_delayed_entry=any(cohort.enters_after(window.origin) for cohort in pooled.cohorts),
    )
    truth = GeneratorTruth(question, replace(generator, least_causes=pooled.n_causes), pooled)
    _refuse_untestable(truth)
    return truth


def _refuse_untestable(truth: GeneratorTruth) -> None:
    from equirisk.analysis.steps._curves import compare_curves  # which loads pandas

    question = truth.question
    if question.method.scale != "probability":
        raise InputError("A generator's intensities are not known. Use a test of probabilities.")
    pairs = zip(truth.pooled.cohorts, question.arms, strict=True)
    cohorts = [question.estimand.window.select(replace(c, label=label)) for c, label in pairs]
    if not all(cohort.n_patients for cohort in cohorts):
        raise InputError("The generator leaves a group empty at the landmark. Set it earlier.")
    alpha = question.settings.alpha
    if problem := compare_curves(cohorts, question.causes, question.estimand, alpha).problem:
        raise InputError(f"Even very many of the generator's patients cannot be tested. {problem}")


def _pooled_in_a_host(generator: OwnGenerator, question: Question, end: float) -> _Pooled:
    """As in a study, the function runs in a process of its own, which it may crash."""
    sizes = question.sample_size or (_TRIED_SIZE, max(round(_TRIED_SIZE * question.ratio), 1))
    with closing(Host()) as host:
        try:
            pooled: _Pooled = host.run(
                _pool, generator, sizes, end, question.options, question.seed
            )
        except HostEndedError as error:
            raise RunError(f"{generator.code.label} {error}.") from None
    return pooled


def _pool(
    generator: OwnGenerator, sizes: tuple[int, int], end: float, options: Options, seed: int
) -> _Pooled:
    count = int(np.clip(_POOLED_PATIENTS // sum(sizes), 2, _MOST_DATA_SETS))
    keys = words(positions(stream_key(seed, generator.content), np.arange(count)), "pooled")
    made = generator.generate(sizes, Censoring(end=(end, end)), keys)
    for failure in made.failures.values():
        raise RunError(failure.details)
    tables = [table for _, sample in made.batches for table in sample.tables or ()]
    if all(np.array_equal(tables[0]["time"], other["time"]) for other in tables[1:]):
        raise InputError(
            f"{generator.code.label} gives the same patients every time, so a power would be 0 or "
            "1. Take all random numbers from `rng`, and set no seed of your own."
        )
    return _Pooled(
        cohorts_of(_joined(tables), options),
        max(sample.causes for _, sample in made.batches),
        (count * sizes[0], count * sizes[1]),
    )


def _joined(tables: Sequence[PatientColumns]) -> PatientColumns:
    names = [name for name in tables[0] if all(name in table for table in tables)]
    joined: dict[str, Any] = {name: np.concatenate([t[name] for t in tables]) for name in names}
    if "id" in joined:  # one id in two data sets is two patients
        data_set = np.repeat(np.arange(len(tables)), [len(table["id"]) for table in tables])
        joined["id"] = np.unique(joined["id"], return_inverse=True)[1] * len(tables) + data_set
    return joined
