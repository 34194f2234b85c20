"""Write the tables of reference/question.md from the source: python docs/make_options_table.py"""

import re
from pathlib import Path

from equirisk._errors import InputError
from equirisk.core._compatibility import CONFLICTS, FEATURES, refuse_unserved
from equirisk.core._registry import find_method, method_names
from equirisk.custom._method import OwnMethod

PAGE = Path(__file__).parent / "reference" / "question.md"
FIRST = ["nonparametric", "calibrated", "probability"]


def words(feature: str) -> str:
    return re.sub(r"--[a-z-]+( end| mean| ratio)?", r"`\g<0>`", FEATURES[feature].words)


def cell(serves: frozenset[str], feature: str) -> str:
    for answer, asked in (("yes", {feature}), ("with `--model`", {feature, "model"})):
        try:
            refuse_unserved("", serves, asked, {})
        except InputError:
            continue
        return answer
    return "no"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def page() -> str:
    """The page with its two tables brought up to date."""
    names = dict.fromkeys([*FIRST, *method_names()])
    methods = {f"`{name}`": find_method(name).serves for name in names}
    methods["your own"] = OwnMethod.serves
    served = [[words(f), *(cell(serves, f) for serves in methods.values())] for f in FEATURES]
    conflicts = [[words(c.feature), ", ".join(map(words, c.others)), c.reason] for c in CONFLICTS]
    tables = iter(
        [table(["asked for", *methods], served), table(["asked for", "not with", "why"], conflicts)]
    )
    text = PAGE.read_text(encoding="utf-8")
    return re.sub(r"^\| asked for.*(\n\|.*)*", lambda _: next(tables), text, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
