import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure, find_method
from equirisk.core._simulation import run_replicates
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design
from equirisk.core.truth._distances import at_distance
from equirisk.core.truth._scenario import Hazards

import oracles
from support import CONSTRAINT, MONTE_CARLO_Z, assert_same_rate, keys, one_sample

METHOD = find_method("calibrated")
COUNTS = st.lists(st.tuples(st.integers(0, 60), st.integers(0, 60)), min_size=1, max_size=6)


@given(COUNTS, st.floats(5, 500), st.floats(5, 500), st.floats(0.002, 0.9))
def test_one_cause_lies_on_the_margin_and_the_others_are_pooled(counts, first, second, excess):
    events, exposure = np.transpose(counts).astype(float), np.array([first, second])
    observed = METHOD.gaps(events / exposure[:, None], 1).max()
    margin = observed + excess * (0.999 - observed)
    if observed < 0.99:
        rates = METHOD.constrained_fit(events[..., None], exposure[:, None], margin, 1)[..., 0]
        assert abs(METHOD.gaps(rates, 1).max() - margin) <= CONSTRAINT
        (binding,) = np.flatnonzero(rates[0] != rates[1])
        pooled = events.sum(axis=0) / exposure.sum()
        np.testing.assert_allclose(np.delete(rates[0], binding), np.delete(pooled, binding))


def test_the_p_value_against_the_patient_level_oracle():
    sizes, events, exposure = (213, 482), [[17, 18, 6], [29, 60, 31]], [17121, 36489]
    sample = one_sample(sizes, events, exposure, end=(90, 90))
    ours = METHOD.test(sample, 0.07, Settings(90, 100_000, 0.05), keys(1))
    theirs = oracles.bootstrap_p_value(
        np.random.default_rng(1),
        sizes,
        ours.null_rates[..., 0],
        [0, 0],
        90,
        lambda pair: oracles.probability_distance(pair, 90),
        ours.statistic.item(),
        5000,
    )
    assert_same_rate(ours.p_value.item(), 100_000, theirs, 5000)


def test_it_keeps_its_level_where_the_papers_test_does_not():
    direction = Hazards(((0.001,) * 10, (0.002,) + (0.001,) * 9))
    scenario = at_distance(direction, 0.016, "probability", Options(), 90)
    design = Design(scenario, (100, 100), Censoring.parse("adm(90)"))
    procedures = (Procedure("probability", 0.016), Procedure("calibrated", 0.016))
    _, (paper, ours) = run_replicates(
        design, procedures, Settings(90, 200, 0.05, True), 1, range(1000)
    )
    assert paper.rejected.mean() > 0.2
    assert ours.rejected.mean() < 0.05 + MONTE_CARLO_Z * np.sqrt(0.05 * 0.95 / 1000)
    assert (ours.statistic[ours.rejected] < 0.016).all()
