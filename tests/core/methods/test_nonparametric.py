from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from equirisk.core._data import Rows
from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure
from equirisk.core._simulation import run_replicates
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.question._score import score, upper_limit
from equirisk.core.question._window import Window
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design, event_probabilities
from equirisk.core.truth._distances import true_gaps
from equirisk.core.truth._scenario import Hazards, StepCurves

import oracles
from support import assert_same_rate

RATES = ((0.008, 0.004), (0.005, 0.006))
SETTINGS = Settings(90, 100, 0.05)


def run(censoring, sizes=(40, 60), numbers=range(6), margin=0.3, scenario=None, **options):
    design = Design(scenario or Hazards(RATES), sizes, Censoring.parse(censoring), True)
    procedure = Procedure("nonparametric", margin, Options.parse(**options))
    sample, (outcome,) = run_replicates(design, (procedure,), SETTINGS, 5, numbers)
    return sample, outcome


def test_curves_and_variances_by_exact_fractions():
    rows = Rows(np.array([[2, 0, 3, 2, 2, 5.0]]), np.array([[1, 2, 0, 2, 0, 1]]))
    curves = PlainCurves((rows, rows), Window(5))
    real = curves.real_steps[0]
    assert curves.start[0, real].tolist() == [0, 2, 5]
    first, second = curves.on_steps(0), curves.on_steps(1)
    np.testing.assert_allclose(first.probability[0, 0, real], [0, 1 / 6, 2 / 3])
    np.testing.assert_allclose(second.probability[0, 0, real], [1 / 6, 1 / 3, 1 / 3])
    np.testing.assert_allclose(first.variance[0, 0, real], [0, 5 / 216, 1 / 27], atol=1e-16)
    np.testing.assert_allclose(second.variance[0, 0, real], [5 / 216, 1 / 27, 1 / 27])


@given(
    st.integers(1, 3000),
    st.integers(1, 3000),
    st.floats(0, 1),
    st.floats(0, 1),
    st.floats(0.01, 0.9),
)
def test_the_score_and_its_limit_against_a_search(n1, n2, share1, share2, margin):
    x1, x2 = round(share1 * n1), round(share2 * n2)
    share, size = np.array([[x1 / n1], [x2 / n2]]), np.array([[n1], [n2]], float)
    expected = oracles.score_statistic(x1, n1, x2, n2, margin)
    assert score(share, size, margin).item() == pytest.approx(expected, rel=1e-4, abs=1e-6)
    limit = upper_limit(share, size, 1.645).item()
    if (x1, x2) == (n1, 0):
        assert limit == 1
    else:
        assert oracles.score_statistic(x1, n1, x2, n2, limit) == pytest.approx(-1.645, rel=1e-6)


@pytest.mark.parametrize("distance", ["end", "max"])
@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("step", [None, 30])
def test_without_censoring_it_is_the_textbook_score_test(distance, one_sided, step):
    options = {"distance": distance, "one_sided": one_sided}
    sample, ours = run("adm(90)", scenario=Hazards(RATES, step), **options)
    for row, p_value in enumerate(ours.p_value):
        groups = [(g.exit[row], g.to[row]) for g in sample.rows]
        times = [90] if distance == "end" else np.r_[0, groups[0][0], groups[1][0]]
        scores = []
        for cause in (1, 2):
            for now in np.unique(times):
                a, b = (((c == cause) & (t <= now)).sum() for t, c in groups)
                scores.append(oracles.score_statistic(b, 60, a, 40, 0.3))
                scores += [] if one_sided else [oracles.score_statistic(a, 40, b, 60, 0.3)]
        assert p_value == pytest.approx(stats.norm.cdf(max(scores)), rel=1e-6)


@pytest.mark.parametrize("step", [None, 10])
@pytest.mark.parametrize("censoring", ["exp(0.006)", "exp(0.003)+adm(90)+entry(-30,40)"])
def test_with_censoring_against_a_plain_version(censoring, step):
    sample, ours = run(censoring, (25, 30), range(1), scenario=Hazards(RATES, step))
    groups = [(g.exit[0], g.to[0], None if g.entry is None else g.entry[0]) for g in sample.rows]
    marks = np.unique(np.concatenate([a for t, _, e in groups for a in (t, e) if a is not None]))
    marks = np.append(marks[(marks > 0) & (marks < 90)], 90)

    def further(time, cause, entry, now):
        free = 1 - oracles.aalen_johansen(time, cause, 2, now - 1e-9, entry).sum()
        return free / np.sum((time >= now) & (True if entry is None else entry < now))

    weights = [np.maximum.accumulate([further(*group, now) for now in marks]) for group in groups]
    scores = []
    for j in (0, 1):
        events = np.unique(np.concatenate([t[(c == j + 1) & (t <= 90)] for t, c, _ in groups]))
        for start, end in zip(np.r_[0, events], np.r_[events, 90], strict=True):
            counts = []
            for group, weight in zip(groups, weights, strict=True):
                share, variance = oracles.greenwood(
                    *group, 2, lambda t, f, j=j, at=start: oracles.height(t, f[:, j], at)
                )
                w = weight[np.searchsorted(marks, end)]
                size = (share * (1 - share) + w) / (variance + w * w)
                counts.append((share * size, size))
            a, b = counts
            scores += [oracles.score_statistic(*a, *b, 0.3), oracles.score_statistic(*b, *a, 0.3)]
    assert not ours.untestable.item()
    assert ours.p_value.item() == pytest.approx(stats.norm.cdf(max(scores)), rel=1e-6)


