"""The tables of risks and of their contrasts, as a clinician reads them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from equirisk._tables import Table
from equirisk.report.prose._numbers import confidence_text, joined, time_text

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._comparison import CauseGap
    from equirisk.analysis.results._rows import GroupContrast, Risk

_SMALL = 0.1  # if no probability is larger, percentages get a second decimal
_CONTRAST_HEADINGS = {"difference": "Difference, % points", "ratio": "Ratio"}
_Texts = tuple[str | None, str | None, str | None]  # an estimate and its limits


def risk_tables(pairs: Sequence["Analysis"], narrow: bool = False) -> list[Table]:
    """For one comparison, or for those of several arms. Counts alone give none.

    If they must be `narrow`, each comparison has its own table of contrasts.
    """
    risks = risks_of_all_arms(pairs)
    if not risks:
        return []
    decimals = _decimals(risks)
    parts = [[pair] for pair in pairs] if narrow else [pairs]
    return [_risks(pairs[0], risks, decimals), *(_contrasts(part, decimals) for part in parts)]


def risks_of_all_arms(pairs: Sequence["Analysis"]) -> list["Risk"]:
    """Each arm's rows once, in order of cause and time."""
    rows: dict[tuple[str, float, str], Risk] = {}
    for pair in pairs:
        for risk in pair._risks:
            rows.setdefault((risk.cause, risk.time, risk.group), risk)
    causes = pairs[0].causes
    return sorted(rows.values(), key=lambda risk: (causes.index(risk.cause), risk.time))


def means_table(pairs: Sequence["Analysis"]) -> Table:
    """The contrasts between the curves' means, which are no rows of the other tables."""
    one, rows = pairs[0], []
    estimand = one._estimand
    for pair in pairs:
        first, second = (group.label for group in pair.groups)
        for gap in pair._own_curves.by_cause:
            numbers = _contrast_numbers(gap, estimand.contrast.name, _decimals(pair._risks_at_tau))
            rows.append([f"{second} against {first}", gap.cause, _with_interval(*numbers)])
    heading = _CONTRAST_HEADINGS[estimand.contrast.name]
    header = [
        "Comparison",
        estimand.noun.capitalize(),
        f"{heading} ({confidence_text(one.alpha)} CI)",
    ]
    when = f"{estimand.summary.preposition} {time_text(one.tau, one.time_unit)}"
    caption = f"The tested outcomes, {'; '.join([when, *_adjustments(one)])}."
    return Table(header, rows, 2, caption)


def risk_sentence(pairs: Sequence["Analysis"], cause: str, outcome: str, tau: str) -> str:
    """One cause's probabilities at tau."""
    risks = list({r.group: r for p in pairs for r in p._risks_at_tau if r.cause == cause}.values())
    parts = []
    for risk in risks:
        limits = _percentages(risk, _decimals(pairs[0]._risks_at_tau))
        parts.append(f"{_with_interval(*limits, '%', '95% CI ')} in group {risk.group}")
    return f"At {tau}, the probability of {outcome} was {joined(parts)}."


def contrast_sentence(pair: "Analysis", cause: str) -> str:
    """A cause's contrast as it is tested: at tau, or between the means."""
    estimand, (first, second) = pair._estimand, (group.label for group in pair.groups)
    gap = next(gap for gap in pair._own_curves.by_cause if gap.cause == cause)
    name = estimand.contrast.name
    numbers = _contrast_numbers(gap, name, _decimals(pair._risks_at_tau))
    unit = " percentage points" if name == "difference" else ""
    of_what = "" if estimand.summary.has_time else " of the curves' means"
    return (
        f"The {name}{of_what}, {second} {estimand.contrast.between_names} {first}, was "
        f"{_with_interval(*numbers, unit, f'{confidence_text(pair.alpha)} CI ')}."
    )


def _decimals(risks: Sequence["Risk"]) -> int:
    return 2 if max(risk.probability or 0 for risk in risks) < _SMALL else 1


def _percentages(risk: "Risk", decimals: int) -> _Texts:
    form = f".{decimals}f"
    return _scaled(risk.probability, risk.lower, risk.upper, 100, form)


