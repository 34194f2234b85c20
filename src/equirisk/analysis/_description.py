"""Put an analysis into paragraphs and tables, for a terminal, a notebook or a report."""

from equirisk._tables import Block, Table, hazard_text
from equirisk.analysis._comparison import CauseGap
from equirisk.analysis._findings import Findings, Gap
from equirisk.analysis._similarity_result import margin_text, p_text, rounded_up
from equirisk.core._options import option_text

_CURVE_ROWS = 10
_DISTANCES = {"max": "Largest gap", "end": "Gap at tau", "mean": "Mean gap"}


def describe(analysis: Findings) -> list[Block]:
    return [*lead(analysis), *details(analysis)]


def lead(analysis: Findings) -> list[str]:
    """The verdict, its caveats, and the answer that needs no model."""
    caveats = [f"Caveat: {caveat}" for caveat in analysis.verdict.caveats]
    return ["\n".join([analysis.verdict.text, *caveats]), *filter(None, [bound_text(analysis)])]


def bound_text(analysis: Findings) -> str:
    curves = analysis.aalen_johansen
    if curves is None:
        return ""
    what = _DISTANCES[analysis.options.get("distance", "max")]
    sign = " (second group minus first)" * analysis.options.get("one_sided", False)
    place = _place(analysis, curves)
    text = f"{what} between the Aalen-Johansen curves{sign}: {curves.gap:.4g}, for {place}."
    if curves.upper_bound is None:
        said = curves.problem in (None, *analysis.verdict.caveats)
        return f"{text} It has no upper bound." + ("" if said else f" {curves.problem}")
    return (
        f"{text} Upper {100 * (1 - analysis.alpha):g}% bound, whatever the hazards: "
        f"{rounded_up(curves.upper_bound)}."
    )


def details(analysis: Findings) -> list[Block]:
    draws = f"{analysis.bootstrap:,} bootstrap draws, seed {analysis.seed}"
    options = [f"{name} = {option_text(value)}" for name, value in analysis.options.items()]
    settings = [f"tau = {analysis.tau:g}", f"alpha = {analysis.alpha:g}", *options]
    gap = analysis.largest_gap
    fitted = (
        f"Largest gap in fitted probability: {gap.size:.4g}, for {_place(analysis, gap)}. "
        f"Test statistic: {analysis.statistic:.6g}."
    )
    return [
        f"Similarity test ({analysis.method}): {', '.join(settings)}, "
        + (draws if analysis.bootstrap else f"no bootstrap, seed {analysis.seed}"),
        "\n".join(_reading(analysis)),
        *(_states(analysis) if analysis.transitions else [_estimates(analysis)]),
        *_weighting(analysis),
        fitted if analysis.assumes else _gaps_by_cause(analysis),
        *_tests(analysis),
        *_curve(analysis),
        *_checks(analysis),
        *_models(analysis),
    ]


def _place(analysis: Findings, gap: Gap | CauseGap) -> str:
    return f"{analysis._noun} {gap.cause!r}" + (
        "" if gap.time is None else f" at time {gap.time:.4g}"
    )


def _gaps_by_cause(analysis: Findings) -> Table:
    rows = [
        [
            entry.cause,
            f"{entry.gap:.4f}",
            "-" if entry.time is None else f"{entry.time:.6g}",
            "-" if entry.upper_bound is None else rounded_up(entry.upper_bound),
        ]
        for entry in (analysis.aalen_johansen.by_cause if analysis.aalen_johansen else ())
    ]
    return Table([analysis._noun.capitalize(), "Gap", "At time", "Upper bound"], rows)


def _reading(analysis: Findings) -> list[str]:
    lines = list(analysis.notes)
    if analysis.censored_codes is not None:
        lines.append(f"Codes taken as censored: {', '.join(analysis.censored_codes) or 'none'}.")
    return lines


def _estimates(analysis: Findings) -> Table:
    rows, probabilities = [], analysis.probabilities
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
                    f"{probabilities[g, j]:.4f}",
                ]
            )
    header = ["Group", "Cause", "Patients", "Censored", "Time at risk", "Events", "Intensity"]
    return Table([*header, f"P({analysis.tau:g})"], rows, 2)


