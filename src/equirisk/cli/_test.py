"""`equirisk test`."""

import json
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from equirisk._bundled import bundled_folder
from equirisk._errors import InputError
from equirisk._output import writable_path
from equirisk._tables import blocks_as_text
from equirisk.analysis._analysis_result import Analysis
from equirisk.analysis._analyze import analyze, analyze_summaries
from equirisk.analysis._description import describe
from equirisk.data._summary import GroupSummary

_FOR_COUNTS = ("n", "counts", "exposure", "dropouts")
_PASSED_ON = (
    "event",
    "group",
    "follow_up",
    "drop_incomplete",
    "date_order",
    "decimal",
    "encoding",
    "table",
)
_FOR_DATA = ("time", "start", "end", "censored", "none_censored", "keep_label", *_PASSED_ON)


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
        "sweep": bool(plot or report),
    }
    analysis = (
        _from_counts(options, shared) if options.data is None else _from_data(options, shared)
    )
    if options.json:
        print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False))
    else:
        print(blocks_as_text(describe(analysis, with_warnings=False)))  # those went to stderr
    if plot:
        from equirisk.report._analysis_figure import plot_analysis
        from equirisk.report._style import save_figure

        save_figure(plot_analysis(analysis), plot)
    if report:
        from equirisk.report._pages import write_report

        write_report(analysis, report)


def _output(name: str | None, data: str | None) -> Path | None:
    path = writable_path(name) if name else None
    if path and data and path == Path(data).resolve():
        raise InputError(f"{name} is the data file. Choose another name for the output.")
    return path


def _from_data(options: Namespace, shared: dict[str, Any]) -> Analysis:
    _refuse(options, _FOR_COUNTS, "is for counts without a DATA file. Give one or the other.")
    dates = (options.start, options.end)
    has_time = all(dates) if options.time is None else not any(dates)
    if not (has_time and options.event and options.group):
        raise InputError(
            "Name the columns: --event, --group, and either --time or --start and --end."
        )
    if options.none_censored:
        _refuse(options, ["censored"], "contradicts --none-censored.")
    is_example = options.data == "example" and not os.path.isfile(options.data)
    return analyze(
        bundled_folder("examples") / "simulated_readmissions.csv" if is_example else options.data,
        time=options.time or dates,
        censored=[] if options.none_censored else options.censored or 0,
        groups=options.groups,
        keep_labels=options.keep_label or (),
        **{name: getattr(options, name) for name in _PASSED_ON},
        **shared,
    )


def _from_counts(options: Namespace, shared: dict[str, Any]) -> Analysis:
    if not (options.n and options.counts and options.exposure):
        raise InputError("Give a DATA file, or all of --n, --counts and --exposure.")
    _refuse(options, _FOR_DATA, "needs a DATA file; it does not apply to counts.")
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
    return analyze_summaries(first, second, **shared)


def _refuse(options: Namespace, names: Any, reason: str) -> None:
    for name in names:
        if getattr(options, name) is not None and getattr(options, name) is not False:
            raise InputError(f"--{name.replace('_', '-')} {reason}")
