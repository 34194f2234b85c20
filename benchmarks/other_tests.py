"""The nonparametric and parametric tests on one core, beside R and a plain SciPy loop."""

import subprocess
import tempfile
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from kernel import BASELINE_REPLICATES, DESIGNS, PAPER, PROCEDURE, REPLICATES, simulating, yardstick
from scipy import optimize

import equirisk
from equirisk.core._options import Options
from equirisk.core._registry import Procedure
from equirisk.core._simulation import run_replicates

from measuring import interleaved, show

SOME = DESIGNS[::5]  # every censoring
BY_PATIENT = [replace(design, patients_wanted=True) for design in SOME]
NONPARAMETRIC = Procedure("nonparametric", PROCEDURE.margin)
_IN_R = """
suppressMessages({library(survival); library(cmprsk)})
sets <- lapply(commandArgs(TRUE), read.csv)
each <- function(f) median(replicate(3, system.time(for (i in 1:20) lapply(sets, f))[[3]])) / 20
cat(each(function(d) cuminc(d$time, d$event, d$group)),
    each(function(d) survfit(Surv(time, factor(event, 0:3)) ~ group, d)))
"""


def _one_data_set(design: object) -> pd.DataFrame:
    sample, _ = run_replicates(design, (NONPARAMETRIC,), PAPER.settings, 1, range(1))
    return pd.DataFrame(sample.table(0))


def nonparametric() -> None:
    cases = {
        "probability": simulating(SOME, PAPER.settings),
        "nonparametric": simulating(BY_PATIENT, PAPER.settings, procedure=NONPARAMETRIC),
    }
    paper, own = (time / REPLICATES for time in interleaved(cases, 3).values())
    show("nonparametric, one simulated test", f"{own / len(SOME) * 1e6:.0f} us")
    show("  over a probability test", f"{own / paper:.2f}x")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.csv") for number in range(len(SOME))]
        for design, file in zip(BY_PATIENT, files, strict=True):
            _one_data_set(design).to_csv(file, index=False)
        Path(folder, "time.R").write_text(_IN_R)
        printed = subprocess.check_output(["Rscript", "time.R", *files], cwd=folder, text=True)
    for name, time in zip(("cmprsk::cuminc", "survfit"), map(float, printed.split()), strict=True):
        show(f"  {name}", f"{time / len(SOME) * 1e6:,.0f} us, {time / own:.0f}x as long")


def _scipy_refits(data: pd.DataFrame) -> None:
    """The Weibull fits of one bootstrap draw, from a good start; its simulation is left out."""
    for _, own in data.groupby("group"):
        logs = np.log(own.time.to_numpy() / 90)
        for cause in (1, 2, 3):
            seen = logs[own.event == cause]

            def loss(x: np.ndarray, seen: np.ndarray = seen, logs: np.ndarray = logs) -> float:
                shape = np.exp(x[1])
                likely = len(seen) * x.sum() + (shape - 1) * seen.sum()
                return np.exp(x[0] + shape * logs).sum() - likely

            optimize.minimize(loss, [np.log((len(seen) + 0.5) / np.exp(logs).sum()), 0])


def weibull() -> None:
    rng, totals = np.random.default_rng(1), np.zeros(3)
    modelled = Procedure("probability", PROCEDURE.margin, Options.parse(model="weibull"))
    whole = replace(PAPER.settings, early_stopping=False)
    for design in BY_PATIENT:
        sample, (outcome,) = run_replicates(design, (PROCEDURE,), whole, 1, range(100))
        cases = {
            "yardstick": yardstick(rng, sample, outcome.null_rates),
            "weibull": simulating([design], whole, 4, modelled),
            "scipy": partial(_scipy_refits, _one_data_set(design)),
        }
        totals += np.array(list(interleaved(cases, 3).values())) / [BASELINE_REPLICATES, 4, 1e-3]
    base, own, loop = totals / len(SOME)
    show("weibull, all 1,000 draws", f"{own * 1e3:.0f} ms, {own / base:.1f}x the yardstick")
    show("  1,000 times one draw's refits by scipy.optimize", f"{loop:.1f} s, {loop / own:.0f}x")


