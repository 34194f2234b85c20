"""Curves with states, starting states, weights and delayed entry, against survfit and an oracle."""

import io
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import equirisk
from equirisk import InputError
from equirisk.core._cohort import Cohort
from equirisk.core._options import Options
from equirisk.core.curves import _general_curves, _plain_risk_sets
from equirisk.core.curves._estimator import aalen_johansen
from equirisk.core.curves._general_curves import GeneralCurves
from equirisk.core.curves._plain_curves import PlainCurves
from equirisk.core.curves._pointwise import PointwiseTests
from equirisk.core.curves._products import MatrixProducts
from equirisk.core.curves._too_few import too_few_at_risk
from equirisk.core.question._window import Window

import combined_patients
import stay_oracle
from support import run_r

DESIGNS = {
    "weights, entry": {"states": False, "selection": "sampled", "entry": "equal"},
    "states, entry": {"states": True, "entry": "equal"},
    "states, weights, entry": {"states": True, "selection": "sampled", "entry": "equal"},
    "starts": {"states": True, "starts": True},
    "starts, entry": {"states": True, "starts": True, "entry": "equal"},
    "starts, weights": {"states": True, "starts": True, "selection": "sampled"},
    "all": {"states": True, "starts": True, "selection": "sampled", "entry": "equal"},
    "changing weights": {"states": False, "selection": "changing", "entry": "equal"},
    "all, changing": {"states": True, "starts": True, "selection": "changing", "entry": "equal"},
}


def stays(design, size=40, seed=1):
    """In units of three days, so with ties, and censored at times that depend on the patient."""
    table = combined_patients.patients(
        size, size, rng=np.random.default_rng(seed), **DESIGNS[design]
    )
    last = 40 + table.id * 37 % 90
    table["event"] *= table.time <= last
    table["time"] = np.ceil(table.time.clip(upper=last) / 3)
    table["entry"] = np.ceil(table.entry / 3)
    is_empty = (table.time <= table.entry) & (table.entry < last / 3)
    table = table[~table.id.isin(table.id[is_empty]) & (table.time > table.entry)]
    return table.sort_values(["id", "time"], ignore_index=True)


def cohorts(table):
    return [
        Cohort.of(
            "",
            own.time.to_numpy(float),
            own.event.to_numpy(),
            **{name: own[name].to_numpy() for name in ("entry", "state", "weight")},
            patient=own.id.to_numpy(),
        )
        for _, own in table.groupby("group")
    ]


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_curves_and_standard_errors_against_survfit(tmp_path):
    """With `influence`, survfit counts the error of the starting distribution in.

    Version 3.5 mixes up the weights of one patient's rows if they differ. There, each row is given
    to it as a patient, and its influences are summed by patient.
    """
    tables = {design: stays(design, 80) for design in DESIGNS}
    pd.concat(tables, names=["design"]).to_csv(tmp_path / "d.csv")
    script = """
    library(survival); all <- read.csv("d.csv")
    for (name in unique(all$design)) for (g in 1:2) {
      d <- all[all$design == name & all$group == g, ]
      by_row <- grepl("changing", name)
      d$unit <- if (by_row) seq_len(nrow(d)) else d$id
      fit <- survfit(Surv(entry, time, factor(event, 0:3)) ~ 1, d, id = unit,
                     istate = factor(state), weights = weight, influence = TRUE)
      if (by_row) fit$std.err <- apply(
        fit$influence.pstate[, -1, ] * d$weight, 2:3, function(u) sqrt(sum(rowsum(u, d$id)^2)))
      for (j in seq_along(fit$states)) write.table(
        data.frame(name, g, fit$states[j], fit$time, fit$pstate[, j], fit$std.err[, j]),
        row.names = FALSE, col.names = FALSE)
    }
    """
    text = io.StringIO(run_r(script, ["survival"], cwd=tmp_path))
    theirs = pd.read_csv(text, sep=" ", names=["design", "group", "cause", "time", "p", "error"])
    for design, table in tables.items():
        columns = {name: name for name in ("time", "event", "group", "entry", "id")}
        states = {"multi_state": True, "from_": "state"} if DESIGNS[design]["states"] else {}
        analysis = equirisk.analyze(
            table, **columns, **states, weights="weight", tau=25, margins=0.5
        )
        ours = analysis.curves().astype({"group": int, "cause": int})
        both = ours.merge(theirs[theirs.design == design].astype({"time": float}))
        assert len(both) > 0.6 * len(ours), design
        np.testing.assert_allclose(both.probability, both.p, atol=1e-12, err_msg=design)
        np.testing.assert_allclose(both.se**2, both.error**2, atol=1e-13, err_msg=design)


