"""Put an analysis into paragraphs and tables, for a terminal, a notebook or a report."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from equirisk._tables import Block, Table, hazard_text
from equirisk.core._options import option_text
from equirisk.core.question._contrast import DIFFERENCE
from equirisk.report.prose._non_inferiority import tipping_text
from equirisk.report.prose._numbers import bound_or_dash, gap_text, margin_text, p_text, rounded_up
from equirisk.report.prose._risk_tables import risk_tables

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._comparison import CauseGap
    from equirisk.analysis.results._parts import Gap, LevelCheck, Verdict
    from equirisk.analysis.results._similarity import SimilarityResult

_CURVE_ROWS = 10


def describe(analysis: "Analysis") -> list[Block]:
    """The verdict and its caveats, what a clinician reads, and then the rest."""
    return [
        verdict_text(analysis.verdict),
        *tipping_blocks(analysis),
        *risk_tables([analysis]),
        *bound_blocks(analysis),
        *details(analysis),
    ]


def tipping_blocks(analysis: "Analysis") -> Iterator[str]:
    if analysis.tipping_points:
        yield tipping_text(analysis)


def describe_test(test: "SimilarityResult") -> str:
    numbers = f"statistic {test.statistic:.6g}"
    if test.critical_value is not None:
        numbers += f", critical value {test.critical_value:.6g}"
    numbers += f", p = {p_text(test)}"
    if test.bootstrap:
        numbers += f" (Monte Carlo error {test.p_value_se:.2g})"
    settings = [f"Similarity test ({test.method})"]
    if test.bootstrap:
        settings += [f"{test.bootstrap:,} draws", f"seed {test.seed}"]
    return f"{', '.join(settings)}, censoring {test.censoring}\n{numbers}\n{test.conclusion}"


def table_of_test(test: "SimilarityResult") -> Table:
    row = [test.method, margin_text(test.margin), f"{test.statistic:.6g}", p_text(test)]
    caption = f"Censoring {test.censoring}."
    if test.bootstrap:
        caption += f" {test.bootstrap:,} bootstrap draws, with the seed {test.seed}."
    return Table(["Method", "Margin", "Statistic", "p-value"], [row], 1, caption)


def verdict_text(verdict: "Verdict") -> str:
    return "\n".join([verdict.text, *(f"Caveat: {caveat}" for caveat in verdict.caveats)])


def bound_blocks(analysis: "Analysis") -> Iterator[Block]:
    curves, estimand = analysis.aalen_johansen, analysis._estimand
    if curves is None:
        return
    text = (
        f"{estimand.summary.title} between the Aalen-Johansen curves{_direction(analysis)}: "
        f"{gap_text(curves.gap, '.4g')}, for {_place(analysis, curves)}."
    )
    if curves.upper_bound is not None:
        level = f"{100 * (1 - analysis.alpha):g}%"
        bound = rounded_up(curves.upper_bound)
        highest = next(gap for gap in curves.by_cause if gap.upper_bound == curves.upper_bound)
        if highest.cause != curves.cause:
            bound += f", for {estimand.noun} {highest.cause!r}"
        yield f"{text} Upper {level} bound, which assumes no model: {bound}."
    elif curves.problem is None or curves.problem in analysis.verdict.caveats:
        yield f"{text} It has no upper bound."
    else:
        yield f"{text} It has no upper bound. {curves.problem}"


def details(analysis: "Analysis") -> list[Block]:
    return [
        settings_text(analysis),
        _notes(analysis),
        _counts(analysis),
        *_weighting(analysis),
        _fitted_gap(analysis) if analysis.assumes else gaps_table([analysis]),
        *_tests(analysis),
        *_curve(analysis),
        *_checks(analysis),
        *model_blocks(analysis),
    ]


def results_of_counts(analysis: "Analysis") -> list[Block]:
    """What stands in for the table of risks, which needs the patients' times."""
    return [_estimates(analysis), *_tests(analysis)]


def level_text(check: "LevelCheck", has_model: bool) -> str:
    if not check.on_boundary:
        place = "the estimate, inside the null"
    elif has_model:
        place = "the constrained fit"
    else:
        place = "the patients' curves moved onto the margin"
    return (
        f"Type I error at {place}, margin {margin_text(check.margin)}: {check.level:.4f} "
        f"(95% interval {check.lower:.4f} to {check.upper:.4f}, {check.replicates:,} replicates)."
    )


def settings_text(analysis: "Analysis") -> str:
    settings = [f"tau = {analysis.tau:g}", f"alpha = {analysis.alpha:g}"]
    settings += [f"{name} = {option_text(value)}" for name, value in analysis.options.items()]
    if analysis.bootstrap:
        settings.append(f"{analysis.bootstrap:,} bootstrap draws")
    if analysis.bootstrap or analysis.level_checks or not analysis._is_built_in:
        settings.append(f"seed {analysis.seed}")
    return f"{analysis._estimand.side.claim} test ({analysis.method}): {', '.join(settings)}"


