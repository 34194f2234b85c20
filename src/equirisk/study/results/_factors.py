"""The options that a study sweeps, as the factors of a design."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from equirisk.study.job._dimensions import SWEPT
from equirisk.study.job._sweeps import value_text
from equirisk.study.results._grid import labels


@dataclass(frozen=True)
class Factor:
    name: str  # its coordinate's
    key: str  # as the job spells it
    dimension: str  # scenario or method
    texts: list[str]  # along that dimension; empty where a table does not sweep it
    is_numeric: bool

    @property
    def levels(self) -> list[str]:
        return [text for text in dict.fromkeys(self.texts) if text]


def factors(result: xr.Dataset, dimension: str | None = None) -> list[Factor]:
    """In the job's order, scenarios first. The result must have its whole grid."""
    found = []
    for name, values in result.coords.items():
        meaning = values.attrs.get("long_name", "")
        if meaning.startswith(SWEPT) and values.ndim == 1 and dimension in (None, values.dims[0]):
            is_numeric = values.dtype.kind == "f"
            texts = ["" if is_numeric and np.isnan(v) else value_text(v) for v in values.values]
            key = meaning.removeprefix(SWEPT)
            found.append(Factor(str(name), key, str(values.dims[0]), texts, is_numeric))
    return sorted((f for f in found if f.levels), key=lambda f: _order(f, result))


def labels_without(result: xr.Dataset, dimension: str, left_out: list[Factor]) -> list[str]:
    """The labels of scenarios or methods, less the parts that those factors give."""
    names = [f"{label}, " for label in labels(result, dimension)]
    for factor in left_out:
        if factor.dimension == dimension:
            parts = (f", {factor.key}={text}, " for text in factor.texts)
            names = [name.replace(part, ", ", 1) for name, part in zip(names, parts, strict=True)]
    return [name.removesuffix(", ") for name in names]


def _order(factor: Factor, result: xr.Dataset) -> tuple[bool, int, int]:
    """A file does not keep the order of its coordinates, but the labels show it."""
    first = next(place for place, text in enumerate(factor.texts) if text)
    label = labels(result, factor.dimension)[first]
    return factor.dimension != "scenario", first, label.find(f", {factor.key}=")
