"""The studies of `levels.py` that put options together. One cause or state is on the margin."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from equirisk import Study

import curved_patients
from combined_patients import TAU, true_gaps

GENERATORS = Path(__file__).with_name("combined_patients.py")
STATES = {"multi_state": True, "from": "state"}
WEIGHTS, ADJUST = {"weights": "weight"}, {"adjust": "kind"}
# For each combination: the generator's options, and the method's.
COMBINATIONS: dict[str, tuple[dict, dict]] = {
    "weights_entry": ({"states": False, "selection": "sampled", "entry": "equal"}, WEIGHTS),
    "weights_changing": ({"states": False, "selection": "changing"}, WEIGHTS | STATES),
    "weights_landmark": (
        {"states": False, "selection": "sampled", "entry": "equal"},
        WEIGHTS | {"landmark": 20},
    ),
    **{
        f"adjust_entry_{entry}": ({"states": False, "selection": "sampled", "entry": entry}, ADJUST)
        for entry in ("equal", "first", "second")
    },
    "states_entry": ({"states": True, "entry": "equal"}, STATES),
    "states_weights": ({"states": True, "selection": "sampled"}, STATES | WEIGHTS),
    "states_adjust": ({"states": True, "selection": "sampled"}, STATES | ADJUST),
    "states_changing": ({"states": True, "selection": "changing"}, STATES | WEIGHTS),
    "states_weights_entry": (
        {"states": True, "selection": "sampled", "entry": "equal"},
        STATES | WEIGHTS,
    ),
    "starts": ({"states": True, "starts": True}, STATES),
    "starts_entry": ({"states": True, "starts": True, "entry": "equal"}, STATES),
    "starts_weights": ({"states": True, "starts": True, "selection": "sampled"}, STATES | WEIGHTS),
    **{
        f"starts_{name}_entry": (
            {"states": True, "starts": True, "selection": "sampled", "entry": "equal"},
            STATES | option,
        )
        for name, option in (("weights", WEIGHTS), ("adjust", ADJUST))
    },
    "starts_entry_landmark": (
        {"states": True, "starts": True, "entry": "equal", "markov": True},
        STATES | {"landmark": 20},
    ),
}


def one_scenario(scenario: dict, methods: dict[str, dict]) -> Study:
    """A generator's patients on the boundary, in small and large groups."""
    return Study(
        seed=2026,
        replicates=2000,
        tau=TAU,
        sample_sizes=[100, 500],
        censoring=["exp(0.003)+adm(90)"],
        scenarios={"boundary": scenario},
        methods=methods,
    )


def combination(data: dict, options: dict) -> Study:
    """`nonparametric` on illness alone, with each distance's true value as its margin."""
    truth = true_gaps(options.get("landmark", 0), **data)
    test = {"test": "nonparametric", "cause": 2 if data["states"] else 1, **options}
    methods = {
        name: {**test, "margin": gap, "distance": name, "one_sided": name != "max"}
        for name, gap in truth.items()
    }
    scenario = {"generator": f"{GENERATORS}:patients", "options": data, "truth": truth}
    return one_scenario(scenario, methods)


def terms() -> Study:
    """`--adjust` with every kind of term, and for contrast with the columns as they stand."""
    truth = curved_patients.true_gaps()
    methods = {
        name: {"margin": gap, "distance": name, "one_sided": name != "max"}
        | {"test": "nonparametric", "cause": 1, "adjust": curved_patients.TERMS}
        for name, gap in truth.items()
    }
    methods["columns"] = methods["end"] | {"adjust": list(curved_patients.KINDS)}
    generator = f"{curved_patients.__file__}:patients"
    truth["columns"] = truth["end"]
    return one_scenario({"generator": generator, "truth": truth}, methods)


def arms(markov: bool, **options: object) -> Study:
    """Three arms against the first. One is on the margin, and the other equal to the first."""
    gap = true_gaps(states=False, markov=markov)["end"]
    test = {"test": f"{GENERATORS}:against_first_arm", "margin": gap}
    generator = {"generator": f"{GENERATORS}:three_arms", "options": {"markov": markov}}
    methods = {"arms": {**test, "options": {"distance": "end", **options}}}
    return one_scenario({**generator, "truth": gap}, methods)


QUESTIONS = {
    "side": {"one_sided": True},
    "cause": {"cause": 1},
    "end": {"distance": "end"},
    "side, cause": {"one_sided": True, "cause": 1},
    "side, end": {"one_sided": True, "distance": "end"},
    "cause, end": {"cause": 1, "distance": "end"},
    "side, cause, end": {"one_sided": True, "cause": 1, "distance": "end"},
}
DIRECTIONS = {
    "rare": ([0.0001, 0.0001, 0.0001], [0.001, 0.0001, 0.0001]),
    "common": ([0.004, 0.004, 0.002], [0.006, 0.004, 0.002]),
    "early peak": ([0.02, 0.005, 0.002], [0.04, 0.005, 0.002]),
    "gap peaks before tau": ([0.012, 0.006], [0.014, 0.005]),
    "another cause falls": ([0.003, 0.006, 0.001], [0.004, 0.003, 0.001]),
}


