"""The kernel on one core: against the patient-level yardstick, and how its cost scales."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from equirisk import Study
from equirisk.core._data import Sample
from equirisk.core._outcome import Settings
from equirisk.core._registry import Procedure, find_method
from equirisk.core._simulation import run_replicates
from equirisk.core.truth._design import Design
from equirisk.study.job._layout import Layout

from baseline import patient_level_p_value
from measuring import interleaved, show

PAPER = Layout(Study.load("paper"))
PROCEDURE = PAPER.procedures["probability"]
DESIGNS = [cell.design for cell in PAPER.cells if cell.sample_size == "300x300"]
REPLICATES, BASELINE_REPLICATES = 2000, 12


def speed() -> None:
    method, rng = find_method("probability"), np.random.default_rng(1)
    full = replace(PAPER.settings, early_stopping=False)
    risky = replace(PAPER.settings, decision_risk=0.001)
    calibrated = replace(PROCEDURE, test="calibrated")
    times = Counter[str]()
    for design in DESIGNS:
        sample, (outcome,) = run_replicates(design, (PROCEDURE,), full, 1, range(REPLICATES // 10))
        measured = interleaved(
            {
                "baseline": yardstick(rng, sample, outcome.null_rates),
                "exact": simulating([design], PAPER.settings),
                "decision_risk = 0.001": simulating([design], risky),
                "without early stopping": simulating([design], full, REPLICATES // 4),
                "calibrated": simulating([design], PAPER.settings, procedure=calibrated),
                "fit": partial(method.null_intensities, sample, PROCEDURE.margin, full.tau),
            },
            rounds=3,
        )
        counts = {
            "baseline": BASELINE_REPLICATES,
            "without early stopping": REPLICATES // 4,
            "fit": REPLICATES // 10,
        }
        for name, value in measured.items():
            times[name] += value / counts.get(name, REPLICATES) / len(DESIGNS) * 1e6
    whole = times.pop("baseline") + times.pop("fit")
    show("Patient-level NumPy, one test", f"{whole:,.0f} us")
    for name, cost in times.items():
        ratios = f"{whole / cost:.0f}x faster, {times['exact'] / cost:.2f}x the speed of exact"
        show(f"  {name}", f"{cost:.1f} us, {ratios}")


def yardstick(rng: np.random.Generator, sample: Sample, rates: np.ndarray) -> Callable[[], object]:
    return lambda: [
        patient_level_p_value(rng, sample, rates, row, PAPER.settings)
        for row in range(BASELINE_REPLICATES)
    ]


def scaling() -> None:
    designs = DESIGNS[::3]  # every scenario and every censoring
    large = [replace(design, sizes=(100_000, 100_000)) for design in designs]
    full = replace(PAPER.settings, early_stopping=False)
    for name, settings in (("", PAPER.settings), (", without early stopping", full)):
        times = interleaved(
            {"small": simulating(designs, settings), "large": simulating(large, settings)}, 3
        )
        ratio = times["large"] / times["small"]
        show(f"n = 100,000 over n = 300{name}", f"{ratio:.2f}x")

    cases = {
        str(b): simulating(designs, replace(PAPER.settings, bootstrap=b), 500)
        for b in (1000, 10_000, 100_000)
    }
    for (few, before), (many, after) in pairwise(interleaved(cases, 1).items()):
        show(f"B = {int(many):,} over B = {int(few):,}", f"{after / before:.1f}x")

    # The first cause stays as it is; the other two are spread over 29.
    def spread(design: Design) -> Design:
        groups = design.scenario.groups
        groups = tuple((g[0], *(a / 14.5 for a in g[1:] * 15))[:30] for g in groups)
        return replace(design, sizes=(3000, 3000), scenario=replace(design.scenario, groups=groups))

    many = [spread(design) for design in designs]
    few = [replace(d, sizes=(3000, 3000)) for d in designs]
    times = interleaved({"3": simulating(few, full, 500), "30": simulating(many, full, 500)}, 3)
    show(
        "30 causes over 3 causes (n = 3,000, without early stopping)",
        f"{times['30'] / times['3']:.1f}x",
    )


def simulating(
    designs: list[Design],
    settings: Settings,
    replicates: int = REPLICATES,
    procedure: Procedure = PROCEDURE,
) -> Callable[[], object]:
    """Simulate the data, fit, bootstrap and decide: all that a worker does."""
    return lambda: [
        run_replicates(d, (procedure,), settings, 1, range(replicates)) for d in designs
    ]