def _time_heading(analysis: "Analysis") -> str:
    return f"Time ({analysis.time_unit})" if analysis.time_unit else "Time"


def _adjustments(analysis: "Analysis") -> list[str]:
    """How the estimates differ from plain ones, in phrases."""
    options, phrases = analysis.options, []
    if "landmark" in options:
        phrases.append(f"given no event by {time_text(options['landmark'], analysis.time_unit)}")
    if "weights" in options:
        phrases.append(f"weighted by {options['weights']}")
    if "adjust" in options:
        phrases.append(f"weighted by a propensity score on {', '.join(options['adjust'])}")
    if "covariate" in options:
        phrases.append(f"adjusted for {', '.join(options['covariate'])}")
    if "strata" in options:
        phrases.append(f"stratified by {' and '.join(options['strata'])}")
    if "clustered_by" in options:
        phrases.append(f"clustered by {options['clustered_by']}")
    return phrases


def is_weighted(analysis: "Analysis") -> bool:
    return bool({"weights", "adjust", "covariate", "strata"} & analysis.options.keys())


def _risks(one: "Analysis", risks: Sequence["Risk"], decimals: int) -> Table:
    noun, rows = one._estimand.noun, []
    for risk in risks:
        counts = [f"{risk.at_risk:,}", f"{risk.events:,}"]
        percent = _with_interval(*_percentages(risk, decimals))
        rows.append([risk.cause, f"{risk.time:g}", risk.group, *counts, percent])
    quantity, events = "Cumulative incidence", "Events so far"
    if "multi_state" in one.options:
        quantity, events = "Probability of being in each state", "Entries so far"
    caption = f"{quantity} ({'; '.join(['Aalen-Johansen', *_adjustments(one)])})."
    if is_weighted(one):
        caption += " Counts are unweighted."
    header = [noun.capitalize(), _time_heading(one), "Group", "At risk", events, "% (95% CI)"]
    return Table(header, rows, 3, caption)


def _contrasts(pairs: Sequence["Analysis"], decimals: int) -> Table:
    one, rows = pairs[0], []
    for pair in pairs:
        first, second = (group.label for group in pair.groups)
        names = [f"{second} against {first}"] if len(pairs) > 1 else []
        cells: dict[tuple[str, float], list[str]] = {}
        for row in pair._contrasts:
            cell = _with_interval(*_contrast_numbers(row, row.contrast, decimals))
            cells.setdefault((row.cause, row.time), []).append(cell)
        rows += [[*names, cause, f"{time:g}", *both] for (cause, time), both in cells.items()]
    level = f"{confidence_text(one.alpha)} CI"
    labels = [one._estimand.noun.capitalize(), _time_heading(one)]
    compared = f"{one.groups[1].label} against {one.groups[0].label}"
    if len(pairs) > 1:
        labels, compared = ["Comparison", *labels], "the arms"
    header = [*labels, *(f"{heading} ({level})" for heading in _CONTRAST_HEADINGS.values())]
    caption = f"Contrasts of {compared}, with score intervals."
    return Table(header, rows, len(labels), caption)


def _contrast_numbers(row: "GroupContrast | CauseGap", contrast: str, decimals: int) -> _Texts:
    factor, form = (100, f"+z.{decimals}f") if contrast == "difference" else (1, ".2f")
    return _scaled(row.estimate, row.lower, row.upper, factor, form)


def _scaled(
    estimate: float | None, lower: float | None, upper: float | None, factor: float, form: str
) -> _Texts:
    def text(value: float | None) -> str | None:
        if value is None:
            return None
        return "infinity" if math.isinf(value) else format(factor * value, form)

    return text(estimate), text(lower), text(upper)


def _with_interval(
    estimate: str | None, lower: str | None, upper: str | None, unit: str = "", level: str = ""
) -> str:
    if estimate is None:
        return "not estimable"
    if lower is None:
        return f"{estimate}{unit} (no interval)"
    return f"{estimate}{unit} ({level}{lower} to {upper})"
