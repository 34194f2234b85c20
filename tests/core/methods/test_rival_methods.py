import numpy as np
import pytest
from scipy import stats

import equirisk
from equirisk import GroupSummary, InputError, similarity_test

import oracles
from support import ALT3, MARGIN, assert_same_rate, small_study

APPLICATION = ((213, 482), [[17, 18, 6], [29, 60, 31]], [17121, 36489])


def groups(sizes, events, exposure):
    return map(GroupSummary, sizes, events, exposure)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "censoring", "margin"),
    [
        (APPLICATION, "adm(90)", 0.0008),
        (APPLICATION, "adm(90)", [0.0005, 0.001, 0.0004]),
        (((60, 90), [[14, 9, 0], [15, 20, 3]], [7000, 11000]), "exp", [0.0015, 0.001, 0.0005]),
    ],
)
@pytest.mark.filterwarnings("ignore:Group .* has fewer:equirisk.AssumptionWarning")
def test_per_cause_against_the_patient_level_oracle(data, censoring, margin):
    sizes, events, _ = data
    ours = similarity_test(
        *groups(*data),
        tau=90,
        margin=margin,
        censoring=censoring,
        method="per_cause",
        bootstrap=100_000,
        rng=1,
    )
    dropouts = np.subtract(sizes, np.sum(events, axis=1)) * (censoring == "exp")
    end, margins = (np.inf if censoring == "exp" else 90), np.broadcast_to(margin, 3)
    theirs = oracles.per_cause_p_values(
        np.random.default_rng(5), *data, dropouts, end, margins, 8000
    )
    assert_same_rate(np.array(ours.cause_p_values), 100_000, theirs, 8000)
    assert ours.p_value == max(ours.cause_p_values)
    gaps = np.abs(np.subtract(*ours.constrained_intensities))
    assert (gaps / margins).max() >= 1 - 1e-12


def test_per_cause_margins_must_match_the_causes():
    with pytest.raises(InputError, match="2 entries for 3 causes"):
        similarity_test(*groups(*APPLICATION), tau=90, margin=[1, 2], method="per_cause")


def test_unequal_margins_label_scenarios_by_the_worst_cause(client):
    methods = {
        "per_cause": {"margin": [0.0015, 0.001, 0.002]},
        "tight": {"test": "per_cause", "margin": [0.002, 0.002, 0.0005]},
    }
    result = equirisk.run_study(small_study(methods=methods), client=client)
    assert result.hypothesis.values.tolist() == [["margin", "null"], ["alternative", "null"]]
    np.testing.assert_allclose(result.true_distance, [[1, 2], [0.6, 1.2]])


@pytest.mark.parametrize(
    ("data", "tau", "margin"),
    [
        (APPLICATION, 90, 0.087),
        (APPLICATION, 90, 0.03),
        (((50, 60), [[50], [60]], [10, 14]), 30, 0.25),  # the weakest time is long before tau
        (((90, 80), [[60, 0, 25], [45, 4, 30]], [300, 310]), 8, 0.2),
        (((30, 30), [[0, 0], [2, 1]], [2700, 2550]), 90, 0.15),
    ],
)
@pytest.mark.filterwarnings("ignore:Group .* has fewer:equirisk.AssumptionWarning")
def test_tost_against_numerical_delta_method(data, tau, margin):
    ours = similarity_test(*groups(*data), tau=tau, margin=margin, censoring="exp", method="tost")
    difference, error = oracles.delta_method(*data[1:], tau)
    assert ours.p_value == pytest.approx(
        stats.norm.cdf(((np.abs(difference) - margin) / error).max()), rel=1e-5
    )
    assert ours.rejected == (np.abs(difference) + stats.norm.ppf(0.95) * error < margin).all()
    assert (ours.bootstrap, ours.critical_value) == (0, None)


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@pytest.mark.parametrize(("n", "rejected"), [(5, False), (16, False), (17, True)])
def test_tost_takes_a_zero_count_as_half_an_event_in_the_variance(n, rejected):
    """Then P has standard error sqrt(0.5) / n in each group, and their difference 1 / n."""
    empty = GroupSummary(n, [0, 0], n * 90)
    result = similarity_test(empty, empty, tau=90, margin=0.1, method="tost")
    assert (result.statistic, result.rejected) == (0, rejected)
    assert result.p_value == pytest.approx(stats.norm.cdf(-0.1 * n))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["per_cause", "tost"])
def test_level_in_large_samples_and_at_other_alphas(client, method):
    def run(**changes):
        study = small_study(
            replicates=4000,
            bootstrap=400,
            sample_sizes=[20_000],
            censoring=["adm(90)"],
            scenarios={"Margin": MARGIN},
            methods={method: {"margin": "Margin"}},
            **changes,
        )
        return equirisk.run_study(study, client=client)

    result = run()
    assert_same_rate(result.rejection_rate.item(), 4000, 0.05)
    assert (
        equirisk.rejection_rates(result, alpha=0.021).rate.item()
        == run(alpha=0.021).rejection_rate.item()
    )
    np.testing.assert_array_equal(result.rejected, run(early_stopping=False).rejected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:At margin:equirisk.AssumptionWarning")
@pytest.mark.parametrize(
    ("method", "margin"), [("per_cause", [0.0015, 0.0012, 0.0012]), ("tost", 0.11)]
)
def test_the_methods_serve_in_analysis_figures_and_planning(client, method, margin):
    options = {"tau": 90, "method": method, "bootstrap": 200}
    analysis = equirisk.analyze_summaries(
        *groups(*APPLICATION), margins=[margin], sweep=True, check_level=True, rng=1, **options
    )
    assert analysis.tests[0].rejected
    assert analysis.level_checks[0].level < 0.1
    assert "Smallest margin" in repr(analysis)
    titles = [axes.get_title() for axes in equirisk.plot_analysis(analysis).axes]
    assert titles[:3] == ["Cause 1", "Cause 2", "Cause 3"]
    found = equirisk.plan(
        intensities=list(ALT3.values()), margin=margin, replicates=400, client=client, **options
    )
    assert 400 < found.sample_size[0] < 1200
