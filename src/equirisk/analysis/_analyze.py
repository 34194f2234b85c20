"""The whole analysis of one data set, from patients or from summaries."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from equirisk._errors import InputError
from equirisk.analysis import _cautions, _level
from equirisk.analysis._analysis_result import Analysis, Gap
from equirisk.analysis._detection import complete_censoring, detect_censoring, summarise
from equirisk.analysis._fit_check import check_fit
from equirisk.analysis._scheme import Observed, observe
from equirisk.analysis._similarity import Rng, Tester, warn
from equirisk.analysis._sweep import sweep as sweep_margins
from equirisk.core._censoring import Censoring
from equirisk.core._incidence import largest_gaps, times_of_largest_gaps
from equirisk.core._limits import check_time
from equirisk.data._patients import Patients, Reading, read_patients
from equirisk.data._summary import GroupSummary

Margins = float | Sequence[float | Sequence[float]]


def analyze(
    data: pd.DataFrame | str | os.PathLike[str],
    *,
    time: str | tuple[str, str],
    event: str,
    group: str,
    tau: float,
    margins: Margins = (),
    censored: object = 0,
    groups: Sequence[object] | None = None,
    method: str = "probability",
    censoring: str | None = None,
    follow_up: float | None = None,
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    rng: Rng = None,
    sweep: bool = False,
    check_level: bool = False,
    drop_incomplete: bool = False,
    keep_labels: Sequence[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: str | None = None,
) -> Analysis:
    """Test the similarity of two groups of patients, and check the test's assumptions.

    The arguments are the options of `equirisk test`, described in docs/testing-data.md.

    Parameters
    ----------
    data
        A DataFrame or a file, with one row for each patient.
    time, event, group
        Column names. `time` holds numbers or durations, or is a (start, end) pair of dates.
    margins
        One margin or several. With none, or with `sweep`, the p-value curve and the smallest
        margin that shows similarity are found.
    censored
        The event code, or list of codes, that means censored; `[]` if nobody is.
    """
    tester = Tester(tau=tau, method=method, bootstrap=bootstrap, alpha=alpha, rng=rng)
    stated = None if censoring is None else Censoring.parse(censoring)
    reading = Reading(
        _several(time),
        event,
        group,
        _several(censored),
        None if groups is None else _several(groups),
        drop_incomplete,
        _several(keep_labels),
        date_order,
        decimal,
        encoding,
        table,
    )
    patients = read_patients(data, reading)
    if follow_up is not None:
        patients = _cut(patients, check_time("follow_up", follow_up))
    if not any(member.cause.any() for member in patients.groups):
        raise InputError(
            "There are no events, so there is nothing to compare: every patient is censored. "
            "Check --event, --censored and --follow-up."
        )
    if stated is None:
        scheme = detect_censoring(patients.groups, follow_up)
    else:
        scheme = complete_censoring(patients.groups, stated)
    summaries = summarise(patients.groups, len(patients.causes), scheme.end)
    observed = observe(summaries, scheme, tester.settings.tau)
    source = "as given" if stated else "detected"
    subject = _Subject(summaries, patients.causes, observed, source, patients)
    return _analyze(tester, subject, _several(margins), sweep, check_level)


def analyze_summaries(
    group1: GroupSummary,
    group2: GroupSummary,
    *,
    tau: float,
    margins: Margins = (),
    causes: Sequence[str] | None = None,
    method: str = "probability",
    censoring: str | None = None,
    bootstrap: int = 10_000,
    alpha: float = 0.05,
    rng: Rng = None,
    sweep: bool = False,
    check_level: bool = False,
) -> Analysis:
    """Like `analyze`, from counts and person-time alone; constant hazards cannot be checked."""
    tester = Tester(tau=tau, method=method, bootstrap=bootstrap, alpha=alpha, rng=rng)
    stated = None if censoring is None else Censoring.parse(censoring)
    observed = observe((group1, group2), stated, tester.settings.tau)
    if not observed.sample.events.any():
        raise InputError("There are no events, so there is nothing to compare. Check the counts.")
    count = len(group1.events)
    names = tuple(map(str, range(1, count + 1) if causes is None else _several(causes)))
    if len(names) != count:
        raise InputError(f"causes has {len(names)} names for {count} counts. Give one for each.")
    summaries = [replace(g, label=g.label or n) for g, n in ((group1, "1"), (group2, "2"))]
    source = "as given" if stated else "assumed from the counts"
    subject = _Subject(summaries, names, observed, source, None)
    return _analyze(tester, subject, _several(margins), sweep, check_level)


@dataclass(frozen=True)
class _Subject:
    summaries: Sequence[GroupSummary]
    causes: tuple[str, ...]
    observed: Observed
    censoring_source: str
    patients: Patients | None


def _analyze(
    tester: Tester, subject: _Subject, margins: Sequence[object], sweep: bool, check_level: bool
) -> Analysis:
    observed, patients, settings = subject.observed, subject.patients, tester.settings
    method, tau, rates = tester.method, settings.tau, observed.sample.rates[..., 0]
    tests = tuple(tester.test(observed, margin) for margin in margins)
    curve, smallest = sweep_margins(tester, observed) if sweep or not tests else ((), None)
    judged = [test.margin for test in tests] or ([smallest] if smallest else [])
    levels = tuple(_level.check_level(tester, observed, m) for m in judged if check_level)
    fit = check_fit(patients.groups, subject.causes, rates, tau) if patients else None
    strictest = min((method.in_probability(observed.sample, m, tau) for m in judged), default=1.0)
    ends = [g.time.max() for g in patients.groups] if patients else observed.censoring.end

    doubts = [
        *(patients.doubts if patients else ()),
        *observed.doubts,
        *_cautions.misfit(fit, strictest),
        *_cautions.few_events(subject.summaries, subject.causes),
        *_cautions.beyond_follow_up(subject.summaries, ends or (math.inf, math.inf), tau),
        *tester.doubts(tests, observed),
        *_cautions.rejects_everywhere(curve),
        *_cautions.liberal_level(levels, settings.alpha),
    ]
    warn(doubts, stacklevel=4)
    gaps = largest_gaps(rates, tau)
    widest = int(gaps.argmax())
    censoring = observed.censoring
    return Analysis(
        method=tester.name,
        scale=method.scale,
        tau=tau,
        alpha=settings.alpha,
        bootstrap=settings.bootstrap if method.uses_bootstrap else 0,
        seed=tester.seed,
        groups=(subject.summaries[0], subject.summaries[1]),
        causes=subject.causes,
        censored_codes=patients.censored_codes if patients else None,
        censoring=censoring.rounded(),
        dropped_rows=patients.dropped_rows if patients else 0,
        statistic=float(method.gaps(rates, tau).max()),
        largest_gap=Gap(
            size=float(gaps[widest]),
            cause=subject.causes[widest],
            time=float(times_of_largest_gaps(rates, tau)[widest]),
        ),
        tests=tests,
        curve=curve,
        smallest_margin=smallest,
        fit_check=fit,
        level_checks=levels,
        notes=(
            *(patients.notes if patients else ()),
            f"Censoring, {subject.censoring_source}: {_in_words(censoring)}.",
        ),
        warnings=tuple(doubts),
    )


def _cut(patients: Patients, end: float) -> Patients:
    later = sum(np.count_nonzero(g.cause[g.time > end]) for g in patients.groups)
    first, second = (group.cut_at(end) for group in patients.groups)
    note = f"Follow-up is cut at {end:g}, which censors {later:,} later events."
    return replace(patients, groups=(first, second), notes=(*patients.notes, note))


def _in_words(censoring: Censoring) -> str:
    kinds = ["exponential"] * bool(censoring.rate) + ["administrative"] * bool(censoring.end)
    return f"{' and '.join(kinds)}, {censoring.rounded()}" if kinds else "none"


def _several(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if pd.api.types.is_list_like(value) else [value]
