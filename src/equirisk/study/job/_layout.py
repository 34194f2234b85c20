"""Resolve a job into the cells and procedures that the kernel runs."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from equirisk._errors import InputError, suggestion
from equirisk.core._limits import MAX_ROWS, check_alpha, check_time
from equirisk.core._method import distance
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure
from equirisk.core._streams import KERNEL_VERSION, digest
from equirisk.core._types import Floats
from equirisk.core.question._estimand import TWO_SIDED
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design, check_followed_up
from equirisk.core.truth._distances import true_gaps
from equirisk.core.truth._scenario import Generator, Scenario
from equirisk.custom._code import Code
from equirisk.study.job._declared import DECLARED, declared_tables
from equirisk.study.job._errors import at_key
from equirisk.study.job._keys import JobKeys, MethodKeys, ScenarioKeys
from equirisk.study.job._resolve import (
    SCALES,
    resolve_generator,
    resolve_hazards,
    resolve_method,
    stated_truths,
)
from equirisk.study.job._software import library_versions
from equirisk.study.job._sweeps import expand

MAX_CELLS = 20_000
MAX_TESTS = 1_000_000_000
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
    """A job with every name resolved. Cells are in the order of the result's dimensions."""

    def __init__(
        self,
        study: JobKeys,
        kernel_version: int = KERNEL_VERSION,
        instead: Mapping[str, Scenario | Generator] | None = None,
    ) -> None:
        """`instead` replaces scenarios by ones that a job cannot spell."""
        self.study, self.kernel_version = study, kernel_version
        scenarios, methods = declared_tables(study)
        self.scenario_variants = expand("scenarios", scenarios)
        self.method_variants = expand("methods", methods)
        cells = len(self.scenario_variants) * len(study.sample_sizes) * len(study.censoring)
        self.tests = _count_tests(cells, len(self.method_variants), study.replicates)
        alpha, bootstrap = check_alpha(study.alpha, study.bootstrap)
        self.settings = Settings(
            check_time("tau", study.tau),
            bootstrap,
            alpha,
            study.early_stopping,
            study.decision_risk,
        )
        if study.decision_risk and not study.early_stopping:
            raise InputError("decision_risk stops bootstraps early. Drop early_stopping = false.")

        _refuse_repeats("sample_sizes", study.sample_sizes)
        self.sizes = {f"{n1}x{n2}": (n1, n2) for n1, n2 in study.sample_sizes}
        with at_key("censoring"):
            schemes = [parse_complete_censoring(text, study.tau) for text in study.censoring]
        _refuse_repeats("censoring", map(str, schemes))
        labels = (" ".join(text.split()) for text in study.censoring)
        self.censoring = dict(zip(labels, schemes, strict=True))

        self._methods = {
            _label("methods", name): resolve_method(variant, schemes)
            for name, variant in self.method_variants.items()
        }
        self.scenarios: dict[str, Scenario | Generator] = {}
        self.truths: dict[str, dict[str, float]] = {}  # as stated, by scenario and method
        for name, variant in self.scenario_variants.items():
            with at_key(f"scenarios.{_label('scenarios', name)}"):
                self.scenarios[name] = (instead or {}).get(name) or self._scenario(variant.keys)
                self.truths[name] = stated_truths(variant, self.method_variants)
        swept = {key for variant in self.scenario_variants.values() for key in variant.swept}
        swept |= {key for variant in self.method_variants.values() for key in variant.swept}
        taken = {f"{of}{key}" for key in swept for of in ("", "scenario_", "method_")}
        self._methods = {name: m.keeping_clear_of(taken) for name, m in self._methods.items()}
        self.procedures = {name: self._procedure(name) for name in self._methods}

        self.keeps_rows = any(method.reads_rows for method in self._methods.values())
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
    def codes(self) -> list[Code]:
        """The users' functions."""
        scenarios = (variant.keys.generator for variant in self.scenario_variants.values())
        methods = (variant.keys.test for variant in self.method_variants.values())
        return [code for code in (*scenarios, *methods) if isinstance(code, Code)]

    @cached_property
    def libraries(self) -> dict[str, str]:
        """The versions of the packages that those functions import."""
        return library_versions(name for code in self.codes for name in code.libraries)

    @cached_property
    def fingerprints(self) -> list[str]:
        """For each cell and method, a hash of all that decides its results, and of nothing else."""
        return self._fingerprints(former=False)

    @property
    def former_fingerprints(self) -> list[str]:
        """Those under which format version 2 stored the same work; none if they are the same."""
        return self._fingerprints(former=True) if self.codes else []

    def _fingerprints(self, former: bool) -> list[str]:
        settings = self.settings
        shared = [settings.tau, settings.bootstrap, settings.alpha, settings.early_stopping]
        procedures = []
        for procedure in self.procedures.values():
            content = procedure.content(former)
            if settings.decision_risk and procedure.method.uses_bootstrap:
                content.append(settings.decision_risk)
            procedures.append(content)
        designs = (cell.design.identity(former) for cell in self.cells)
        return [
            digest(
                self.kernel_version, self.study.seed, design, how, shared, size=FINGERPRINT_BYTES
            ).hex()
            for design, how in product(designs, procedures)
        ]

    def resolved_job(self) -> dict[str, Any]:
        """The job with defaults filled in and margins as numbers; `Study(**it)` runs it again."""
        left_out = {"replicates_per_task", "scenarios", "methods", *DECLARED}
        job = self.study.model_dump(mode="json", exclude=left_out, exclude_none=True)
        job["scenarios"] = {name: self._plain_scenario(name) for name in self.scenarios}
        job["methods"] = {
            name: {
                "test": p.test,
                "margin": np.array(p.margin).tolist(),
                **p.options.given,
                **_plain_code(self.method_variants[name].keys, "test"),
                **({"scale": p.own.scale} if p.own and p.own.scale in SCALES else {}),
            }
            for name, p in self.procedures.items()
        }
        return job

    def replay_command(self, cell: Cell) -> tuple[str, ...]:
        """Empty for a study that does not come from a file."""
        labels = {
            "scenario": cell.scenario,
            "sample-size": cell.sample_size,
            "censoring": cell.censoring,
        }
        options = (f"--{name}={label}" for name, label in labels.items())
        return (*self.study._replay, *options) if self.study._replay else ()

    def true_distance(self, scenario: str, method: str) -> float:
        """As the job states it, or else as the scenario implies; NaN if neither does."""
        gaps = self._true_gaps(scenario, method)
        if method in self.truths[scenario] or np.isnan(gaps).all():
            return float(gaps[0])
        return float(distance(gaps[:, None], self.procedures[method].margin)[0])

    def _true_gaps(self, name: str, method: str) -> Floats:
        scenario, own = self.scenarios[name], self._methods[method]
        if method in self.truths[name]:
            stated = np.array([self.truths[name][method]])
            is_two_sided = own.options.estimand(self.settings.tau).side is TWO_SIDED
            return abs(stated) if own.is_built_in and is_two_sided else stated
        if isinstance(scenario, Generator) or own.scale not in SCALES:
            return np.array([math.nan])
        return true_gaps(scenario, own.scale, own.options, self.settings.tau)

    def _plain_scenario(self, name: str) -> dict[str, Any]:
        scenario, keys = self.scenarios[name], self.scenario_variants[name].keys
        law = (
            ()
            if keys.runs_code
            else zip(("group1", "group2", "round"), scenario.content, strict=False)
        )
        truth = {"truth": self.truths[name]} if self.truths[name] else {}
        return {**dict(law), **_plain_code(keys, "generator"), **truth}

    def _scenario(self, keys: ScenarioKeys) -> Scenario | Generator:
        if not keys.runs_code:
            scenario = resolve_hazards(keys, self._methods, self.settings.tau)
            for scheme in self.censoring.values():
                check_followed_up(scenario, scheme)
            return scenario
        if any(scheme.entry for scheme in self.censoring.values()):
            raise InputError("entry() is for built-in scenarios. Let the generator return `entry`.")
        tables = [variant.keys for variant in self.method_variants.values()]
        records = all((keys.on_error or table.on_error) == "record" for table in tables)
        named = [method.options.least_causes for method in self._methods.values()]
        margins = [np.size(table.margin) for table in tables if not table.runs_code]
        return resolve_generator(keys, self._methods, not records, max(named + margins))

    def _procedure(self, name: str) -> Procedure:
        method, variant = self._methods[name], self.method_variants[name]
        keys, margin = variant.keys, variant.keys.margin
        with at_key(f"methods.{variant.table}.margin"):
            if margin is None:
                raise InputError("this key is required.")
            if isinstance(margin, str):
                margin = self._distance_of(margin, name)
            for label, scenario in self.scenarios.items():
                causes = None if isinstance(scenario, Generator) else scenario.causes
                checked = method.check(margin, causes, self.settings)
                if method.options.landmark:  # refuses a landmark that nobody reaches
                    self._true_gaps(label, name)
        test, own = (
            (keys.test.label, method) if keys.runs_code else (keys.test or variant.table, None)
        )
        return Procedure(test, checked, method.options, own, keys.on_error != "record")

    def _distance_of(self, scenario: str, method: str) -> float:
        if scenario not in self.scenarios:
            raise InputError(
                f"there is no scenario {scenario!r}, and a number takes no quotes. "
                + suggestion(scenario, self.scenarios)
            )
        found, own = float(self._true_gaps(scenario, method).max()), self._methods[method]
        lowest, highest = own.margin_range(own.options.estimand(self.settings.tau))
        if not lowest < found < highest:
            raise InputError(
                f"the {own.scale} distance of {scenario!r} is {found:g}, which cannot "
                "be a margin. Name another scenario, or give a number."
            )
        return found


def _plain_code(keys: ScenarioKeys | MethodKeys, key: str) -> dict[str, Any]:
    code = getattr(keys, key)
    named = {key: code.label, "code_hash": code.content_hash} if keys.runs_code else {}
    given = {
        "options": keys.options or None,
        "on_error": keys.on_error,
        "files": list(keys.files.names) if keys.files else None,
        "time_limit": keys.time_limit,
        "repeatable": keys.repeatable,
    }
    return named | {name: value for name, value in given.items() if value is not None}


def parse_complete_censoring(text: str, tau: float) -> Censoring:
    censoring = Censoring.parse(text, tau)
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
