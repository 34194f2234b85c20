"""`equirisk test`."""

import json
import warnings
from argparse import Namespace
from typing import Any

from equirisk._bundled import data_file
from equirisk._errors import AssumptionWarning, InputError
from equirisk._streams import stdout_to_stderr, streams_share_a_destination
from equirisk.analysis._analyze import analyze
from equirisk.analysis._counts import analyze_summaries
from equirisk.analysis.results._analysis import Analysis
from equirisk.analysis.results._arms import Arms
from equirisk.cli._options import (
    FILE_OPTIONS,
    OPTIONS_OF_COLUMNS,
    OPTIONS_OF_PATIENTS,
    file_arguments,
    label_arguments,
    method_arguments,
    refuse,
)
from equirisk.cli._outputs import check_outputs, write_outputs
from equirisk.cli._progress import draw_lines
from equirisk.data._summary import GroupSummary

_FOR_COUNTS = ("n", "counts", "exposure", "dropouts")
_PASSED_ON = (
    *OPTIONS_OF_COLUMNS,
    *("reference", "all_pairs", "lost", "times", "follow_up", "compare_models"),
)
_FOR_DATA = (
    *FILE_OPTIONS,
    *OPTIONS_OF_PATIENTS,
    *_PASSED_ON,
    "time_unit",
    "cause_label",
    "export",
    "forest",
)


def execute(options: Namespace) -> None:
    check_outputs(options)
    shared = {
        "tau": options.tau,
        "margins": options.margin,
        "method": options.method,
        "censoring": options.censoring,
        "bootstrap": options.bootstrap,
        "alpha": options.alpha,
        "rng": options.seed,
        "check_level": options.check_level,
        # With a model, the p-value curve is slow.
        "sweep": bool(options.plot or options.report) and options.model in (None, "constant"),
    }
    with warnings.catch_warnings():
        if not options.json and streams_share_a_destination():  # the text leads with the caveats
            warnings.simplefilter("ignore", AssumptionWarning)
        with stdout_to_stderr():  # a user's test may print
            analysis = (_from_counts if options.data is None else _from_data)(options, shared)
    write_outputs(analysis, options)
    print(json.dumps(analysis.to_dict(), indent=2, allow_nan=False) if options.json else analysis)


def _from_data(options: Namespace, shared: dict[str, Any]) -> Analysis | Arms:
    refuse(options, _FOR_COUNTS, "is for counts without a DATA file. Give one or the other.")
    return analyze(
        data_file(options.data),
        progress=draw_lines(),
        **{name: getattr(options, name) for name in _PASSED_ON},
        **file_arguments(options),
        **label_arguments(options),
        **method_arguments(options),
        **shared,
    )


def _from_counts(options: Namespace, shared: dict[str, Any]) -> Analysis:
    if not (options.n and options.counts and options.exposure):
        raise InputError("Give a DATA file, or all of --n, --counts and --exposure.")
    if options.model == "constant":
        options.model = None
    refuse(options, ["group_label"], "needs a DATA file. With counts, --groups names the groups.")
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
