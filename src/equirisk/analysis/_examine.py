"""Run the tests and the checks on a prepared data set, and gather what they found."""

from collections.abc import Sequence
from dataclasses import replace

from equirisk._errors import InputError
from equirisk.analysis._analysis_result import Analysis
from equirisk.analysis._findings import Gap
from equirisk.analysis._fit_check import FitCheck, check_fit
from equirisk.analysis._level import check_level
from equirisk.analysis._models import ModelFit, fit_models
from equirisk.analysis._pathway_tables import balance, effective_sizes, transitions
from equirisk.analysis._subject import Subject
from equirisk.analysis._sweep import sweep
from equirisk.analysis._tester import Tester
from equirisk.analysis._verdict import Judge
from equirisk.core.constant._incidence import largest_gaps, times_of_largest_gaps
from equirisk.core.curves._pathways import Pathways
from equirisk.core.parametric._scales import ProbabilityScale


def examine(
    tester: Tester,
    subject: Subject,
    margins: Sequence[object],
    sweeps: bool,
    checks_level: bool,
    compares_models: bool = False,
) -> Analysis:
    observed, patients, method = subject.observed, subject.patients, tester.method
    tests = tuple(tester.test(observed, margin) for margin in margins)
    if not tests and not method.is_built_in:
        raise InputError("A test of your own needs a --margin.")
    sweeps &= method.is_built_in
    if not tests:
        method.check(0.5, len(subject.causes), tester.settings)
    curve, smallest = sweep(tester, observed) if sweeps or not tests else ((), None)
    judged = [test.margin for test in tests] or ([smallest] if smallest else [])
    levels = tuple(check_level(tester, observed, margin) for margin in judged if checks_level)
    models: tuple[ModelFit, ...] = ()
    if compares_models and subject.options.reads_columns:
        raise InputError(
            "--compare-models is for plain competing risks, without states or weights."
        )
    if subject.comparison and (compares_models or subject.options.model):
        models = fit_models(
            subject.from_origin,
            subject.causes,
            subject.options,
            subject.comparison,
            compares_models,
        )
    statistic, gap, fit = _estimates(tester, subject, models)
    statistic = statistic if method.is_built_in else tests[0].statistic
    judge = Judge(tester, subject, fit, levels)
    tests, verdict = judge.weigh(tests) if tests else ((), judge.weigh_sweep(curve, smallest))

    options = subject.options.given
    if "cause" in options:
        options["cause"] = [subject.causes[number - 1] for number in options["cause"]]
    if subject.options.initial:
        options["initial"] = subject.causes[subject.options.initial - 1]
    curves = subject.comparison and subject.comparison.curves
    paths = curves if isinstance(curves, Pathways) else None
    return Analysis(
        verdict=verdict,
        method=tester.name,
        options=options,
        scale=method.scale,
        assumes=method.assumes,
        tau=tester.tau,
        time_unit=patients.time_unit if patients else None,
        alpha=tester.settings.alpha,
        bootstrap=tester.settings.bootstrap if method.uses_bootstrap else 0,
        seed=tester.seed,
        groups=(subject.summaries[0], subject.summaries[1]),
        causes=subject.causes,
        censored_codes=patients.censored_codes if patients else None,
        censoring=observed.censoring_text,
        dropped_rows=patients.dropped_rows if patients else 0,
        statistic=statistic,
        upper_bound=subject.comparison.upper_bound if subject.comparison else None,
        largest_gap=gap,
        aalen_johansen=subject.comparison,
        tests=tests,
        curve=curve,
        smallest_margin=smallest,
        fit_check=fit,
        transitions=transitions(paths, subject.causes)
        if paths and subject.options.multi_state
        else (),
        effective_sizes=effective_sizes(paths)
        if paths and {"weights", "adjust"} & set(options)
        else None,
        balance=balance(paths) if paths else (),
        models=models,
        level_checks=levels,
        notes=subject.notes,
        warnings=verdict.caveats,
        _file=patients.file if patients else None,
    )


def _estimates(
    tester: Tester, subject: Subject, models: Sequence[ModelFit]
) -> tuple[float, Gap, FitCheck | None]:
    """The method's distance, its largest gap in probability, and how well its model fits."""
    if not tester.method.assumes:
        curves = subject.comparison
        assert curves is not None
        return curves.gap, Gap(size=curves.gap, cause=curves.cause, time=curves.time), None
    if subject.options.model:
        likelihood = models[0].likelihood
        sizes, times = ProbabilityScale(likelihood.model).gaps(likelihood.estimate)
        widest = int(sizes.argmax())
        time = subject.options.origin + float(times[widest, 0]) * tester.settings.tau
        gap = Gap(size=float(sizes.max()), cause=subject.causes[widest], time=time)
        return float(tester.gaps(subject.observed).max()), gap, models[0].check
    rates, span = subject.observed.sample.rates[..., 0], tester.settings.tau
    origin, gaps = subject.options.origin, largest_gaps(rates, span)
    widest = int(gaps.argmax())
    time = float(times_of_largest_gaps(rates, span)[widest]) + origin
    fit = check_fit(subject.from_origin, subject.causes, rates, span) if subject.patients else None
    return (
        float(tester.gaps(subject.observed).max()),
        Gap(size=float(gaps[widest]), cause=subject.causes[widest], time=time),
        fit and replace(fit, time=fit.time + origin),
    )
