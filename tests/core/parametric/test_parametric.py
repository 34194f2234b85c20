import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from equirisk.core._data import Rows
from equirisk.core._options import Options
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure
from equirisk.core._simulation import run_replicates
from equirisk.core.parametric import _bootstrap, _margin_fit
from equirisk.core.parametric._intensity_scale import IntensityScale
from equirisk.core.parametric._likelihood import Likelihood
from equirisk.core.parametric._model import Model
from equirisk.core.parametric._probability_scale import ProbabilityScale
from equirisk.core.parametric._resampling import GroupSampler
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import Design
from equirisk.core.truth._distances import true_gaps
from equirisk.core.truth._scenario import Hazards

from parametric_oracle import Problem, hard_case
from support import LOG_LIKELIHOOD, REFERENCE, SAME_LAW_P, assert_same_rate, keys

SLOW_FITS = json.loads((REFERENCE / "parametric_fits.json").read_text())
RATES = Hazards(((0.005, 0.003), (0.004, 0.0035)))


def prepared(number):
    families, breaks, groups, kind, _ = hard_case(number)
    model = Model(families, breaks, 1.0)
    likelihood = Likelihood(model, [Rows(*group).take(np.newaxis) for group in groups])
    estimand = Options().estimand(1.0)
    if kind == "probability":
        scale = ProbabilityScale(model, estimand)
    else:
        scale = IntensityScale(model, estimand, 0.05, 1)
    return Problem(families, breaks, groups), likelihood, scale, kind


def as_oracle(problem, model, fit):
    parts = []
    for (g, j), cause in zip(np.ndindex(2, model.n_causes), problem.causes, strict=True):
        own = model.cause_of_term == j
        parts += [
            np.log(fit.rate[g, own, 0] + 1e-300),
            fit.shape[g, own, 0] if cause.family != "piecewise" else [],
        ]
    return np.concatenate(parts)


def run(
    test="probability",
    numbers=range(4),
    margin=0.2,
    censoring="adm(90)",
    draws=60,
    scenario=RATES,
    **options,
):
    design = Design(scenario, (80, 120), Censoring.parse(censoring), True)
    procedure = Procedure(test, margin, Options.parse(**options))
    sample, (outcome,) = run_replicates(
        design, (procedure,), Settings(90, draws, 0.05, True), 2, numbers
    )
    return sample, outcome


@pytest.mark.parametrize("number", range(len(SLOW_FITS)))
def test_fits_against_a_slow_multi_start_solver(number):
    problem, likelihood, scale, kind = prepared(number)
    slow, model = SLOW_FITS[number], likelihood.model
    assert likelihood.maximum.sum() == pytest.approx(slow["free"], abs=LOG_LIKELIHOOD)
    fit, found = _margin_fit.fit_on_margin(likelihood, scale, slow["margin"], np.arange(1))
    assert found.item()
    ours, (gaps, times) = as_oracle(problem, model, fit), scale.gaps(fit)
    gap = problem.difference(ours, gaps.argmax(), times.flat[gaps.argmax()], kind)
    assert abs(gap) == pytest.approx(slow["margin"], rel=1e-7)
    assert problem.log_likelihood(ours) >= slow["constrained"] - LOG_LIKELIHOOD > -np.inf


