"""Every command's arguments. This uses argparse alone, so that `--help` answers at once."""

from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable
from typing import Any, NoReturn

from equirisk._version import __version__
from equirisk.cli._options import file_options, label_options, method_options
from equirisk.cli._plan_options import plan_options
from equirisk.cli._values import inches, margin, numbers, positive, shard


class _Once(Action):
    """Store a value. argparse's own action lets a repeated option drop the earlier one."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, values: Any, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("_given", {})
        if given.setdefault(self.dest, values) != values:
            parser.error(f"{flag} is given twice, with different values; keep one")
        setattr(namespace, self.dest, values)


class _Parser(ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.formatter_class = RawDescriptionHelpFormatter  # so that examples keep their lines
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See `{self.prog} --help`.\n")


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="equirisk",
        description="Show that groups of patients have similar competing-risks outcomes\n"
        "(equivalence or non-inferiority), plan such a trial, and run the simulation\n"
        "studies behind that question.",
        epilog="`equirisk COMMAND --help` lists a command's options.\n\n"
        "Exit codes: 0 done, 2 bad input, 1 other failure, 130 interrupted.",
        allow_abbrev=False,  # an abbreviation would break when a later release adds a flag
    )
    parser.add_argument("--version", action="version", version=f"equirisk {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (define, purpose) in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        define(commands.add_parser(name, help=purpose, description=description, allow_abbrev=False))
    return parser


def _where_to_compute(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("where to compute (default: this machine)")
    add = group.add_argument
    add(
        "--workers",
        type=positive,
        metavar="N",
        help="the most processes to use (default: one for each core)",
    )
    add("--cluster", metavar="NAME|FILE", help="Dask YAML file, or local, slurm or slurm_short")
    add("--jobs", type=positive, metavar="N", help="batch jobs to keep running (default: 1)")
    add("--no-tls", action="store_true", help="let batch workers connect without certificates")
    add("--scheduler", metavar="ADDRESS|FILE", help="join a running Dask cluster")


def _run(parser: ArgumentParser) -> None:
    parser.epilog = """Example, which shows what the job would do:
  equirisk run quick --dry-run"""
    add = parser.add_argument
    add("job", metavar="JOB", help="a job file, or a bundled job such as quick or paper")
    add("-o", "--output", metavar="FILE.nc", help="the result (default: the job's name, here)")
    add("--replicates", type=positive, metavar="N", help="replace the job's number of replicates")
    add("--overwrite", action="store_true", help="replace a result that this job would not keep")
    add(
        "--recompute",
        nargs="?",
        action="append",
        metavar="METHOD",
        help="discard the stored work of this method, or of all; repeat it for several",
    )
    add("--dry-run", action="store_true", help="show the cells, the cost and any job script")
    add(
        "--shard",
        type=shard,
        metavar="I[/N]",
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
        help="how to print the rates (default: table)",
    )


def _replay(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="JOB|FILE.nc", help="a job, or the output of a run")
    add("--replicate", type=int, required=True, metavar="I", help="its number, from 0")
    add("--scenario", metavar="NAME", help="its scenario, if the study has several")
    add("--sample-size", metavar="N1xN2", help="its size, if the study has several")
    add("--censoring", metavar="C", help="its censoring, if the study has several")
    add("--method", metavar="NAME", help="the method to show (default: all)")
    add("--replicates", type=positive, metavar="N", help="if `run` was given this option")
    add("--export", metavar="FILE.csv", help="write its patients, for `equirisk test`")


def _init(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="where to write it (default: study.toml)")
    add(
        "--from",
        dest="source",
        metavar="NAME",
        help="copy a bundled job or cluster file instead, such as paper, custom, slurm or driver",
    )


def _test(parser: ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s DATA --time COL --event COL --group COL --tau T [--margin E] [options]\n"
        "       %(prog)s --n N1 N2 --counts D1 D2 --exposure E1 E2 --tau T [options]"
    )
    parser.epilog = """Example, on simulated patients that come with equirisk:
  equirisk test example --time days --event outcome --censored censored \\
      --group arm --tau 90 --margin 0.08 --method nonparametric"""
    add = parser.add_argument
    add(
        "data",
        nargs="?",
        metavar="DATA",
        help="CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet, also zipped; `example` is a "
        "bundled simulated data set",
    )
    add("--tau", type=float, required=True, metavar="T", help="compare the groups from 0 to T")
    add(
        "--margin",
        type=margin,
        action="append",
        default=[],
        metavar="E",
        help="the smallest difference that matters; repeat for several (default: find the "
        "smallest that shows similarity)",
    )
    add("--follow-up", type=float, metavar="T", help="censor everyone at T")
    add("--times", type=numbers, metavar="T1,T2", help="the times in the tables (default: tau)")
    add(
        "--lost",
        action="append",
        metavar="CODE",
        help="a code for censored that means lost to follow-up, for the tipping point of "
        "--one-sided (default: all)",
    )
    add("--seed", type=int, metavar="S", help="for a bootstrap (default: a new one, reported)")
    add(
        "--censoring",
        metavar="C",
        help="for tests with constant hazards: adm(T) if follow-up ends at T, exp for drop-out, "
        "exp+adm(T) for both, or none (default: detected)",
    )
    add("--check-level", action="store_true", help="simulate the type I error for data like these")
    add("--compare-models", action="store_true", help="show how well each --model fits")
    file_options(parser)
    method_options(parser, bootstrap=10_000)
    add = parser.add_argument_group("counts instead of DATA, one value for each group").add_argument
    add("--n", nargs=2, type=int, metavar=("N1", "N2"), help="patients")
    add(
        "--counts",
        nargs=2,
        type=numbers,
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

    _test_output(parser)


def _test_output(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of text")
    add(
        "--export",
        action="append",
        metavar="FILE",
        help="write the tables of risks and contrasts as .csv, .tex or .docx; repeat for several",
    )
    add("--plot", metavar="FILE", help="draw the curves and their contrasts: PNG, PDF or SVG")
    add("--forest", metavar="FILE", help="draw the intervals against the margin: PNG, PDF or SVG")
    add("--report", metavar="FILE.html", help="write one self-contained page")
    add("--title", metavar="TEXT", help='a title in place of the verdict; "" for none')
    add("--size", type=inches, metavar="WxH", help="the figure's size in inches, as in 7x5")
    add("--ticks", type=numbers, metavar="T1,T2", help="times to mark with numbers at risk")
    label_options(add)


def _plan(parser: ArgumentParser) -> None:
    plan_options(parser)
    _where_to_compute(parser)


def _report(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="FILE.nc", help="the output of a run, finished or not")
    add("-o", "--output", metavar="FILE.html", help="the page (default: beside the result)")
    add("--figures", metavar="FOLDER", help="also save each figure there")
    add(
        "--figure-format",
        choices=["pdf", "png", "svg"],
        default="pdf",
        help="the format of those files (default: pdf)",
    )


_COMMANDS: dict[str, tuple[Callable[[ArgumentParser], None], str]] = {
    "test": (_test, "test equivalence or non-inferiority in your data"),
    "plan": (_plan, "find a trial's sample size, or its power"),
    "init": (_init, "write a commented job file to start from"),
    "run": (_run, "run a simulation study, or resume or extend one"),
    "summary": (_summary, "print a study's rejection rates"),
    "report": (_report, "write a study's figures and tables as one HTML page"),
    "replay": (_replay, "run one replicate again and show its data, fits and bootstrap"),
}
