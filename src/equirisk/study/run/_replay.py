"""Run one replicate of a study again, keeping everything that a study throws away."""

import json
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from equirisk._errors import InputError, RunError, listing, suggestion
from equirisk.core._data import Sample
from equirisk.core._hits import critical_value
from equirisk.core._limits import MAX_ROWS, check_count
from equirisk.core._outcome import Outcome
from equirisk.core._registry import Procedure
from equirisk.core._simulation import ReplicateError
from equirisk.core._streams import KERNEL_VERSION
from equirisk.custom._host import Host, HostEndedError
from equirisk.study.job._layout import Cell, Layout
from equirisk.study.job._study import Study, with_code_from
from equirisk.study.run._backlog import piece_of
from equirisk.study.run._piece import OnSlow, Piece
from equirisk.study.store._open import open_result

_Computed = tuple[Sample | None, list[Outcome], list[Outcome]]


@dataclass(frozen=True)
class MethodReplay:
    procedure: Procedure
    as_in_study: Outcome
    in_full: Outcome  # without early stopping, with every bootstrap statistic
    critical_value: float | None


@dataclass(frozen=True)
class Replay:
    cell: Cell
    replicate: int
    sample: Sample | None  # None if a generator failed
    tau: float
    methods: dict[str, MethodReplay]


def layout_of(source: str, replicates: int | None = None) -> Layout:
    """Take the study from a job, or from the output of a run."""
    if Path(source).suffix.lower() in ("", ".toml"):
        study = Study.load(source)
        return Layout(study.replace(replicates=replicates) if replicates else study)
    attributes = open_result(source).attrs
    versions = json.loads(attributes["versions"])
    if versions["kernel"] != str(KERNEL_VERSION):
        raise InputError(
            f"{source} comes from a kernel with other random streams. "
            f"Replay it with equirisk {versions['equirisk']}."
        )
    if "<python>:" in attributes["job"]:
        raise InputError(
            f"{source} was run with functions passed in Python, which it does not hold."
        )
    return Layout(Study(**with_code_from(Path(source).parent, json.loads(attributes["job"]))))


def replay(
    layout: Layout,
    *,
    scenario: str | None,
    sample_size: str | None,
    censoring: str | None,
    method: str | None,
    replicate: int,
    on_slow: OnSlow = lambda call, seconds: None,
) -> Replay:
    choices: dict[str, tuple[str | None, Collection[str]]] = {
        "--scenario": (scenario, layout.scenarios),
        "--sample-size": (sample_size, layout.sizes),
        "--censoring": (censoring, layout.censoring),
    }
    lacking = [
        f"{option} (one of {listing(known, 30)})"
        for option, (label, known) in choices.items()
        if label is None and len(known) > 1
    ]
    if lacking:
        raise InputError(f"Give {' and '.join(lacking)}.")
    labels = tuple(_choose(option, *choice) for option, choice in choices.items())
    cell = next(c for c in layout.cells if (c.scenario, c.sample_size, c.censoring) == labels)
    names = [_choose("--method", method, layout.procedures)] if method else list(layout.procedures)
    check_count("--replicate", replicate, 0, layout.study.replicates - 1)
    positions = [list(layout.procedures).index(name) for name in names]
    piece = piece_of(layout, layout.cells.index(cell), positions, range(replicate, replicate + 1))
    settings = piece.settings
    procedures = tuple(replace(procedure, stops_at_failure=False) for procedure in piece.procedures)
    try:
        sample, stored, full = _computed(replace(piece, procedures=procedures), on_slow)
    except ReplicateError as error:
        raise RunError(f"Replicate {replicate} of {cell} failed: {error.failure.details}") from None
    methods = {}
    for name, procedure, short, long in zip(names, procedures, stored, full, strict=True):
        draws = long.bootstrap_statistics
        critical = None if draws is None else critical_value(draws[0], settings.alpha)
        methods[name] = MethodReplay(procedure, short, long, critical)
    return Replay(cell, replicate, sample, settings.tau, methods)


def _computed(piece: Piece, on_slow: OnSlow) -> _Computed:
    with closing(Host()) as host:
        while True:
            try:
                return piece.compute(_as_in_study_and_in_full, host, on_slow)
            except HostEndedError as end:
                (piece,) = replace(piece, is_on_trial=True).after(end)


def _as_in_study_and_in_full(piece: Piece) -> _Computed:
    sample, stored = piece.simulate(keep_rows=max(piece.design.sizes) <= MAX_ROWS)
    if not any(procedure.method.uses_bootstrap for procedure in piece.procedures):
        return sample, stored, stored
    in_full = replace(piece.settings, keep_draws=True, early_stopping=False)
    return sample, stored, replace(piece, settings=in_full).simulate()[1]


def _choose(option: str, label: str | None, labels: Collection[str]) -> str:
    if label is None:
        return next(iter(labels))
    if label not in labels:
        raise InputError(f"{option} {label} is not in this study. {suggestion(label, labels)}")
    return label
