"""`equirisk plan`."""

import json
import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from equirisk._bundled import data_file
from equirisk._streams import streams_share_a_destination
from equirisk.cli._compute import cluster_config, connector
from equirisk.cli._options import (
    FILE_OPTIONS,
    OPTIONS_OF_COLUMNS,
    file_arguments,
    label_arguments,
    method_arguments,
    refuse,
)
from equirisk.cli._outputs import check_plan_outputs, write_plan_outputs
from equirisk.cli._progress import status_lines
from equirisk.planning._planner import make_plan
from equirisk.planning._request import VARIABLE, Request

_PASSED_ON = (
    *("intensities", "probabilities", "generator", "tau", "power", "ratio", "sample_size"),
    *("censoring", "accrual", "study_end", "follow_up", "method", "reference", "all_pairs"),
    *("alpha", "bootstrap", "replicates", "seed", "decision_risk"),
)


def execute(options: Namespace) -> None:
    check_plan_outputs(options)
    request, config = _request(options), cluster_config(options)
    with ExitStack() as stack:
        folder = Path.cwd()
        if config and config.back_end:  # keys and logs must lie where compute nodes see them
            folder = Path(
                stack.enter_context(
                    tempfile.TemporaryDirectory(
                        prefix=".equirisk-", dir=folder, ignore_cleanup_errors=True
                    )
                )
            )
        plan = make_plan(request, connector(options, config, folder), status_lines())
    if options.json or not streams_share_a_destination():
        for caveat in plan.caveats:
            print(f"Warning: {caveat}", file=sys.stderr)
    print(json.dumps(plan.to_dict(), indent=2) if options.json else plan)
    write_plan_outputs(plan, options)


def _request(options: Namespace) -> Request:
    pilot, reading = None, {}
    if options.pilot is None:
        refuse(options, [*FILE_OPTIONS, "groups"], "needs --pilot.")
    else:
        pilot, reading = data_file(options.pilot), file_arguments(options)
    repeated: dict[str, list[Any]] = {name: getattr(options, name) or [None] for name in VARIABLE}
    return Request(
        pilot=pilot,
        reading=reading,
        options=method_arguments(options) | {n: getattr(options, n) for n in OPTIONS_OF_COLUMNS},
        vary={name: values[1:] for name, values in repeated.items() if values[1:]},
        **{name: values[0] for name, values in repeated.items()},
        **{name: getattr(options, name) for name in _PASSED_ON},
        **label_arguments(options),
    )
