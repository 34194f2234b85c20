"""Caveats that hold for an analysis at any margin."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence

from equirisk._errors import AssumptionWarning, listing
from equirisk.analysis._findings import LevelCheck
from equirisk.analysis._pathway_tables import IMBALANCE, balance
from equirisk.analysis._similarity_result import margin_text
from equirisk.analysis._subject import Subject
from equirisk.analysis._tester import Tester
from equirisk.core.curves._pathways import Pathways

_FEW_EVENTS = 5


def warn(caveats: Iterable[str], stacklevel: int = 3) -> None:
    for caveat in caveats:
        warnings.warn(caveat, AssumptionWarning, stacklevel=stacklevel)


def safer(subject: Subject) -> str:
    """Name the test that assumes least."""
    return "--method nonparametric" + ("" if subject.patients else " on the patients' data")


def better_level(tester: Tester, subject: Subject) -> str:
    """Name the nearest test that keeps its level."""
    return safer(subject) if tester.method.keeps_level else "--method calibrated"


def general(tester: Tester, subject: Subject, levels: Sequence[LevelCheck]) -> Iterator[str]:
    yield from subject.patients.doubts if subject.patients else ()
    yield from subject.observed.doubts
    if tester.method.assumes:
        yield from _few_events(tester, subject)
        if tester.unfitted:
            yield (
                "The model gave no answer, so similarity is not shown: a piece has no time at "
                "risk, a hazard has too few events for its shape, or the constrained fit failed. "
                f"Choose a simpler --model, or use {safer(subject)}."
            )
        yield from _beyond_follow_up(tester, subject)
    elif subject.comparison and subject.comparison.problem:
        yield subject.comparison.problem
    curves = subject.comparison and subject.comparison.curves
    terms = balance(curves) if isinstance(curves, Pathways) else ()
    if uneven := [row.term for row in terms if abs(row.after) > IMBALANCE]:
        yield (
            f"After weighting, the groups still differ in {listing(uneven)} by more than "
            f"{IMBALANCE} standard deviations. Adjust for squares or products too."
        )
    for check in levels:
        if check.lower > tester.settings.alpha:
            yield (
                f"At margin {margin_text(check.margin)} the simulated type I error, "
                f"{check.level:.3f}, is above alpha = {tester.settings.alpha:g}. "
                f"Use {better_level(tester, subject)}."
            )


def _few_events(tester: Tester, subject: Subject) -> Iterator[str]:
    if not subject.observed.sample.events.any():
        yield (
            "Neither group has any event, so the test rests on the time at risk alone. "
            f"Use {safer(subject)}."
        )
        return
    for group in subject.summaries:
        counts = zip(subject.causes, group.events, strict=True)
        if rare := [cause for cause, count in counts if count < _FEW_EVENTS]:
            shaped = {"weibull", "gompertz"} & set(subject.options.model)
            yield (
                f"Group {group.label!r} has fewer than {_FEW_EVENTS} events of cause "
                f"{listing(rare)}{', whose hazard is taken as constant' * bool(shaped)}. "
                f"The level is only approximate with so few; "
                f"{better_level(tester, subject)} is safer."
            )


def _beyond_follow_up(tester: Tester, subject: Subject) -> Iterator[str]:
    if subject.patients:
        ends: Sequence[float] = [group.time.max() for group in subject.patients.groups]
    else:
        ends = subject.observed.censoring.end or (math.inf, math.inf)
    for group, end in zip(subject.summaries, ends, strict=True):
        if tester.tau > end * (1 + 1e-6):
            yield (
                f"tau = {tester.tau:g} lies beyond the follow-up of group {group.label!r}, which "
                f"ends at {end:g}. The curves after that are extrapolation; an earlier tau with "
                f"{safer(subject)} needs none."
            )
