import io
import json

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import AssumptionWarning, InputError
from equirisk.analysis.checks._models import fit_models
from equirisk.analysis.steps._curves import compare_curves
from equirisk.core._cohort import Cohort
from equirisk.core._options import Options

import oracles
from parametric_oracle import Cause
from support import MONTE_CARLO_Z, run_r, simulated_patients

DATA = simulated_patients(dropout=0.003, ends=(200, 200)).eval("time = 90 * (time / 90) ** 1.6")


def run(data=DATA, **options):
    settings = {
        "tau": 90,
        "margins": 0.15,
        "bootstrap": 40,
        "rng": 1,
        "model": "weibull",
        **options,
    }
    return equirisk.analyze(data, time="time", event="event", group="group", **settings)


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_fits_against_survreg_a_poisson_model_and_scipy(tmp_path):
    DATA.to_csv(tmp_path / "d.csv")
    script = """
    library(survival); all <- read.csv("d.csv")
    for (g in 0:1) for (j in 1:3) {
      d <- all[all$group == g, ]; d$y <- d$event == j
      w <- survreg(Surv(time, y) ~ 1, d, control = survreg.control(rel.tolerance = 1e-13))
      s <- survSplit(Surv(time, y) ~ 1, d, cut = c(20, 90), episode = "piece")
      p <- glm(y ~ 0 + factor(piece) + offset(log(time - tstart)), poisson, s, epsilon = 1e-13)
      cat(format(c(1 / w$scale, exp(coef(w)), w$loglik[1], exp(coef(p))), digits = 15), "\\n")
    }
    """
    theirs = np.loadtxt(io.StringIO(run_r(script, ["survival"], cwd=tmp_path)))
    fits = {fit.model: fit for fit in run(model="piecewise", breaks=[20, 90]).models}
    flat = {
        name: [hazard for group in fit.hazards for hazard in group] for name, fit in fits.items()
    }
    np.testing.assert_allclose(
        [[h["shape"], h["scale"]] for h in flat["weibull"]], theirs[:, :2], 1e-7
    )
    assert fits["weibull"].aic == pytest.approx(24 - 2 * theirs[:, 2].sum(), abs=1e-6)
    np.testing.assert_allclose([h["rates"] for h in flat["piecewise"]], theirs[:, 3:], 1e-7)
    for hazard, (g, j) in zip(flat["gompertz"], np.ndindex(2, 3), strict=True):
        own = DATA[DATA.group == g]
        time = own.time.to_numpy() / 90
        rate, shape = Cause("gompertz", [], time, own.event.to_numpy() == j + 1, 0 * time).fit()
        assert (hazard["rate"], hazard["shape"]) == pytest.approx(
            (np.exp(rate) / 90, shape / 90), 1e-5
        )


def test_the_table_shows_the_wrong_model_and_chooses_nothing():
    larger = simulated_patients(n=1500, ends=(90, 90)).eval("time = 90 * (time / 90) ** 2")
    with pytest.warns(AssumptionWarning, match="not constant"):
        analysis = run(larger, model="constant", compare_models=True, margins=0.06)
    fits = {fit.model: fit for fit in analysis.models}
    assert min(fits, key=lambda name: fits[name].aic) == "weibull"
    assert fits["constant"].p_value == analysis.fit_check.p_value < 1e-6 < fits["weibull"].p_value
    assert (analysis.assumes, "analysis plan" in repr(analysis)) == ("constant hazards", True)
    assert len(json.loads(json.dumps(analysis.to_dict()))["models"]) == 4
    assert equirisk.plot_analysis(analysis)._repr_png_()


@pytest.mark.parametrize("model", ["weibull", "gompertz", "piecewise"])
@pytest.mark.slow
def test_the_test_of_fit_holds_its_level(model):
    rng, options, p_values = np.random.default_rng(4), Options(model=(model,)), []
    for _ in range(120):
        groups = tuple(
            Cohort.of("", *oracles.patients(rng, 200, [0.006], 0.003, 150)) for _ in "ab"
        )
        comparison = compare_curves(groups, ["1"], options.estimand(90), 0.05)
        fits, _ = fit_models(groups, ["1"], options, comparison)
        p_values.append(fits[0].p_value)
    assert abs(np.mean(p_values) - 0.5) < MONTE_CARLO_Z * np.sqrt(1 / 12 / 120)


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_the_sweep_progress_entry_and_a_landmark():
    calls = []
    late = DATA.assign(entry=DATA.time * (DATA.index % 3 == 0) / 4)
    ours = run(
        late,
        entry="entry",
        landmark=10,
        model="piecewise",
        breaks=[40],
        margins=(),
        progress=lambda *c: calls.append(c),
    )
    assert ours.statistic < ours.smallest_margin < 0.3
    assert ours.models[0].hazards[0][0]["breaks"] == [40]
    assert calls[-1] == (40, 40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "intensity"}, "--time-range"),
        ({"method": "nonparametric"}, "not take --model"),
        ({"model": "weibul"}, "Did you mean"),
        ({"model": "weibull,gompertz"}, "2 entries for 3 causes"),
        ({"breaks": [30]}, "needs --model piecewise"),
        ({"time_range": [1, 90]}, "--method intensity"),
        ({"data": pd.concat([DATA, DATA.head(1).assign(time=0, event=1)])}, "time 0"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)


def test_a_plan_with_a_model(client):
    question = {"probabilities": [[0.3], [0.3]], "tau": 1, "margin": 0.3, "sample_size": 100}
    plan = equirisk.plan(**question, model="weibull", bootstrap=20, replicates=20, client=client)
    assert (plan.options, plan.power > 0.7) == ({"model": ["weibull"]}, True)