@pytest.mark.parametrize("landmark", [None, 4])
@pytest.mark.parametrize("design", DESIGNS)
def test_every_estimate_and_test_against_the_oracle(design, landmark):
    table, window = stays(design), Window(22, landmark)
    curves = aalen_johansen([window.select(cohort) for cohort in cohorts(table)], window)
    table = table if landmark is None else stay_oracle.after_landmark(table, landmark)
    groups = [own for _, own in table.groupby("group")]
    for group, own in enumerate(groups):
        slow = stay_oracle.Curves(own, 4, window.origin, 22)
        for cause in range(3):
            ours, mean = curves.on_steps(cause), curves.mean(cause)
            theirs = np.transpose([slow.at(time, cause + 1) for time in curves.start[0]])
            np.testing.assert_allclose(
                [ours.probability[group, 0], ours.variance[group, 0]], theirs, atol=1e-13
            )
            assert (mean.probability[group, 0], mean.variance[group, 0]) == pytest.approx(
                slow.mean(cause + 1), abs=1e-13
            )
    for distance in ("max", "mean", "end"):
        estimand = Options(distance, landmark=landmark).estimand(22)
        tests = PointwiseTests.of(curves, 3, estimand)
        p_value = 1 if curves.untestable.item() else tests.p_values(0.4).max()
        theirs = stay_oracle.nonparametric(
            groups, 4, [1, 2, 3], window.origin, 22, 0.4, distance, False
        )
        assert (tests.gaps.max(), p_value) == pytest.approx(theirs, rel=1e-6)


def tiny(rng, plain):
    """Few patients and few times, so that risk sets run out in every possible way."""
    size = rng.integers(4, 30)
    time = rng.integers(0, 9, size).astype(float)
    entry = np.where(rng.random(size) < 0.25, np.floor(time * rng.random(size)), 0)
    event = rng.choice(3, size, p=rng.dirichlet([1, 2, 1]))
    return Cohort.of("", time, event, entry=entry if plain == "late" else None)


@pytest.mark.slow
@pytest.mark.parametrize("entry", ["none", "late"])
def test_the_fast_path_and_the_general_estimator_have_one_rule(entry, monkeypatch):
    def off_the_limit(n_at_risk, probability_each, *others):
        """At exactly 2 / n, the last bit of a product would decide."""
        return too_few_at_risk(n_at_risk, probability_each * (1 - 1e-9), *others)

    for module in (_general_curves, _plain_risk_sets):
        monkeypatch.setattr(module, "too_few_at_risk", off_the_limit)
    rng, untestable = np.random.default_rng(1), []
    for _ in range(150):
        window = Window(float(rng.integers(4, 11)), rng.choice([None, None, 0, 2]))
        groups = [tiny(rng, entry) for _ in range(2)]
        fast = PlainCurves((groups[0].rows, groups[1].rows), window)
        general = GeneralCurves([[window.select(cohort) for cohort in groups]], window)
        untestable.append(fast.untestable.item())
        assert general.untestable.item() == untestable[-1]
        real = [np.flatnonzero(curves.real_steps[0]) for curves in (fast, general)]
        assert fast.start[0, real[0]].tolist() == general.start[0, real[1]].tolist()
        tables = [curves.risk_table() for curves in (fast, general)]
        _, *shared = np.intersect1d(*(table.time for table in tables), return_indices=True)
        for name in ("n_at_risk", "too_few"):
            first, second = (getattr(t, name)[:, at] for t, at in zip(tables, shared, strict=True))
            np.testing.assert_array_equal(first, second)
        for cause in (0, 1):
            deciding = [
                curves.start[curves.deciding_steps(cause)].tolist() for curves in (fast, general)
            ]
            assert deciding[0] == deciding[1]
            steps = [
                c.on_steps(cause).take(at) for c, at in zip((fast, general), real, strict=True)
            ]
            for first, second in (steps, (fast.mean(cause), general.mean(cause))):
                np.testing.assert_allclose(first.probability, second.probability, atol=1e-12)
                np.testing.assert_allclose(first.one_event, second.one_event, atol=1e-12)
                if entry == "none":
                    np.testing.assert_allclose(first.variance, second.variance, atol=1e-12)
    assert 0.2 < np.mean(untestable) < 0.9


