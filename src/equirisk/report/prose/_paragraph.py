"""The methods and results of an analysis, in paragraphs for a study report, with references."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from equirisk._version import __version__
from equirisk.core._options import option_text
from equirisk.core._types import Margin
from equirisk.core.question._contrast import Contrast
from equirisk.core.question._summary import Summary
from equirisk.report.prose._numbers import (
    confidence_text,
    joined,
    margin_text,
    outcome_text,
    rounded_up,
    time_text,
)
from equirisk.report.prose._risk_tables import contrast_sentence, risk_sentence

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms
    from equirisk.analysis.results._similarity import SimilarityResult

_PAPER = "Lange et al., arXiv:2512.00583"
_REFERENCES = {
    "Aalen and Johansen, 1978": "Aalen OO, Johansen S (1978). An empirical transition matrix for "
    "non-homogeneous Markov chains based on censored observations. Scandinavian Journal of "
    "Statistics 5, 141-150.",
    "Bell and McCaffrey, 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors "
    "for linear regression with multi-stage samples. Survey Methodology 28, 169-181.",
    "Berger, 1982": "Berger RL (1982). Multiparameter hypothesis testing and acceptance sampling. "
    "Technometrics 24, 295-300.",
    "Farrington and Manning, 1990": "Farrington CP, Manning G (1990). Test statistics and sample "
    "size formulae for comparative binomial trials with null hypothesis of non-zero risk "
    "difference or non-unity relative risk. Statistics in Medicine 9, 1447-1454.",
    "Hainmueller, 2012": "Hainmueller J (2012). Entropy balancing for causal effects. Political "
    "Analysis 20, 25-46.",
    "Koopman, 1984": "Koopman PAR (1984). Confidence intervals for the ratio of two binomial "
    "proportions. Biometrics 40, 513-517.",
    _PAPER: "Lange, Farhadizadeh, Dette, Binder. Testing similarity of competing risks models by "
    "comparing transition probabilities. arXiv:2512.00583.",
    "Rosenbaum and Rubin, 1983": "Rosenbaum PR, Rubin DB (1983). The central role of the "
    "propensity score in observational studies for causal effects. Biometrika 70, 41-55.",
    "Wilson, 1927": "Wilson EB (1927). Probable inference, the law of succession, and statistical "
    "inference. Journal of the American Statistical Association 22, 209-212.",
    "Ye et al., 2023": "Ye T, Shao J, Yi Y, Zhao Q (2023). Toward better practice of covariate "
    "adjustment in analyzing randomized clinical trials. Journal of the American Statistical "
    "Association 118, 2370-2382.",
}
PLURAL = {"probability": "probabilities", "intensity": "intensities"}
TESTS_WITH_A_MODEL = {
    "probability": f"the constrained parametric bootstrap of the probabilities ({_PAPER})",
    "calibrated": f"a calibrated form of the constrained parametric bootstrap ({_PAPER})",
    "intensity": "a constrained parametric bootstrap of the intensities",
    "per_cause": "a constrained parametric bootstrap of each cause's intensity",
    "tost": "one-sided Wald tests of the fitted probabilities",
}


def methods_and_results(result: "Analysis | Arms") -> tuple[str, str, list[str]]:
    """Return the two paragraphs, and the works that they cite."""
    pairs = result._pairs
    methods = " ".join([*_estimation(pairs[0]), *_testing(pairs), _software(pairs[0])])
    return methods, " ".join(_results(result)), works_cited(methods)


def works_cited(paragraph: str) -> list[str]:
    return [work for citation, work in _REFERENCES.items() if citation in paragraph]


def population(one: "Analysis") -> Iterator[str]:
    """How the patients and outcomes that were analysed differ from those of the file."""
    if one._conditions:
        yield f"The analysis was restricted to the rows with {joined(one._conditions)}."
    if one.dropped_rows:
        yield f"For missing values, {one.dropped_rows:,} rows were left out."
    yield from one._of_population
    if one._end_of_follow_up is not None:
        yield f"Follow-up was cut at {_time(one, one._end_of_follow_up)}."


def _estimation(one: "Analysis") -> Iterator[str]:
    options = one.options
    if one.aalen_johansen is None:
        yield "The data were each group's numbers of events and its time at risk."
        return
    yield from population(one)
    quantity = "cumulative incidence of each cause"
    if "multi_state" in options:
        quantity = "probability of being in each state"
    yield (
        f"The {quantity} was estimated by the Aalen-Johansen method (Aalen and Johansen, 1978), "
        "which takes censoring to be independent of the outcome."
    )
    if any(cohort.enters_after(one._estimand.window.origin) for cohort in one._own_curves.groups):
        yield "Patients who entered late were at risk from their entry."
    if "landmark" in options:
        yield f"Only patients without an event by {_time(one, options['landmark'])} counted."
    if "weights" in options:
        yield f"Patients were weighted by {options['weights']}, with a robust variance."
    if "adjust" in options:
        yield (
            "The groups were weighted to their common population by a logistic propensity score "
            f"(Rosenbaum and Rubin, 1983) on {joined(options['adjust'])}; the weights were "
            "taken as known."
        )
    if "covariate" in options or "strata" in options:
        terms = list(options.get("covariate", ()))
        if "strata" in options:
            terms.append(f"the randomisation strata ({' by '.join(options['strata'])})")
        yield (
            f"Each group was weighted to the means of all patients in {joined(terms)}, by "
            "entropy balancing (Hainmueller, 2012). The variance allows for that "
            "(Ye et al., 2023)."
        )
    if "clustered_by" in options:
        yield (
            f"The variance allows for clustering by {options['clustered_by']}, with a small-sample "
            "correction and Student's t (Bell and McCaffrey, 2002)."
        )
    yield "Probabilities have 95% score intervals on effective sample sizes (Wilson, 1927)."
    if one.alpha < 0.5:
        yield (
            "So do differences (Farrington and Manning, 1990) and ratios (Koopman, 1984), at the "
            f"level of {confidence_text(one.alpha)}."
        )


def _testing(pairs: Sequence["Analysis"]) -> Iterator[str]:
    one = pairs[0]
    estimand, options = one._estimand, one.options
    if one.assumes:
        test = f"{TESTS_WITH_A_MODEL.get(one.method, one.method)}, assuming {one.assumes}"
    elif one._is_built_in:
        test = "the score test that corresponds to those intervals"
    else:
        yield f"Similarity was tested at level {one.alpha:g} by the function {one.method}."
        return
    claim = "Similarity"
    if options.get("one_sided"):
        claim = f"Non-inferiority to the control, {one.groups[0].label},"
    level = level_in_words(one.alpha, bool(options.get("one_sided")), bool(one.assumes))
    when = times_in_words(estimand.summary, _time(one, one.tau), options.get("time_range"))
    tested = [one.causes[cause] for cause in one._tested]
    outcomes = joined([_outcome(one, cause) for cause in tested])
    yield f"{claim} was tested {level}, by {test}."
    compared = f"the {estimand.contrast.name} of the groups' {PLURAL[one.scale]}"
    yield f"The test concerned {compared} of {outcomes} {when}."
    if one.tests:
        yield f"The margin was {', or '.join(_margin(one, test.margin) for test in one.tests)}."
    if "benefit" in options:
        benefits = joined([_outcome(one, cause) for cause in options["benefit"]])
        yield f"For {benefits}, a lower probability counted as worse."
    has_parts = len(tested) > 1 or estimand.summary.at_every_time
    if len(pairs) > 1 or (has_parts and not one.assumes):
        yield (
            "The claim needed every comparison to succeed, which calls for no adjustment for "
            "multiplicity (Berger, 1982)."
        )


def level_in_words(alpha: float, is_one_sided: bool, has_model: bool) -> str:
    if is_one_sided:
        return f"at the one-sided level {alpha:g}"
    if has_model:
        return f"at level {alpha:g}"
    return f"with one-sided tests at level {alpha:g} in both directions"


def times_in_words(summary: Summary, tau: str, time_range: Sequence[float] | None) -> str:
    """When the groups are compared. `tau` is in words already."""
    if time_range:
        return f"over the times {option_text(time_range).replace(',', ' to ')}"
    if summary.at_every_time:
        return f"at every time {summary.preposition} {tau}"
    return f"{summary.preposition} {tau}"


def _software(one: "Analysis") -> str:
    draws = f", with {one.bootstrap:,} bootstrap draws and seed {one.seed}" if one.bootstrap else ""
    return f"The analysis used equirisk {__version__}{draws}."


def _results(result: "Analysis | Arms") -> Iterator[str]:
    pairs, one = result._pairs, result._pairs[0]
    sizes = {group.label: group.n for pair in pairs for group in pair.groups}
    groups = joined([f"{n:,} in group {label}" for label, n in sizes.items()])
    yield f"Of the {sum(sizes.values()):,} patients analysed, there were {groups}."
    for cause in (one.causes[position] for position in one._tested):
        if one.aalen_johansen is None:
            yield _fitted_sentence(one, cause)
            continue
        yield risk_sentence(pairs, cause, _outcome(one, cause), _time(one, one.tau))
        yield from (contrast_sentence(pair, cause) for pair in pairs)
    if one._estimand.summary.at_every_time and result.upper_bound is not None:
        gap = max(pair._own_curves.gap for pair in pairs)
        yield (
            f"Over all comparisons and all times up to {_time(one, one.tau)}, the largest gap was "
            f"{100 * gap:.3g} percentage points, and the largest one-sided "
            f"{100 * (1 - one.alpha):g}% upper limit {rounded_up(100 * result.upper_bound)}."
        )
    yield from _findings(result)


def _fitted_sentence(one: "Analysis", cause: str) -> str:
    fitted = zip(one.groups, one.probabilities[:, one.causes.index(cause)], strict=True)
    parts = joined([f"{100 * p:.3g}% in group {group.label}" for group, p in fitted])
    return (
        f"At {_time(one, one.tau)}, the fitted probability of {_outcome(one, cause)} was {parts}."
    )


def _findings(result: "Analysis | Arms") -> Iterator[str]:
    pairs, claim = result._pairs, result._pairs[0]._estimand.side.claim
    if not pairs[0].tests:
        yield result.verdict.text.split("\n")[0]
    for tests in zip(*(pair.tests for pair in pairs), strict=True):
        findings = {test.finding for test in tests}
        start = f"{claim} at a margin of {_margin(pairs[0], tests[0].margin)} was"
        if pairs[0].assumes:
            start = f"Under the fitted model, {start[0].lower()}{start[1:]}"
        p_value = _p_value(max(tests, key=lambda test: test.p_value))
        if "not shown" in findings:
            yield f"{start} not shown ({p_value})."
        elif "doubtful" in findings:
            yield f"{start} not established: the test rejected ({p_value}), but see the caveats."
        else:
            yield f"{start} shown ({p_value})."
    if result._is_superior:
        yield "Superiority to the control followed at the same level."


def _p_value(test: "SimilarityResult") -> str:
    least = max(1e-4, 1 / test.bootstrap if test.bootstrap else 0)
    return f"p < {least:.2g}" if test.p_value < least else f"p = {test.p_value:.3g}"


def _margin(one: "Analysis", margin: Margin) -> str:
    """In the unit of the estimates beside it."""
    if isinstance(margin, tuple):
        causes = (_outcome(one, one.causes[cause]) for cause in one._tested)
        pairs = zip(margin, causes, strict=True)
        return joined([f"{_margin(one, own)} for {cause}" for own, cause in pairs])
    if not one._is_built_in:
        return margin_text(margin)
    is_one_way = bool(one.options.get("one_sided")) and "benefit" not in one.options
    return margin_in_words(margin, one.scale, one._estimand.contrast, is_one_way)


def margin_in_words(margin: float, scale: str, contrast: Contrast, is_one_way: bool) -> str:
    """`is_one_way` says that only a higher value can count, for every cause."""
    if scale != "probability":
        return f"{margin_text(margin)} in {scale}"
    if contrast.is_relative:
        return margin_text(margin) if is_one_way else f"{margin:.6g} (downwards, {1 / margin:.4g})"
    return f"{100 * margin:.6g} percentage points"


def _time(one: "Analysis", time: float) -> str:
    return time_text(time, one.time_unit)


def _outcome(one: "Analysis", cause: str) -> str:
    return outcome_text(cause, one._estimand.noun)
