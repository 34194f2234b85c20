"""Run the code on a page of the manual, and check what it prints.

The tests do so for every page. To draw a guide's figures again: python docs/examples.py PAGE.md
CONTRIBUTING.md says what each kind of block means.
"""

import contextlib
import doctest
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import equirisk

DOCS = Path(__file__).parent
FIRST_GUIDE = DOCS / "guides" / "equivalence.md"  # its first R block saves the public data
PUBLIC_DATA = "survival.RData"
INSTALLING = "python3 -m venv"  # `.ci/run` runs the commands that begin so

_BLOCK = re.compile(r"(?:`(\w+\.\w+)`:\n\n)?^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    file: str | None  # under which the text tells the reader to save it


def blocks(page: Path) -> list[Block]:
    """Blocks of R that follow one another are one session, and so one block."""
    found: list[Block] = []
    for file, language, code in _BLOCK.findall(page.read_text(encoding="utf-8")):
        if found and found[-1].language == language == "r":
            found[-1] = replace(found[-1], code=found[-1].code + code)
        else:
            is_saved = file and language in ("python", "toml", "yaml")
            found.append(Block(language, code, file if is_saved else None))
    return found


def figures(page: Path) -> list[Path]:
    links = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8"), re.DOTALL)
    return [page.parent / link for link in links]


def drawn(folder: Path) -> dict[str, Path]:
    """The figures that a page has left in its folder, by name."""
    return {path.name: path for path in (*folder.glob("*.png"), *folder.glob("figures/*.png"))}


def has_drawn_its_figures(page: Path, folder: Path) -> bool:
    shown = {figure.name for figure in figures(page)}
    return bool(shown) and shown <= drawn(folder).keys()


def save_public_data(folder: Path) -> None:
    with contextlib.chdir(folder):
        _run_r(next(block.code for block in blocks(FIRST_GUIDE) if block.language == "r"))


def run_page(page: Path, folder: Path) -> None:
    """Follow the page in this folder."""
    names: dict[str, Any] = {}
    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", equirisk.AssumptionWarning)
        # The reader is taken to be in a clone of the repository, as after the README's commands.
        Path(".venv").symlink_to(sys.prefix)
        Path("benchmarks").symlink_to(DOCS.parent.resolve() / "benchmarks")
        for block in blocks(page):
            _run_block(block, names)


def _run_block(block: Block, names: dict[str, Any]) -> None:
    if block.file:
        Path(block.file).write_text(block.code, encoding="utf-8")
        if block.language == "toml":
            names["_job"] = Path(block.file)
            equirisk.Study.load(block.file)
    elif block.language == "toml":  # a further part of the last job
        with names["_job"].open("a", encoding="utf-8") as job:
            job.write(f"\n{block.code}")
        equirisk.Study.load(names["_job"])
    elif block.language == "sh":
        if not block.code.startswith(INSTALLING):
            _run(["bash", "-e", "-c", block.code])
    elif block.language == "console":
        for example in re.split(r"^\$ ", block.code.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
            command, *shown = example.splitlines()
            exit_code = 2 if shown and shown[0].startswith("Error:") else 0
            _require_shown(shown, _run(["bash", "-e", "-c", command], exit_code))
    elif block.language == "python":
        exec(block.code, names)
    elif block.language == "pycon":
        _run_doctest(block.code, names)
    elif block.language == "r":
        _run_r(block.code)
    elif block.language != "{eval-rst}":  # building the site runs that
        raise AssertionError(f"Nothing runs a block of {block.language!r}.")


def _run_doctest(code: str, names: dict[str, Any]) -> None:
    test, report = doctest.DocTestParser().get_doctest(code, names, "the manual", None, 0), []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    names.update(test.globs)


def _run_r(code: str) -> None:
    Path("example.R").write_text(code, encoding="utf-8")
    printed = _run([rscript() if "reticulate" in code else "Rscript", "example.R"])
    _require_shown(re.findall(r"^#> ?(.*)", code, re.MULTILINE), printed)


def rscript() -> str:
    """Debian's reticulate is too old for NumPy 2, so another R can be named for it."""
    return os.environ.get("EQUIRISK_RETICULATE_RSCRIPT", "Rscript")


def _run(command: list[str], exit_code: int = 0) -> str:
    """As in an activated environment, and with both streams in one, as in a terminal."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path}
    streams: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(command, env=environment, text=True, timeout=600, **streams)
    assert done.returncode == exit_code, f"{command[-1]}\n{done.stdout}"
    return done.stdout


def _require_shown(shown: list[str], printed: str) -> None:
    """The lines must come in this order. Where the page has "...", any may lie between."""
    pattern = ""
    for line in shown:
        if line == "...":
            pattern += r"(?:.*\n)*?"
        elif line.endswith(" ..."):
            pattern += re.escape(line.removesuffix("...")) + r".*\n"
        else:
            pattern += re.escape(line.rstrip()) + r" *\n"
    if not re.search(f"^{pattern}", f"{printed}\n", re.MULTILINE):
        expected = "\n".join(shown)
        raise AssertionError(f"The manual shows\n{expected}\n\nbut the output is\n{printed}")


def _draw_figures(page: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        save_public_data(Path(name))
        run_page(page, Path(name))
        for figure in figures(page):
            shutil.copy(drawn(Path(name))[figure.name], figure)


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        _draw_figures(Path(argument).resolve())