def _stays(n: int) -> pd.DataFrame:
    """Illness and death, where each patient has two stays unless the first is censored."""
    rng = np.random.default_rng(1)
    ill, more, lost = rng.exponential([[60], [50], [200]], (3, n))
    first = pd.DataFrame({"id": range(n), "start": 0.0, "time": np.minimum(ill, lost)})
    first = first.assign(state=np.where(ill < lost, 1, 0), arm=first.id % 2, age=rng.normal(size=n))
    second = first.assign(start=ill, time=np.minimum(ill + more, lost))
    return pd.concat([first, second.assign(state=np.where(ill + more < lost, 2, 0))[ill < lost]])


def pathways() -> None:
    keys = {"time": "time", "event": "state", "group": "arm", "tau": 90, "margins": [0.1]}
    analyze = partial(equirisk.analyze, **keys, method="nonparametric")
    small, large = _stays(10_000), _stays(100_000)
    for name, work in {
        "--multi-state": partial(analyze, id="id", entry="start", multi_state=True),
        "--adjust": lambda stays: analyze(stays[stays.start == 0], adjust=["age"]),
    }.items():
        _growth(name, work, small, large)


def trials() -> None:
    keys = {"time": "time", "event": "state", "group": "arm", "tau": 90, "margins": [0.1]}
    analyze = partial(equirisk.analyze, **keys, one_sided=True, groups=[0, 1], cause=1)
    small, large = (_trial(size) for size in (10_000, 100_000))
    for name, options in {
        "covariate and strata": {"covariate": "age", "strata": "site"},
        "matched pairs": {"clustered_by": "pair"},
    }.items():
        for distance in ("end", "max"):
            work = partial(analyze, distance=distance, **options)
            _growth(f"{name}, {distance},", work, small, large)


def _trial(size: int) -> pd.DataFrame:
    rng, row = np.random.default_rng(1), np.arange(size)
    columns = {"time": rng.exponential(100, size), "state": rng.integers(3, size=size)}
    baseline = {"age": rng.normal(size=size), "site": rng.integers(10, size=size)}
    return pd.DataFrame(columns | baseline | {"arm": row % 2, "pair": row // 2})


def _growth(
    name: str, work: Callable[[pd.DataFrame], object], small: pd.DataFrame, large: pd.DataFrame
) -> None:
    cases = {"small": partial(work, small), "large": partial(work, large)}
    few, many = interleaved(cases, 3).values()
    peaks = []
    for case in cases.values():
        tracemalloc.start()
        case()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    costs = f"{few:.2f} and {many:.2f} s, {peaks[0]:.0f} and {peaks[1]:.0f} MB"
    show(f"{name} on 10,000 and 100,000 patients", costs)


def confounders() -> None:
    rng, size = np.random.default_rng(1), 200_000
    sites = {f"site{k}": rng.integers(50, size=size) for k in range(10)}
    table = pd.DataFrame({name: np.char.add("s", v.astype(str)) for name, v in sites.items()})
    table["arm"] = rng.random(size) < 0.3 + sum(sites.values()) / 1200
    table["time"], table["event"] = rng.exponential(200, size).round(), rng.integers(3, size=size)
    keys = {"time": "time", "event": "event", "group": "arm", "tau": 90, "method": "nonparametric"}
    analyze = partial(equirisk.analyze, table, **keys)
    cases = {"plain": analyze, "adjusted": partial(analyze, adjust=list(sites))}
    plain, adjusted = interleaved(cases, 3).values()
    costs = f"{adjusted:.1f} s, {adjusted / plain:.0f}x the unadjusted"
    show("ten confounders of 50 categories, 200,000 patients", costs)