def _states(analysis: Findings) -> list[Block]:
    groups = [f"{group.label} ({group.n:,} patients)" for group in analysis.groups]
    moves = [
        [row.origin, row.target, *(f"{n:,}" for n in row.counts)] for row in analysis.transitions
    ]
    at_tau = zip(analysis.causes, analysis.probabilities.T, strict=True)
    shares = [[state, *(f"{p:.4f}" for p in pair)] for state, pair in at_tau]
    return [
        Table(["From", "To", *groups], moves, 2, "Transitions"),
        Table(["State", *groups], shares, 1, f"Probability at {analysis.tau:g}"),
    ]


def _weighting(analysis: Findings) -> list[Block]:
    if analysis.effective_sizes is None:
        return []
    sizes = zip(analysis.groups, analysis.effective_sizes, strict=True)
    text = " and ".join(f"{size:,.0f} of {group.n:,} in {group.label!r}" for group, size in sizes)
    rows = [[row.term, f"{row.before:+.3f}", f"{row.after:+.3f}"] for row in analysis.balance]
    table = Table(["Term", "Before", "After"], rows, 1, "Balance, as standardised differences")
    return [
        f"Effective sizes: {text}. Counts are unweighted; probabilities are weighted.",
        *[table] * bool(rows),
    ]


def _tests(analysis: Findings) -> list[Block]:
    if not analysis.tests:
        return []
    rows = [
        [
            margin_text(test.margin),
            p_text(test),
            f"{test.p_value_se:.2g}" if test.bootstrap else "-",
            "-" if test.critical_value is None else f"{test.critical_value:.4g}",
            test.finding,
        ]
        for test in analysis.tests
    ]
    header = ["Margin", "p-value", "Monte Carlo error", "Critical value", "Similarity"]
    if not analysis.bootstrap:
        header, *rows = ([*row[:2], row[-1]] for row in (header, *rows))
    lines = []
    for test in analysis.tests:
        if not analysis.assumes and not test.cause_p_values:  # a user's test
            own = {"statistic": test.statistic, **test.numbers}
            lines.append("; ".join(f"{k} = {v:.6g}" for k, v in own.items() if v == v))
        if test.cause_p_values:
            pairs = zip(analysis._tested, test.cause_p_values, strict=True)
            at = f" at margin {margin_text(test.margin)}" * (len(analysis.tests) > 1)
            lines.append(
                f"p-values by {analysis._noun}{at}: " + "; ".join(f"{c}: {p:.4g}" for c, p in pairs)
            )
    return [Table(header, rows), *filter(None, ["\n".join(lines)])]


def _curve(analysis: Findings) -> list[Block]:
    if not analysis.curve:
        return []
    smallest = analysis.smallest_margin
    if analysis.tests:
        found = rounded_up(smallest) if smallest else "none"
        return [f"Smallest margin at which the test rejects: {found}."]
    step = -(-len(analysis.curve) // _CURVE_ROWS)
    rows = [
        [f"{p.margin:g}", f"{p.p_value:.4f}", f"{p.p_value_se:.2g}", "yes" if p.rejected else "no"]
        for index, p in enumerate(analysis.curve)
        if index % step == 0 or p.margin == smallest
    ]
    header = ["Margin", "p-value", "Monte Carlo error", "Rejects"]
    if not analysis.bootstrap:
        header, *rows = ([*row[:2], row[-1]] for row in (header, *rows))
    return [Table(header, rows)]


def _checks(analysis: Findings) -> list[Block]:
    fit = analysis.fit_check
    if not analysis.assumes:
        return []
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
            f"Check of {analysis.assumes}: {test}. Largest gap between fitted and Aalen-Johansen "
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


def _models(analysis: Findings) -> list[Block]:
    blocks: list[Block] = []
    if "model" in analysis.options:
        rows = [
            [str(group.label), cause, hazard_text(hazard, digits=4)]
            for group, hazards in zip(analysis.groups, analysis.models[0].hazards, strict=True)
            for cause, hazard in zip(analysis.causes, hazards, strict=True)
        ]
        blocks.append(Table(["Group", "Cause", "Fitted hazard"], rows, 3))
    if len(analysis.models) > 1:
        rows = [
            [
                fit.model,
                str(fit.parameters),
                f"{fit.aic:.1f}",
                "-" if fit.p_value is None else f"{fit.p_value:.2g}",
                f"{fit.largest_gap:.3f}",
            ]
            for fit in analysis.models
        ]
        header = ["Model", "Parameters", "AIC", "Fit, p-value", "Largest gap from Aalen-Johansen"]
        advice = (
            "The model belongs in the analysis plan. Choosing it from this table, after seeing "
            "the data, does not keep the test's level."
        )
        blocks += [Table(header, rows), advice]
    return blocks
