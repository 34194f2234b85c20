"""Turn a ledger's records into the result's arrays, a bounded slab at a time."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import MESSAGES, WARNINGS

Slab = tuple[slice, ...]  # of (scenario, sample size, censoring, method, replicate)

SLAB_REPLICATES = 100_000  # at most
_FEW_REPLICATES = 500  # a slab for each slot would cost more in bookkeeping than it holds
# The result's name for a field of a record, and what it holds. Others keep their name.
VARIABLES = {
    "statistic": ("statistic", "estimated distance between the groups"),
    "p_value": ("p_value", "p-value; sequential where the bootstrap stopped early"),
    "rejected": ("rejected", "whether similarity was shown"),
    "draws": ("bootstrap_draws", "bootstrap draws used"),
    "untestable": ("was_untestable", "whether the data allowed no test, which then did not reject"),
    "error": ("error", "the failure's number in error_message, from 1; 0 for none"),
    WARNINGS: (WARNINGS, "the number of its warnings in warning_text, from 1; 0 for none"),
    "estimate": ("estimate", "a method's estimate"),
    "lower": ("lower", "its lower confidence limit"),
    "upper": ("upper", "its upper confidence limit"),
}


def variable(field: str) -> tuple[str, str]:
    return VARIABLES.get(field, (field, "a method's own number"))


class Slabs:
    """Where a replicate is missing or has failed, there is NaN, and so all types are floats."""

    def __init__(self, ledger: Ledger, shape: tuple[int, ...]) -> None:
        self._ledger, self.shape = ledger, shape
        self.messages = {
            field: np.array(sorted(texts)) for field, texts in ledger.messages.items() if texts
        }
        whole = ledger.is_complete and "error" not in self.messages
        self.types = {
            field: kind if whole or field == "untestable" else np.dtype(float)
            for field, kind in sorted(ledger.fields.items(), key=lambda item: _order(item[0]))
            if field not in MESSAGES
        }
        self.types |= dict.fromkeys(self.messages, np.dtype(np.int32))
        *_, censorings, methods, replicates = shape
        wide = (censorings, methods) if replicates < _FEW_REPLICATES else (1, 1)
        self.chunk = (1, 1, *wide, min(replicates, SLAB_REPLICATES))
        self.counts = {
            name: np.zeros(shape[:-1], np.int32)
            for name in ("completed", "rejected", "failed", "untestable", "warned")
        }

    def __iter__(self) -> Iterator[tuple[Slab, dict[str, NDArray[Any]]]]:
        """Read every slab once, and fill in `counts` on the way."""
        axes = (
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(self.shape, self.chunk, strict=True)
        )
        for slab in product(*axes):
            arrays = self.read(slab)
            flags = {
                "completed": ~np.isnan(arrays["p_value"]),
                "rejected": arrays["rejected"] == 1,
                "failed": arrays.get("error"),
                "untestable": arrays.get("untestable"),
                "warned": arrays.get(WARNINGS),
            }
            for name, values in flags.items():
                if values is not None:
                    self.counts[name][slab[:-1]] += np.count_nonzero(values, axis=-1)
            yield slab, arrays

    def read(self, slab: Slab) -> dict[str, NDArray[Any]]:
        *ranges, replicates = (range(n)[part] for n, part in zip(self.shape, slab, strict=True))
        shape = (*map(len, ranges), len(replicates))
        arrays = {
            field: np.full(shape, np.nan if kind.kind == "f" else 0, kind)
            for field, kind in self.types.items()
        }
        for place, labels in zip(np.ndindex(shape[:-1]), product(*ranges), strict=True):
            slot = int(np.ravel_multi_index(labels, self.shape[:-1]))
            for start, records in self._ledger.read(slot, replicates):
                first = start - replicates.start
                index = (*place, slice(first, first + len(records)))
                fields = set(records.dtype.names or ())
                for field in fields - MESSAGES.keys():
                    arrays[field][index] = records[field]
                for field in fields & self.messages.keys():
                    number = np.searchsorted(self.messages[field], records[field]) + 1
                    arrays[field][index] = np.where(records[field] == b"", 0, number)
        if "error" in self.messages:
            arrays["rejected"][arrays["error"] > 0] = np.nan
        return arrays


def _order(field: str) -> tuple[int, str]:
    """Blocks arrive in any order, and the result must not show it."""
    return [*VARIABLES, field].index(field), field
