"""`equirisk test`."""

import json
import os
import shlex
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from equirisk._bundled import data_file
from equirisk._errors import AssumptionWarning, InputError
from equirisk._output import writable_path
from equirisk._streams import stdout_to_stderr
from equirisk.analysis._analyze import analyze, analyze_summaries
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._arms import Arms
from equirisk.cli._options import (
    FILE_OPTIONS,
    OPTIONS_OF_PATIENTS,
    file_arguments,
    method_arguments,
    refuse,
)
from equirisk.cli._progress import draw_lines
from equirisk.data._summary import GroupSummary

_FOR_COUNTS = ("n", "counts", "exposure", "dropouts")
_OF_PATHWAYS = ("multi_state", "initial", "from_", "weights", "adjust", "reference", "all_pairs")
_FOR_DATA = (
    *FILE_OPTIONS,
    *OPTIONS_OF_PATIENTS,
    "follow_up",
    "time_unit",
    "cause_label",
    "compare_models",
    *_OF_PATHWAYS,
)


def execute(options: Namespace) -> None:
    plot, report = (_output(name, options.data) for name in (options.plot, options.report))
    if plot:
        from equirisk.report._style import figure_format

        figure_format(plot)
    shared = {
        "tau": options.tau,
        "margins": options.margin,
        "method": options.method,
        "censoring": options.censoring,
        "bootstrap": options.bootstrap,
        "alpha": options.alpha,
        "rng": options.seed,
        "check_level": options.check_level,
        "sweep": bool(plot or report) and options.model in (None, "constant"),  # else it is slow
    }
    with warnings.catch_warnings():
        if not options.json and _share_a_destination():  # the text leads with the caveats
            warnings.simplefilter("ignore", AssumptionWarning)
        with stdout_to_stderr():  # a user's test may print
            analysis = (_from_counts if options.data is None else _from_data)(options, shared)
    if plot:
        from equirisk.report._analysis_figure import draw_analysis, plot_analysis
        from equirisk.report._style import save_figure

        if isinstance(analysis, Analysis):
            save_figure(draw_analysis(analysis, not options.margin, options.compare_models), plot)
        else:
            save_figure(plot_analysis(analysis), plot)
    if report:
        from equirisk.report._pages import write_page

        write_page(analysis, report, command=shlex.join(options.command_line))
    print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if options.json else analysis)


def _share_a_destination() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def _output(name: str | None, data: str | None) -> Path | None:
    path = writable_path(name) if name else None
    if path and data and path == Path(data).resolve():
        raise InputError(f"{name} is the data file. Choose another name for the output.")
    return path


def _from_data(options: Namespace, shared: dict[str, Any]) -> Analysis | Arms:
    refuse(options, _FOR_COUNTS, "is for counts without a DATA file. Give one or the other.")
    labels = dict(options.cause_label or ())
    if len(labels) < len(options.cause_label or ()):
        raise InputError("--cause-label names a cause twice. Keep one.")
    return analyze(
        data_file(options.data),
        follow_up=options.follow_up,
        time_unit=options.time_unit,
        cause_labels=labels,
        compare_models=options.compare_models,
        progress=draw_lines(),
        **{name: getattr(options, name) for name in _OF_PATHWAYS},
        **file_arguments(options),
        **method_arguments(options),
        **shared,
    )


def _from_counts(options: Namespace, shared: dict[str, Any]) -> Analysis:
    if not (options.n and options.counts and options.exposure):
        raise InputError("Give a DATA file, or all of --n, --counts and --exposure.")
    if options.model == "constant":
        options.model = None
    refuse(options, _FOR_DATA, "needs a DATA file; it does not apply to counts.")
    first, second = (
        GroupSummary(
            options.n[g],
            options.counts[g],
            options.exposure[g],
            dropouts=options.dropouts[g] if options.dropouts else None,
            label=options.groups[g] if options.groups else None,
        )
        for g in (0, 1)
    )
    return analyze_summaries(first, second, **method_arguments(options), **shared)
