"""Measure every performance figure in the docs: python benchmarks/run.py [PART ...]

It needs Linux and an otherwise idle machine, and takes about 13 minutes in all.
"""

import argparse

import commands
import kernel
import studies

PARTS = {
    "speed": kernel.speed,
    "scaling": kernel.scaling,
    "overhead": studies.overhead,
    "tenfold": studies.tenfold,
    "per-task": studies.per_task,
    "help": commands.help_text,
    "rows": commands.million_rows,
    "plan": commands.planning,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown: {', '.join(unknown)}")
    for name in chosen:
        PARTS[name]()
