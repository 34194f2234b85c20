"""The studies of `levels.py` that put a ratio, covariates and clusters together with other options.

One cause or state is on the margin, and is tested on one side.
"""

import runpy
from collections.abc import Callable
from functools import partial

import numpy as np

from equirisk import Study
from equirisk._bundled import bundled_folder

from combined_patients import TAU, true_gaps
from option_levels import ADJUST, GENERATORS, STATES, WEIGHTS, arms, one_scenario

RANDOMISED = bundled_folder("jobs") / "randomised.py"
TEST = {"test": "nonparametric", "one_sided": True}
COVARIATES = {"covariate": "score", "strata": "stratum"}
CLUSTERS = {"clustered_by": "cluster"}
# For each design: its generator, the generator's options, and the method's.
DESIGNS: dict[str, tuple[str, dict, dict]] = {
    "covariates": ("with_covariates", {"score": 1, "strata": 0.8, "blocks": True}, COVARIATES),
    "centres": ("in_centres", {}, CLUSTERS),
    "pairs": ("matched", {"spread": 3}, CLUSTERS),
}
TWO_AT_ONCE: dict[str, tuple[str, dict, dict]] = {
    "centres_covariate": ("in_centres", {"score": 1}, CLUSTERS | {"covariate": "score"}),
    "centres_as_strata": ("in_centres", {"whole": False}, CLUSTERS | {"strata": "cluster"}),
}
# For each question: the method's options, its margin, and the control's risks.
QUESTIONS: dict[str, tuple[dict, float, list[float]]] = {
    "ratio": ({"contrast": "ratio", "distance": "end"}, 1.5, [0.05, 0.3]),
    "mean": ({"distance": "mean"}, 0.06, [0.05, 0.3]),
    "max": ({"distance": "max"}, 0.1, [0.3]),
}
AT_TAU = ({"distance": "end"}, 0.1, [0.05, 0.3])
# The options of `combined_patients.patients`, and the method's.
PATHWAYS: dict[str, tuple[dict, dict]] = {
    "states": ({"states": True, "starts": True}, STATES),
    "weights": ({"states": False, "selection": "sampled"}, WEIGHTS),
    "adjust": ({"states": False, "selection": "sampled"}, ADJUST),
    "changing": ({"states": True, "selection": "changing"}, STATES | WEIGHTS),
}
WITH_ENTRY = ({"states": True, "entry": "equal"}, STATES)


def study(scenario: dict, method: dict) -> Study:
    return one_scenario(scenario, {"test": TEST | method}).replace(sample_sizes=[100, 400])


def randomised(design: tuple[str, dict, dict], question: tuple[dict, float, list[float]]) -> Study:
    (generator, data, options), (asked, margin, risks) = design, question
    scenario = {
        "generator": f"{RANDOMISED}:{generator}",
        "options": {**data, **asked, "truth": margin},
        "sweep": {"risk": risks},
        "truth": margin,
    }
    return study(scenario, {"cause": 1, "margin": margin, **asked, **options})


def pathways(generator: str, data: dict, options: dict, option: dict) -> Study:
    gap = true_gaps(**data)["end"]
    scenario = {"generator": f"{GENERATORS}:{generator}", "options": data, "truth": gap}
    method = {"cause": 2 if data["states"] else 1, "margin": gap, "distance": "end"}
    return study(scenario, method | options | option)


def ratio_of_pathways(data: dict, options: dict) -> Study:
    ratio = true_gaps(**data, as_ratio=True)["end"]
    scenario = {"generator": f"{GENERATORS}:patients", "options": data, "truth": ratio}
    method = {"cause": 2 if data["states"] else 1, "margin": ratio, "contrast": "ratio"}
    return study(scenario, method | options)


def strata_after_landmark(landmark: float = 30) -> Study:
    """The truth is the gap in the population of both groups' patients at the landmark."""
    module = runpy.run_path(str(RANDOMISED))
    data = {"risk": 0.3, "truth": 0.12, "strata": 1.0}
    levels = module["hazard_levels"](0.3, 0.12, "difference", "end", 0.0, 1.0)
    hazard = np.outer(levels, np.exp(module["STRATA"]))  # (group, stratum)
    total = hazard + module["OTHER_HAZARD"]
    remaining = np.exp(-total * landmark).sum(axis=0)
    risk = -np.expm1(-total * (TAU - landmark)) * hazard / total
    gap = float(np.average(risk[1] - risk[0], weights=remaining))
    scenario = {"generator": f"{RANDOMISED}:with_covariates", "options": data, "truth": gap}
    method = {"cause": 1, "margin": gap, "distance": "end", "landmark": landmark}
    return study(scenario, method | {"strata": "stratum"})


