"""What a trial asks about a user's code. Each function here runs in the host."""

from equirisk.core._simulation import replicate_keys
from equirisk.core._streams import digest
from equirisk.core.truth._censoring import Censoring
from equirisk.custom._calls import load
from equirisk.custom._generator import OwnGenerator
from equirisk.custom._workspace import Workspace
from equirisk.study.run._piece import Piece


def load_functions(piece: Piece) -> None:
    load(*piece.codes)


def unhashed_modules(piece: Piece) -> list[str]:
    """The modules and packages that the functions have imported, and that no hash covers."""
    return sorted({path for code in piece.codes for path in Workspace.of(code).unhashed(code)})


def patients_digest(piece: Piece) -> bytes | None:
    """Of one replicate of a user's generator; None if there is no such generator, or it fails.

    The job's censoring is left out, since its random times would hide a repetition.
    """
    design = piece.recording_failures().design
    if not isinstance(design.scenario, OwnGenerator):
        return None
    keys, _ = replicate_keys(design, piece.seed, piece.replicates)
    batches = design.scenario.generate(design.sizes, Censoring(), keys).batches
    if not batches:
        return None
    _, sample = batches[0]
    return digest([repr(column.tolist()) for column in sample.table(0).values()])
