"""Simulate levels and power for the manual: python benchmarks/levels.py FOLDER [NAME ...]

Each study is stored in FOLDER, so repeating the command resumes, or only prints the tables again.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import equirisk
from equirisk import Study
from equirisk._tables import Table

TOLERATED = 0.055
FAMILY_ERROR = 0.05  # the chance that a method with that level anywhere is called liberal


def with_methods(job: str, margin: str, *tests: str) -> Study:
    return Study.load(job).replace(methods={test: {"margin": margin} for test in tests})


STUDIES: dict[str, Callable[[], Study]] = {
    "boundary": lambda: Study.load("boundary"),
    "misspecification": lambda: Study.load("misspecification"),
    "boundary_nonparametric": lambda: with_methods("boundary", "paper", "nonparametric"),
    "misspecification_nonparametric": lambda: with_methods(
        "misspecification", "constant", "nonparametric"
    ),
    "nonparametric_options": lambda: Study.load("nonparametric_options"),
}


def level_table(result: xr.Dataset, tolerated: float = TOLERATED) -> Table:
    """Cells in the null hypothesis, judged by exact binomial tests with Bonferroni's correction."""
    cells = result[["rejection_rate", "completed", "untestable", "hypothesis"]].to_dataframe()
    rows = []
    for method, own in cells[cells.hypothesis != "alternative"].groupby("method", sort=False):
        on_boundary = own[own.hypothesis == "margin"]
        rejections = np.rint(own.rejection_rate * own.completed)
        p_values = stats.binom.sf(rejections - 1, own.completed, tolerated)
        worst = own.rejection_rate.idxmax()
        rows.append(
            [
                str(method),
                ", ".join(label for label in worst if label != method),
                str(len(on_boundary)),
                f"{on_boundary.rejection_rate.median():.3f}",
                f"{own.rejection_rate.max():.4f}",
                str(np.count_nonzero(p_values < FAMILY_ERROR / max(len(on_boundary), 1))),
                f"{own.untestable.sum() / own.completed.sum():.2%}",
            ]
        )
    header = ["Method", "Worst cell", "Cells", "Median", "Highest", f"Over {tolerated}"]
    return Table([*header, "Untestable"], rows, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(STUDIES))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    for name in options.names or STUDIES:
        output = options.folder / f"{name}.nc"
        result = equirisk.run_study(STUDIES[name](), output=output, workers=options.workers)
        print(f"{name}\n{level_table(result).as_text()}\n", flush=True)


if __name__ == "__main__":
    main()
