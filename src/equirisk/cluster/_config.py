"""Read a cluster configuration: ordinary Dask YAML, given as a file or a bundled name."""

import shutil
import warnings
from dataclasses import dataclass
from typing import Any

import dask
import yaml

from equirisk._bundled import locate
from equirisk._errors import InputError, listing, suggestion
from equirisk._text import read_settings_text, refuse_undecoded
from equirisk.cluster._jobqueue import JOB_CLASSES


@dataclass(frozen=True)
class ClusterConfig:
    name: str
    settings: dict[str, Any]
    back_end: str | None  # None runs on this machine


class _Loader(yaml.SafeLoader):  # type: ignore[misc]
    """YAML reads a bare 12:00:00 as the number 43200, which SLURM would take as minutes."""

    def construct_yaml_int(self, node: Any) -> Any:
        return node.value if ":" in node.value else super().construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)


def load_config(name: str) -> ClusterConfig:
    path = locate(name, "cluster_configs", ".yaml")
    try:
        settings = yaml.load(read_settings_text(path), _Loader)
    except yaml.YAMLError as error:
        raise InputError(f"{name} is not valid YAML: {' '.join(str(error).split())}") from None
    refuse_undecoded(settings, path)
    if not isinstance(settings, dict) or not {"jobqueue", "distributed"} & set(settings):
        raise InputError(
            f"{name} is not a Dask configuration. It needs a `jobqueue:` section such as "
            "`jobqueue: {slurm: {cores: 8, memory: 8GB}}`."
        )
    for key in set(settings) - {"distributed"}:
        if hint := _near(str(key), ["jobqueue"]):
            raise InputError(f"{name}: unknown section {key!r}. {hint}")
    if "jobqueue" not in settings:
        return ClusterConfig(name, settings, None)
    back_end = _choose_back_end(name, settings["jobqueue"])
    section = settings["jobqueue"][back_end]
    known = next(d["jobqueue"][back_end] for d in dask.config.defaults if "jobqueue" in d)
    for key in section:
        if str(key).replace("_", "-") not in known:
            message = (
                f"{name}: dask-jobqueue ignores the key {key!r}. {suggestion(str(key), known)}"
            )
            warnings.warn(message, stacklevel=2)
    return ClusterConfig(name, {**settings, "jobqueue": {back_end: section}}, back_end)


def _near(word: str, known: list[str]) -> str:
    hint = suggestion(word, known)
    return hint if word not in known and hint.startswith("Did") else ""


def _choose_back_end(name: str, sections: object) -> str:
    """Take the one back end that the file fills in; of several, the one installed here."""
    named = sections if isinstance(sections, dict) else {}
    found = [key for key in JOB_CLASSES if isinstance(named.get(key), dict)]
    if not found:
        raise InputError(f"{name}: `jobqueue:` needs a section named {listing(JOB_CLASSES)}.")
    found = [key for key in found if named[key].get("cores")] or found
    installed = [key for key in found if shutil.which(JOB_CLASSES[key].submit_command.split()[0])]
    found = installed or found
    if len(found) > 1 and "slurm" not in installed:  # SLURM sites often imitate qsub as well
        raise InputError(f"{name} configures {listing(found)}. Keep the one to use.")
    return str(found[0])
