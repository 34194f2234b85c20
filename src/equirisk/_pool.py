"""What the study runner needs from a cluster; the two layers share nothing else."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Pool:
    client: "Client"
    tend: Callable[[int], str] = lambda finished: ""
    """Called about once a second with the number of finished tasks. It replaces lost workers,
    returns a line on their state, and raises `RunError` when waiting is pointless."""
    longest_task: float = math.inf
    """In seconds: well below the time for which a worker lives."""


Connect = Callable[[], AbstractContextManager[Pool]]
