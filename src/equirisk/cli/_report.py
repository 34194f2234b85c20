"""`equirisk report`."""

from argparse import Namespace
from pathlib import Path

from equirisk._errors import InputError
from equirisk._output import writable_path
from equirisk.report._pages import write_report
from equirisk.study.store._open import open_result


def execute(options: Namespace) -> None:
    result = open_result(options.result)
    output = options.output or Path(options.result).with_suffix(".html")
    if writable_path(output) == Path(options.result).resolve():
        raise InputError("The report would replace the result. Choose another name with -o.")
    write_report(result, output, figures=options.figures, figure_format=options.figure_format)
    print(f"Report: {output}" + (f"\nFigures: {options.figures}" if options.figures else ""))
