"""Compute a few stored replicates of a user's code again, before the others are reused.

A fingerprint covers only what a job names. A function may also read a file, a program or a library
that has changed since, and only computing again can show that.
"""

import time
import warnings
from collections.abc import Iterator
from itertools import cycle, islice, zip_longest

import numpy as np

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.study.job._layout import Layout
from equirisk.study.run._comparison import ANSWER, did_not_return, differences, error_of, shown
from equirisk.study.run._trials import SEEDING, Trials
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._records import Records

_LEAST_CHECKS = 4  # of each method
_CHECKS_IN_ANY_CASE = 2
_CHECKING_SECONDS = 30.0  # after which no further check is begun
_LOOK_AHEAD = 20  # stored replicates, for one on which the functions returned


class StoredCheck:
    def __init__(self, layout: Layout, trials: Trials) -> None:
        self._layout, self._trials = layout, trials
        self._methods = list(layout.procedures)

    def run(self, ledger: Ledger) -> None:
        """Refuse to go on if a stored replicate now comes out differently."""
        started = time.monotonic()
        by_method = [self._to_check(ledger, method) for method in range(len(self._methods))]
        for number, checks in enumerate(zip_longest(*by_method)):
            if number >= _CHECKS_IN_ANY_CASE and time.monotonic() - started > _CHECKING_SECONDS:
                break
            for slot, replicate, stored in filter(None, checks):
                self._check(slot, replicate, stored, ledger.has_former_work)

    def _to_check(self, ledger: Ledger, method: int) -> Iterator[tuple[int, int, Records]]:
        """Stored replicates of one method, from every scenario, sample size and censoring."""
        choice, methods = np.random.default_rng(0), len(self._methods)
        slots = [
            slot
            for slot in (choice.permutation(len(self._layout.cells)) * methods + method).tolist()
            if self._trials.is_checked(slot) and ledger.stored(slot)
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
                if (slot, replicate) not in chosen and not did_not_return(stored):
                    chosen.add((slot, replicate))
                    yield slot, replicate, stored
                    break

    def _check(self, slot: int, replicate: int, stored: Records, is_former: bool) -> None:
        piece = self._trials.piece(slot, replicate).recording_failures()
        now = self._trials.run(piece).blocks[0].records
        if did_not_return(now):
            warnings.warn(
                f"{piece} is reused unchecked: on this machine, {error_of(now)}.", stacklevel=2
            )
        if not (changed := differences(stored, now)):
            return
        self._trials.restart()
        varying = differences(now, self._trials.run(piece).blocks[0].records)
        # A method's further numbers may vary by nature, as its running time does.
        changed = [name for name in changed if name in ANSWER or name not in varying]
        if not changed:
            return
        method = self._methods[slot % len(self._methods)]
        found = (
            f"Stored work cannot be reused. {piece}, method {method!r}, had "
            f"{shown(stored, changed[0])}, and now has {shown(now, changed[0])}."
        )
        if changed[0] in varying:
            raise InputError(
                f"{found} {self._trials.functions(slot)} gives another answer each time. {SEEDING} "
                f"That keeps the stored work, unchecked; {self._recompute(slot)} discards it."
            )
        if is_former:
            found += (
                " If it draws from np.random, scipy.stats or random without `rng`, the stored "
                "work must go: releases before 0.4.0 did not seed those. Otherwise:"
            )
        raise InputError(
            f"{found} Something that {self._trials.functions(slot)} uses has changed, or differs "
            "on this machine. Restore it, or discard the stored work with "
            f"{self._recompute(slot)}."
        )

    def _recompute(self, slot: int) -> str:
        """A generator that has changed takes the other methods' work with it."""
        cell, method = divmod(slot, len(self._methods))
        variant = self._layout.method_variants[self._methods[method]]
        generates = self._layout.scenario_variants[self._layout.cells[cell].scenario].keys.runs_code
        own = option("--recompute", variant.table)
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