def _direction(analysis: "Analysis", names: tuple[str, str] | None = None) -> str:
    """What a gap is, where it is not an absolute difference. `names` stand for the groups."""
    estimand = analysis._estimand
    first, second = names or (repr(group.label) for group in analysis.groups)
    if not analysis.options.get("one_sided"):
        return "" if estimand.contrast is DIFFERENCE else " (the higher over the lower)"
    order = f"{second} {estimand.contrast.between_names} {first}"
    return f" ({order}, and the reverse for a benefit)" if estimand.benefits else f" ({order})"


def _notes(analysis: "Analysis") -> str:
    lines = list(analysis.notes)
    if analysis.censored_codes is not None:
        lines.append(f"Codes taken as censored: {', '.join(analysis.censored_codes) or 'none'}.")
    return "\n".join(lines)


def _place(analysis: "Analysis", gap: "Gap | CauseGap") -> str:
    place = f"{analysis._estimand.noun} {gap.cause!r}"
    return place if gap.time is None else f"{place} at time {gap.time:.4g}"


def _fitted_gap(analysis: "Analysis") -> str:
    gap, estimand = analysis.largest_gap, analysis._estimand
    return (
        f"{estimand.summary.title} in fitted probability{_direction(analysis)}: {gap.size:.4g}, "
        f"for {_place(analysis, gap)}. Test statistic: {analysis.statistic:.6g}."
    )


def gaps_table(pairs: Sequence["Analysis"]) -> Table:
    """Each tested cause's gap between the Aalen-Johansen curves, and its bound."""
    one, rows = pairs[0], []
    estimand, names = one._estimand, None
    labels = [estimand.noun.capitalize()]
    if len(pairs) > 1:
        labels, names = ["First", "Second", *labels], ("the first", "the second")
    for pair in pairs:
        arms = [str(group.label) for group in pair.groups] if len(pairs) > 1 else []
        for entry in pair._own_curves.by_cause:
            time = "-" if entry.time is None else f"{entry.time:.6g}"
            bound = bound_or_dash(entry.upper_bound)
            rows.append([*arms, entry.cause, gap_text(entry.gap), time, bound])
    start = "Between the Aalen-Johansen curves" if one.assumes else "What is tested"
    caption = f"{start}: the {estimand.summary.title.lower()}{_direction(one, names)}."
    return Table([*labels, "Gap", "At time", "Upper bound"], rows, len(labels), caption)


def _counts(analysis: "Analysis") -> Table:
    if analysis.transitions:
        return _transitions(analysis)
    return _estimates(analysis) if analysis.assumes else follow_up_table([analysis])


def follow_up_table(pairs: Sequence["Analysis"]) -> Table:
    tau, rows = f"{pairs[0].tau:g}", []
    for group in dict.fromkeys(group for pair in pairs for group in pair.follow_up):
        counts = (group.patients, group.with_event, group.censored_early, group.later_events)
        rows.append([group.group, *(f"{count:,}" for count in counts)])
    header = ["Group", "Patients", f"Event by {tau}", f"Censored before {tau}"]
    header.append(f"Events after {tau}")
    if pairs[0].transitions:
        header[2:] = f"Moved by {tau}", "Censored earlier, unmoved", f"Moves after {tau}"
    unit = pairs[0].time_unit
    return Table(header, rows, 1, f"Follow-up, with times in {unit}." if unit else "Follow-up.")


def _over_all_follow_up(analysis: "Analysis") -> str:
    n_later = sum(group.later_events for group in analysis.follow_up)
    if not n_later:
        return "over all follow-up"
    return f"over all follow-up, with {n_later:,} events after tau = {analysis.tau:g}"


def _estimates(analysis: "Analysis") -> Table:
    """Events over time at risk are the fitted intensities only if these are constant."""
    rows = []
    for group, intensities, probabilities in zip(
        analysis.groups, analysis.intensities, analysis.probabilities, strict=True
    ):
        totals = [f"{group.n:,}", f"{group.censored:,}", f"{group.exposure:.10g}"]
        for j, cause in enumerate(analysis.causes):
            estimates = [f"{group.events[j]:,}", f"{intensities[j]:.4g}", f"{probabilities[j]:.4f}"]
            rows.append([str(group.label), cause, *totals, *estimates])
            totals = ["", "", ""]  # they stand in a group's first row only
    header = ["Group", "Cause", "Patients", "Censored", "Time at risk", "Events", "Intensity"]
    caption = f"The model's fit, from counts {_over_all_follow_up(analysis)}."
    table = Table([*header, f"Fitted P({analysis.tau:g})"], rows, 2, caption)
    if "model" in analysis.options:
        return table.with_columns([i for i, name in enumerate(table.header) if name != "Intensity"])
    return table


def _transitions(analysis: "Analysis") -> Table:
    groups = [f"{group.label} ({group.n:,} patients)" for group in analysis.groups]
    moves = [
        [row.origin, row.target, *(f"{n:,}" for n in row.counts)] for row in analysis.transitions
    ]
    return Table(["From", "To", *groups], moves, 2, f"Transitions {_over_all_follow_up(analysis)}.")


