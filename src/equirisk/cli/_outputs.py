"""The files that `test` and `plan` write. Matplotlib is loaded only if one of them needs it."""

import shlex
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from equirisk._errors import InputError
from equirisk._output import writable_path
from equirisk.cli._options import refuse
from equirisk.report._export import table_writer, write_tables

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms
    from equirisk.planning._plan import Plan
    from equirisk.report._figure_frame import FigureOptions


def check_outputs(options: Namespace) -> None:
    """Refuse a name or a setting before any work is done."""
    names = [*filter(None, [options.plot, options.forest, options.report]), *(options.export or ())]
    _check_names(names, options.data)
    for name in options.export or ():
        table_writer(name)
    if not (options.plot or options.report):
        refuse(options, ["ticks"], "needs --plot or --report.")
    if not (options.plot or options.forest or options.report):
        refuse(options, ["title", "size"], "needs --plot, --forest or --report.")
        return
    _check_formats([options.plot, options.forest], options.report)
    _figure_options(options).check_ticks(options.landmark or 0, options.tau)


def check_plan_outputs(options: Namespace) -> None:
    _check_names(list(filter(None, [options.plot, options.report])), options.pilot)
    if options.plot or options.report:
        _check_formats([options.plot], options.report)


def _check_names(names: Sequence[str], data: str | None) -> None:
    paths = [writable_path(name) for name in names]
    for name, path in zip(names, paths, strict=True):
        if data and path == Path(data).resolve():
            raise InputError(f"{name} is the data file. Choose another name for the output.")
        if paths.count(path) > 1:
            raise InputError(f"Two outputs are named {name}. Give each its own name.")


def _check_formats(figures: Sequence[str | None], report: str | None) -> None:
    from equirisk.report._pages import check_page_name
    from equirisk.report._style import figure_format

    for name in filter(None, figures):
        figure_format(writable_path(name))
    if report:
        check_page_name(report)


def write_plan_outputs(plan: "Plan", options: Namespace) -> None:
    if not (options.plot or options.report):
        return
    from equirisk.report._figure_frame import FigureOptions
    from equirisk.report._pages import write_page
    from equirisk.report._plan_figure import plot_plan
    from equirisk.report._style import save_figure

    if options.plot:
        save_figure(plot_plan(plan), writable_path(options.plot))
    if options.report:
        write_page(plan, options.report, FigureOptions(), command=shlex.join(options.command_line))


def write_outputs(result: "Analysis | Arms", options: Namespace) -> None:
    if options.plot or options.forest or options.report:
        _draw(result, options)
    for name in options.export or ():
        write_tables(result, name)


def _draw(result: "Analysis | Arms", options: Namespace) -> None:
    from equirisk.report._analysis_figure import draw_analysis
    from equirisk.report._forest_plot import draw_forest
    from equirisk.report._pages import write_page
    from equirisk.report._style import save_figure

    settings = _figure_options(options)
    if options.plot:
        figure = draw_analysis(result, settings, not options.margin, options.compare_models)
        save_figure(figure, writable_path(options.plot))
    if options.forest:
        has_curves = options.plot or options.report  # the size is then theirs
        own_settings = replace(settings, size=None) if has_curves else settings
        save_figure(draw_forest(result, own_settings), writable_path(options.forest))
    if options.report:
        write_page(result, options.report, settings, command=shlex.join(options.command_line))


def _figure_options(options: Namespace) -> "FigureOptions":
    from equirisk.report._figure_frame import FigureOptions

    return FigureOptions.of(options.title, options.size, options.ticks)
