"""The kernel on one core: against the patient-level yardstick, and how its cost scales."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from unittest.mock import patch

import numpy as np

from equirisk import Study
from equirisk.core import _streams
from equirisk.core._outcome import Settings
from equirisk.core._registry import find_method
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
    times = dict.fromkeys(["baseline", "stopping", "full", "fit", "floor", "numpy floor"], 0.0)
    for design in DESIGNS:
        sample, (outcome,), numbers = _counting_numbers(design)

        def baseline(sample: object = sample, rates: object = outcome.null_rates) -> None:
            for row in range(BASELINE_REPLICATES):
                patient_level_p_value(rng, sample, rates, row, full)

        at = np.arange(32_768, dtype=np.uint64)
        blocks = range(round(numbers / len(at)))
        measured = interleaved(
            {
                "baseline": baseline,
                "stopping": _tests([design], PAPER.settings),
                "full": _tests([design], full),
                "fit": partial(method.null_fit, sample, PROCEDURE.margin, full.tau),
                "floor": lambda at=at, blocks=blocks: all(
                    _streams.words(at, "").size for _ in blocks
                ),
                "numpy floor": lambda blocks=blocks: all(rng.random(32_768).size for _ in blocks),
            },
            rounds=3,
        )
        for name, value in measured.items():
            count = BASELINE_REPLICATES if name == "baseline" else REPLICATES
            times[name] += value / count / len(DESIGNS) * 1e6
    yardstick = times["baseline"] + times["fit"]
    ratio = yardstick / times["stopping"]
    show("Patient-level NumPy, one test", f"{yardstick:,.0f} us")
    show(
        "equirisk, one test",
        f"{times['stopping']:.0f} us, {ratio:.0f}x faster",
        "100x",
        ratio >= 100,
    )
    show(
        "  without early stopping",
        f"{times['full']:.0f} us, {yardstick / times['full']:.0f}x faster",
    )
    show("  the constrained fit alone", f"{times['fit']:.1f} us")
    show("  floor: its raw random bits alone", f"{times['floor']:.1f} us")
    show("  as many 64-bit numbers from Generator.random", f"{times['numpy floor']:.1f} us")


def scaling() -> None:
    designs = DESIGNS[::3]  # every scenario and every censoring
    large = [replace(design, sizes=(100_000, 100_000)) for design in designs]
    full = replace(PAPER.settings, early_stopping=False)
    for name, settings in (("", PAPER.settings), (", without early stopping", full)):
        times = interleaved(
            {"small": _tests(designs, settings), "large": _tests(large, settings)}, 3
        )
        ratio = times["large"] / times["small"]
        show(f"n = 100,000 over n = 300{name}", f"{ratio:.2f}x", "2x", ratio <= 2)

    cases = {
        str(b): _tests(designs, replace(PAPER.settings, bootstrap=b), 500)
        for b in (1000, 10_000, 100_000)
    }
    for (few, before), (many, after) in pairwise(interleaved(cases, 1).items()):
        show(f"B = {int(many):,} over B = {int(few):,}", f"{after / before:.1f}x")

    # The first cause stays as it is; the other two are spread over 29.
    many = [
        replace(
            d,
            sizes=(3000, 3000),
            groups=tuple((g[0], *(a / 14.5 for a in g[1:] * 15))[:30] for g in d.groups),
        )
        for d in designs
    ]
    few = [replace(d, sizes=(3000, 3000)) for d in designs]
    times = interleaved({"3": _tests(few, full, 500), "30": _tests(many, full, 500)}, 3)
    show(
        "30 causes over 3 causes (n = 3,000, without early stopping)",
        f"{times['30'] / times['3']:.1f}x",
    )


def _tests(
    designs: list[Design], settings: Settings, replicates: int = REPLICATES
) -> Callable[[], object]:
    """Simulate the data, fit, bootstrap and decide: all that a worker does."""
    return lambda: [
        run_replicates(d, (PROCEDURE,), settings, 1, range(replicates)) for d in designs
    ]


def _counting_numbers(design: Design) -> tuple[object, object, int]:
    with patch.object(_streams, "_mix", wraps=_streams._mix) as mix:
        sample, outcomes = run_replicates(
            design, (PROCEDURE,), PAPER.settings, 1, range(REPLICATES)
        )
    return sample, outcomes, sum(call.args[0].size for call in mix.call_args_list)
