"""Show a result in a notebook: its verdict, its table and its figure, with the rest folded away."""

import html
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from equirisk._errors import InputError
from equirisk._tables import Block, blocks_as_html
from equirisk.report._analysis_figure import plot_analysis
from equirisk.report._plan_figure import draw_plan
from equirisk.report._style import embedded_png
from equirisk.report.prose import _plan_text
from equirisk.report.prose._arms import tipping_of_arms
from equirisk.report.prose._description import results_of_counts
from equirisk.report.prose._risk_tables import risk_tables

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms
    from equirisk.planning._plan import Plan

_PIXELS_AN_INCH = 96


def analysis_as_html(result: "Analysis | Arms", details: Sequence[Block]) -> str:
    pairs = result._pairs
    tables: list[Block] = [*tipping_of_arms(pairs), *risk_tables(pairs)]
    if pairs[0].aalen_johansen is None:
        tables = results_of_counts(pairs[0])
    figure = _image(lambda: plot_analysis(result, title=""), "The curves of the groups")
    return _laid_out(result.verdict.text, result.verdict.caveats, tables, figure, details)


def plan_as_html(plan: "Plan") -> str:
    tables = [*_plan_text.expectations(plan), *_plan_text.variants(plan)]
    figure = _image(lambda: draw_plan(plan, with_heading=False), "Power against sample size")
    details: list[Block] = [_plan_text.question(plan), *plan.notes, _plan_text.curve(plan)]
    return _laid_out(_plan_text.answer(plan), plan.caveats, tables, figure, details)


def _laid_out(
    verdict: str,
    caveats: Sequence[str],
    tables: Sequence[Block],
    figure: str,
    details: Sequence[Block],
) -> str:
    return "\n".join(
        [
            f'<div style="font-weight:bold">{blocks_as_html([verdict])}</div>',
            blocks_as_html([*(f"Caveat: {caveat}" for caveat in caveats), *tables]),
            figure,
            f"<details><summary>Details</summary>{blocks_as_html(details)}</details>",
        ]
    )


def _image(draw: Callable[[], Figure], description: str) -> str:
    """A figure that cannot be drawn must not take the verdict with it."""
    try:
        figure = draw()
    except InputError as error:
        return blocks_as_html([f"There is no figure. {error}"])
    png = embedded_png(figure)
    width = round(figure.get_figwidth() * _PIXELS_AN_INCH)
    return (
        f'<img alt="{html.escape(description)}" width="{width}" style="max-width:100%" '
        f'src="data:image/png;base64,{png}">'
    )
