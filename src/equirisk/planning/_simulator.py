"""Simulate a planned trial at some sizes, as a small study."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from warnings import catch_warnings, filterwarnings

import numpy as np

from equirisk._errors import RunError
from equirisk._pool import DeferredPool, Pool
from equirisk.core._intervals import wilson_interval
from equirisk.planning._plan import PowerPoint
from equirisk.planning._request import as_plain
from equirisk.planning._trial import Trial
from equirisk.study.job._keys import JobKeys
from equirisk.study.job._layout import Layout
from equirisk.study.run._piece import RECORDING_ADVICE
from equirisk.study.run._runner import Progress, run_in_memory
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import WARNINGS

Sizes = tuple[int, int]  # of the first arm, and of each of the others

# A plan simulates about so many times its replicates, with its curve and its checks.
_ROUNDS_AT_A_SIZE, _ROUNDS_TO_SEARCH = 2, 3


@dataclass(frozen=True)
class Simulator:
    pool: Pool | DeferredPool
    progress: Progress
    warnings: set[str] = field(default_factory=set)  # of a user's generator

    def expect(self, trials: Iterable[Trial]) -> None:
        """Tell the pool roughly how much planning these will simulate."""
        if isinstance(self.pool, DeferredPool):
            for trial in trials:
                question = trial.question
                rounds = _ROUNDS_TO_SEARCH if question.sample_size is None else _ROUNDS_AT_A_SIZE
                self.pool.replicates_to_come += rounds * question.replicates * len(question.pairs)

    def one(self, trial: Trial, sizes: Sizes, replicates: int) -> PowerPoint:
        return self.several(trial, [sizes], replicates)[0]

    def several(self, trial: Trial, sizes: Iterable[Sizes], replicates: int) -> list[PowerPoint]:
        """A trial succeeds if the tests of all its pairs of arms reject."""
        sizes = sorted(set(sizes))
        if not sizes:
            return []
        ledger = self._run(layout_of(trial, sizes, replicates))
        points = []
        for position, own in enumerate(sizes):
            slots = range(position, len(ledger.fingerprints), len(sizes))
            rejected = np.all([_flags(ledger, slot, "rejected") for slot in slots], axis=0)
            untestable = np.any([_flags(ledger, slot, "untestable") for slot in slots], axis=0)
            power = np.count_nonzero(rejected) / replicates
            lower, upper = wilson_interval(power, replicates)
            n1, n2, *_ = trial.truth.patients(own)
            point = PowerPoint(
                n1=n1,
                n2=n2,
                power=float(power),
                lower=float(lower),
                upper=float(upper),
                replicates=replicates,
                untestable=float(untestable.mean()),
            )
            points.append(point)
        return points

    def _run(self, layout: Layout) -> Ledger:
        try:
            with catch_warnings():
                # A large pilot travels with each task, and a user cannot follow Dask's advice.
                filterwarnings("ignore", "Sending large graph")
                ledger = run_in_memory(layout, lambda: nullcontext(self.pool), self.progress)
        except RunError as error:  # a plan has no job file in which to follow that advice
            raise RunError(str(error).removesuffix(f"\n{RECORDING_ADVICE}")) from None
        for lines in ledger.messages[WARNINGS]:
            self.warnings.update(lines.decode(errors="replace").splitlines())
        return ledger


def layout_of(trial: Trial, sizes: Iterable[Sizes], replicates: int) -> Layout:
    """A study with a scenario for each pair of arms."""
    question, censoring = trial.question, trial.follow_up.censoring
    scenarios = {
        f"groups {pair[0] + 1} and {pair[1] + 1}": trial.truth.scenario(pair, censoring)
        for pair in question.pairs
    }
    method = {"test": question.method_name, "margin": as_plain(trial.margin)}
    job: dict[str, object] = {
        "seed": question.seed,
        "replicates": replicates,
        "bootstrap": question.settings.bootstrap,
        "alpha": question.settings.alpha,
        "decision_risk": question.settings.decision_risk,
        "tau": question.settings.tau,
        "sample_sizes": list(sizes),
        "censoring": [str(censoring)],
        "scenarios": {name: {} for name in scenarios},
        "methods": {"plan": method | question.options.given},
    }
    layout = Layout(JobKeys.model_validate(job), instead=scenarios)
    layout.settings = replace(layout.settings, with_bounds=False)
    return layout


def _flags(ledger: Ledger, slot: int, name: str) -> np.ndarray:
    """For each replicate. A method that can test any data does not store `untestable`."""
    flags = np.zeros(ledger.replicates, bool)
    for start, records in ledger.read(slot, range(ledger.replicates)):
        if name in (records.dtype.names or ()):
            flags[start : start + len(records)] = records[name]
    return flags
