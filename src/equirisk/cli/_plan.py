"""`equirisk plan`."""

import json
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

from equirisk.cli._compute import cluster_config, connector
from equirisk.cli._progress import status_lines
from equirisk.study._planning import Question, make_plan


def execute(options: Namespace) -> None:
    given = {field.name: getattr(options, field.name) for field in fields(Question)}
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
        plan = make_plan(Question(**given), connector(options, config, folder), status_lines())
    print(json.dumps(plan.to_dict(), indent=2) if options.json else plan)
