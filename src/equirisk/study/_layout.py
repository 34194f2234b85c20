"""Resolve a study into the cells and procedures that the kernel runs."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._censoring import Censoring
from equirisk.core._design import Design, Groups, check_followed_up, parse_groups, plain_groups
from equirisk.core._limits import check_level, check_time
from equirisk.core._registry import find_method
from equirisk.core._simulation import Procedure
from equirisk.core._streams import KERNEL_VERSION, digest
from equirisk.core._truth import at_distance, true_gaps
from equirisk.core._types import Settings
from equirisk.study._job_errors import at_key

if TYPE_CHECKING:
    from equirisk.study._job import Study

MAX_CELLS = 20_000
MAX_TESTS = 50_000_000
FINGERPRINT_BYTES = 16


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
    """A study with every name resolved. Cells are in the order of the result's dimensions."""

    def __init__(self, study: "Study", kernel_version: int = KERNEL_VERSION) -> None:
        self.study, self.kernel_version = study, kernel_version
        self.shape = (len(study.scenarios), len(study.sample_sizes), len(study.censoring))
        self.tests = _count_tests(prod(self.shape), len(study.methods), study.replicates)
        alpha, bootstrap = check_level(study.alpha, study.bootstrap)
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

        self.scenarios: dict[str, Groups] = {}
        for name, scenario in study.scenarios.items():
            with at_key(f"scenarios.{_label('scenarios', name)}"):
                self.scenarios[name] = _groups(scenario, study.tau)
                for scheme in schemes:
                    check_followed_up(self.scenarios[name], scheme)
        self.procedures = {
            _label("methods", name): self._procedure(name, choice.test or name, choice.margin)
            for name, choice in study.methods.items()
        }
        self.cells = [
            Cell(s, n, c, Design(self.scenarios[s], self.sizes[n], self.censoring[c]))
            for s, n, c in product(self.scenarios, self.sizes, self.censoring)
        ]

    def fingerprint(self, cell: Cell, procedure: Procedure) -> str:
        """Identify everything that decides a replicate's result, and nothing else."""
        settings = self.settings
        return digest(
            self.kernel_version,
            self.study.seed,
            cell.design.content,
            # A margin taken from a scenario may differ in its last bits between processors.
            [procedure.test, *(f"{margin:.12g}" for margin in np.ravel(procedure.margin))],
            [settings.tau, settings.bootstrap, settings.alpha, settings.early_stopping],
            size=FINGERPRINT_BYTES,
        ).hex()

    def resolved_job(self) -> dict[str, Any]:
        """The job with defaults filled in and margins as numbers; `Study(**it)` runs it again."""
        job = self.study.model_dump(
            mode="json", exclude={"replicates_per_task", "scenarios", "methods"}
        )
        job["scenarios"] = {
            name: dict(zip(("group1", "group2"), plain_groups(groups), strict=True))
            for name, groups in self.scenarios.items()
        }
        job["methods"] = {
            name: {"test": procedure.test, "margin": np.array(procedure.margin).tolist()}
            for name, procedure in self.procedures.items()
        }
        return job

    def _procedure(self, name: str, test: str, margin: Any) -> Procedure:
        with at_key(f"methods.{name}.test"):
            method = find_method(test)
        with at_key(f"methods.{name}.margin"):
            if isinstance(margin, str):
                if margin not in self.scenarios:
                    raise InputError(
                        f"there is no scenario {margin!r}, and a number takes no quotes. "
                        + suggestion(margin, self.scenarios)
                    )
                source, groups = margin, self.scenarios[margin]
                margin = float(true_gaps(test, groups, self.settings.tau).max())
                if not 0 < margin < method.margin_below:
                    raise InputError(
                        f"the {method.scale} distance of {source!r} is {margin:g}, which cannot "
                        "be a margin. Name another scenario, or give a number."
                    )
            for groups in self.scenarios.values():
                checked = method.check_margin(margin, len(groups[0]))
        return Procedure(test, checked)


def _groups(scenario: Any, tau: float) -> Groups:
    groups = parse_groups(scenario.group1, scenario.group2, tau)
    if scenario.distance is None:
        if scenario.scale is not None:
            raise InputError("scale says how `distance` is measured. Add a distance, or remove it.")
        return groups
    with at_key("distance"):
        return at_distance(groups, scenario.distance, scenario.scale or "probability", tau)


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
