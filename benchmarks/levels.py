"""Simulate levels and power for the manual: python benchmarks/levels.py FOLDER [NAME ...]

A name may hold *, as in 'combined_*'. Each study is stored in FOLDER, so repeating the command
resumes, or only prints the tables again.
"""

import argparse
import fnmatch
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import equirisk
from equirisk import Study
from equirisk._tables import Table

import option_levels
import trial_levels

ALPHAS = (0.025, 0.05)
FAMILY_ERROR = 0.05  # the chance that a method whose level is alpha everywhere is called liberal
PAPER_MARGIN = 0.1156115779683729


def with_methods(job: str, margin: str | float, *tests: str) -> Study:
    return Study.load(job).replace(methods={test: {"margin": margin} for test in tests})


def extended(margin: float, replicates: int, *tests: str) -> Study:
    """The scenarios of `boundary_extended` that lie on one margin."""
    study = with_methods("boundary_extended", margin, *tests)
    scenarios = {n: s.model_dump() for n, s in study.scenarios.items() if s.distance == margin}
    return study.replace(scenarios=scenarios, replicates=replicates)


def power() -> Study:
    """The scenarios of `boundary`, moved in to 0.4 of the margin."""
    study = with_methods("boundary", PAPER_MARGIN, "probability", "calibrated")
    closer = {"distance": 0.4 * PAPER_MARGIN}
    scenarios = {name: keys.model_dump() | closer for name, keys in study.scenarios.items()}
    return study.replace(scenarios=scenarios, sample_sizes=[50, 200], replicates=2000)


def pathways(distance: str) -> Study:
    """Test only the state on the margin; the other is near it, which lowers the level."""
    study, name = Study.load("illness_death"), "non-Markov, with recovery"
    scenario = study.scenarios[name].model_dump()
    scenario["options"]["distance"] = distance
    method = study.methods["nonparametric"].model_dump() | {"distance": distance, "cause": 2}
    return study.replace(
        scenarios={name: scenario},
        methods={"nonparametric": method},
        censoring=["exp(0.008)+adm(90)"],
    )


RIGHT_MODELS = {
    "weibull": ({"model": "weibull"}, ["constant", *(f"Weibull {k}" for k in (0.8, 0.5, 1.25, 2))]),
    "gompertz": ({"model": "gompertz"}, ["Gompertz -0.005", "Gompertz -0.04"]),
    "peak": ({"model": "piecewise", "breaks": [14]}, ["early peak"]),
    "crossing": ({"model": "piecewise", "breaks": [45]}, ["crossing"]),
    "readmissions": ({"model": "gompertz,gompertz,weibull"}, ["readmissions"]),
}
DEPARTURES = ["Weibull 0.5", "Weibull 2", "Gompertz -0.04", "early peak", "crossing"]


def modelled(methods: dict[str, dict], names: list[str], **changes: object) -> Study:
    """Scenarios of `misspecification` under tests that fit a model, with fewer draws."""
    study = Study.load("misspecification")
    keys = {"bootstrap": 200, "replicates": 1000, **changes}
    return study.replace(
        scenarios={name: study.scenarios[name].model_dump() for name in names},
        methods={
            n: {"test": "calibrated", "margin": PAPER_MARGIN, **o} for n, o in methods.items()
        },
        **keys,
    )


def intensities(model: dict, scenario: str) -> Study:
    """A scenario of `misspecification`, which then sets the margin in intensity."""
    method = {"test": "intensity", "margin": scenario, "time_range": [10, 90], **model}
    return modelled({"intensity": method}, [scenario], censoring=["exp(0.005)"])


