"""Try a user's code before a cluster starts: on a new replicate, and on a few stored ones.

A fingerprint covers only what a job names. A function may also read a file, a program or a library
that has changed since, and only computing again can show that.
"""

import shlex
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice, zip_longest
from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.custom._code import Code
from equirisk.custom._failures import was_given_up
from equirisk.custom._host import Host, HostEndedError
from equirisk.study.job._layout import Layout
from equirisk.study.run._backlog import Backlog, piece_of
from equirisk.study.run._piece import Piece
from equirisk.study.run._probes import load_functions, patients_digest, unhashed_modules
from equirisk.study.run._slow_calls import slow_call_text
from equirisk.study.run._task import Done, Task
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import Records

_LEAST_CHECKS = 4  # of each method
_CHECKS_IN_ANY_CASE = 2
_CHECKING_SECONDS = 30.0  # after which no further check is begun
_REPEAT_BELOW_SECONDS = 5.0
_LOOK_AHEAD = 20  # stored replicates, for one on which the functions returned
_RELATIVE, _ABSOLUTE = 1e-6, 1e-12  # processors and libraries round differently
_ANSWER = ("error", "p_value", "statistic", "estimate", "lower", "upper")
_SEEDING = (
    "Take all random numbers from `rng`, and seed other programs from it. If they cannot be "
    "seeded, set repeatable = false in the job."
)


