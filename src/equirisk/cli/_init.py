"""`equirisk init`."""

import os
from argparse import Namespace

from equirisk._bundled import bundled_folder
from equirisk._errors import InputError, suggestion
from equirisk._output import writable_path, write_text


def execute(options: Namespace) -> None:
    bundled = {
        file.stem: file
        for kind in ("jobs", "cluster_configs")
        for file in sorted(bundled_folder(kind).iterdir())
    }
    name = options.source or "study"
    if name not in bundled:
        raise InputError(f"Nothing bundled is called {name!r}. {suggestion(name, bundled)}")
    target = options.file or bundled[name].name
    if os.path.lexists(target):
        raise InputError(f"{target} exists already. Give another file name.")
    write_text(writable_path(target), bundled[name].read_text(encoding="utf-8"))
    print(f"Wrote {target}.")
    if bundled[name].suffix == ".toml":
        print(f"Edit it, then check it with: equirisk run {target} --dry-run")