MODELS = {family: {"model": family} for family in ("weibull", "gompertz", "piecewise")}
SOME = {"sample_sizes": [200], "censoring": ["exp(0.005)"]}
STUDIES: dict[str, Callable[[], Study]] = {
    **{name: partial(Study.load, name) for name in ("boundary", "misspecification")},
    "nonparametric_options": partial(Study.load, "nonparametric_options"),
    **{
        f"{job}_{test}": partial(with_methods, job, margin, test)
        for job, margin in (("boundary", "paper"), ("misspecification", "constant"))
        for test in ("nonparametric", "calibrated")
    },
    **{
        f"extended_{margin}_{name}": partial(extended, margin, replicates, *tests)
        for margin in (0.016, 0.04, 0.135)
        for name, replicates, tests in (
            ("bootstrap", 10_000, ("calibrated", "probability")),
            ("tost", 2000, ("tost",)),
            ("nonparametric", 2000, ("nonparametric",)),
        )
    },
    "power": power,
    **{name: partial(Study.load, name) for name in ("illness_death", "confounded")},
    **{
        f"right_{name}": partial(modelled, {"calibrated": model}, scenarios)
        for name, (model, scenarios) in RIGHT_MODELS.items()
    },
    "right_entry": partial(
        modelled,
        {"calibrated": {"model": "weibull"}},
        ["Weibull 0.8", "Weibull 2"],
        sample_sizes=[300],
        censoring=["exp(0.003)+adm(90)+entry(-30,45)"],
    ),
    **{
        f"uncalibrated_{name}": partial(
            modelled, {"probability": {"test": "probability", **model}}, scenarios, **SOME
        )
        for name, (model, scenarios) in RIGHT_MODELS.items()
    },
    **{
        f"intensity_{name}": partial(intensities, RIGHT_MODELS[name][0], scenario)
        for name, scenario in (
            ("weibull", "Weibull 2"),
            ("gompertz", "Gompertz -0.005"),
            ("crossing", "crossing"),
        )
    },
    "any_model": partial(modelled, MODELS, DEPARTURES, **SOME, replicates=500),
    "any_model_power": partial(
        modelled,
        {**MODELS, "nonparametric": {"test": "nonparametric"}},
        [f"{name}, close" for name in DEPARTURES],
        **SOME,
        replicates=500,
    ),
    **{
        f"illness_death_{distance}": partial(pathways, distance)
        for distance in ("end", "mean", "max")
    },
    **option_levels.STUDIES,
    **trial_levels.STUDIES,
}


def level_table(result: xr.Dataset, alphas: Sequence[float]) -> Table:
    """Cells in the null hypothesis, judged by exact binomial tests with Bonferroni's correction."""
    rows = []
    for alpha in alphas:
        rates = result.assign(rate=equirisk.rejection_rates(result, alpha=alpha).rate)
        cells = rates[["rate", "completed", "untestable", "hypothesis"]].to_dataframe()
        for method, own in cells[cells.hypothesis != "alternative"].groupby("method", sort=False):
            on_boundary = own[own.hypothesis == "margin"]
            p_values = stats.binom.sf(np.rint(own.rate * own.completed) - 1, own.completed, alpha)
            rows.append(
                [
                    str(method),
                    ", ".join(label for label in own.rate.idxmax() if label != method),
                    str(alpha),
                    str(len(on_boundary)),
                    f"{on_boundary.rate.median():.3f}",
                    f"{own.rate.max():.4f}",
                    str(np.count_nonzero(p_values < FAMILY_ERROR / max(len(on_boundary), 1))),
                    f"{own.untestable.sum() / own.completed.sum():.2%}",
                ]
            )
    header = ["Method", "Worst cell", "Alpha", "Cells", "Median", "Highest", "Over alpha"]
    return Table([*header, "Untestable"], rows, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    patterns = options.names or ["*"]
    for name in [name for pattern in patterns for name in fnmatch.filter(STUDIES, pattern)]:
        output = options.folder / f"{name}.nc"
        result = equirisk.run_study(STUDIES[name](), output=output, workers=options.workers)
        if name == "power":
            summary = str(result.rejection_rate.mean(["scenario", "censoring"]).to_pandas())
        elif name == "any_model_power":
            summary = "Power at half the margin"
        elif name.startswith("verdict"):  # a verdict holds for the study's own alpha alone
            summary = level_table(result, [float(name.rpartition("_")[2])]).as_text()
        else:
            summary = level_table(result, ALPHAS).as_text()
        if name.startswith(("any_model", "verdict")):
            summary += f"\n\n{result.rejection_rate.squeeze().to_pandas()}"
        if name.startswith("misspecification"):
            power = result.rejection_rate.sel(scenario="constant, close", censoring="adm(90)")
            summary += f"\n\nPower at half the margin\n{power.to_pandas()}"
        if name == "trial_covariates":
            power = result.rejection_rate.sel(scenario="equal groups").squeeze()
            summary += f"\n\nPower with equal groups\n{power.to_pandas()}"
        print(f"{name}\n{summary}\n", flush=True)


if __name__ == "__main__":
    main()
