"""Measure every performance figure in the docs: python benchmarks/run.py [PART ...]

It needs Linux, R with cmprsk, mets and riskRegression, 40 GB of temporary space and an
otherwise idle machine.
"""

import argparse

import commands
import kernel
import many_workers
import memory
import other_tests
import replicates
import shards
import start
import studies

PARTS = {
    "speed": kernel.speed,
    "scaling": kernel.scaling,
    "replicates": replicates.beside_earlier_commits,
    "adjusted": replicates.adjusted_beside_r,
    "nonparametric": other_tests.nonparametric,
    "weibull": other_tests.weibull,
    "pathways": other_tests.pathways,
    "trials": other_tests.trials,
    "confounders": other_tests.confounders,
    "jobs": studies.jobs,
    "release": studies.against_release,
    "own-code": studies.own_code,
    "start": start.small_work,
    "larger": start.larger_work,
    "workers": many_workers.busy,
    "shards": shards.arrays,
    "memory": memory.tenfold,
    "limit": memory.limit,
    "help": commands.help_text,
    "rows": commands.million_rows,
    "weights": commands.weighted_million,
    "plan": commands.planning,
    "plan-release": studies.plans_against_release,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown: {', '.join(unknown)}")
    for name in chosen:
        PARTS[name]()
