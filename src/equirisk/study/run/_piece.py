"""Consecutive replicates of one cell, and how they are computed."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from equirisk._errors import InputError, RunError
from equirisk.core._data import Sample
from equirisk.core._outcome import Outcome, Settings
from equirisk.core._registry import Procedure
from equirisk.core._simulation import ReplicateError, replicate_keys, run_replicates
from equirisk.core.truth._design import Design
from equirisk.custom._code import Code
from equirisk.custom._generator import OwnGenerator
from equirisk.custom._host import Host, HostEndedError
from equirisk.custom._method import OwnMethod
from equirisk.custom._watch import LOADING, Call, GivenUp
from equirisk.study.store._records import Block, as_records

OnSlow = Callable[[str, float], None]  # which call is still running, and for how many seconds

SLOW_SECONDS = 10.0
RECORDING_ADVICE = 'To count such failures and go on, set on_error = "record".'
_MOST_UNEXPLAINED = 3  # ends of a host while none of a user's functions was running


@dataclass(frozen=True)
class Piece:
    cell_name: str
    design: Design
    procedures: tuple[Procedure, ...]
    fingerprints: tuple[str, ...]
    settings: Settings
    seed: int
    replicates: range
    seconds_each: float  # a guess
    replay: tuple[str, ...] = ()  # the command that shows one of them, but for its number
    # What has been learnt from hosts that ended while they computed it:
    given_up: GivenUp = field(default_factory=dict)
    is_on_trial: bool = False  # one replicate in a new host, so that a crash is its own doing
    unexplained_ends: int = 0
    largest_batch: int | None = None  # that fits in memory, if a function leaks it

    @property
    def codes(self) -> list[Code]:
        """The user's functions that it calls."""
        users = (self.design.scenario, *(procedure.own for procedure in self.procedures))
        return [user.code for user in users if isinstance(user, OwnGenerator | OwnMethod)]

    @property
    def seconds(self) -> float:
        return self.seconds_each * len(self.replicates)

    @property
    def tests(self) -> int:
        return len(self.procedures) * len(self.replicates)

    def __getitem__(self, part: slice) -> "Piece":
        return replace(self, replicates=self.replicates[part])

    def __str__(self) -> str:
        first, last = self.replicates[0], self.replicates[-1]
        which = f"Replicate {first}" if first == last else f"Replicates {first} to {last}"
        return f"{which} of {self.cell_name}"

    def recording_failures(self) -> "Piece":
        """The same piece, for which a failure of a user's function is an answer like any other."""
        design = self.design
        if isinstance(design.scenario, OwnGenerator):
            design = replace(design, scenario=replace(design.scenario, stops_at_failure=False))
        procedures = tuple(replace(p, stops_at_failure=False) for p in self.procedures)
        return replace(self, design=design, procedures=procedures)

    def blocks(self, host: Host, on_slow: OnSlow) -> list[Block]:
        return self.compute(_blocks, host, on_slow)

    def compute(self, function: Callable[["Piece"], Any], host: Host, on_slow: OnSlow) -> Any:
        """Apply the function to this piece: here, or in the host if it calls a user's code."""
        if not self.codes:
            return function(self)

        def on_tick(call: Call, age: float) -> None:
            if age >= SLOW_SECONDS:
                on_slow(self._describe(call), age)

        return host.run(function, self, given_up=self.given_up, on_tick=on_tick)

    def simulate(self, keep_rows: bool = False) -> tuple[Sample | None, list[Outcome]]:
        return run_replicates(
            self.design, self.procedures, self.settings, self.seed, self.replicates, keep_rows
        )

    def run(self, host: Host, on_slow: OnSlow) -> list[Block]:
        try:
            return self.blocks(host, on_slow)
        except ReplicateError as error:
            number = error.replicate
            command = shlex.join([*self.replay, "--replicate", str(number)])
            lines = [f"Replicate {number} of {self.cell_name} failed: {error.failure.details}"]
            if self.replay:
                lines.append(f"To look at it: {command}")
            lines.append(RECORDING_ADVICE)
            raise RunError("\n".join(lines)) from None
        except InputError as error:
            raise RunError(*error.args) from None
        except (HostEndedError, RunError):
            raise
        except Exception as error:
            culprit = self._culprit(host, on_slow)
            raise RunError(f"{culprit} failed: {type(error).__name__}: {error}") from error

    def after(self, end: HostEndedError) -> list["Piece"]:
        """What to compute in its place after its host has ended, with the suspect first.

        A crash may be the work of a leak or of the batch system. So it counts against a
        replicate only if it happens again with that replicate alone.
        """
        call = end.call
        if call is None or call.purpose == LOADING:
            if self.unexplained_ends + 1 < _MOST_UNEXPLAINED:
                smaller = max(len(self.replicates) // 4, 1)
                ends = self.unexplained_ends + 1
                return [replace(self, unexplained_ends=ends, largest_batch=smaller)]
            who = f"Loading {call.name}" if call else f"{self} failed: the work on it"
            raise RunError(f"{who} {end.what}.")
        position = self._position_of(call)
        suspect = replace(self[position : position + 1], is_on_trial=True)
        if end.cause == "time" or self.is_on_trial:
            given_up = {**self.given_up, (call.purpose, call.key): end.what}
            suspect = replace(suspect, given_up=given_up)
        others = self
        if end.cause == "memory":
            others = replace(self, largest_batch=max(position // 3, 1))
        parts = [suspect, others[:position], others[position + 1 :]]
        return [part for part in parts if part.replicates]

    def _position_of(self, call: Call) -> int:
        keys = np.array(replicate_keys(self.design, self.seed, self.replicates))
        return int((keys == np.uint64(call.key)).any(axis=0).argmax())

    def _describe(self, call: Call) -> str:
        if call.purpose == LOADING:
            return f"the loading of {call.name}"
        number = self.replicates[self._position_of(call)]
        advice = "" if call.time_limit else " (a time_limit in the job would end it)"
        return f"{call.name} on replicate {number} of {self.cell_name}{advice}"

    def _culprit(self, host: Host, on_slow: OnSlow) -> "Piece":
        """Bisect to the first replicate that fails; a replicate is the same in any batch."""
        middle = len(self.replicates) // 2
        for half in (self[:middle], self[middle:]) if middle else ():
            try:
                half.blocks(host, on_slow)
            except Exception:
                return half._culprit(host, on_slow)
        return self


def _blocks(piece: Piece) -> list[Block]:
    _, outcomes = piece.simulate()
    return [
        Block(fingerprint, piece.replicates.start, as_records(outcome))
        for fingerprint, outcome in zip(piece.fingerprints, outcomes, strict=True)
    ]
