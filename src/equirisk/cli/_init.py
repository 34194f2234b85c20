"""`equirisk init`."""

import os
import re
from argparse import Namespace
from pathlib import Path

from equirisk._bundled import bundled_folder
from equirisk._errors import InputError, suggestion
from equirisk._output import writable_path, write_text


def execute(options: Namespace) -> None:
    bundled = {
        file.stem: file
        for kind in ("jobs", "cluster_configs")
        for file in sorted(bundled_folder(kind).iterdir())
        if file.is_file() and file.suffix != ".py"
    }
    name = options.source or "study"
    if name not in bundled:
        raise InputError(f"Nothing bundled is called {name!r}. {suggestion(name, bundled)}")
    target = options.file or bundled[name].name
    copies = {Path(target): bundled[name]}
    for code in re.findall(r'"(\w+\.py):', bundled[name].read_text(encoding="utf-8")):
        copies[Path(target).parent / code] = bundled[name].with_name(code)
    for copy in copies:
        if os.path.lexists(copy):
            raise InputError(f"{copy} exists already. Give another file name or folder.")
    for copy, original in copies.items():
        write_text(writable_path(copy), original.read_text(encoding="utf-8"))
        print(f"Wrote {copy}.")
    if bundled[name].suffix == ".toml":
        print(f"Edit it, then check it with: equirisk run {target} --dry-run")
