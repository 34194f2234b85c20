"""`equirisk replay`."""

import shlex
from argparse import Namespace

import numpy as np

from equirisk._errors import InputError
from equirisk._output import writable_path, write_text
from equirisk._tables import csv_text
from equirisk.cli._progress import status_lines
from equirisk.core._options import REPEATED_OPTIONS, option_flag, option_text
from equirisk.report._replay_text import replay_text
from equirisk.study.run._replay import Replay, layout_of, replay
from equirisk.study.run._slow_calls import slow_call_text


def execute(options: Namespace) -> None:
    target = options.export and writable_path(options.export)
    if target and target.suffix.lower() != ".csv":
        raise InputError("--export writes CSV. End the name in .csv.")
    say = status_lines(counts=False)
    replayed = replay(
        layout_of(options.source, options.replicates),
        scenario=options.scenario,
        sample_size=options.sample_size,
        censoring=options.censoring,
        method=options.method,
        replicate=options.replicate,
        on_slow=lambda call, seconds: say(0, 1, slow_call_text(call, seconds)),
    )
    if target:
        write_text(target, _as_csv(replayed))
    print(replay_text(replayed))
    if target:
        print(
            f"\nPatients: {options.export}\nTo test them: {_test_command(replayed, options.export)}"
        )


def _as_csv(replayed: Replay) -> str:
    if replayed.sample is None:
        raise InputError("The generator failed on this replicate, so there are no patients.")
    if replayed.sample.rows is None:
        raise InputError(
            'This study drew counts and times at risk, not patients. With data = "patients" in the '
            "job it draws patients, and gives other replicates."
        )
    table = replayed.sample.table(0)
    return csv_text([list(table), *zip(*(v.tolist() for v in table.values()), strict=True)]) + "\n"


def _test_command(replayed: Replay, file: str) -> str:
    """The command that applies the first method."""
    assert replayed.sample is not None
    table, procedure = replayed.sample.table(0), next(iter(replayed.methods.values())).procedure
    words = ["equirisk", "test", file, "--time=time", "--event=event", "--group=group"]
    if table["event"].all():
        words.append("--none-censored")
    if procedure.options.one_sided:
        words += ["--groups", "1", "2"]
    if "entry" in table:
        words.append("--entry=entry")
    if procedure.options.multi_state:
        words.append("--id=id")
    words += [f"--tau={replayed.tau:.12g}", f"--method={procedure.test}"]
    words.append(f"--margin={','.join(f'{margin:.12g}' for margin in np.ravel(procedure.margin))}")
    given = procedure.options.given
    if "from" in given:  # `test` would leave out a state in which all happen to start
        tested = procedure.options.estimand(replayed.tau).tested(replayed.sample.causes)
        given["cause"] = [state + 1 for state in tested]
    for name, value in given.items():
        flag = option_flag(name)
        items = value if name in REPEATED_OPTIONS else [value]
        words += [flag] if value is True else [f"{flag}={option_text(item)}" for item in items]
    return shlex.join(words)