@pytest.mark.parametrize("number", [1, 4, 5, 7])
def test_a_fit_for_one_side_and_cause_at_tau_against_slsqp(number):
    problem, likelihood, _, _ = prepared(number)
    model, cause = likelihood.model, likelihood.model.n_causes - 1
    question = Options(distance="end", one_sided=True, cause=(cause + 1,))
    scale = ProbabilityScale(model, question.estimand(1.0))
    margin = max(scale.distance(likelihood.estimate).item(), 0) + 0.05
    fit, found = _margin_fit.fit_on_margin(likelihood, scale, margin, np.arange(1))
    assert found.item()

    def miss(parameters):
        return -problem.difference(parameters, cause, 1.0, "probability") / margin - 1

    theirs = optimize.minimize(
        lambda parameters: -problem.log_likelihood(parameters),
        np.concatenate([own.fit() for own in problem.causes]).clip(-8),
        method="SLSQP",
        bounds=[bound for own in problem.causes for bound in own.bounds],
        constraints={"type": "eq", "fun": miss},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    ours = as_oracle(problem, model, fit)
    assert (miss(ours), miss(theirs.x)) == pytest.approx((0, 0), abs=1e-6)
    assert problem.log_likelihood(ours) >= -theirs.fun - LOG_LIKELIHOOD


def test_a_failed_draw_counts_against_a_negative_one_sided_statistic(monkeypatch):
    monkeypatch.setattr(ProbabilityScale, "rough_distance", lambda _, fit: fit.rate[0, 0] * np.nan)
    outcome = run(model="weibull", margin=0.5, one_sided=True, distance="end", cause=1)[1]
    assert (outcome.statistic < 0).any()
    assert (outcome.p_value == 1).all()


@pytest.mark.parametrize("breaks", [None, [0.1, 0.2]])
def test_an_event_at_a_break_belongs_to_the_piece_that_ends_there(breaks):
    model = Model(["piecewise"], breaks, 0.3)
    rows = Rows(np.array([[0.1, 0.2, 0.2, 0.3, 0.3, 0.3]]), np.ones((1, 6), int))
    events = Likelihood(model, model.in_own_unit([rows, rows])).events
    assert events[0, :3, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("number", range(12))
def test_distances_against_the_quadrature_of_true_hazards(number):
    _, likelihood, scale, kind = prepared(number)
    truth = Hazards.parse(*likelihood.model.as_in_a_job(likelihood.estimate), 1.0)
    expected = true_gaps(truth, kind, Options(time_range=(0.05, 1)), 1.0)
    np.testing.assert_allclose(scale.gaps(likelihood.estimate)[0][:, 0], expected, atol=1e-8)
    np.testing.assert_allclose(
        scale.rough_distance(likelihood.estimate), expected.max(), rtol=2e-3, atol=2e-4
    )


@pytest.mark.parametrize(
    ("test", "question"),
    [
        ("probability", {}),
        ("intensity", {"margin": 0.004}),
        ("probability", {"one_sided": True, "margin": 0.12}),
        ("probability", {"distance": "end"}),
        ("calibrated", {"one_sided": True, "distance": "end", "cause": 1, "margin": 0.05}),
    ],
)
def test_one_piece_is_the_constant_model(test, question):
    constant = run(test, draws=2000, numbers=range(3), **question)[1]
    piece = run(test, draws=2000, numbers=range(3), model="piecewise", breaks=[], **question)[1]
    np.testing.assert_allclose(piece.statistic, constant.statistic, rtol=1e-9)
    np.testing.assert_allclose(piece.null_rates, constant.null_rates, rtol=1e-4)
    assert_same_rate(piece.p_value, piece.draws, constant.p_value, constant.draws.min())


@pytest.mark.parametrize(
    ("test", "options"),
    [
        ("probability", {"model": "weibull"}),
        ("calibrated", {"model": "gompertz,piecewise"}),
        ("intensity", {"model": "weibull", "time_range": [5, 90], "margin": 0.01}),
    ],
)
def test_a_replicate_is_the_same_in_any_batch(test, options, monkeypatch):
    censoring = "exp(0.004)+entry(-50,30)"
    together = run(test, range(5), censoring=censoring, **options)[1]
    assert not together.untestable.any()
    monkeypatch.setattr(_bootstrap, "_SMALLEST_BLOCK", 3)
    monkeypatch.setattr(_bootstrap, "_PATIENTS_AT_ONCE", 1500)
    for numbers in (range(1), range(3, 5)):
        apart = run(test, numbers, censoring=censoring, **options)[1]
        for name in ("statistic", "p_value", "draws"):
            assert getattr(apart, name).tobytes() == getattr(together, name)[numbers].tobytes()


@pytest.mark.parametrize("family", ["weibull", "gompertz", "piecewise"])
def test_draws_imitate_the_censoring_and_entry_of_the_data(family):
    design = Design(RATES, (20_000, 20_000), Censoring.parse("unif(20,150)+entry(-30,60)"), True)
    sample, _ = run_replicates(design, (), Settings(90, 1, 0.05), 1, range(1), keep_rows=True)
    model = Model([family] * 2, [30, 60], 1.0)
    data, fit = sample.rows[0], Likelihood(model, sample.rows).estimate
    drawn = GroupSampler(model, 0, data).draw(fit, np.zeros(1, int), keys(1))
    assert (drawn.exit > drawn.entry).all()
    for code in (0, 1, 2):
        assert_same_rate((drawn.to == code).mean(), 20_000, (data.to == code).mean(), 20_000)
        lengths = [(rows.exit - rows.entry)[rows.to == code] for rows in (drawn, data)]
        assert stats.ks_2samp(*lengths).pvalue > SAME_LAW_P


def test_calibrated_pools_the_causes_off_the_margin():
    rates = run("calibrated", model="weibull", margin=0.25)[1].null_rates
    assert ((rates[0] == rates[1]).sum(axis=0) == 1).all()


def test_a_fit_that_fails_is_counted_and_does_not_reject(monkeypatch):
    assert run(model="weibull", margin=0.5)[1].rejected.all()
    monkeypatch.setattr(_margin_fit, "_ITERATIONS", 1)
    failed = run(model="weibull", margin=0.5)[1]
    assert failed.untestable.all()
    assert (failed.rejected.any(), failed.p_value.min()) == (False, 1)


def test_a_fit_that_misses_its_constraint_is_noticed(monkeypatch):
    restore = ProbabilityScale.meet_margin
    monkeypatch.setattr(
        ProbabilityScale, "meet_margin", lambda *given: restore(*given[:-1], 0.99 * given[-1])
    )
    assert run(model="gompertz", margin=0.5)[1].untestable.all()


def test_a_draw_that_cannot_be_fitted_counts_against_similarity(monkeypatch):
    monkeypatch.setattr(ProbabilityScale, "rough_distance", lambda _, fit: fit.rate[0, 0] * np.nan)
    assert (run(model="weibull", margin=0.5)[1].p_value == 1).all()


def test_a_cause_with_few_events_must_pass_without_the_model():
    rare = replace(RATES, groups=((0.005, 0.0), (0.005, 0.0001)))
    shaped = run(model="weibull", scenario=rare, margin=0.03, numbers=range(30))[1]
    own = run("nonparametric", scenario=rare, margin=0.03, numbers=range(30), cause=2)[1]
    assert (shaped.p_value >= own.p_value * (1 - 1e-9)).all()
    assert run("intensity", model="gompertz", scenario=rare, margin=1)[1].untestable.all()
