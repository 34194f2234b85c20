"""The options that `test` and `plan` share, and the library arguments that they stand for."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from equirisk._errors import InputError
from equirisk.cli._values import assignment, numbers, positive, times

OPTIONS_OF_COUNTS = ("distance", "one_sided", "cause")
OPTIONS_OF_PATIENTS = ("contrast", "benefit", "landmark", "model", "breaks", "time_range")
OPTIONS_OF_COLUMNS = (
    *("multi_state", "initial", "from_", "weights"),
    *("adjust", "covariate", "strata", "clustered_by"),
)
_PASSED_ON: tuple[str, ...] = (
    "time",
    "start",
    "end",
    "event",
    "group",
    "id",
    "entry",
    "count",
    "drop_incomplete",
)
_PASSED_ON += ("date_order", "decimal", "encoding", "table", "where", "status", "pool")
FILE_OPTIONS = (*_PASSED_ON, "censored", "none_censored", "keep_label")


def method_options(parser: ArgumentParser, bootstrap: int) -> None:
    add = parser.add_argument_group("the test").add_argument
    add(
        "--method",
        metavar="M",
        help="nonparametric (recommended: it assumes no model), probability (the paper's), "
        "calibrated, intensity, per_cause, tost, or your own as FILE.py:NAME (default: "
        "probability; nonparametric if the question or the data go beyond the paper's)",
    )
    add(
        "--alpha",
        type=float,
        default=0.05,
        metavar="A",
        help="the one-sided significance level (default: 0.05)",
    )
    add(
        "--bootstrap",
        type=positive,
        default=bootstrap,
        metavar="B",
        help=f"the number of bootstrap draws (default: {bootstrap})",
    )
    add("--landmark", type=float, metavar="T", help="compare those without an event by T")
    add = parser.add_argument_group(
        "with --method probability, calibrated or intensity"
    ).add_argument
    add(
        "--model",
        metavar="M",
        help="the hazards: constant (default), piecewise, weibull or gompertz; or a list with one "
        "for each cause",
    )
    add(
        "--breaks",
        type=times,
        metavar="T1,T2",
        help="where the pieces of piecewise hazards end (default: tau in thirds)",
    )
    add(
        "--time-range",
        type=numbers,
        metavar="FROM,TO",
        help="the times over which a model's intensities are compared",
    )
    add = parser.add_argument_group(
        "with --method nonparametric, probability or calibrated"
    ).add_argument
    add(
        "--distance",
        choices=["max", "end", "mean"],
        help="largest gap (default), gap at tau, or gap of the means (nonparametric only)",
    )
    add(
        "--one-sided",
        action="store_true",
        help="non-inferiority: only a higher risk in the second group than in the control counts",
    )
    add("--cause", action="append", metavar="CODE", help="test only this cause; repeat for several")
    add = parser.add_argument_group("with --method nonparametric").add_argument
    add("--contrast", metavar="NAME", help="difference (default), or ratio with a margin above 1")
    add(
        "--benefit",
        action="append",
        metavar="CODE",
        help="with --one-sided, a cause of which more is better; repeat for several",
    )
    add(
        "--multi-state",
        action="store_true",
        help="--event is the state entered; or give a --time and an --event for each state",
    )
    add("--initial", metavar="CODE", help="the first state, if patients can return to it")
    add("--from", dest="from_", metavar="COL", help="the state in which each stay is spent")
    add("--weights", metavar="COL", help="sampling weights, which may differ by row")
    add(
        "--adjust",
        action="append",
        metavar="TERM",
        help="a confounder: a column, C(x), log(x), x^2 or x:y; repeat for several",
    )
    add(
        "--covariate",
        action="append",
        metavar="TERM",
        help="a baseline predictor of the outcome, for precision; repeat for several",
    )
    add(
        "--strata",
        action="append",
        metavar="COL",
        help="a column by which randomisation was stratified; repeat for several",
    )
    add(
        "--clustered-by",
        metavar="COL",
        help="patients who are not independent: centres, matched sets or reused controls",
    )
    add = parser.add_argument_group("more than two arms").add_argument
    add("--reference", metavar="ARM", help="compare every other arm with this one")
    add("--all-pairs", action="store_true", help="compare all arms with one another")


def label_options(add: Callable[..., Any]) -> None:
    add("--time-unit", metavar="TEXT", help="the name of the unit, such as months")
    for noun in ("cause", "group"):
        add(
            f"--{noun}-label",
            type=assignment,
            action="append",
            metavar="CODE=TEXT",
            help=f"name a {noun}; repeat for several",
        )


def label_arguments(options: Namespace) -> dict[str, Any]:
    arguments = {"time_unit": options.time_unit}
    for noun in ("cause", "group"):
        given = getattr(options, f"{noun}_label") or ()
        if len(dict(given)) < len(given):
            raise InputError(f"--{noun}-label names a {noun} twice. Keep one.")
        arguments[f"{noun}_labels"] = dict(given)
    return arguments


def method_arguments(options: Namespace) -> dict[str, Any]:
    names = (*OPTIONS_OF_COUNTS, *OPTIONS_OF_PATIENTS)
    return {name: getattr(options, name) for name in names if is_given(options, name)}


def file_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("columns and codes").add_argument
    several = partial(add, action="append")
    several(
        "--time", metavar="COL", help="time to the event or to censoring; or one for each --event"
    )
    add("--start", metavar="COL", help="date of time 0; with --end it replaces --time, in days")
    several("--end", metavar="COL", help="date of the event or of censoring")
    several("--event", metavar="COL", help="the cause; or repeated, an indicator for each cause")
    several("--censored", metavar="CODE", help='a code for censored, "" for blank (default: 0)')
    add("--none-censored", action="store_true", help="every code is a cause")
    add("--status", metavar="COL", help="1 if the row's --event happened, and 0 if it did not")
    several("--pool", metavar="A,B=NAME", help="count these causes as one")
    add("--group", metavar="COL", help="the arm or group")
    add("--groups", nargs=2, metavar=("A", "B"), help="the two groups; A is the control")

    add = parser.add_argument_group(
        "what a row is (default: one patient, from time 0)"
    ).add_argument
    several = partial(add, action="append")
    several(
        "--where",
        metavar="CONDITION",
        help="use only these rows: COL=VALUE, or in quotes with !=, <, <=, > or >=",
    )
    several(
        "--id",
        metavar="COL",
        help="the patient, whose rows are joined; `none` if each row is another patient",
    )
    add("--entry", metavar="COL", help="time at which the row begins, on the scale of --time")
    add("--count", metavar="COL", help="the number of patients in a row")

    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--drop-incomplete",
        action="store_true",
        help="leave out and count patients with missing values",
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
    add(
        "--encoding",
        metavar="NAME",
        help="a text file's encoding, such as cp1252 (default: detected)",
    )
    add("--table", metavar="NAME", help="the sheet, R object or member, if several fit")


def file_arguments(options: Namespace) -> dict[str, Any]:
    if len(options.time or ()) > 1 and len(options.time) != len(options.event or ()):
        raise InputError("Give --time once, or once for each --event.")
    arguments = {name: getattr(options, name) for name in (*_PASSED_ON, "groups")}
    if options.none_censored:
        refuse(options, ["censored"], "contradicts --none-censored.")
    if options.none_censored or options.censored:
        arguments["censored"] = options.censored or []
    return {**arguments, "keep_labels": options.keep_label or ()}


def is_given(options: Namespace, name: str) -> bool:
    return getattr(options, name) is not None and getattr(options, name) is not False


def refuse(options: Namespace, names: Iterable[str], reason: str) -> None:
    for name in names:
        if is_given(options, name):
            raise InputError(f"--{name.removesuffix('_').replace('_', '-')} {reason}")
