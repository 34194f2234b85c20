import numpy as np
import pytest
from scipy import stats

from equirisk.core._simulation import simulate
from equirisk.core.truth._censoring import Censoring

import oracles
from support import SAME_LAW_P, design_of, keys

RATES = ((0.0023, 0.0011, 0.0004), (0.0, 0.0021, 0.0014))
REPLICATES = 20_000


@pytest.mark.parametrize("sizes", [(5, 1), (14, 40), (120, 33)])
@pytest.mark.parametrize(
    "text",
    [
        "adm(90)",
        "adm(2)",  # nearly everyone is censored
        "adm(2500)",  # nearly nobody is
        "exp(0.002,0.005)",
        "exp(0.5)",
        "exp(0.00001)",
        "exp(0.004,0)+adm(200,400)",
        "none",
    ],
)
@pytest.mark.slow
def test_summaries_against_patient_level_simulation(sizes, text):
    censoring = Censoring.parse(text)
    ours = simulate(design_of(RATES, sizes, censoring), keys(REPLICATES, text))
    rng = np.random.default_rng(2)
    for g in (0, 1):
        dropout, end = (censoring.rate or (0, 0))[g], (censoring.end or (np.inf, np.inf))[g]
        theirs = oracles.summaries(rng, REPLICATES, sizes[g], RATES[g], dropout, end)
        dropouts = np.zeros(REPLICATES) if ours.dropouts is None else ours.dropouts[g]
        mine = (ours.events[g].T, ours.exposure[g], dropouts)
        for a, b in zip(_views(*mine), _views(*theirs), strict=True):
            assert stats.ks_2samp(a, b, method="asymp").pvalue > SAME_LAW_P


def _views(counts, exposure, dropouts):
    """The margins, and combinations that would show a wrong joint law."""
    total = counts.sum(axis=1)
    exposure = exposure.astype(np.float32)  # so that the atom at n T is one number on both sides
    rate = counts[:, 1] / exposure
    return [
        *counts.T,
        total,
        dropouts,
        exposure,
        rate,
        counts[:, 1] - counts[:, 2],
        exposure * (total + dropouts),
    ]


@pytest.mark.parametrize("n", [100_000, 50_000_000])
def test_large_groups_against_closed_form_moments(n):
    sample = simulate(design_of(RATES, (n, n), Censoring.parse("adm(90)")), keys(5000))
    total = sum(RATES[0])
    leaving = 1 - np.exp(-total * 90)
    p = RATES[0][2] / total * leaving
    mean_time = leaving / total
    variance = 2 * (mean_time - 90 * (1 - leaving)) / total - mean_time**2
    exposure = (sample.exposure[0] - n * mean_time) / np.sqrt(n * variance)
    count = (sample.events[0, 2] - n * p) / np.sqrt(n * p * (1 - p))
    for score in (exposure, count):
        assert stats.kstest(score, "norm").pvalue > SAME_LAW_P


def test_a_group_without_hazard_is_followed_to_the_end():
    sample = simulate(design_of(((0.0,), (0.01,)), (7, 7), Censoring.parse("adm(10)")), keys(50))
    assert not sample.events[0].any()
    assert np.all(sample.exposure[0] == 70)
