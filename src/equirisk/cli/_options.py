"""The options that `test` and `plan` share, and the library arguments that they stand for."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

from equirisk._errors import InputError
from equirisk.cli._values import positive

METHOD_OPTIONS = ("distance", "one_sided", "cause", "landmark")
_PASSED_ON = (
    "event",
    "group",
    "entry",
    "drop_incomplete",
    "date_order",
    "decimal",
    "encoding",
    "table",
)
FILE_OPTIONS = ("time", "start", "end", "censored", "none_censored", "keep_label", *_PASSED_ON)


def method_options(parser: ArgumentParser, bootstrap: int) -> None:
    add = parser.add_argument_group("the test").add_argument
    add(
        "--method",
        default="probability",
        metavar="M",
        help="probability (the paper's; default), nonparametric (holds for any hazards), "
        "calibrated, intensity, per_cause or tost",
    )
    add("--alpha", type=float, default=0.05, metavar="A", help="the level (default: 0.05)")
    add(
        "--bootstrap",
        type=positive,
        default=bootstrap,
        metavar="B",
        help=f"draws (default: {bootstrap})",
    )
    add("--landmark", type=float, metavar="T", help="compare those without an event by T")
    add = parser.add_argument_group("with --method nonparametric").add_argument
    add("--distance", choices=["max", "end", "mean"], help="largest gap (default), at tau, or mean")
    add("--one-sided", action="store_true", help="only a higher risk in the second group counts")
    add("--cause", action="append", metavar="CODE", help="test only this cause; repeat for several")


def method_arguments(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in METHOD_OPTIONS if is_given(options, name)}


def file_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("columns and codes").add_argument
    add("--time", metavar="COL", help="time to the event or to censoring")
    add("--start", metavar="COL", help="date of entry; with --end it replaces --time, in days")
    add("--end", metavar="COL", help="date of the event or of censoring")
    add("--event", metavar="COL", help="the cause, or a code for censored")
    add("--group", metavar="COL", help="the group")
    add("--groups", nargs=2, metavar=("A", "B"), help="the two groups to compare")
    add(
        "--censored",
        action="append",
        metavar="CODE",
        help="a code for censored; repeat for several (default: 0)",
    )
    add("--none-censored", action="store_true", help="every code is a cause")
    add("--entry", metavar="COL", help="time of delayed entry, on the scale of --time")

    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--drop-incomplete",
        action="store_true",
        help="leave out and count rows with missing values",
    )
    add(
        "--keep-label",
        action="append",
        metavar="TEXT",
        help="a real label that looks missing, such as NA",
    )
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 01/02/2024")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="decimal mark, for numbers such as 1,234",
    )
    add("--encoding", metavar="NAME", help="such as cp1252 (default: detected)")
    add("--table", metavar="NAME", help="the sheet or R object, if several fit")


def file_arguments(options: Namespace) -> dict[str, Any]:
    dates = (options.start, options.end)
    has_time = all(dates) if options.time is None else not any(dates)
    if not (has_time and options.event and options.group):
        raise InputError(
            "Name the columns: --event, --group, and either --time or --start and --end."
        )
    if options.none_censored:
        refuse(options, ["censored"], "contradicts --none-censored.")
    return {
        "time": options.time or dates,
        "censored": [] if options.none_censored else options.censored or 0,
        "groups": options.groups,
        "keep_labels": options.keep_label or (),
        **{name: getattr(options, name) for name in _PASSED_ON},
    }


def is_given(options: Namespace, name: str) -> bool:
    return getattr(options, name) is not None and getattr(options, name) is not False


def refuse(options: Namespace, names: Iterable[str], reason: str) -> None:
    for name in names:
        if is_given(options, name):
            raise InputError(f"--{name.replace('_', '-')} {reason}")
