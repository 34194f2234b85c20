"""Put an analysis into paragraphs and tables, for a terminal, a notebook or a report."""

from typing import TYPE_CHECKING

from equirisk._tables import Block, Table
from equirisk.analysis._similarity_result import margin_text, p_text

if TYPE_CHECKING:
    from equirisk.analysis._analysis_result import Analysis

_CURVE_ROWS = 10


def describe(analysis: "Analysis", with_warnings: bool = True) -> list[Block]:
    draws = f"{analysis.bootstrap:,} bootstrap draws" if analysis.bootstrap else "no bootstrap"
    gap = analysis.largest_gap
    blocks: list[Block] = [
        f"Similarity test ({analysis.method}): tau = {analysis.tau:g}, alpha = {analysis.alpha:g}, "
        f"{draws}, seed {analysis.seed}",
        "\n".join(_reading(analysis)),
        _estimates(analysis),
        f"Largest gap in fitted probability: {gap.size:.4g}, for cause {gap.cause!r} at time "
        f"{gap.time:.4g}. Test statistic: {analysis.statistic:.6g}.",
        *_tests(analysis),
        *_curve(analysis),
        *_checks(analysis),
    ]
    return blocks + [f"Warning: {warning}" for warning in analysis.warnings if with_warnings]


def _reading(analysis: "Analysis") -> list[str]:
    lines = list(analysis.notes)
    if analysis.censored_codes is not None:
        lines.append(f"Codes taken as censored: {', '.join(analysis.censored_codes) or 'none'}.")
    return lines


def _estimates(analysis: "Analysis") -> Table:
    rows = []
    for g, group in enumerate(analysis.groups):
        for j, cause in enumerate(analysis.causes):
            whole = [f"{group.n:,}", f"{group.censored:,}", f"{group.exposure:.10g}"]
            rows.append(
                [
                    str(group.label),
                    cause,
                    *(whole if j == 0 else [""] * 3),
                    f"{group.events[j]:,}",
                    f"{analysis.intensities[g, j]:.4g}",
                    f"{analysis.probabilities[g, j]:.4f}",
                ]
            )
    header = ["Group", "Cause", "Patients", "Censored", "Time at risk", "Events", "Intensity"]
    return Table([*header, f"P({analysis.tau:g})"], rows, 2)


def _tests(analysis: "Analysis") -> list[Block]:
    if not analysis.tests:
        return []
    rows = [
        [
            margin_text(test.margin),
            p_text(test),
            f"{test.p_value_se:.2g}" if test.bootstrap else "-",
            "-" if test.critical_value is None else f"{test.critical_value:.4g}",
            _decision(test.rejected),
        ]
        for test in analysis.tests
    ]
    header = ["Margin", "p-value", "Monte Carlo error", "Critical value", "Similarity"]
    lines = []
    for test in analysis.tests:
        lines.append(test.conclusion)
        if test.cause_p_values:
            pairs = zip(analysis.causes, test.cause_p_values, strict=True)
            lines.append("p-values by cause: " + "; ".join(f"{c}: {p:.4g}" for c, p in pairs))
    return [Table(header, rows), "\n".join(lines)]


def _curve(analysis: "Analysis") -> list[Block]:
    if not analysis.curve:
        return []
    smallest = analysis.smallest_margin
    if smallest is None:
        verdict = (
            "Similarity is not shown at any margin; this does not show that the groups differ."
        )
    else:
        verdict = (
            f"Smallest margin at which similarity is shown: {smallest:g} (a difference in "
            f"{analysis.scale}). Whether that is small enough is a clinical judgement."
        )
    if analysis.tests:
        return [verdict]
    step = -(-len(analysis.curve) // _CURVE_ROWS)
    rows = [
        [f"{p.margin:g}", f"{p.p_value:.4f}", f"{p.p_value_se:.2g}", _decision(p.rejected)]
        for index, p in enumerate(analysis.curve)
        if index % step == 0 or p.margin == smallest
    ]
    return [Table(["Margin", "p-value", "Monte Carlo error", "Similarity"], rows), verdict]


def _checks(analysis: "Analysis") -> list[Block]:
    fit = analysis.fit_check
    if fit is None:
        lines = ["Constant hazards are assumed; counts alone cannot check that."]
    else:
        test = (
            "too few events to test"
            if fit.p_value is None
            else f"p = {fit.p_value:.2g} (chi-square {fit.chi_square:.1f}, "
            f"{fit.degrees_of_freedom} df)"
        )
        lines = [
            f"Check of constant hazards: {test}. Largest gap between fitted and Aalen-Johansen "
            f"curves: {fit.largest_gap:.3g} (group {fit.group!r}, cause {fit.cause!r}, time "
            f"{fit.time:.4g})."
        ]
    for check in analysis.level_checks:
        place = "the constrained fit" if check.on_boundary else "the estimate, inside the null"
        lines.append(
            f"Type I error at {place}, margin {margin_text(check.margin)}: {check.level:.4f} "
            f"(95% interval {check.lower:.4f} to {check.upper:.4f}, {check.replicates:,} "
            "replicates)."
        )
    return ["\n".join(lines)]


def _decision(rejected: bool) -> str:
    return "shown" if rejected else "not shown"