def on_boundary(
    directions: dict, methods: dict[str, dict], placed_by: str, **keys: object
) -> Study:
    """Each direction is followed until it reaches the margin of the method `placed_by`."""
    place = {"distance": methods[placed_by]["margin"], "scale": placed_by}
    scenarios = {
        name: {"group1": first, "group2": second, **place}
        for name, (first, second) in directions.items()
    }
    return Study(seed=2026, tau=TAU, scenarios=scenarios, methods=methods, **keys)


def constant(question: dict, margin: float) -> Study:
    methods = {test: {"margin": margin, **question} for test in ("calibrated", "probability")}
    if set(question) == {"landmark"}:
        methods["tost"] = methods["probability"]
    return on_boundary(
        DIRECTIONS,
        methods,
        "calibrated",
        replicates=4000,
        bootstrap=500,
        sample_sizes=[[50, 50], [200, 200], [50, 300], [1000, 1000]],
        censoring=["adm(90)", "exp(0.005)"],
    )


def intensities_after_landmark() -> Study:
    methods = {test: {"margin": 0.002, "landmark": 30} for test in ("per_cause", "intensity")}
    directions = {name: DIRECTIONS[name] for name in ("rare", "common")}
    keys = {"sample_sizes": [50, 200, 1000], "censoring": ["adm(90)", "exp(0.005)"]}
    return on_boundary(directions, methods, "per_cause", replicates=4000, bootstrap=500, **keys)


FAMILIES = {
    "weibull": lambda level: {"type": "weibull", "shape": 0.7, "scale": 300 / level},
    "gompertz": lambda level: {"type": "gompertz", "shape": -0.02, "rate": 0.008 * level},
    "piecewise": lambda level: {
        "type": "piecewise",
        "breaks": [45],
        "rates": [0.006 * level, 0.002 * level],
    },
}
LANDMARK = {
    "landmark": {"landmark": 20},
    "all, landmark": {**QUESTIONS["side, cause, end"], "landmark": 20},
}


def modelled(family: str, questions: dict[str, dict], censoring: str) -> Study:
    """The gap grows up to tau, so one scenario lies on the boundary of all these questions."""
    hazard, model = FAMILIES[family], {"model": family, "margin": 0.12}
    if family == "piecewise":
        model["breaks"] = [45]
    methods = {name: {"test": "calibrated", **model, **asked} for name, asked in questions.items()}
    for name in {"side", "end", "landmark"} & set(questions):
        methods[f"probability, {name}"] = methods[name] | {"test": "probability"}
    direction = {family: ([hazard(1), hazard(0.4)], [hazard(1.3), hazard(0.4)])}
    keys = {"replicates": 1000, "bootstrap": 200, "sample_sizes": [200], "censoring": [censoring]}
    return on_boundary(direction, methods, next(iter(questions)), **keys)


def modelled_intensities() -> Study:
    hazard = FAMILIES["gompertz"]
    methods = {"later": {"test": "intensity", "margin": 0.004, "landmark": 20, "model": "gompertz"}}
    direction = {"gompertz": ([hazard(1), hazard(0.4)], [hazard(1.3), hazard(0.4)])}
    keys = {"sample_sizes": [200, 500], "censoring": ["exp(0.003)+adm(90)"]}
    return on_boundary(direction, methods, "later", replicates=1000, bootstrap=200, **keys)


STUDIES: dict[str, Callable[[], Study]] = {
    **{f"combined_{name}": partial(combination, *both) for name, both in COMBINATIONS.items()},
    "combined_terms": terms,
    "combined_arms_adjusted": partial(arms, False, adjust="kind"),
    "combined_arms_calibrated": partial(arms, True, method="calibrated", bootstrap=500),
    **{
        f"questions_{name.replace(', ', '_')}_{margin}": partial(constant, question, margin)
        for name, question in (QUESTIONS | LANDMARK).items()
        for margin in (0.03, 0.1)
    },
    "modelled_intensities": modelled_intensities,
    "questions_intensities": intensities_after_landmark,
    **{
        f"modelled_{family}_{name}": partial(modelled, family, questions, censoring)
        for family in FAMILIES
        for name, questions, censoring in (
            ("questions", QUESTIONS, "exp(0.003)+adm(90)"),
            ("landmark", LANDMARK, "exp(0.003)+adm(90)"),
            ("entry", {"all": QUESTIONS["side, cause, end"]}, "exp(0.003)+adm(90)+entry(-30,45)"),
        )
    },
}
