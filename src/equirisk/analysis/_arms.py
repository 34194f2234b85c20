"""More than two arms: each against a reference, or all pairs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import pandas as pd

from equirisk._errors import InputError
from equirisk._tables import Block, Table, blocks_as_html, blocks_as_text
from equirisk.analysis._analysis_result import Analysis
from equirisk.analysis._findings import NOT_SHOWN, SHOWN, Verdict
from equirisk.analysis._similarity_result import margin_text, plain, rounded_up
from equirisk.data._groups import Patients

_MULTIPLICITY = (
    "The claim that all are similar needs every comparison to succeed, so it needs no correction "
    "for their number (an intersection-union test). Picking out the pairs that succeed does need "
    "one, such as alpha over the number of comparisons."
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Arms:
    """The result of `analyze` with `reference` or `all_pairs`.

    Attributes
    ----------
    verdict
        On the similarity of all comparisons together.
    upper_bound, p_values
        The largest over the comparisons; a p-value for each margin.
    comparisons
        An `Analysis` for each pair of arms.

    Examples
    --------
    >>> patients = {"days": [20, 45, 90, 90] * 150, "status": [1, 2, 0, 0] * 150}
    >>> patients = pandas.DataFrame(patients).assign(arm=["a"] * 200 + ["b"] * 200 + ["c"] * 200)
    >>> keys = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margins": 0.1}
    >>> arms = equirisk.analyze(patients, **keys, method="nonparametric", reference="a")
    >>> len(arms.comparisons)
    2
    """

    verdict: Verdict
    upper_bound: float | None
    p_values: tuple[float, ...]
    comparisons: tuple[Analysis, ...]

    def to_frame(self) -> pd.DataFrame:
        """One row for each comparison and margin."""
        frames = (
            pair.to_frame().assign(
                first=pair.groups[0].label,
                second=pair.groups[1].label,
                upper_bound=pair.upper_bound,
            )
            for pair in self.comparisons
        )
        return pd.concat(frames, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Plain Python data, as `equirisk test --json` prints it."""
        return {
            **plain(replace(self, comparisons=())),
            "comparisons": [c.to_dict() for c in self.comparisons],
        }

    def __repr__(self) -> str:
        return blocks_as_text(self._blocks())

    def _repr_html_(self) -> str:
        return blocks_as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        caveats = [f"Caveat: {caveat}" for caveat in self.verdict.caveats]
        return ["\n".join([self.verdict.text, *caveats]), *self._details()]

    def _details(self) -> list[Block]:
        one = self.comparisons[0]
        rows = [
            [
                *(f"{group.label} ({group.n:,})" for group in pair.groups),
                pair.largest_gap.cause,
                f"{pair.statistic:.4f}",
                "-" if pair.upper_bound is None else rounded_up(pair.upper_bound),
                *(f"{test.p_value:.4g}" for test in pair.tests),
            ]
            for pair in self.comparisons
        ]
        header = [
            "First (patients)",
            "Second (patients)",
            one._noun.capitalize(),
            "Gap",
            "Upper bound",
        ]
        header += [f"p at {margin_text(test.margin)}" for test in one.tests]
        notes = dict.fromkeys(note for pair in self.comparisons for note in pair.notes)
        return [Table(header, rows, 3), _MULTIPLICITY, "\n".join(notes)]


def compare_arms(
    patients: Patients, all_pairs: bool, analyse: Callable[[Patients], Analysis]
) -> Arms:
    """Without `all_pairs`, the first group is the reference."""
    reference, *others = patients.groups
    pairs = combinations(patients.groups, 2) if all_pairs else ((reference, g) for g in others)
    comparisons = []
    for pair in pairs:
        try:
            comparisons.append(analyse(replace(patients, groups=pair)))
        except InputError as error:
            raise InputError(f"{pair[0].label!r} and {pair[1].label!r}: {error}") from None
    bounds = [pair.upper_bound for pair in comparisons if pair.upper_bound is not None]
    bound = max(bounds) if len(bounds) == len(comparisons) else None
    by_margin = list(zip(*(pair.tests for pair in comparisons), strict=True))
    one = comparisons[0]
    who = f"all {len(patients.groups)} arms" if all_pairs else f"every arm to {reference.label!r}"
    what = f"{'Non-inferiority' if one.options.get('one_sided') else 'Similarity'} of {who}"
    shown = [all(test.rejected for test in tests) for tests in by_margin]
    results = {
        True: f"is shown at level {one.alpha:g}.",
        False: f"is not shown at level {one.alpha:g}; this does not show that they differ.",
    }
    lines = [
        f"{what} within {margin_text(tests[0].margin)} up to time {one.tau:g} {results[all_reject]}"
        for tests, all_reject in zip(by_margin, shown, strict=True)
    ]
    if not by_margin:
        shown = [bound is not None]
        size = "at no margin" if bound is None else f"from a margin of {rounded_up(bound)}"
        lines = [f"{what} is shown {size}."]
    caveats = dict.fromkeys(caveat for pair in comparisons for caveat in pair.verdict.caveats)
    return Arms(
        verdict=Verdict(
            finding=SHOWN if any(shown) else NOT_SHOWN,
            text="\n".join(lines),
            caveats=tuple(caveats),
        ),
        upper_bound=bound,
        p_values=tuple(max(test.p_value for test in tests) for tests in by_margin),
        comparisons=tuple(comparisons),
    )
