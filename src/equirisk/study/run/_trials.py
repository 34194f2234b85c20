"""Try a user's code on a replicate before a cluster starts, and warn of what that shows."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from equirisk.custom._code import Code
from equirisk.custom._host import Host, HostEndedError
from equirisk.study.job._layout import Layout
from equirisk.study.run._backlog import Backlog, piece_of
from equirisk.study.run._comparison import ANSWER, differences
from equirisk.study.run._piece import Piece
from equirisk.study.run._probes import load_functions, patients_digest, unhashed_modules
from equirisk.study.run._slow_calls import slow_call_text
from equirisk.study.run._task import Done, Task

_REPEAT_BELOW_SECONDS = 5.0
_RELOAD_BELOW_SECONDS = 30.0
_NEEDED_IN_A_HOST = ("equirisk.study.run._probes", "pandas")
SEEDING = (
    "Take all random numbers from `rng`, and seed other programs from it. If they cannot be "
    "seeded, set repeatable = false in the job."
)


class Trials:
    """A slot is one method in one cell, counted as the layout's fingerprints are."""

    def __init__(self, layout: Layout, host: Host, report: Callable[[str], None]) -> None:
        self._layout, self._host, self._report = layout, host, report
        self._methods = list(layout.procedures)
        self._slots = {fingerprint: slot for slot, fingerprint in enumerate(layout.fingerprints)}
        self._loaded: set[Code] = set()

    def try_new_work(self, backlog: Backlog) -> None:
        """Run each function on one replicate and time it; if that is quick, run it again."""
        tried = set[Code]()
        for piece in backlog.pieces:
            if not set(piece.codes) - tried:
                continue
            tried.update(piece.codes)
            self._host.prepare_restart(_NEEDED_IN_A_HOST)  # for the second run
            started = time.monotonic()
            first = self.run(piece[:1])
            backlog.measure(first)
            self._warn_of_unhashed_modules(piece)
            with_loading = time.monotonic() - started
            if first.seconds < _REPEAT_BELOW_SECONDS and with_loading < _RELOAD_BELOW_SECONDS:
                self._try_as_another_worker(piece[:1], first)

    def run(self, piece: Piece, deadline: float = np.inf) -> Done:
        if set(piece.codes) - self._loaded:
            self._loaded.update(piece.codes)
            self._ask(load_functions, piece)  # so that loading is not timed
        return Task([piece], deadline).run_in(self._host, self._on_slow)

    def _ask(self, probe: Callable[[Piece], Any], piece: Piece) -> Any:
        """None if the host ends. A task then meets the same end, and names it."""
        with suppress(HostEndedError):
            return piece.compute(probe, self._host, self._on_slow)
        return None

    def restart(self) -> None:
        self._host.restart()
        self._loaded.clear()

    def _on_slow(self, call: str, seconds: float) -> None:
        self._report(slow_call_text(call, seconds))

    def _warn_of_unhashed_modules(self, piece: Piece) -> None:
        for path in self._ask(unhashed_modules, piece) or ():
            warnings.warn(
                f"Your code imports {path}, which is neither installed nor beside the job, so an "
                "edit to it may go unnoticed. Name it under `files`.",
                stacklevel=2,
            )

    def _try_as_another_worker(self, piece: Piece, first: Done) -> None:
        """A new host begins with another replicate, which shows what a function keeps from it."""
        number = 1 if piece.replicates.start == 0 else 0
        other = replace(piece, replicates=range(number, number + 1)).recording_failures()
        self.restart()
        other_patients = self._ask(patients_digest, other)
        if any(self.is_checked(self._slots[fingerprint]) for fingerprint in piece.fingerprints):
            self.run(other)
            self._warn_unless_repeated(piece, first)
        else:  # a generator that was seeded once then shows only by its first data set
            self.restart()
        if other_patients and other_patients == self._ask(patients_digest, piece):
            warnings.warn(
                f"The generator {piece.codes[0].name!r} gave the same data for two replicates, "
                "which the rates take to be independent. Take all random numbers from `rng`, and "
                "set no seed of your own.",
                stacklevel=2,
            )

    def _warn_unless_repeated(self, piece: Piece, first: Done) -> None:
        again = {block.fingerprint: block.records for block in self.run(piece).blocks}
        for block in first.blocks:
            slot = self._slots[block.fingerprint]
            varying = differences(block.records, again[block.fingerprint])
            if self.is_checked(slot) and set(varying) & set(ANSWER):
                warnings.warn(
                    f"{self.functions(slot)} gave two different answers on one replicate. Such a "
                    "study cannot be reproduced or resumed. Keep nothing random from one call to "
                    "the next: a generator object that is seeded atop a file gives every worker "
                    f"the same numbers. {SEEDING}",
                    stacklevel=2,
                )
                return

    def piece(self, slot: int, replicate: int) -> Piece:
        cell, method = divmod(slot, len(self._methods))
        return piece_of(self._layout, cell, [method], range(replicate, replicate + 1))

    def is_checked(self, slot: int) -> bool:
        cell, method = divmod(slot, len(self._methods))
        scenario = self._layout.scenario_variants[self._layout.cells[cell].scenario].keys
        test = self._layout.method_variants[self._methods[method]].keys
        if scenario.repeatable is False or test.repeatable is False:
            return False
        return scenario.runs_code or test.runs_code

    def functions(self, slot: int) -> str:
        return " or ".join(code.name for code in self.piece(slot, 0).codes)
