"""The arguments of `equirisk plan`."""

from argparse import ArgumentParser
from functools import partial

from equirisk.cli._options import file_options, label_options, method_options
from equirisk.cli._values import margin, numbers, positive, sizes


def plan_options(parser: ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s (--probabilities P1 P2 | --intensities A1 A2 | --pilot DATA |\n"
        "                     --generator FILE.py:NAME) --tau T --margin E [options]"
    )
    parser.epilog = """\
Repeat --margin, --control-risk, --true-difference, --true-ratio or --dropout to
plan every combination of their values. The first of each makes the main plan.

Example, for non-inferiority in the first of two causes:
  equirisk plan --probabilities 0.15,0.10 0.15,0.10 --tau 24 --margin 0.08 \\
      --one-sided --cause 1 --distance end --dropout 0.1 --replicates 2000"""
    add = parser.add_argument
    add("--tau", type=float, required=True, metavar="T", help="compare the groups from 0 to T")
    add(
        "--margin",
        type=margin,
        action="append",
        required=True,
        metavar="E",
        help="the smallest difference that matters; repeat for several",
    )
    add("--power", type=float, metavar="P", help="the target (default: 0.8)")
    add(
        "--ratio",
        type=float,
        metavar="R",
        help="size of each further group over that of the first (default: 1)",
    )
    add("--sample-size", type=sizes, metavar="N|N1xN2", help="find the power at this size instead")
    _truth_options(parser)
    _follow_up_options(parser)
    method_options(parser, bootstrap=1000)
    _simulation_options(parser)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of text")
    add("--plot", metavar="FILE", help="draw the power against the size: PNG, PDF or SVG")
    add("--report", metavar="FILE.html", help="write one page, with a paragraph for the protocol")
    label_options(add)
    file_options(parser)


def _truth_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what you expect (the first group is the control)")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--probabilities",
        nargs="+",
        type=numbers,
        metavar="P",
        help="each group's probabilities at tau by cause, as in 0.15,0.10 0.12,0.11",
    )
    add(
        "--intensities",
        nargs="+",
        type=numbers,
        metavar="A",
        help="each group's intensities by cause, as in 0.002,0.0013 0.0011,0.0019",
    )
    add("--pilot", metavar="DATA", help="patients to resample; see 'columns and codes' below")
    add("--generator", metavar="FILE.py:NAME", help="a function that makes patients, as in a job")
    several = partial(group.add_argument, type=margin, action="append")
    several("--control-risk", metavar="P", help="set the control's risk of the tested cause at tau")
    several(
        "--true-difference",
        metavar="D",
        help="with --pilot: the other groups' risk at tau is the control's plus D",
    )
    several("--true-ratio", metavar="R", help="the same, but the control's times R")


def _follow_up_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("follow-up (default: everyone up to tau)").add_argument
    add("--accrual", type=float, metavar="T", help="recruit evenly over this time")
    add("--study-end", type=float, metavar="T", help="analyse this long after the first entry")
    add(
        "--dropout",
        type=margin,
        action="append",
        metavar="P|P1,P2",
        help="the share that would be lost by tau if nothing else happened",
    )
    add("--follow-up", type=float, metavar="T", help="censor everyone at T")
    add("--censoring", metavar="C", help="a scheme as in a job, such as exp(0.002)+adm(90)")


def _simulation_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the simulation").add_argument
    add(
        "--replicates",
        type=positive,
        metavar="N",
        help="trials behind the reported power (default: 20000; 4000 with a generator, states, "
        "weights, covariates or clusters; 1000 with a --model)",
    )
    add(
        "--decision-risk",
        type=float,
        metavar="R",
        help="stop bootstraps that are settled but for this chance",
    )
    add("--seed", type=int, default=0, metavar="S", help="of the simulation (default: 0)")
