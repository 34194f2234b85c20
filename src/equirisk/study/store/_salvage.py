"""Move what is sound in a damaged result into a journal.

HDF5 can crash or loop for ever on a damaged file, so the file is read in a host process.
"""

from collections.abc import Set
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from equirisk.custom._host import Host, HostEndedError
from equirisk.custom._watch import LOADING, Watch
from equirisk.study.store._earlier import runs_behind
from equirisk.study.store._journal import JournalWriter
from equirisk.study.store._records import Block

_READ_SECONDS = 20.0  # for the file's index, and for each slot
_REPLICATES_A_SECOND = 100_000  # far fewer than can be read


def salvage(result: Path, journal: Path, wanted: Set[str]) -> list[dict[str, Any]]:
    """`wanted` holds the fingerprints of the work to keep. Return the runs that made it."""
    with closing(Host()) as host, suppress(HostEndedError):
        return host.run(_copy_sound_slots, result, journal, wanted)
    return []


def _copy_sound_slots(path: Path, journal: Path, wanted: Set[str]) -> list[dict[str, Any]]:
    from equirisk.study.store._netcdf import ResultSource, open_unchecked

    try:
        with Watch.around("reading", LOADING, _READ_SECONDS):
            result = open_unchecked(path)
            source = ResultSource(result, path)
    except Exception:  # damage can take any form
        return []
    replicates, kept = source.replicates, 0
    with closing(JournalWriter(journal)) as writer:
        for slot, fingerprint in enumerate(source.fingerprints.flat):
            records = None
            limit = _READ_SECONDS + replicates / _REPLICATES_A_SECOND
            with Watch.around("reading", LOADING, limit), suppress(Exception):
                if fingerprint in wanted and source.checksum_holds(slot):
                    records = source.read(slot * replicates, 0, replicates)
            if records is not None:
                writer.append([Block(str(fingerprint), 0, records)])
                kept += 1
    with suppress(ValueError, TypeError):
        return runs_behind(result.attrs) if kept else []
    return []
