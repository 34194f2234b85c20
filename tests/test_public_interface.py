import pkgutil
import re

import equirisk
from equirisk.cli._parser import _COMMANDS, build_parser

from support import PROJECT

MANUAL = "\n".join(path.read_text(encoding="utf-8") for path in (PROJECT / "docs").rglob("*.md"))


def test_the_documented_names_are_the_public_ones():
    page = (PROJECT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    documented = {"__version__", *re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)}
    assert documented == set(equirisk.__all__) == set(dir(equirisk))
    assert all(getattr(equirisk, name).__doc__ for name in equirisk.__all__)


def test_every_module_is_marked_private():
    modules = pkgutil.walk_packages(equirisk.__path__, "equirisk.")
    assert [m.name for m in modules if not m.ispkg and "._" not in m.name] == []


def test_every_option_is_in_the_manual(cli):
    assert all(command in build_parser().format_help() for command in _COMMANDS)
    helps = "".join(cli(command, "--help").out for command in _COMMANDS)
    options = set(re.findall(r"(?<![\w-])--[a-z][a-z-]+[a-z]", helps)) - {"--help"}
    assert len(options) > 40
    assert {option for option in options if option not in MANUAL} == set()
