"""`equirisk plan`."""

import json
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

from equirisk._bundled import data_file
from equirisk.cli._compute import cluster_config, connector
from equirisk.cli._options import FILE_OPTIONS, file_arguments, method_arguments, refuse
from equirisk.cli._progress import status_lines
from equirisk.planning._question import Question
from equirisk.planning._search import make_plan, with_pilot

_DERIVED = ("options", "pilot")


def execute(options: Namespace) -> None:
    given = {f.name: getattr(options, f.name) for f in fields(Question) if f.name not in _DERIVED}
    arguments = method_arguments(options)
    if options.pilot is None:
        refuse(options, [*FILE_OPTIONS, "groups"], "needs --pilot.")
        for name in arguments.keys() & {"cause", "benefit"}:
            arguments[name] = [int(code) if code.isdecimal() else code for code in arguments[name]]
    pilot = options.pilot and data_file(options.pilot)
    reading = file_arguments(options) if pilot else {}
    question = with_pilot(Question(**given, options=arguments), pilot, reading)
    config = cluster_config(options)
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
        plan = make_plan(question, connector(options, config, folder), status_lines())
    print(json.dumps(plan.to_dict(), indent=2) if options.json else plan)
