"""Data sets that are computed together, and fast paths beside the plain ways that they replace."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from equirisk import Study
from equirisk.core._generated import cohorts_of
from equirisk.core._options import Options
from equirisk.core._simulation import run_replicates
from equirisk.core.curves import _preparation
from equirisk.core.curves._estimates import Curves
from equirisk.core.curves._estimator import aalen_johansen, aalen_johansen_of_each
from equirisk.core.curves._pointwise import PointwiseTests
from equirisk.core.curves._preparation import prepare_simulated
from equirisk.core.question._window import Window
from equirisk.study.job._layout import Layout

import untidy_patients

STATES = {"multi_state": True, "from": "state"}
WINDOW = Window(10)


def layout_of(size, patients, method):
    generator = f"{untidy_patients.__file__}:patients"
    study = Study(
        tau=10,
        sample_sizes=[size],
        censoring=["exp(0.01)"],
        scenarios={"own": {"generator": generator, "options": patients}},
        methods={"nonparametric": {"margin": 0.2, **method}},
    )
    return Layout(study)


def answers(layout, replicates):
    design, procedures = layout.cells[0].design, tuple(layout.procedures.values())
    (found,) = run_replicates(design, procedures, layout.settings, 1, replicates)[1]
    return np.array([found.statistic, found.p_value, found.numbers["upper"], found.untestable])


@pytest.mark.parametrize(
    ("patients", "method"),
    [
        ({"late": True}, {"weights": "weight", "distance": "mean"}),
        ({}, {"adjust": ["age", "C(site)"], "landmark": 3}),
        ({}, {"adjust": ["C(ward)", "age:C(site)", "constant"], "distance": "end"}),
        ({}, {"covariate": ["age", "constant"], "strata": ["site"]}),
        ({"late": True}, {"clustered_by": "centre", "weights": "weight"}),
        ({}, {"clustered_by": "centre", "covariate": ["age"], "contrast": "ratio", "margin": 2.0}),
        ({"states": 3, "late": True}, STATES | {"weights": "weight"}),
        ({"states": 2}, STATES | {"clustered_by": "centre", "cause": [1]}),
        ({"states": 7}, STATES | {"distance": "mean", "cause": [2, 8]}),
    ],
    ids=str,
)
def test_a_replicate_has_the_same_bits_in_any_batch(patients, method, monkeypatch):
    layout = layout_of(100, patients, method)
    monkeypatch.setattr(_preparation, "_STAYS_AT_ONCE", 3000)
    together = answers(layout, range(20))
    assert not together[3].all()
    for replicate in (0, 3, 7, 12, 16, 19):
        alone = answers(layout, range(replicate, replicate + 1))
        np.testing.assert_array_equal(alone[:, 0], together[:, replicate])


def test_many_coefficients_make_batches_smaller():
    """All at once, these data sets would take several hundred megabytes."""
    layout = layout_of(1000, {}, {"covariate": ["age"], "strata": ["ward"], "distance": "end"})
    tracemalloc.start()
    answers(layout, range(60))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def prepared(seed, states=0, **options):
    table = untidy_patients.patients(40, 40, rng=np.random.default_rng(seed), states=states)
    parsed = Options.parse(**options)
    return prepare_simulated([cohorts_of(table, parsed)], parsed, WINDOW)[0]


def test_data_sets_of_different_sizes_share_a_batch():
    pairs = [prepared(seed, adjust=["age"]).cohorts for seed in range(8)]
    assert len({pair[0].n_patients for pair in pairs}) > 4
    ((members, _),) = aalen_johansen_of_each(pairs, WINDOW, [None] * 8)
    assert members == list(range(8))


@pytest.mark.parametrize(
    "options",
    [
        {"covariate": ["age"]},
        {"clustered_by": "centre"},
        {"clustered_by": "id", "strata": ["site"]},
    ],
    ids=str,
)
def test_running_sums_are_those_of_the_table_of_influences(options):
    usable = [prepared(seed, weights="weight", **options) for seed in range(6)]
    usable = [own for own in usable if not own.problem]
    assert len(usable) >= 3
    for own in usable:
        # By this later tau, some groups have run out of patients.
        curves = aalen_johansen(own.cohorts, Window(40), own.population)
        steps = np.arange(curves.start.shape[1])
        fast, plain = curves.on_steps(1).take(steps), curves.at_steps(1, steps)
        for name in ("probability", "variance", "tested_variance", "covariance"):
            np.testing.assert_allclose(getattr(fast, name), getattr(plain, name), 1e-8, 1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_plain_curves_find_their_deciding_steps_from_the_events(seed):
    curves = aalen_johansen(prepared(seed).cohorts, WINDOW)
    for cause in range(3):  # the last has no events
        fast, plain = curves.at_deciding_steps(cause), Curves.at_deciding_steps(curves, cause)
        np.testing.assert_equal(vars(fast[0]), vars(plain[0]))


@pytest.mark.parametrize("options", [{}, {"one_sided": True}], ids=str)
def test_no_skipped_comparison_would_have_decided(options):
    estimand = Options.parse(**options).estimand(WINDOW.tau)
    for seed in range(10):
        tests = PointwiseTests.of(aalen_johansen(prepared(seed).cohorts, WINDOW), 2, estimand)
        every = tests.probability, tests.size
        limits = tests.contrast.upper_limit(*every, stats.norm.isf(0.01))
        for cause in (0, 1):
            own = tests.cell == cause
            assert tests.upper_bounds(0.01)[cause, 0] == pytest.approx(limits[own].max(), rel=1e-9)
            for margin in (0.01, 0.2, 0.7):
                scores = tests.contrast.score(*every, margin)
                assert tests.p_values(margin)[cause, 0] == special.ndtr(scores[own].max())


def test_with_many_states_every_variance_has_the_same_bits_in_any_batch():
    options = {"multi_state": True, "from_": "state", "clustered_by": "id"}
    found = [prepared(seed, states=7, **options) for seed in range(12)]
    pairs, populations = [own.cohorts for own in found], [own.population for own in found]
    batches = list(aalen_johansen_of_each(pairs, WINDOW, populations))
    assert len(batches) < len(pairs)
    for members, curves in batches:
        for row, member in enumerate(members):
            alone = aalen_johansen(pairs[member], WINDOW, populations[member]).on_steps(1)
            together = curves.on_steps(1).tested_variance[:, row, : alone.variance.shape[-1]]
            np.testing.assert_array_equal(together, alone.tested_variance[:, 0])
