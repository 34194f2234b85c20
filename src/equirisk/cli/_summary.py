"""`equirisk summary`."""

from argparse import Namespace

from equirisk.report._study_tables import summary_table
from equirisk.study.store._open import open_result


def execute(options: Namespace) -> None:
    print(summary_table(open_result(options.result), options.format))