class Trials:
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
            started = time.monotonic()
            first = self.run(piece[:1])
            backlog.measure(first)
            self._warn_of_unhashed_modules(piece)
            with_loading = time.monotonic() - started
            if first.seconds < _REPEAT_BELOW_SECONDS and with_loading < _CHECKING_SECONDS:
                self._try_as_another_worker(piece[:1], first)

    def check_stored_work(self, ledger: Ledger) -> None:
        """Refuse to go on if a stored replicate now comes out differently."""
        started = time.monotonic()
        by_method = [self._to_check(ledger, method) for method in range(len(self._methods))]
        for number, checks in enumerate(zip_longest(*by_method)):
            if number >= _CHECKS_IN_ANY_CASE and time.monotonic() - started > _CHECKING_SECONDS:
                break
            for slot, replicate, stored in filter(None, checks):
                self._check(slot, replicate, stored, ledger.has_former_work)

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

    def _restart(self) -> None:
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
        self._restart()
        other_patients = self._ask(patients_digest, other)
        if any(self._is_checked(self._slots[fingerprint]) for fingerprint in piece.fingerprints):
            self.run(other)
            self._warn_unless_repeated(piece, first)
        else:  # a generator that was seeded once then shows only by its first data set
            self._restart()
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
            varying = _differences(block.records, again[block.fingerprint])
            if self._is_checked(slot) and set(varying) & set(_ANSWER):
                warnings.warn(
                    f"{self._functions(slot)} gave two different answers on one replicate. Such a "
                    "study cannot be reproduced or resumed. Keep nothing random from one call to "
                    "the next: a generator object that is seeded atop a file gives every worker "
                    f"the same numbers. {_SEEDING}",
                    stacklevel=2,
                )
                return

    def _to_check(self, ledger: Ledger, method: int) -> Iterator[tuple[int, int, Records]]:
        """Stored replicates of one method, from every scenario, sample size and censoring."""
        choice, methods = np.random.default_rng(0), len(self._methods)
        slots = [
            slot
            for slot in (choice.permutation(len(self._layout.cells)) * methods + method).tolist()
            if self._is_checked(slot) and ledger.stored(slot)
        ]
        covering, covered = [], set[tuple[int, str]]()
        for slot in slots:
            cell = self._layout.cells[slot // methods]
            labels = set(enumerate([cell.scenario, cell.sample_size, cell.censoring]))
            if labels - covered:
                covering.append(slot)
                covered |= labels
        covering += islice(cycle(slots[::-1]), max(_LEAST_CHECKS - len(covering), 0))

        chosen = set()
        for slot in covering:
            for replicate, stored in _stored_from(ledger, slot, choice.random()):
                if (slot, replicate) not in chosen and not _was_given_up(stored):
                    chosen.add((slot, replicate))
                    yield slot, replicate, stored
                    break

    def _check(self, slot: int, replicate: int, stored: Records, is_former: bool) -> None:
        piece = self._piece(slot, replicate).recording_failures()
        now = self.run(piece).blocks[0].records
        if _was_given_up(now):
            warnings.warn(
                f"{piece} is reused unchecked: on this machine, {_error(now)}.", stacklevel=2
            )
        if not (changed := _differences(stored, now)):
            return
        self._restart()
        varying = _differences(now, self.run(piece).blocks[0].records)
        # A method's further numbers may vary by nature, as its running time does.
        changed = [name for name in changed if name in _ANSWER or name not in varying]
        if not changed:
            return
        method = self._methods[slot % len(self._methods)]
        found = (
            f"Stored work cannot be reused. {piece}, method {method!r}, had "
            f"{_shown(stored, changed[0])}, and now has {_shown(now, changed[0])}."
        )
        if changed[0] in varying:
            raise InputError(
                f"{found} {self._functions(slot)} gives another answer each time. {_SEEDING} "
                f"That keeps the stored work, unchecked; {self._recompute(slot)} discards it."
            )
        if is_former:
            found += (
                " If it draws from np.random, scipy.stats or random without `rng`, the stored "
                "work must go: releases before 0.4.0 did not seed those. Otherwise:"
            )
        raise InputError(
            f"{found} Something that {self._functions(slot)} uses has changed, or differs on "
            f"this machine. Restore it, or discard the stored work with {self._recompute(slot)} "
            "(in Python, the argument recompute)."
        )

    def _piece(self, slot: int, replicate: int) -> Piece:
        cell, method = divmod(slot, len(self._methods))
        return piece_of(self._layout, cell, [method], range(replicate, replicate + 1))

    def _is_checked(self, slot: int) -> bool:
        cell, method = divmod(slot, len(self._methods))
        scenario = self._layout.scenario_variants[self._layout.cells[cell].scenario].keys
        test = self._layout.method_variants[self._methods[method]].keys
        if scenario.repeatable is False or test.repeatable is False:
            return False
        return scenario.runs_code or test.runs_code

    def _functions(self, slot: int) -> str:
        return " or ".join(code.name for code in self._piece(slot, 0).codes)

    def _recompute(self, slot: int) -> str:
        """A generator that has changed takes the other methods' work with it."""
        cell, method = divmod(slot, len(self._methods))
        variant = self._layout.method_variants[self._methods[method]]
        generates = self._layout.scenario_variants[self._layout.cells[cell].scenario].keys.runs_code
        own = shlex.join(["--recompute", variant.table])
        if not generates:
            return own
        if not variant.keys.runs_code:
            return "--recompute"
        return f"--recompute, or {own} if the patients are as before"


def _stored_from(ledger: Ledger, slot: int, share: float) -> Iterator[tuple[int, Records]]:
    """A few stored replicates, beginning at that share of them all."""
    stored = ledger.stored(slot)
    skip = int(share * sum(map(len, stored)))
    for span in stored:
        for replicate in span[skip : skip + _LOOK_AHEAD]:
            yield next(ledger.read(slot, range(replicate, replicate + 1)))
        if skip < len(span):
            return
        skip -= len(span)


def _differences(first: Records, second: Records) -> list[str]:
    """The fields in which two records differ, the weightiest first.

    A call that was given up says nothing: this machine may be slower or smaller than a worker.
    """
    if _was_given_up(first) or _was_given_up(second):
        return []
    if bool(_error(first)) != bool(_error(second)):  # its words may hold a path or an address
        return ["error"]
    names = dict.fromkeys((*_ANSWER, *(first.dtype.names or ()), *(second.dtype.names or ())))
    return [
        name
        for name in names
        if not np.isclose(_number(first, name), _number(second, name), _RELATIVE, _ABSOLUTE, True)
    ]


def _number(record: Records, name: str) -> float:
    if name in (record.dtype.names or ()) and record.dtype[name].kind == "f":
        return float(record[name][0])
    return np.nan


def _error(record: Records) -> str:
    if "error" in (record.dtype.names or ()):
        return record["error"][0].decode(errors="replace")
    return ""


def _was_given_up(record: Records) -> bool:
    return was_given_up(_error(record))


def _shown(record: Records, name: str) -> str:
    if _error(record):
        return f"the failure {_error(record)!r}"
    name = "p_value" if name == "error" else name
    if np.isnan(_number(record, name)):
        return f"no {name}"
    return f"{name} = {_number(record, name):.8g}"
