"""Let `.sel(method="probability")` pick a method on a result.

xarray keeps that keyword for inexact matching: beside other labels it raises an error, and alone
it silently selects nothing. These subclasses differ from xarray's classes in this alone.
"""

from typing import Any, Self

import xarray as xr

_INEXACT = (None, "nearest", "pad", "ffill", "backfill", "bfill")


class _SelectsMethod:
    __slots__ = ()

    def sel(self: Any, indexers: Any = None, method: Any = None, *args: Any, **labels: Any) -> Any:
        select = super().sel  # type: ignore[misc]
        if "method" not in self.dims or (isinstance(method, str | None) and method in _INEXACT):
            return select(indexers, method, *args, **labels)
        drop = labels.get("drop", False)
        return select({"method": method}, drop=drop).sel(indexers, None, *args, **labels)


class ResultArray(_SelectsMethod, xr.DataArray):
    __slots__ = ()


class ResultDataset(_SelectsMethod, xr.Dataset):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if isinstance(item, xr.DataArray):
            item.__class__ = ResultArray  # not a copy: writing to it must reach the Dataset
        return item

    @classmethod
    def of(cls, dataset: xr.Dataset) -> Self:
        return cls(dataset.data_vars, dataset.coords, dataset.attrs)
