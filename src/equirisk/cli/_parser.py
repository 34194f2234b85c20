"""Every command's arguments. This uses argparse alone, so that `--help` answers at once."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from typing import NoReturn

from equirisk._version import __version__


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See `{self.prog} --help`.\n")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="equirisk",
        description="Show that two patient groups have similar competing-risks outcomes, and run "
        "the simulation studies behind that question.",
        epilog="Exit codes: 0 done, 2 bad input, 1 other failure, 130 interrupted.",
        allow_abbrev=False,  # an abbreviation would break when a later release adds a flag
    )
    parser.add_argument("--version", action="version", version=f"equirisk {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (define, purpose) in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        define(commands.add_parser(name, help=purpose, description=description, allow_abbrev=False))
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(
            f"expected a number, or several with commas, not {text!r}"
        ) from None


def _margin(text: str) -> float | list[float]:
    numbers = _numbers(text)
    return numbers[0] if len(numbers) == 1 else numbers


def _sizes(text: str) -> int | list[int]:
    return [_positive(part) for part in text.split("x", 1)] if "x" in text else _positive(text)


def _shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count) <= 1_000_000):
        raise ArgumentTypeError(f"expected I/N with I from 0 to N - 1, as in 0/8, not {text!r}")
    return int(index), int(count)


def _where_to_compute(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("where to compute (default: this machine)")
    add = group.add_argument
    add("--workers", type=_positive, metavar="N", help="local processes (default: one a core)")
    add("--cluster", metavar="NAME|FILE", help="Dask YAML file, or local, slurm or slurm_short")
    add("--jobs", type=_positive, metavar="N", help="batch jobs to keep running (default: 1)")
    add("--no-tls", action="store_true", help="let batch workers connect without certificates")
    add("--scheduler", metavar="ADDRESS|FILE", help="join a running Dask cluster")


def _run(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("job", metavar="JOB", help="a job file, or a bundled job such as quick or paper")
    add("-o", "--output", metavar="FILE.nc", help="the result (default: the job's name, here)")
    add("--replicates", type=_positive, metavar="N", help="replace the job's number of replicates")
    add("--overwrite", action="store_true", help="replace the result of a different job")
    add("--dry-run", action="store_true", help="show the cells, the cost and any job script")
    add(
        "--shard",
        type=_shard,
        metavar="I/N",
        help="compute share I (from 0) of N; a plain run then assembles the result",
    )
    _where_to_compute(parser)


def _summary(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="FILE.nc", help="the output of a run, finished or not")
    add(
        "--format",
        choices=["table", "csv", "markdown", "latex"],
        default="table",
        help="default: table",
    )


def _replay(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="JOB|FILE.nc", help="a job, or the output of a run")
    add("--replicate", type=int, required=True, metavar="I", help="its number, from 0")
    add("--scenario", metavar="NAME", help="needed if the study has several")
    add("--sample-size", metavar="N1xN2", help="needed if the study has several")
    add("--censoring", metavar="C", help="needed if the study has several")
    add("--method", metavar="NAME", help="default: every method")


def _init(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="where to write it (default: study.toml)")
    add(
        "--from",
        dest="source",
        metavar="NAME",
        help="copy a bundled job or cluster file instead, such as paper, slurm or driver",
    )


def _test(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "data",
        nargs="?",
        metavar="DATA",
        help="one row a patient: CSV, TSV, xlsx, Stata, SPSS, SAS, RData or rds; `example` is a "
        "bundled simulated data set",
    )
    add("--tau", type=float, required=True, metavar="T", help="compare the groups from 0 to T")
    add(
        "--margin",
        type=_margin,
        action="append",
        default=[],
        metavar="E",
        help="the smallest difference that matters; repeat for several (default: find the "
        "smallest that shows similarity)",
    )
    _test_settings(parser, bootstrap=10_000)
    add("--seed", type=int, metavar="S", help="default: a new one, which is reported")
    add("--censoring", metavar="C", help="adm(T), exp, exp+adm(T) or none (default: detected)")
    add("--check-level", action="store_true", help="simulate the type I error for data like these")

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
    add("--follow-up", type=float, metavar="T", help="censor everyone at T")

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

    add = parser.add_argument_group("counts instead of DATA, one value for each group").add_argument
    add("--n", nargs=2, type=int, metavar=("N1", "N2"), help="patients")
    add(
        "--counts",
        nargs=2,
        type=_numbers,
        metavar=("D1", "D2"),
        help="events by cause, as in 17,18,6",
    )
    add("--exposure", nargs=2, type=float, metavar=("E1", "E2"), help="total time at risk")
    add(
        "--dropouts",
        nargs=2,
        type=int,
        metavar=("C1", "C2"),
        help="censored before the end, for exp+adm",
    )

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of text")
    add(
        "--plot",
        metavar="FILE",
        help="draw the fit, the gaps and the p-value curve: PNG, PDF or SVG",
    )
    add("--report", metavar="FILE.html", help="write one self-contained page")


def _plan(parser: ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--intensities",
        nargs=2,
        type=_numbers,
        metavar=("A1", "A2"),
        help="each group's intensities by cause, as in 0.002,0.0013 0.0011,0.0019",
    )
    add(
        "--probabilities",
        nargs=2,
        type=_numbers,
        metavar=("P1", "P2"),
        help="each group's probabilities at tau by cause, as in 0.15,0.10 0.12,0.11",
    )
    add = parser.add_argument
    add("--tau", type=float, required=True, metavar="T", help="compare the groups from 0 to T")
    add(
        "--margin",
        type=_margin,
        required=True,
        metavar="E",
        help="the smallest difference that matters",
    )
    add("--censoring", metavar="C", help="as in exp(0.002)+adm(90) (default: adm(tau))")
    add("--power", type=float, metavar="P", help="the target (default: 0.8)")
    add(
        "--ratio", type=float, metavar="R", help="size of group 2 over size of group 1 (default: 1)"
    )
    add("--sample-size", type=_sizes, metavar="N|N1xN2", help="find the power at this size instead")
    _test_settings(parser, bootstrap=1000)
    add(
        "--replicates",
        type=_positive,
        default=20_000,
        metavar="N",
        help="data sets behind the reported power (default: 20000)",
    )
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add("--json", action="store_true", help="print JSON instead of text")
    _where_to_compute(parser)


def _report(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="FILE.nc", help="the output of a run, finished or not")
    add("-o", "--output", metavar="FILE.html", help="default: beside the result")
    add("--figures", metavar="FOLDER", help="also save each figure there")
    add("--figure-format", choices=["pdf", "png", "svg"], default="pdf", help="default: pdf")


def _test_settings(parser: ArgumentParser, bootstrap: int) -> None:
    add = parser.add_argument
    add(
        "--method",
        default="probability",
        metavar="M",
        help="probability (default), intensity, per_cause or tost",
    )
    add("--alpha", type=float, default=0.05, metavar="A", help="the level (default: 0.05)")
    add(
        "--bootstrap",
        type=_positive,
        default=bootstrap,
        metavar="B",
        help=f"draws (default: {bootstrap})",
    )


_COMMANDS: dict[str, tuple[Callable[[ArgumentParser], None], str]] = {
    "test": (_test, "test the similarity of two groups in your data"),
    "plan": (_plan, "find the sample size for a similarity test, or its power"),
    "init": (_init, "write a commented job file to start from"),
    "run": (_run, "run a simulation study, or resume or extend one"),
    "summary": (_summary, "print a study's rejection rates"),
    "report": (_report, "write a study's figures and tables as one HTML page"),
    "replay": (_replay, "run one replicate again and show its data, fits and bootstrap"),
}
