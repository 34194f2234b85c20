"""The entry point: parse, hand over to one command, and turn errors into exit codes."""

import gc
import shlex
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from equirisk._errors import InputError, RunError
from equirisk._spelling import on_command_line
from equirisk._streams import lasting_streams
from equirisk.cli._parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    options.command_line = ["equirisk", *(sys.argv[1:] if arguments is None else arguments)]
    with lasting_streams(), on_command_line():
        code = _execute(options, own_process=arguments is None)
    if arguments is None:
        gc.freeze()  # a last collection, just before exit, would take a third of a second
    return code


def _execute(options: Namespace, own_process: bool) -> int:
    stop_signals = [
        getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)
    ]

    def interrupt(*_: object) -> None:
        for number in stop_signals:  # a second signal must not cut short cancelling our jobs
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.getsignal(number) for number in stop_signals}
    for number in stop_signals:
        if number.name != "SIGHUP" or before[number] is not signal.SIG_IGN:  # respect nohup
            signal.signal(number, interrupt)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
            _load_command(options, own_process).execute(options)
        sys.stdout.flush()
    except KeyboardInterrupt as error:
        if options.command == "run" and not hasattr(error, "__notes__"):  # it had not begun
            error.add_note(f"To resume: {shlex.join(options.command_line)}")
        return _fail(130, "Interrupted.", error)
    except InputError as error:
        return _fail(2, f"Error: {error}", error)
    except (RunError, OSError) as error:
        return _fail(1, f"Error: {error}", error)
    except MemoryError as error:
        return _fail(1, "Error: out of memory. Try a smaller job or file.", error)
    finally:
        for number, handler in before.items():
            # At its end, a command that was interrupted still has processes to stop.
            if not (own_process and signal.getsignal(number) is signal.SIG_IGN):
                signal.signal(number, handler)
    return 0


def _load_command(options: Namespace, own_process: bool) -> ModuleType:
    elsewhere = (getattr(options, name, None) for name in ("cluster", "scheduler", "dry_run"))
    if own_process and hasattr(options, "workers") and not any(elsewhere):
        from equirisk.cluster._processes import allow_fork_server, start_fork_server

        allow_fork_server(["equirisk.study.run._task"])
        if options.command == "plan" and options.replicates is None:
            start_fork_server()  # with the usual replicates, most plans come to need workers
    return import_module(f"equirisk.cli._{options.command}")


def _fail(code: int, message: str, error: BaseException) -> int:
    _say("\n".join([message, *getattr(error, "__notes__", [])]))
    return code


def _say(message: str) -> None:
    print(message, file=sys.stderr)
