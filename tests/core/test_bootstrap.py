from dataclasses import replace

import numpy as np
import pytest

from equirisk.core import _hits
from equirisk.core._limits import rejection_count
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure, find_method, method_names
from equirisk.core._simulation import run_replicates
from equirisk.core.truth._censoring import Censoring

import oracles
from support import ALT3, assert_same_rate, design_of, keys, one_sample

GROUPS = tuple(map(tuple, ALT3.values()))
MARGINS = {"probability": 0.11, "intensity": 0.0015}
DESIGNS = [
    design_of(GROUPS, (150, 250), Censoring.parse("adm(90)")),
    design_of(GROUPS, (6, 20), Censoring.parse("exp(0.01)+adm(60)")),
    design_of(((0.02,) * 9, (0.021,) * 9), (400, 400), Censoring.parse("none")),
    design_of(((0.004,), (0.005,)), (150_000, 80), Censoring.parse("exp(0.003)")),
]


def run(design, name, numbers=range(80), **settings):
    design = replace(design, patients_wanted=find_method(name).needs_patients)
    procedure = Procedure(name, MARGINS[find_method(name).scale])
    return run_replicates(design, (procedure,), Settings(90, 300, 0.05, **settings), 3, numbers)[1][
        0
    ]


@pytest.mark.parametrize("name", MARGINS)
@pytest.mark.parametrize(
    ("sizes", "events", "exposure", "dropouts", "end"),
    [
        ((213, 482), [[17, 18, 6], [29, 60, 31]], [17121, 36489], None, 90),
        ((60, 90), [[14, 9, 0], [15, 20, 3]], [7000, 11000], [37, 52], None),
        ((80, 80), [[9, 4], [6, 7]], [5500, 4800], [20, 35], 90),
        ((40, 50), [[22, 18], [23, 27]], [9000, 12000], None, None),
        ((50, 50), [[20, 3], [6, 5]], [3400, 4000], None, 90),  # the estimate is in the null
    ],
)
def test_algorithm_1_against_the_patient_level_oracle(name, sizes, events, exposure, dropouts, end):
    margin, draws = MARGINS[name] * 0.8, 6000
    sample = one_sample(sizes, events, exposure, dropouts, end and (end, end))
    ours = find_method(name).test(sample, margin, Settings(90, 100_000, 0.05), keys(1))
    statistic, p_value = oracles.algorithm_1(
        np.random.default_rng(4),
        sizes,
        events,
        exposure,
        dropouts or [0, 0],
        end or np.inf,
        margin,
        90,
        name,
        draws,
    )
    assert ours.statistic.item() == pytest.approx(statistic, rel=1e-5)
    assert_same_rate(ours.p_value.item(), 100_000, p_value, draws)


@pytest.mark.parametrize("name", MARGINS)
@pytest.mark.parametrize("design", DESIGNS)
def test_screening_and_early_stopping_against_the_whole_bootstrap(design, name):
    whole = run(design, name, keep_draws=True)
    hits = whole.bootstrap_statistics <= whole.statistic[:, None] * (1 + 1e-11)
    np.testing.assert_array_equal(run(design, name).p_value, hits.mean(axis=1))
    critical = np.sort(whole.bootstrap_statistics)[:, 14]
    np.testing.assert_array_equal(whole.rejected, whole.statistic * (1 + 1e-11) < critical)

    stopped = run(design, name, early_stopping=True)
    used = np.where(hits.sum(axis=1) >= 15, (hits.cumsum(axis=1) >= 15).argmax(axis=1) + 1, 300)
    np.testing.assert_array_equal(stopped.draws, used)
    np.testing.assert_array_equal(stopped.p_value, np.minimum(hits.sum(axis=1), 15) / used)
    np.testing.assert_array_equal(stopped.rejected, whole.rejected)
    for limit in range(1, 16):
        np.testing.assert_array_equal(stopped.p_value < limit / 300, whole.p_value < limit / 300)


@pytest.mark.parametrize("name", method_names())
@pytest.mark.parametrize("design", DESIGNS)
def test_a_replicate_is_the_same_in_any_batch(design, name, monkeypatch):
    if find_method(name).needs_patients:
        design = replace(design, sizes=tuple(min(size, 2000) for size in design.sizes))
    together = run(design, name, range(40), early_stopping=True)
    monkeypatch.setattr(_hits, "_BLOCK", 101)
    for numbers in (range(1), range(7, 8), range(13, 30), range(39, 40)):
        apart = run(design, name, numbers, early_stopping=True)
        for field in ("statistic", "p_value", "draws"):
            assert getattr(apart, field).tobytes() == getattr(together, field)[numbers].tobytes()


def test_tied_statistics_count_as_hits():
    """Long after the last event the distance is a difference of two shares, so it has atoms."""
    sample = one_sample((5, 5), [[5, 0], [2, 3]], [3.1, 2.7])
    settings = Settings(1e4, 2000, 0.05)
    outcome = find_method("probability").test(
        sample, 0.5, replace(settings, keep_draws=True), keys(1)
    )
    excess = outcome.bootstrap_statistics - outcome.statistic
    above_by_rounding = ((excess > 0) & (excess < 1e-15)).sum()
    assert above_by_rounding > 20
    assert (excess < 1e-15).mean() <= outcome.p_value.item() <= (excess < 1e-10).mean()


def test_the_floor_is_guarded_against_rounding():
    assert [rejection_count(a, b) for a, b in [(0.29, 100), (0.05, 1000), (0.05, 39)]] == [
        29,
        50,
        1,
    ]
