import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from equirisk.core._registry import find_method
from equirisk.core.constant import _probability_fit

import oracles
from support import CONSTRAINT, LOG_LIKELIHOOD, REFERENCE

FITS = json.loads((REFERENCE / "constrained_fits.json").read_text())
count = st.one_of(st.just(0), st.integers(0, 6), st.integers(0, 400))
counts = st.lists(st.tuples(count, count), min_size=1, max_size=4).map(
    lambda c: np.array(c, float).T
)
exposures = st.tuples(st.floats(2, 900), st.floats(2, 900)).map(np.array)


def fit(name, events, exposure, margin, tau):
    events, exposure = np.array(events, float)[..., None], np.array(exposure)[:, None]
    return find_method(name).constrained_fit(events, exposure, margin, tau)[..., 0]


def assert_meets(case, rates):
    assert (
        abs(find_method("probability").gaps(rates, case["tau"]).max() - case["margin"])
        <= CONSTRAINT
    )
    reached = oracles.log_likelihood(case["events"], case["exposure"], rates)
    assert reached >= case["constrained_loglik"] - LOG_LIKELIHOOD


def test_all_80_reference_fits_are_met_or_beaten():
    assert len(FITS) == 80
    for case in FITS:
        assert_meets(
            case, fit("probability", case["events"], case["exposure"], case["margin"], case["tau"])
        )


def test_the_fallback_takes_over_when_the_fast_search_does_not_converge(monkeypatch):
    monkeypatch.setattr(_probability_fit, "_FAST", replace(_probability_fit._FAST, iterations=1))
    for case in FITS[:8]:
        assert_meets(
            case, fit("probability", case["events"], case["exposure"], case["margin"], case["tau"])
        )


@pytest.mark.parametrize("name", ["probability", "intensity"])
@pytest.mark.parametrize(
    ("events", "exposure", "margin"),
    [
        ([[17, 18, 6], [29, 60, 31]], [190, 405], 0.087),
        ([[0, 0], [0, 0]], [20, 50], 0.1),
        ([[0, 0, 0], [1, 3, 0]], [12, 60], 0.2),
        ([[30], [33]], [10, 12], 0.4),
        ([[40, 0], [25, 0]], [9, 5.5], 0.45),
    ],
)
def test_fit_against_slsqp(name, events, exposure, margin):
    ours = fit(name, events, exposure, margin, 1)
    theirs = oracles.constrained_fit(events, exposure, margin, 1, name)
    assert abs(find_method(name).gaps(ours, 1).max() - margin) <= CONSTRAINT
    reached, target = (oracles.log_likelihood(events, exposure, rates) for rates in (ours, theirs))
    assert reached >= target - LOG_LIKELIHOOD


@pytest.mark.parametrize("name", ["probability", "intensity"])
def test_the_best_branch_need_not_be_the_largest_observed_gap(name):
    events, exposure = np.array([[4, 150], [0, 150]]), np.array([1000, 1000])
    rates = fit(name, events, exposure, 0.05, 1)
    assert find_method(name).gaps(events / 1000, 1).argmax() == 0
    assert find_method(name).gaps(rates, 1).argmax() == 1


@pytest.mark.parametrize("name", ["probability", "intensity"])
@given(counts, exposures, st.floats(0.02, 0.9), st.randoms(), st.floats(1e-3, 1e4))
def test_fit_ignores_group_order_cause_order_and_time_unit(
    name, events, exposure, share, random, unit
):
    method = find_method(name)
    observed = method.gaps(events / exposure[:, None], 1).max()
    assume(observed < 0.95)
    margin = observed + share * (1 - observed)
    rates = fit(name, events, exposure, margin, 1)
    assert np.all(rates >= 0)
    assert abs(method.gaps(rates, 1).max() - margin) <= CONSTRAINT

    order = random.sample(range(events.shape[1]), events.shape[1])
    events_2, exposure_2 = events[::-1, order], exposure[::-1]
    rates_2 = fit(
        name, events_2, exposure_2 * unit, margin / (unit if name == "intensity" else 1), unit
    )
    assert oracles.log_likelihood(events_2, exposure_2, rates_2 * unit) == pytest.approx(
        oracles.log_likelihood(events, exposure, rates), abs=LOG_LIKELIHOOD
    )


def test_a_fit_that_converges_off_the_margin_is_caught(monkeypatch):
    """The fast search is made to miss; the check must send it to the slow one."""
    events, exposure = np.array([[17.0, 18, 6], [29, 60, 31]]), np.array([17121.0, 36489])
    search = _probability_fit._best_branch

    def slightly_off(*arguments):
        rates, converged = search(*arguments)
        return rates * 1.001, converged

    monkeypatch.setattr(_probability_fit, "_best_branch", slightly_off)
    method = find_method("probability")
    rates = method.constrained_fit(events[..., None], exposure[:, None], 0.09, 90)
    assert abs(method.gaps(rates, 90).max() - 0.09) <= CONSTRAINT
    monkeypatch.setattr(
        _probability_fit, "_best_branch", lambda e, t, *_: (e / t[:, None], np.ones(1, bool))
    )
    with pytest.raises(FloatingPointError, match="constraint"):
        method.constrained_fit(events[..., None], exposure[:, None], 0.09, 90)
