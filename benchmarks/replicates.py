"""One further replicate at 300x300 on one core: each test beside earlier commits, and beside R."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import ordinary_patients
import replicate_costs
from studies import LAST_RELEASE, LAST_UNBATCHED, PROJECT, source_of

import equirisk
from equirisk._pool import WORKER_ENVIRONMENT

from measuring import interleaved, show

_ROUNDS = 8
_IN_R = """
suppressMessages({library(survival); library(mets); library(riskRegression); library(prodlim)})
d <- read.csv("patients.csv")
d$arm <- factor(d$group)
each <- function(times, f) median(replicate(5, system.time(for (i in 1:times) f())[[3]])) / times
weighted_survfit <- function() {
  second <- fitted(glm(arm ~ age + sex, binomial, d))
  d$weight <- 1 / ifelse(d$group == 2, second, 1 - second)
  survfit(Surv(time, factor(event, 0:3)) ~ arm, d, weights = weight)
}
binreg_ate <- function() binregATE(
  Event(time, event) ~ arm + age + sex, d, cause = 1, time = 90, treat.model = arm ~ age + sex)
risk_regression_ate <- function() ate(
  event = c("time", "event"), treatment = glm(arm ~ age + sex, binomial, d),
  censor = coxph(Surv(time, event == 0) ~ 1, d, x = TRUE, y = TRUE),
  data = d, times = 90, cause = 1, verbose = FALSE)
cat(each(40, weighted_survfit), each(3, binreg_ate), each(1, risk_regression_ate))
"""


@contextmanager
def _timer(source: Path) -> Iterator[Callable[[str], list[float]]]:
    """A process that times cases with this source, in a worker's environment."""
    environment = {**os.environ, **WORKER_ENVIRONMENT, "PYTHONPATH": str(source)}
    command, pipe = [sys.executable, replicate_costs.__file__], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as process:

        def seconds(case: str) -> list[float]:
            print(case, file=process.stdin, flush=True)
            return list(map(float, process.stdout.readline().split()))

        yield seconds


def _own_base(case: str) -> str:
    cases = list(replicate_costs.CASES)
    return "probability" if cases.index(case) < cases.index("a generator") else "a generator"


def beside_earlier_commits() -> None:
    """Cases and commits take turns. A cell counts with its best round, since noise only adds."""
    commits = ("today", LAST_UNBATCHED, LAST_RELEASE)
    rounds = defaultdict(list)
    with ExitStack() as stack:
        sources = [PROJECT / "src", *(stack.enter_context(source_of(own)) for own in commits[1:])]
        timers = {
            commit: stack.enter_context(_timer(source))
            for commit, source in zip(commits, sources, strict=True)
        }
        for _, case, commit in product(range(_ROUNDS), replicate_costs.CASES, commits):
            rounds[case, commit].append(timers[commit](case))
    seconds = {key: np.min(found, axis=0).mean() for key, found in rounds.items()}
    for (case, commit), own in seconds.items():
        base = _own_base(case)
        figures = f"{own * 1e3:.3f} ms, {own / seconds[base, commit]:.2f}x {base}"
        if commit == "today":
            show(case, figures)
        elif np.isfinite(own):
            show(f"  {commit}", f"{figures}, {own / seconds[case, 'today']:.2f}x today's")


def adjusted_beside_r() -> None:
    """R is given its data, and the last two functions one cause at one time."""
    rng = np.random.default_rng(1)
    patients = ordinary_patients.competing_risks(300, 300, rng=rng)
    lost = rng.exponential(1 / 0.002, len(patients))
    patients["event"] *= patients.time <= lost
    patients["time"] = np.minimum(patients.time, lost)
    with tempfile.TemporaryDirectory() as folder, _timer(PROJECT / "src") as timer:
        patients.to_csv(Path(folder, "patients.csv"), index=False)
        Path(folder, "time.R").write_text(_IN_R)
        before = [timer("adjust") for _ in range(4)]
        printed = subprocess.check_output(["Rscript", "time.R"], cwd=folder, text=True)
        own = np.median(before[1:] + [timer("adjust") for _ in range(3)])
    show("adjust, one replicate with making its patients", f"{own * 1e3:.2f} ms")
    columns = {"time": "time", "event": "event", "group": "group"}
    analyze = partial(equirisk.analyze, patients, **columns, tau=90, adjust=["age", "sex"])
    with warnings.catch_warnings(action="ignore"):
        others = interleaved({"equirisk.analyze, with its checks": analyze}, 9)
    names = ("glm and weighted survfit", "mets::binregATE", "riskRegression::ate")
    others |= zip(names, map(float, printed.split()), strict=True)
    for name, seconds in others.items():
        show(f"  {name}", f"{seconds * 1e3:,.1f} ms, {seconds / own:,.1f}x as long")
