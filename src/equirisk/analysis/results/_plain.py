"""A result as plain Python data, ready for JSON."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """Fields that are private, or too bulky for a repr, are left out; JSON has no NaN."""
    if is_dataclass(value):
        shown = (f.name for f in fields(value) if f.repr and not f.name.startswith("_"))
        return {name: plain(getattr(value, name)) for name in shown}
    if isinstance(value, tuple | list):
        return list(map(plain, value))
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value.tolist() if isinstance(value, np.ndarray) else value
