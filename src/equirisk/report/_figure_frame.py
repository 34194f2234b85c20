"""What a user may set in the figures of an analysis, and the heading that stands above them."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from equirisk._errors import InputError
from equirisk.core._limits import check_number
from equirisk.report._style import new_figure, plain

if TYPE_CHECKING:
    from equirisk.analysis.results._analysis import Analysis
    from equirisk.analysis.results._arms import Arms

_LEAST_INCHES, _MOST_INCHES = 1.5, 60
_MOST_TICKS = 30


@dataclass(frozen=True)
class FigureOptions:
    title: str | None = None  # None stands for the verdict and its caveats
    size: tuple[float, float] | None = None
    ticks: tuple[float, ...] | None = None

    @classmethod
    def of(cls, title: Any = None, size: Any = None, ticks: Any = None) -> "FigureOptions":
        """Check a user's values."""
        if size is not None:
            if np.shape(size) != (2,):
                raise InputError(f"size needs a width and a height in inches, not {size!r}.")
            name = "Each side of --size, in inches,"
            size = tuple(check_number(name, side, _LEAST_INCHES, _MOST_INCHES) for side in size)
        if ticks is not None:
            given = np.ravel(ticks).tolist()
            ticks = tuple(sorted({check_number("A tick", t, -math.inf, math.inf) for t in given}))
            if not 0 < len(ticks) <= _MOST_TICKS:
                raise InputError(f"--ticks needs 1 to {_MOST_TICKS} times.")
        return cls(None if title is None else str(title), size, ticks)

    def check_ticks(self, origin: float, tau: float) -> None:
        for tick in self.ticks or ():
            if not origin <= tick <= tau:
                raise InputError(
                    f"--ticks must lie from {origin:g} to tau = {tau:g}, unlike {tick:g}."
                )


@contextmanager
def headed_figure(
    result: "Analysis | Arms",
    options: FigureOptions,
    width: float,
    heights: Sequence[float],
    remarks: Sequence[str] = (),
) -> Iterator[tuple[Figure, list[SubFigure]]]:
    """Yield a figure with its heading drawn, and a part of it for each of the usual `heights`."""
    if options.size:
        width = options.size[0]
    title, small_print = options.title, list(remarks)
    if title is None:
        title = result.verdict.text
        small_print = [*(f"Caveat: {caveat}" for caveat in result.verdict.caveats), *remarks]
    bold, small = _wrapped(title.splitlines(), width * 12.2), _wrapped(small_print, width * 16.5)
    bold_height = 0.17 * len(bold) + 0.12
    head_height = bold_height + 0.135 * len(small)
    if options.size:
        room = options.size[1] - head_height
        least = head_height + 0.7 * sum(heights)
        if options.size[1] < least:
            raise InputError(
                f"The figure needs a height of at least {least + 0.05:.1f} "
                "inches. Raise --size, or save room with a short --title or by testing one --cause."
            )
        heights = [height * room / sum(heights) for height in heights]
    with new_figure(width, head_height + sum(heights)) as figure:
        grid = figure.add_gridspec(1 + len(heights), height_ratios=[head_height, *heights])
        head, *parts = (figure.add_subfigure(grid[part]) for part in range(1 + len(heights)))
        left = 0.1 / width
        head.text(left, 1 - 0.08 / head_height, plain("\n".join(bold)), va="top", weight="bold")
        head.text(left, 1 - bold_height / head_height, plain("\n".join(small)), va="top", size=7.5)
        yield figure, parts


def _wrapped(paragraphs: Sequence[str], characters: float) -> list[str]:
    return [line for text in paragraphs for line in textwrap.wrap(text, int(characters))]