@pytest.mark.parametrize(
    ("n_at_risk", "probability_each", "n_followed", "n_patients", "expected"),
    [
        (5, 0.2, 5, 100, False),
        (4, 0.051, 4, 100, True),
        (4, 0.05, 4, 100, False),
        (1, 0.1, 1, 20, False),
        (1, 0.101, 1, 20, True),
        (0, 0.049, 1, 20, False),
        (0, 0.05, 1, 20, True),
        (0, 1e-9, 0, 20, True),
        (0, 0.0, 0, 20, False),
        (0, 1.0, 0, 0, True),
    ],
)
def test_the_rule_for_too_few_at_risk(
    n_at_risk, probability_each, n_followed, n_patients, expected
):
    assert too_few_at_risk(n_at_risk, probability_each, n_followed, n_patients) == expected


@pytest.mark.parametrize("length", [1, 2, 3, 8, 13])
@pytest.mark.parametrize("n_states", [2, 6])
def test_products_of_matrices_against_a_loop(length, n_states):
    def in_second_data_set(by_step):
        return np.stack([np.moveaxis(by_step, 0, -1) * factor for factor in (7, 1)], axis=2)

    def of_second_data_set(table):
        return np.moveaxis(table[:, :, 1], -1, 0)

    rng = np.random.default_rng(length)
    matrices = rng.normal(size=(length, n_states, n_states)) / n_states**0.5
    added = rng.normal(size=(length, n_states, n_states))
    products = MatrixProducts(in_second_data_set(matrices))
    forwards, backwards = [added[0]], [added[-1]]
    for step in range(1, length):
        forwards.append(forwards[-1] @ matrices[step] + added[step])
        backwards.insert(0, added[-step - 1] + matrices[-step] @ backwards[0])
    table = in_second_data_set(added)
    np.testing.assert_allclose(of_second_data_set(products.accumulate(table)), forwards)
    np.testing.assert_allclose(of_second_data_set(products.accumulate_backwards(table)), backwards)

    first, stop = np.triu_indices(length + 1)
    vectors = rng.normal(size=(len(first), n_states))
    stretches = zip(vectors, first, stop, strict=True)
    expected = [reduce(np.matmul, matrices[a:b], vector) for vector, a, b in stretches]
    carried = products.carry(vectors.T, np.ones(len(first), int), first, stop)
    np.testing.assert_allclose(carried.T, expected)


def test_only_the_ratios_of_the_weights_matter():
    table, window = stays("all"), Window(22)
    ours = [
        aalen_johansen(cohorts(table.assign(weight=table.weight * factor)), window).on_steps(2)
        for factor in (1, 1e200, 1e-200)
    ]
    for other in ours[1:]:
        np.testing.assert_allclose(other.effective_size, ours[0].effective_size)


def test_a_heavy_weight_after_tau_does_not_count():
    table, window = stays("all"), Window(22)
    later = table.iloc[[-1]].assign(id=10**6, entry=22, time=30, weight=50)
    ours = [
        aalen_johansen(cohorts(t), window).on_steps(2) for t in (table, pd.concat([table, later]))
    ]
    np.testing.assert_allclose(ours[0].effective_size, ours[1].effective_size)


def test_many_absorbing_states_but_few_that_can_be_left():
    def chain(length):
        times = np.arange(1.0, length + 1)
        return Cohort.of("", times, np.arange(1, length + 1), patient=np.zeros(length, int))

    assert aalen_johansen([chain(13)] * 2, Window(20)).on_steps(12).probability[0, 0, -1] == 1
    with pytest.raises(InputError, match="stays in 14 states, and the limit is 13"):
        aalen_johansen([chain(14)] * 2, Window(20))
    weight = np.arange(1.0, 51)
    fifty = Cohort.of("", weight, np.arange(1, 51), weight=weight)
    assert aalen_johansen([fifty] * 2, Window(50)).on_steps(49).probability[
        0, 0, -1
    ] == pytest.approx(50 / weight.sum())


