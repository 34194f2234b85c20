"""What a trial asks of the host about a user's code. Each function here runs in the host."""

import numpy as np

from equirisk.core._simulation import replicate_keys
from equirisk.core.truth._censoring import Censoring
from equirisk.custom._calls import load
from equirisk.custom._generator import OwnGenerator
from equirisk.custom._workspace import Workspace
from equirisk.study.run._piece import Piece


def load_functions(piece: Piece) -> None:
    load(*piece.codes)


def unload_functions(piece: Piece) -> None:
    """Their next call is then like the first on another worker."""
    for code in piece.codes:
        Workspace.of(code).unload()


def unhashed_modules(piece: Piece) -> list[str]:
    """The files of the modules that the functions have imported, and that no hash covers."""
    return sorted({file for code in piece.codes for file in Workspace.of(code).unhashed(code)})


def repeats_its_patients(piece: Piece) -> bool:
    """Whether two workers would get the same patients for two different replicates."""
    design, tables = piece.design, []
    if not isinstance(design.scenario, OwnGenerator):
        return False
    for key in replicate_keys(design, piece.seed, range(2))[0]:
        Workspace.of(design.scenario.code).unload()
        # Without the job's censoring, whose random times would hide a repetition.
        generated = design.scenario.generate(design.sizes, Censoring(), np.array([key]))
        tables += [sample.table(0) for _, sample in generated.batches]
    if len(tables) < 2:
        return False
    return all(np.array_equal(tables[0][name], tables[1].get(name, [])) for name in tables[0])
