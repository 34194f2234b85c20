"""Resolve a job into the cells and procedures that the kernel runs."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._limits import MAX_ROWS, check_alpha, check_time
from equirisk.core._method import Method
from equirisk.core._options import OPTION_NAMES, Options
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure, find_method
from equirisk.core._streams import KERNEL_VERSION, digest
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design, check_followed_up
from equirisk.core.truth._distances import at_distance, true_gaps
from equirisk.core.truth._scenario import Hazards, Scenario
from equirisk.study.job._errors import at_key
from equirisk.study.job._keys import JobKeys, MethodKeys, ScenarioKeys

MAX_CELLS = 20_000
MAX_TESTS = 1_000_000_000
FINGERPRINT_BYTES = 16
_SCALES = ("probability", "intensity")


@dataclass(frozen=True)
class Cell:
    scenario: str
    sample_size: str
    censoring: str
    design: Design

    def __str__(self) -> str:
        return (
            f"scenario {self.scenario!r}, sample size {self.sample_size}, "
            f"censoring {self.censoring}"
        )


class Layout:
    """A job with every name resolved. Cells are in the order of the result's dimensions."""

    def __init__(
        self,
        study: JobKeys,
        kernel_version: int = KERNEL_VERSION,
        instead: Mapping[str, Scenario] | None = None,
    ) -> None:
        """`instead` replaces scenarios by ones that a job cannot spell."""
        self.study, self.kernel_version = study, kernel_version
        cells = len(study.scenarios) * len(study.sample_sizes) * len(study.censoring)
        self.tests = _count_tests(cells, len(study.methods), study.replicates)
        alpha, bootstrap = check_alpha(study.alpha, study.bootstrap)
        self.settings = Settings(
            check_time("tau", study.tau), bootstrap, alpha, study.early_stopping
        )

        _refuse_repeats("sample_sizes", study.sample_sizes)
        self.sizes = {f"{n1}x{n2}": (n1, n2) for n1, n2 in study.sample_sizes}
        with at_key("censoring"):
            schemes = [parse_complete_censoring(text) for text in study.censoring]
        _refuse_repeats("censoring", map(str, schemes))
        labels = (" ".join(text.split()) for text in study.censoring)
        self.censoring = dict(zip(labels, schemes, strict=True))

        self._methods = {
            _label("methods", name): self._method(name, keys)
            for name, keys in study.methods.items()
        }
        self.scenarios: dict[str, Scenario] = {}
        for name, keys in study.scenarios.items():
            with at_key(f"scenarios.{_label('scenarios', name)}"):
                self.scenarios[name] = (instead or {}).get(name) or self._scenario(keys)
                for scheme in schemes:
                    check_followed_up(self.scenarios[name], scheme)
        self.procedures = {
            name: self._procedure(name, keys) for name, keys in study.methods.items()
        }

        self.keeps_rows = any(method.needs_patients for method in self._methods.values())
        self.draws_patients = self.keeps_rows or study.data == "patients"
        if self.keeps_rows and np.max(study.sample_sizes) > MAX_ROWS:
            raise InputError(
                f"sample_sizes: a method that reads patients takes at most {MAX_ROWS:,} a group."
            )
        self.cells = [
            Cell(s, n, c, Design(scenario, sizes, scheme, self.draws_patients))
            for (s, scenario), (n, sizes), (c, scheme) in product(
                self.scenarios.items(), self.sizes.items(), self.censoring.items()
            )
        ]

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the result's variables for each replicate."""
        labels: tuple[Sized, ...] = (self.scenarios, self.sizes, self.censoring, self.procedures)
        return (*map(len, labels), self.study.replicates)

    @cached_property
    def fingerprints(self) -> list[str]:
        """For each cell and method, a hash of all that decides its results, and of nothing else."""
        settings = self.settings
        shared = [settings.tau, settings.bootstrap, settings.alpha, settings.early_stopping]
        procedures = [procedure.content for procedure in self.procedures.values()]
        designs = (cell.design.content for cell in self.cells)
        return [
            digest(
                self.kernel_version, self.study.seed, design, how, shared, size=FINGERPRINT_BYTES
            ).hex()
            for design, how in product(designs, procedures)
        ]

    def resolved_job(self) -> dict[str, Any]:
        """The job with defaults filled in and margins as numbers; `Study(**it)` runs it again."""
        job = self.study.model_dump(
            mode="json", exclude={"replicates_per_task", "scenarios", "methods"}, exclude_none=True
        )
        job["scenarios"] = {
            name: dict(zip(("group1", "group2", "round"), scenario.content, strict=False))
            for name, scenario in self.scenarios.items()
        }
        job["methods"] = {
            name: {"test": p.test, "margin": np.array(p.margin).tolist(), **p.options.given}
            for name, p in self.procedures.items()
        }
        return job

    def _method(self, name: str, keys: MethodKeys) -> Method:
        with at_key(f"methods.{name}.test"):
            find_method(keys.test or name)
        with at_key(f"methods.{name}"):
            options = Options.parse(**{option: getattr(keys, option) for option in OPTION_NAMES})
            entry = any(scheme.entry for scheme in self.censoring.values())
            return find_method(keys.test or name, options, ["entry"] * entry)

    def _scenario(self, keys: ScenarioKeys) -> Scenario:
        tau = self.settings.tau
        scenario = Hazards.parse(keys.group1, keys.group2, tau, keys.round)
        for name, method in self._methods.items():
            with at_key(f"for the method {name}"):
                method.options.check_against(scenario.causes, tau)
        if keys.distance is None:
            if keys.scale is not None:
                raise InputError(
                    "scale says how `distance` is measured. Add a distance, or remove it."
                )
            return scenario
        scale, options = keys.scale or "probability", Options()
        if scale not in _SCALES:
            if scale not in self._methods:
                known = dict.fromkeys([*_SCALES, *self._methods])
                raise InputError(f"there is no scale {scale!r}. {suggestion(scale, known)}")
            scale, options = self._methods[scale].scale, self._methods[scale].options
        with at_key("distance"):
            return at_distance(scenario, keys.distance, scale, options, tau)

    def _procedure(self, name: str, keys: MethodKeys) -> Procedure:
        method, margin = self._methods[name], keys.margin
        with at_key(f"methods.{name}.margin"):
            if isinstance(margin, str):
                margin = self._distance_of(margin, method)
            for scenario in self.scenarios.values():
                checked = method.check(margin, scenario.causes, self.settings)
                if method.options.landmark:  # refuses a landmark that nobody reaches
                    true_gaps(scenario, method.scale, method.options, self.settings.tau)
        return Procedure(keys.test or name, checked, method.options)

    def _distance_of(self, scenario: str, method: Method) -> float:
        if scenario not in self.scenarios:
            raise InputError(
                f"there is no scenario {scenario!r}, and a number takes no quotes. "
                + suggestion(scenario, self.scenarios)
            )
        gaps = true_gaps(self.scenarios[scenario], method.scale, method.options, self.settings.tau)
        if not 0 < gaps.max() < method.margin_below:
            raise InputError(
                f"the {method.scale} distance of {scenario!r} is {gaps.max():g}, which cannot "
                "be a margin. Name another scenario, or give a number."
            )
        return float(gaps.max())


def parse_complete_censoring(text: str) -> Censoring:
    censoring = Censoring.parse(text)
    if not censoring.is_complete:
        raise InputError(f'{text!r} needs its numbers, as in "exp(0.002)+adm(90)".')
    return censoring


def _count_tests(cells: int, methods: int, replicates: int) -> int:
    if cells > MAX_CELLS:
        raise InputError(
            f"scenarios x sample_sizes x censoring makes {cells:,} cells; the limit is "
            f"{MAX_CELLS:,}. Split the job."
        )
    tests = cells * methods * replicates
    if tests > MAX_TESTS:
        raise InputError(
            f"replicates: {replicates:,} in {cells:,} cells with {methods} method(s) make "
            f"{tests:,} tests; the limit is {MAX_TESTS:,}. Lower replicates, or split the job."
        )
    return tests


def _label(key: str, name: str) -> str:
    if not name.strip() or any(ord(character) < 32 or character == "\x7f" for character in name):
        raise InputError(f"{key}: the name {name!r} is blank or has a control character.")
    return name


def _refuse_repeats(key: str, entries: Iterable[Hashable]) -> None:
    for entry, count in Counter(entries).items():
        if count > 1:
            raise InputError(f"{key}: {entry} is listed {count} times. Keep one.")