@pytest.mark.parametrize("weighted_group", [0, 1])
def test_weights_in_one_group_alone_count(weighted_group):
    time, event = np.array([1.0, 2, 3]), np.array([1, 0, 0])
    groups = [Cohort.of("", time, event), Cohort.of("", time, event)]
    groups[weighted_group] = Cohort.of("", time, event, weight=np.array([3.0, 1, 1]))
    at_tau = aalen_johansen(groups, Window(2)).on_steps(0).probability[:, 0, -1]
    assert (at_tau[weighted_group], at_tau[1 - weighted_group]) == pytest.approx((3 / 5, 1 / 3))


def test_patients_start_as_those_at_risk_when_the_first_moves():
    """The first is censored before that, and the last enters after it."""
    time, event = np.array([1.0, 2, 5, 5, 5]), np.array([0, 3, 0, 0, 0])
    entry, state = np.array([0.0, 0, 0, 1, 2]), np.array([1, 1, 2, 2, 1])
    cohort = Cohort.of("", time, event, entry=entry, state=state)
    start = aalen_johansen([cohort] * 2, Window(5)).on_steps(0)
    assert (start.probability[0, 0, 0], start.variance[0, 0, 0]) == pytest.approx((1 / 3, 2 / 27))


@pytest.mark.parametrize("seed", range(5))
def test_an_estimate_of_0_has_no_variance_at_all(seed):
    curves = aalen_johansen(cohorts(stays("all", seed=seed)), Window(22))
    for estimates in map(curves.on_steps, range(3)):
        assert not estimates.variance[estimates.probability == 0].any()


def test_a_group_without_patients_is_untestable():
    weighted = Cohort.of("", np.full(9, 5.0), np.zeros(9, int), weight=np.arange(1.0, 10))
    curves = aalen_johansen([weighted, weighted.take(np.zeros(9, bool))], Window(5))
    assert curves.untestable.item()
    assert not curves.on_steps(0).probability.any()
    assert not curves.mean(0).probability.any()


def test_the_fast_path_without_events_and_with_times_that_barely_differ():
    nobody = Cohort.of("", np.full(4, 9.0), np.zeros(4, int))
    assert not aalen_johansen([nobody] * 2, Window(5)).mean(0).probability.any()
    time = np.array([np.nextafter(2, 3), 2, -0.0, 9])  # the censoring at 2 precedes the event
    cohort = Cohort.of("", time, np.array([1, 0, 1, 0]))
    curves = aalen_johansen([cohort, nobody], Window(5))
    assert curves.on_steps(0).probability[0, 0, -1] == pytest.approx(1 / 4 + 3 / 8)
    assert not np.signbit(curves.start).any()


def test_the_weight_of_a_row_without_length_is_never_at_risk():
    time, event, weight = np.array([2.0, 0, 1]), np.array([1, 0, 2]), np.array([3.0, 1, 3])
    cohort = Cohort.of("", time, event, patient=np.array([0, 1, 1]), weight=weight)
    one_event = GeneralCurves([[cohort, cohort]], Window(5)).on_steps(0).one_event
    np.testing.assert_allclose(one_event, 3 / (3 + 3))


def test_the_bound_is_the_largest_limit_even_where_another_looks_wider():
    rng, estimand = np.random.default_rng(1), Options().estimand(6)
    for _ in range(100):
        curves = aalen_johansen([tiny(rng, "none"), tiny(rng, "none")], estimand.window)
        tests = PointwiseTests.of(curves, 2, estimand)
        limits = tests.contrast.upper_limit(tests.probability, tests.size, norm.isf(0.05))
        largest = [limits[tests.cell == cause].max() for cause in (0, 1)]
        np.testing.assert_allclose(tests.upper_bounds(0.05)[:, 0], largest, rtol=1e-7)