def small_strata() -> Study:
    """Fifty strata, with one or two patients of each group."""
    data = {"whole": False, "size": 1.5}
    design = randomised(("in_centres", data, {"strata": "cluster"}), AT_TAU)
    return design.replace(sample_sizes=[75])


def with_verdict(design: Study, options: dict, alpha: float) -> Study:
    """Count the test's rejections, and beside them those that the verdict does not doubt."""
    method = design.methods["test"].model_dump(exclude_none=True)
    verdict = {"test": f"{GENERATORS}:verdict", "margin": method["margin"], "options": options}
    return design.replace(alpha=alpha, methods={"test": method, "verdict": verdict})


def few_events_for_a_ratio(alpha: float) -> Study:
    """The control expects 3, 7 and 15 events, and the other group is three times as large."""
    ratio = {"contrast": "ratio"}
    design = randomised(("with_covariates", {}, {}), (ratio | {"distance": "end"}, 2, [0.033]))
    sizes = [[100, 300], [200, 600], [450, 1350]]
    design = design.replace(replicates=4000, sample_sizes=sizes, censoring=["adm(90)"])
    return with_verdict(design, ratio, alpha)


def rare_events_in_centres(*sizes: int, **centres: float) -> Study:
    """Risks of 0.5% and 2.5%, in centres that differ widely, by default of 100 patients."""
    design = ("in_centres", {"size": 100, "spread": 1.2, **centres}, CLUSTERS)
    return randomised(design, ({"distance": "end"}, 0.02, [0.005])).replace(sample_sizes=sizes)


def few_centres_with_events(alpha: float) -> Study:
    design = rare_events_in_centres(600, 2000, 5000, 15_000, 50_000).replace(replicates=1000)
    return with_verdict(design, CLUSTERS, alpha)


def large_centres_among_single_patients(alpha: float) -> Study:
    """Half of each group is in 2, 5 or 20 centres of 400, and the others stand alone."""
    design = rare_events_in_centres(1600, 4000, 16_000, size=400, singles=0.5)
    return with_verdict(design.replace(replicates=1000), CLUSTERS, alpha)


STUDIES: dict[str, Callable[[], Study]] = {
    **{f"trial_{job}": partial(Study.load, job) for job in ("ratio", "covariates", "clusters")},
    **{
        f"trial_{name}_{asked}": partial(randomised, design, question)
        for name, design in DESIGNS.items()
        for asked, question in QUESTIONS.items()
    },
    **{f"trial_{name}": partial(randomised, both, AT_TAU) for name, both in TWO_AT_ONCE.items()},
    **{
        f"trial_covariate_{name}": partial(pathways, "patients", *both, {"covariate": "kind"})
        for name, both in PATHWAYS.items()
    },
    **{
        f"trial_copies_{name}": partial(pathways, "with_copies", *both, CLUSTERS)
        for name, both in (PATHWAYS | {"entry": WITH_ENTRY}).items()
    },
    **{
        f"trial_ratio_{name}": partial(ratio_of_pathways, *both)
        for name, both in (PATHWAYS | {"entry": WITH_ENTRY}).items()
    },
    **{
        f"verdict_{name}_{alpha}": partial(design, alpha)
        for name, design in (
            ("ratio", few_events_for_a_ratio),
            ("centres", few_centres_with_events),
            ("singles", large_centres_among_single_patients),
        )
        for alpha in (0.025, 0.05)
    },
    "trial_many_centres": partial(rare_events_in_centres, 100_000),
    "trial_singles": partial(
        randomised, ("in_centres", {"size": 25, "singles": 0.5}, CLUSTERS), AT_TAU
    ),
    "trial_strata_small": small_strata,
    "trial_strata_landmark": strata_after_landmark,
    "trial_strata_arms": partial(arms, False, strata="kind"),
}
