"""Check plans against rpact and against plain simulation: python benchmarks/plans.py

The plain simulations share nothing with the planner. They make each trial as a DataFrame, with
calendar times where there is accrual, and give it to `equirisk.analyze`. Allow half an hour.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import equirisk

MakeTrial = Callable[[np.random.Generator, tuple[int, ...]], pd.DataFrame]

COLUMNS = {"time": "time", "event": "event", "group": "group"}
NON_INFERIORITY = {"one_sided": True, "distance": "end", "cause": 1}
# The patients in all, by rpact 3.3.4's getSampleSizeRates (Farrington and Manning).
RPACT = [
    ({"probabilities": [[0.3]] * 2, "margin": 0.1, "alpha": 0.025, "power": 0.8}, 657.9),
    ({"probabilities": [[0.1]] * 2, "margin": 0.05, "alpha": 0.025, "power": 0.9}, 1549.2),
    ({"probabilities": [[0.06]] * 2, "margin": 1.417, "contrast": "ratio", "power": 0.8}, 3227),
]

PROTOCOL = {
    "probabilities": [[0.2, 0.1], [0.22, 0.1]],
    "accrual": 24,
    "study_end": 33,
    "dropout": (0.1, 0.25),
}
PROTOCOL_TEST = {"tau": 24, "margin": 0.15, "alpha": 0.025, **NON_INFERIORITY}


def protocol_trial(rng: np.random.Generator, sizes: tuple[int, ...]) -> pd.DataFrame:
    """A trial under `PROTOCOL`."""
    groups = []
    for group, size in enumerate(sizes):
        risks = np.array(PROTOCOL["probabilities"][group])
        event_time = rng.exponential(-24 / np.log(1 - risks.sum()), size)
        cause = rng.choice([1, 2], size, p=risks / risks.sum())
        lost = rng.exponential(-24 / np.log(1 - PROTOCOL["dropout"][group]), size)
        recruited = rng.uniform(0, PROTOCOL["accrual"], size)
        last_seen = np.minimum(lost, PROTOCOL["study_end"] - recruited)
        time, event = np.minimum(event_time, last_seen), np.where(event_time < last_seen, cause, 0)
        groups.append(pd.DataFrame({"time": time, "event": event, "group": group}))
    return pd.concat(groups, ignore_index=True)


def simulated_pilot(size: int = 2400, seed: int = 1) -> pd.DataFrame:
    """Patients with a strong predictor, a centre, drop-out, and entry up to day 45."""
    rng = np.random.default_rng(seed)
    score, centre = rng.normal(size=size), np.arange(size) % 60
    log_risk = 1.2 * score + rng.normal(0, 0.5, 60)[centre]
    latent = rng.exponential(1, (size, 3)) * np.column_stack(
        [np.full(size, 300), 250 * np.exp(-log_risk), np.full(size, 700)]
    )
    pilot = pd.DataFrame(
        {
            "entry": np.maximum(rng.uniform(-15, 45, size), 0),
            "time": latent.min(axis=1),
            "event": latent.argmin(axis=1),
            "group": centre % 2,
            "score": score,
            "centre": centre,
        }
    )
    return pilot[pilot.time > pilot.entry].reset_index(drop=True)


def resampled_patients(
    pilot: pd.DataFrame, rng: np.random.Generator, sizes: tuple[int, ...]
) -> pd.DataFrame:
    arms = zip(pilot.groupby("group"), sizes, strict=True)
    drawn = [own.sample(size, replace=True, random_state=rng) for (_, own), size in arms]
    return pd.concat(drawn, ignore_index=True)


def resampled_centres(
    pilot: pd.DataFrame, rng: np.random.Generator, counts: tuple[int, ...]
) -> pd.DataFrame:
    drawn: list[pd.DataFrame] = []
    for (_, own), count in zip(pilot.groupby("group"), counts, strict=True):
        for centre in rng.choice(own.centre.unique(), count):
            drawn.append(own[own.centre == centre].assign(centre=len(drawn)))
    return pd.concat(drawn, ignore_index=True)


def centres(rng: np.random.Generator, counts: tuple[int, ...], risk: float) -> pd.DataFrame:
    """Centres of 20 patients whose latent normal outcomes have a correlation of 0.2."""
    centre = np.repeat(np.arange(sum(counts)), 20)
    latent = rng.normal(0, 0.2**0.5, sum(counts))[centre] + rng.normal(0, 0.8**0.5, len(centre))
    event = (latent < ndtri(risk)).astype(int)
    time = np.where(event, rng.uniform(0, 120, len(centre)), 120)
    group = (centre >= counts[0]).astype(int)
    return pd.DataFrame({"time": time, "event": event, "group": group, "centre": centre})


def analysed_power(
    make: MakeTrial, sizes: tuple[int, ...], test: Mapping[str, Any], trials: int
) -> float:
    """A trial that `analyze` refuses is a failure."""
    rng, rejected = np.random.default_rng(1), 0
    options = {name: value for name, value in test.items() if name != "margin"}
    for _ in range(trials):
        patients = make(rng, sizes)
        with warnings.catch_warnings(action="ignore", category=equirisk.AssumptionWarning):
            try:
                found = equirisk.analyze(patients, **COLUMNS, **options, margins=test["margin"])
            except equirisk.InputError:
                continue
        rejected += found.tests[0].rejected
    return rejected / trials


def _compare(
    what: str, plan: equirisk.Plan, make: MakeTrial, test: Mapping[str, Any], trials: int = 4000
) -> None:
    power = analysed_power(make, tuple(plan.clusters or plan.sample_size), test, trials)
    error = np.sqrt(power * (1 - power) * (1 / trials + 1 / plan.replicates))
    print(
        f"{what}: {plan.sample_size}, promised {plan.power:.3f}, analysed {power:.3f} "
        f"({(power - plan.power) / error:+.1f} standard errors), type I error "
        f"{plan.type_one_error.rate:.3f}",
        flush=True,
    )


def main() -> None:
    for design, total in RPACT:
        found = sum(equirisk.plan(**design, tau=1, **NON_INFERIORITY).sample_size)
        print(f"rpact {total:g}, plan {found} ({found / total - 1:+.1%})", flush=True)

    plan = equirisk.plan(**PROTOCOL, **PROTOCOL_TEST, ratio=2)
    _compare("accrual, drop-out, two causes, 2:1", plan, protocol_trial, PROTOCOL_TEST)

    pilot = simulated_pilot()
    at_landmark = pilot[pilot.time > 45]
    late = {"tau": 120, "margin": 0.15, "entry": "entry", "groups": [0, 1], **NON_INFERIORITY}
    designs = {
        "entry": ({}, partial(resampled_patients, pilot)),
        "entry and a confounder": ({"adjust": "score"}, partial(resampled_patients, pilot)),
        "entry and a landmark": ({"landmark": 45}, partial(resampled_patients, at_landmark)),
        "entry, a landmark and a covariate": (
            {"landmark": 45, "covariate": "score"},
            partial(resampled_patients, at_landmark),
        ),
        "entry and centres": ({"clustered_by": "centre"}, partial(resampled_centres, pilot)),
    }
    for what, (options, make) in designs.items():
        plan = equirisk.plan(pilot=pilot, **COLUMNS, **late, **options)
        _compare(f"a pilot with {what}", plan, make, late | options)

    pilot = centres(np.random.default_rng(1), (1000, 1000), 0.3)
    test = {
        "tau": 120,
        "margin": 0.08,
        "clustered_by": "centre",
        "groups": [0, 1],
        **NON_INFERIORITY,
    }
    for risk in (0.15, 0.3, 0.5):
        stated = {"true_difference": 0, "control_risk": risk, "sample_size": 1000}
        plan = equirisk.plan(pilot=pilot, **COLUMNS, **test, **stated)
        what = f"centres with a risk of 0.3, moved to {risk}"
        _compare(what, plan, partial(centres, risk=risk), test)


if __name__ == "__main__":
    main()
