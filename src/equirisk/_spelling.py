"""Name an option in a message as its reader would type it: in a shell, or in Python.

Messages are written with the command line's flags, and `respelled` turns those into arguments
unless a command is running. It recognises a number or a fixed choice after a flag. Any other value,
such as a column's name, cannot be told from the rest of the sentence, and goes through `option`.
"""

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass, replace
from typing import Any, TypeVar

_Worded = TypeVar("_Worded")

_on_command_line = ContextVar("on_command_line", default=False)

_SWITCHES = """all-pairs check-level compare-models drop-incomplete multi-state one-sided
    overwrite recompute""".split()
_WITH_VALUES = """accrual adjust alpha benefit bootstrap breaks cause censored censoring
    clustered-by contrast control-risk count covariate date-order decimal distance dropout encoding
    end entry event follow-up generator group groups id initial landmark lost margin method model
    pilot pool probabilities ratio reference sample-size seed size start status strata
    study-end table tau ticks time time-range time-unit times title true-difference true-ratio
    weights where""".split()
ARGUMENTS = {
    **{f"--{name}": name.replace("-", "_") for name in _WITH_VALUES},
    **{f"--{name}": f"{name.replace('-', '_')}=True" for name in _SWITCHES},
    "--from": "from_",
    "--cause-label": "cause_labels",
    "--group-label": "group_labels",
    "--keep-label": "keep_labels",
    "--none-censored": "censored=[]",
    "--groups A B": 'groups=["A", "B"]',
    "--pool A,B=NAME": 'pool={"NAME": ["A", "B"]}',
    '--censored ""': 'censored=""',
}
_KEYS_OF_A_JOB = {"method": "test", "from_": "from"}
_CHOICES = """calibrated dmy end gompertz intensity max mdy mean none nonparametric per_cause
    piecewise probability ratio tost weibull""".split()

_FLAGS = "|".join(map(re.escape, sorted(ARGUMENTS, key=len, reverse=True)))
_CHOICE = rf"(?:{'|'.join(_CHOICES)})\b"
_LEFT_ALONE = (
    r"\bequirisk (?:replay|run|test) .*",  # a command
    r"Traceback \([\s\S]*",
    r"(?<!\w)'[^'\n]*'(?!\w)",  # a user's label
    r'(?<!\w)"[^"\n]*"(?!\w)',
    r"`[^`\n]*`",  # an argument that `option` has spelled
)
_OPTION = (  # compiled on first use, since every command imports this module
    rf"{'|'.join(_LEFT_ALONE)}|(?<![\w-])(?P<flag>{_FLAGS})(?![\w-])"
    r"(?:[ =](?P<number>-?\d+(?:\.\d+)?(?:e[-+]\d+)?)\b"
    rf"| (?P<choices>{_CHOICE}(?:(?: \([^()]*\))? or {_CHOICE})*))?"
)
# The fields of results that hold sentences, or further results.
_WORDED_FIELDS = """aalen_johansen caveats comparisons conclusion notes problem tests text variants
    verdict warnings""".split()


@contextmanager
def on_command_line(is_so: bool = True) -> Iterator[None]:
    token = _on_command_line.set(is_so)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def option(flag: str, *values: object, besides: bool = False) -> str:
    """An option with its values. With `besides`, they are to join those that were given."""
    texts = [str(value) for value in values]
    if not _on_command_line.get():
        quoted = [json.dumps(text, ensure_ascii=False) for text in texts]
        listed = ", ".join(["...", *quoted] if besides else quoted)
        if besides or len(quoted) > 1:
            listed = f"[{listed}]"
        return f"`{ARGUMENTS[flag].removesuffix('=True')}={listed}`"
    if flag == "--groups":
        return shlex.join([flag, *texts])
    # After a space, a value that begins with a minus would be read as another flag.
    return " ".join(f"{flag}{'=' if t.startswith('-') else ' '}{shlex.quote(t)}" for t in texts)


def either(*, command_line: str, python: str) -> str:
    """For advice that differs by more than the spelling of an option."""
    return command_line if _on_command_line.get() else python


def respelled(worded: _Worded) -> _Worded:
    """A sentence, or a result with all its sentences, for whoever is reading."""
    return worded if _on_command_line.get() else _in_python(worded)


def with_keys_of_a_job(text: str) -> str:
    """A job has keys in place of flags, wherever it is run."""
    text = _in_python(text)
    for argument, key in _KEYS_OF_A_JOB.items():
        text = re.sub(rf"`{argument}(?=[=`])", f"`{key}", text)
    return text.replace("=True`", "=true`") if _on_command_line.get() else text


def _in_python(worded: Any) -> Any:
    if isinstance(worded, str):
        # Flags follow one another after a space, and arguments after a comma.
        return re.sub(_OPTION, _as_argument, worded).replace("` `", "`, `")
    if isinstance(worded, list | tuple):
        return type(worded)(map(_in_python, worded))
    if is_dataclass(worded) and not isinstance(worded, type):
        present = [name for name in _WORDED_FIELDS if hasattr(worded, name)]
        return replace(worded, **{name: _in_python(getattr(worded, name)) for name in present})
    return worded


def _as_argument(found: re.Match[str]) -> str:
    if found["flag"] is None:
        return found[0]
    argument = ARGUMENTS[found["flag"]]
    if "=" in argument:  # it takes no value, so what follows belongs to the sentence
        return f"`{argument}`{found[0].removeprefix(found['flag'])}"
    if found["number"]:
        return f"`{argument}={found['number']}`"
    if found["choices"]:
        return re.sub(r"(^| or )(\w+)", rf'\1`{argument}="\2"`', found["choices"])
    return f"`{argument}`"
