"""Programs that build the public classes with a release's own fields keep working."""

import pytest

import equirisk
from equirisk import GroupSummary

from support import simulated_patients

FIRST_FIELDS = {
    "Analysis": "method scale tau alpha bootstrap seed groups causes censored_codes censoring "
    "dropped_rows statistic largest_gap tests curve smallest_margin fit_check level_checks notes "
    "warnings",
    "SimilarityResult": "method tau margin alpha statistic p_value p_value_se critical_value "
    "rejected cause_p_values constrained_intensities censoring bootstrap seed conclusion",
    "Plan": "sample_size power power_interval target_power expected_events curve intensities "
    "true_distance method margin tau censoring alpha bootstrap replicates seed",
    "Arms": "verdict upper_bound p_values comparisons",
}
GROUPS = GroupSummary(213, [17, 18, 6], 17121), GroupSummary(482, [29, 60, 31], 36489)


def rebuilt(result, **changes):
    fields = {name: getattr(result, name) for name in FIRST_FIELDS[type(result).__name__].split()}
    return type(result)(**fields | changes)


@pytest.mark.parametrize(("margin", "finding"), [(0.12, "shown"), (0.05, "not shown")])
def test_an_analysis(margin, finding):
    made = equirisk.analyze_summaries(*GROUPS, tau=90, margins=margin, bootstrap=200, rng=1)
    built = rebuilt(made, tests=tuple(map(rebuilt, made.tests)))
    assert built.verdict == made.verdict
    assert built.verdict.finding == finding
    assert built.estimates().equals(made.estimates())
    assert repr(built).split("\n\n")[:5] == repr(made).split("\n\n")[:5]
    assert built.to_dict()["groups"] == made.to_dict()["groups"]
    assert equirisk.plot_analysis(built).axes


def test_a_plan(client):
    question = {"tau": 90, "margin": 0.2, "sample_size": 50, "replicates": 20}
    made = equirisk.plan(probabilities=[[0.1, 0.2]] * 2, **question, client=client)
    assert repr(rebuilt(made)).splitlines()[:4] == repr(made).splitlines()[:4]
    assert rebuilt(made).to_frame().equals(made.to_frame())


def test_several_arms():
    data = simulated_patients(ends=(90, 90))
    made = equirisk.analyze(data, time="time", event="event", group="group", tau=90, reference=0)
    assert repr(rebuilt(made)) == repr(made)
