"""How well the lack-of-fit warning catches false claims: python benchmarks/misfit_warning.py

For data sets of the `misspecification` job, this applies the probability test and the check of
constant hazards. A silent error is a claim of similarity, on the boundary, without a warning.
"""

import numpy as np
import pandas as pd

from equirisk import Study
from equirisk._tables import Table
from equirisk.analysis.checks._constant_hazards import check_constant_hazards
from equirisk.analysis.steps._doubts import MISFIT_P_VALUE, MISFIT_SHARE_OF_MARGIN
from equirisk.core._cohort import Cohort
from equirisk.core._registry import find_method
from equirisk.core._streams import positions, stream_key, words
from equirisk.core.truth._patient_sampler import draw_sample
from equirisk.study.job._layout import Cell, Layout

LAYOUT = Layout(Study.load("misspecification"))
MARGIN = LAYOUT.procedures["probability"].margin
REPLICATES = 1000


def simulate(cell: Cell) -> pd.DataFrame:
    design = cell.design
    at = positions(stream_key("misfit", design.content), np.arange(REPLICATES))
    keys = words(at, "data")
    sample = draw_sample(design, keys, keep_rows=True)
    outcome = find_method("probability").test(sample, MARGIN, LAYOUT.settings, words(at, "test"))
    checks = [
        check_constant_hazards(
            [Cohort.of("", rows.exit[row], rows.to[row]) for rows in sample.patients],
            "123",
            rates,
            LAYOUT.settings.tau,
        )
        for row, rates in enumerate(np.moveaxis(sample.rates, -1, 0))
    ]
    return pd.DataFrame(
        {
            "scenario": cell.scenario,
            "cell": str(cell),
            "rejected": outcome.rejected,
            "p": [1 if check.p_value is None else check.p_value for check in checks],
            "share": [check.largest_gap / MARGIN for check in checks],
        }
    )


def main() -> None:
    boundary = [c for c in LAYOUT.cells if "," not in c.scenario]
    data = pd.concat(map(simulate, boundary))
    constant = data.scenario == "constant"
    harmless = ~constant & (data.groupby("cell").rejected.transform("mean") <= 0.065)
    rows = []
    for p, share in [
        (0, 0),
        (0.01, 0.25),
        (0.05, 1),
        (0.05, 0.5),
        (0.05, 0.25),
        (0.05, 0.1),
        (0.05, 0),
        (0.1, 0.25),
    ]:
        warned = (data.p < p) & (data.share > share)
        silent = (data.rejected & ~warned).groupby(data.cell).mean()
        chosen = " (chosen)" * ((p, share) == (MISFIT_P_VALUE, MISFIT_SHARE_OF_MARGIN))
        rule = f"p < {p}, gap > {share} margins{chosen}" if p else "no warning"
        rates = (silent.mean(), silent.max(), warned[constant].mean(), warned[harmless].mean())
        rows.append([rule, *(f"{rate:.3f}" for rate in rates)])
        if chosen:
            worst = silent.idxmax()
    header = ["Rule", "Silent errors, mean", "Worst cell", "Warns if constant", "Warns if harmless"]
    print(
        Table(header, rows).as_markdown(), f"\nWorst cell under the chosen rule: {worst}", sep="\n"
    )


if __name__ == "__main__":
    main()
