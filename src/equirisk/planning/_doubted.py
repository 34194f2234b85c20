"""How often `equirisk test` would doubt a planned trial's rejection, because events are sparse.

The power counts every rejection. That is too many only for a ratio or with clusters.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial

from equirisk._errors import RunError
from equirisk.analysis.checks._sparse_events import sparse_events
from equirisk.analysis.steps._curves import compare_curves
from equirisk.core._cohort import Cohort
from equirisk.core._generated import cohorts_of
from equirisk.core._method import own_margin
from equirisk.core._simulation import data_sets, replicate_keys
from equirisk.core.curves._preparation import prepare_simulated
from equirisk.custom._host import Host, HostEndedError
from equirisk.planning._simulator import Sizes, layout_of
from equirisk.planning._trial import Trial
from equirisk.study.run._backlog import piece_of
from equirisk.study.run._piece import Piece

_AT_ONCE = 40  # trials; if none of the first is doubted, no more are looked at
_MOST = 200


def doubted_rejections(trial: Trial, sizes: Sizes) -> tuple[int, int]:
    """Return how many rejections are doubted, and how many there were, in the first trials."""
    layout, doubted, rejections = layout_of(trial, [sizes], _MOST), 0, 0
    judge = partial(_findings, causes=trial.question.causes)
    with closing(Host()) as host:
        for start in range(0, _MOST, _AT_ONCE):
            replicates = range(start, start + _AT_ONCE)
            pieces = [piece_of(layout, cell, [0], replicates) for cell in range(len(layout.cells))]
            try:
                by_pair = [piece.compute(judge, host, lambda *slow: None) for piece in pieces]
            except HostEndedError as error:
                raise RunError(f"The generator {error}.") from None
            for findings in zip(*by_pair, strict=True):
                if "not shown" not in findings:
                    rejections += 1
                    doubted += "doubtful" in findings
            if not doubted:
                break
    return doubted, rejections


def _findings(piece: Piece, causes: Sequence[str]) -> list[str]:
    (procedure,), alpha = piece.procedures, piece.settings.alpha
    estimand = procedure.options.estimand(piece.settings.tau)
    findings = ["not shown"] * len(piece.replicates)
    for row, arms in _trials(piece):
        (prepared,) = prepare_simulated([arms], procedure.options, estimand.window)
        if prepared.problem:
            continue
        compared = compare_curves(
            prepared.cohorts[:2], causes, estimand, alpha, prepared.population
        )
        bounds = [cause.upper_bound for cause in compared.by_cause]
        if all(b is not None and b < own_margin(procedure.margin, i) for i, b in enumerate(bounds)):
            is_doubted = any(sparse_events(compared, causes, estimand, procedure.margin, alpha))
            findings[row] = "doubtful" if is_doubted else "shown"
    return findings


def _trials(piece: Piece) -> Iterator[tuple[int, Sequence[Cohort]]]:
    design, options = piece.design, piece.procedures[0].options
    keys, _ = replicate_keys(design, piece.seed, piece.replicates)
    for rows, sample in data_sets(design, keys, keep_rows=True).batches:
        for position, row in enumerate(rows.tolist()):
            if sample.cohorts is not None:
                yield row, sample.cohorts[position]
            else:
                yield row, cohorts_of(sample.table(position), options)