def test_the_mean_and_its_variance_against_the_delta_method():
    sample, _ = run("exp(0.006)+entry(-30,30)", (25, 25), range(1), scenario=Hazards(RATES, 10))
    ours, rows = PlainCurves(sample.rows, Window(90)).mean(1), sample.rows[0].take(0)
    expected = oracles.greenwood(
        rows.exit, rows.to, rows.entry, 2, lambda t, f: oracles.height(t, f[:, 1], range(90)).mean()
    )
    assert (ours.probability[0, 0], ours.variance[0, 0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "options",
    [{}, {"distance": "mean"}, {"distance": "end", "one_sided": True}, {"landmark": 20}],
    ids=str,
)
def test_the_bound_is_the_smallest_margin_in_any_batch(options):
    censoring = "exp(0.004)+entry(-40,30)"
    together = run(censoring, numbers=range(12), **options)[1]
    for row, bound in enumerate(together.numbers["upper"]):
        alone = run(censoring, numbers=range(row, row + 1), **options)[1]
        assert (alone.p_value[0], alone.numbers["upper"][0]) == (together.p_value[row], bound)
        if 0 < bound < 1:
            at_bound = run(censoring, numbers=range(row, row + 1), margin=bound, **options)[1]
            assert at_bound.p_value.item() == pytest.approx(0.05, rel=1e-6)


def test_causes_and_their_margins():
    first, second = run("adm(90)", cause=1, margin=0.35)[1], run("adm(90)", cause=2, margin=0.2)[1]
    both = run("adm(90)", cause=[2, 1], margin=(0.2, 0.35))[1]
    np.testing.assert_array_equal(both.cause_p_values, [second.p_value, first.p_value])
    np.testing.assert_allclose(
        both.statistic, np.maximum(first.statistic / 0.35, second.statistic / 0.2)
    )
    np.testing.assert_array_equal(both.rejected, both.numbers["upper"] < 1)


@pytest.mark.parametrize("censoring", ["adm(80)", "adm(90)+entry(5,30)", "unif(0,91)"])
def test_too_few_at_risk_never_rejects(censoring):
    _, outcome = run(censoring, margin=0.99, numbers=range(40))
    assert outcome.untestable.mean() > 0.9
    assert not outcome.rejected[outcome.untestable].any()


def test_curves_that_are_complete_before_tau_are_testable():
    _, outcome = run("none", scenario=Hazards(((0.5, 0.5), (0.5, 0.5))), margin=0.9)
    assert outcome.rejected.all()


@pytest.mark.parametrize("landmark", [None, 30])
@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("distance", ["max", "end", "mean"])
def test_true_distances_against_closed_forms(distance, one_sided, landmark):
    options, span = Options(distance, one_sided, (), landmark), 90 - (landmark or 0)
    fine, months = np.linspace(0, span, 20_001), np.arange(0, span + 1, 30)
    for step, times in ((None, fine), (30, months)):
        excess = oracles.curves(RATES[1], times) - oracles.curves(RATES[0], times)
        mean = excess[:, :-1].mean(axis=1) if step else integrate.simpson(excess, x=times) / span
        excess = {"max": excess, "end": excess[:, -1:], "mean": mean[:, None]}[distance]
        expected = (excess if one_sided else abs(excess)).max(axis=1)
        ours = true_gaps(Hazards(RATES, step), "probability", options, 90)
        np.testing.assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.parametrize(
    "scenario",
    [
        Hazards(RATES),
        Hazards(RATES, 30),
        StepCurves(np.array([0, 40, 90.0]), np.array([[[0.1, 0.1, 0.3], [0, 0.2, 0.3]]] * 2)),
    ],
)
@pytest.mark.parametrize("censoring", ["exp(0.005)+adm(90)", "exp(0.005)+adm(90)+entry(-30,60)"])
def test_simulated_patients_follow_their_scenario(scenario, censoring):
    if isinstance(scenario, StepCurves) and "entry" in censoring:
        scenario = replace(scenario, times=np.array([1, 40, 90.0]))
    sample, _ = run(censoring, (100_000, 100_000), range(1), scenario=scenario)
    expected = event_probabilities(scenario, Censoring.parse(censoring))
    assert_same_rate(sample.events[..., 0] / 100_000, 100_000, expected)
    curves = PlainCurves(sample.rows, Window(90))
    for group, cause in np.ndindex(2, 2):
        ours = curves.on_steps(cause)
        truth = scenario.incidence(group, np.array([90.0]))[cause, 0]
        assert_same_rate(ours.probability[group, 0, -1], ours.effective_size[group, 0, -1], truth)
