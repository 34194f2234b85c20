import json

import numpy as np
import pytest

import equirisk
from equirisk import AssumptionWarning, GroupSummary, InputError, analyze_summaries, similarity_test
from equirisk.analysis.steps import _sweep
from equirisk.core._outcome import Outcome

import oracles
from support import MONTE_CARLO_Z, assert_same_rate

A = GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
B = GroupSummary(n=482, events=[29, 60, 31], exposure=36489)


def application(**changes):
    return similarity_test(
        A, B, **{"tau": 90, "margin": 0.087, "censoring": "adm(90)", "rng": 1, **changes}
    )


@pytest.mark.parametrize(
    ("margin", "expected"),
    list(
        zip(
            [0.05, 0.06, 0.07, 0.08, 0.087, 0.09, 0.10, 0.11],
            [0.205, 0.128, 0.068, 0.032, 0.017, 0.013, 0.004, 0.001],
            strict=True,
        )
    ),
)
def test_the_papers_application_against_an_independent_implementation(margin, expected):
    result = application(margin=margin, bootstrap=200_000)
    assert result.statistic == pytest.approx(0.0429799, abs=5e-8)
    rounding = 0.0005
    assert (
        abs(result.p_value - expected) <= rounding + MONTE_CARLO_Z * np.sqrt(2) * result.p_value_se
    )
    assert result.rejected == (expected < 0.05) == (result.statistic < result.critical_value)
    assert oracles.probability_distance(result.constrained_intensities, 90) == pytest.approx(margin)


def test_the_reported_seed_repeats_the_test():
    for rng in (None, np.random.default_rng(5)):
        first = application(rng=rng)
        assert application(rng=first.seed).to_dict() == first.to_dict()
    assert application(rng=1).critical_value != application(rng=2).critical_value


def test_swapping_groups_permuting_causes_and_changing_units():
    base = application(margin=0.06, bootstrap=50_000)
    a, b = (GroupSummary(g.n, g.events[::-1], g.exposure / 30) for g in (B, A))
    other = similarity_test(a, b, tau=3, margin=0.06, censoring="adm(3)", bootstrap=50_000, rng=1)
    assert other.statistic == pytest.approx(base.statistic, rel=1e-12)
    np.testing.assert_allclose(
        other.constrained_intensities[::-1, ::-1] / 30, base.constrained_intensities, rtol=1e-7
    )
    assert_same_rate(other.p_value, 50_000, base.p_value, 50_000)


def test_censoring_rates_are_the_estimated_ones():
    assert application(censoring="exp(0.5)").to_dict() == application(censoring="exp").to_dict()
    assert application(censoring="exp").censoring == "exp(0.01005,0.009921)"
    assert application(censoring="exp(0.002)+adm(90)").censoring == "exp(0.002)+adm(90)"
    a, b = (GroupSummary(g.n, g.events, 10_000, dropouts=10) for g in (A, B))
    assert similarity_test(a, b, tau=90, margin=0.1).censoring == "exp(0.001)+adm(90)"
    assert application(censoring=None).censoring == "adm(90)"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"margin": 1.2}, "below 1"),
        ({"margin": [0.1, 0.1, 0.1]}, "one number"),
        ({"tau": -1}, "tau"),
        ({"bootstrap": 10**9}, "10,000,000"),
        ({"bootstrap": 10}, "at least 20"),
        ({"method": "prob"}, "no test 'prob'"),
        ({"rng": -1}, "seed"),
        ({"censoring": "none"}, "172 patients"),
        ({"censoring": "adm(3)"}, "time unit"),
        ({"censoring": "exp+adm(90)"}, "dropouts"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        application(**changes)


def test_a_rejection_that_the_estimate_contradicts_is_flagged():
    twin = GroupSummary(213, [17, 18, 6], 17100)
    with pytest.warns(AssumptionWarning, match="do not read it as similarity"):
        similarity_test(A, twin, tau=90, margin=1e-5, rng=1)
    with pytest.warns(AssumptionWarning, match="rejects at every margin"):
        result = analyze_summaries(A, twin, tau=90, rng=1)
    assert result.smallest_margin > result.statistic


@pytest.mark.parametrize("method", ["probability", "intensity"])
def test_the_sweep_agrees_with_single_tests(method):
    result = analyze_summaries(A, B, tau=90, method=method, rng=1)
    index = [point.margin for point in result.curve].index(result.smallest_margin)
    assert all(point.rejected for point in result.curve[index:])
    below = result.curve[index - 1]
    assert not below.rejected
    assert below.margin > 0.99 * result.smallest_margin
    for point in (below, result.curve[index]):
        assert application(margin=point.margin, method=method).p_value == point.p_value
    # With common random numbers, a tiny change of margin leaves every draw where it was.
    assert application(margin=below.margin * (1 + 1e-9), method=method).p_value == below.p_value


@pytest.mark.parametrize(
    ("fails_at", "smallest"),
    [
        (lambda margin: margin < 0.05 or 0.07 <= margin < 0.09, 0.09),
        # The plotted range ends at 0.078; only a margin tried beyond it finds these.
        (lambda margin: margin < 0.05 or 0.09 < margin < 0.099, 0.099),
        (lambda margin: margin < 0.05 or 0.125 < margin < 0.14, None),
    ],
)
def test_the_sweep_does_not_trust_the_curve_to_be_monotone(fails_at, smallest, monkeypatch):
    def outcome(question, sample, margin):
        p = np.array([0.3 * fails_at(margin)])
        return Outcome(p, p, p < 0.05, np.array([100]))

    monkeypatch.setattr(_sweep, "run_method", outcome)
    assert analyze_summaries(A, B, tau=90, bootstrap=100, rng=1).smallest_margin == smallest


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:At margin:equirisk.AssumptionWarning")
def test_the_level_check_against_a_study_at_the_same_fit(client):
    result = analyze_summaries(A, B, tau=90, margins=[0.087, 0.03], check_level=True, rng=1)
    check, inside = result.level_checks
    first, second = result.tests[0].constrained_intensities
    study = equirisk.Study(
        replicates=10_000,
        tau=90,
        sample_sizes=[[213, 482]],
        censoring=["adm(90)"],
        scenarios={"fit": {"group1": first, "group2": second}},
        methods={"probability": {"margin": 0.087}},
    )
    simulated = equirisk.run_study(study, client=client)
    assert simulated.hypothesis.item() == "margin"
    assert_same_rate(check.level, check.replicates, simulated.rejection_rate.item(), 10_000)
    assert check.lower < check.level < check.upper
    assert (check.on_boundary, inside.on_boundary) == (True, False)


def test_results_convert_and_display():
    hostile = GroupSummary(A.n, A.events, A.exposure, label="<script>")
    result = analyze_summaries(
        hostile, B, tau=90, margins=[0.05, 0.087], causes=["a&b", "c", "d"], rng=1
    )
    assert result.to_frame().rejected.tolist() == [False, True]
    assert result.estimates().intensity[0] == 17 / 17121
    assert result.estimates().probability[0] == pytest.approx(
        17 / 41 * (1 - np.exp(-41 / 17121 * 90))
    )
    assert json.loads(json.dumps(result.to_dict())) == result.to_dict()
    assert (result.largest_gap.cause, result.largest_gap.time) == ("c", 90)
    assert "does not show that the groups differ" in result.tests[0].conclusion
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()