def _weighting(analysis: "Analysis") -> Iterator[Block]:
    if analysis.effective_sizes is None:
        return
    sizes = zip(analysis.groups, analysis.effective_sizes, strict=True)
    text = " and ".join(f"{size:,.0f} of {group.n:,} in {group.label!r}" for group, size in sizes)
    yield f"Effective sizes: {text}. Counts are unweighted; probabilities are weighted."
    if analysis.balance:
        rows = [[row.term, f"{row.before:+.3f}", f"{row.after:+.3f}"] for row in analysis.balance]
        yield Table(["Term", "Before", "After"], rows, 1, "Balance, as standardised differences.")


def _tests(analysis: "Analysis") -> Iterator[Block]:
    if not analysis.tests:
        return
    of_bootstrap = ["Monte Carlo error", "Critical value"] if analysis.bootstrap else []
    rows = []
    for test in analysis.tests:
        row = [margin_text(test.margin), p_text(test)]
        if analysis.bootstrap:
            row.append(f"{test.p_value_se:.2g}")
            row.append("-" if test.critical_value is None else f"{test.critical_value:.4g}")
        rows.append([*row, test.finding])
    header = ["Margin", "p-value", *of_bootstrap, analysis._estimand.side.claim]
    yield Table(header, rows, 1, "The test at each margin.")
    if lines := list(_further_numbers(analysis)):
        yield "\n".join(lines)


def _further_numbers(analysis: "Analysis") -> Iterator[str]:
    for test in analysis.tests:
        if test.cause_p_values:
            heading = f"p-values by {analysis._estimand.noun}"
            if len(analysis.tests) > 1:
                heading += f" at margin {margin_text(test.margin)}"
            pairs = zip(analysis._tested, test.cause_p_values, strict=True)
            yield f"{heading}: " + "; ".join(f"{analysis.causes[j]}: {p:.4g}" for j, p in pairs)
        elif not analysis.assumes:  # a user's test, which may give no statistic
            numbers = {"statistic": test.statistic, **test.numbers}.items()
            if known := [f"{name} = {value:.6g}" for name, value in numbers if value == value]:
                yield "; ".join(known)


def _curve(analysis: "Analysis") -> Iterator[Block]:
    if not analysis.curve:
        return
    smallest = analysis.smallest_margin
    if analysis.tests:
        found = "none" if smallest is None else rounded_up(smallest)
        yield f"Smallest margin at which the test rejects: {found}."
        return
    step, rows = -(-len(analysis.curve) // _CURVE_ROWS), []
    for index, point in enumerate(analysis.curve):
        if index % step == 0 or point.margin == smallest:
            row = [f"{point.margin:g}", f"{point.p_value:.4f}"]
            if analysis.bootstrap:
                row.append(f"{point.p_value_se:.2g}")
            rows.append([*row, "yes" if point.rejected else "no"])
    of_bootstrap = ["Monte Carlo error"] if analysis.bootstrap else []
    yield Table(["Margin", "p-value", *of_bootstrap, "Rejects"], rows, 1, "The p-value curve.")


def _checks(analysis: "Analysis") -> Iterator[Block]:
    lines = [_fit_text(analysis)] if analysis.assumes else []
    lines += [level_text(check, bool(analysis.assumes)) for check in analysis.level_checks]
    if lines:
        yield "\n".join(lines)


def _fit_text(analysis: "Analysis") -> str:
    fit = analysis.fit_check
    if fit is None:
        return "Constant hazards are assumed; counts alone cannot check that."
    if fit.p_value is None:
        test = "too few events to test"
    else:
        test = (
            f"p = {fit.p_value:.2g} (chi-square {fit.chi_square:.1f}, {fit.degrees_of_freedom} df)"
        )
    return (
        f"Check of {analysis.assumes}: {test}. Largest gap between fitted and Aalen-Johansen "
        f"curves: {fit.largest_gap:.3g} (group {fit.group!r}, cause {fit.cause!r}, time "
        f"{fit.time:.4g})."
    )


def model_blocks(analysis: "Analysis") -> Iterator[Block]:
    if "model" in analysis.options:
        rows = [
            [str(group.label), cause, hazard_text(hazard, digits=4)]
            for group, hazards in zip(analysis.groups, analysis.models[0].hazards, strict=True)
            for cause, hazard in zip(analysis.causes, hazards, strict=True)
        ]
        yield Table(["Group", "Cause", "Fitted hazard"], rows, 3, "The model's hazards.")
    if len(analysis.models) > 1:
        rows = []
        for fit in analysis.models:
            p_value = "-" if fit.p_value is None else f"{fit.p_value:.2g}"
            rows.append(
                [
                    fit.model,
                    str(fit.parameters),
                    f"{fit.aic:.1f}",
                    p_value,
                    f"{fit.largest_gap:.3f}",
                ]
            )
        header = ["Model", "Parameters", "AIC", "Fit, p-value", "Largest gap from Aalen-Johansen"]
        yield Table(header, rows, 1, "The models compared.")
        yield (
            "The model belongs in the analysis plan. Choosing it from this table, after seeing "
            "the data, does not keep the test's level."
        )
