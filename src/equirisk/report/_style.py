"""What all figures share: colours, fonts, literal labels, and saving."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure, SubFigure

from equirisk._errors import InputError
from equirisk._output import replacing
from equirisk._tables import printable

# Okabe and Ito's colours, which stay apart under every common colour blindness.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_MARKERS = "osD^vP"
_LINES = ["-", "--", "-.", ":"]
GUIDE: dict[str, Any] = {"color": "#555555", "linestyle": ":", "linewidth": 1}
MARGIN: dict[str, Any] = {"color": "#B2182B", "linestyle": (0, (5, 2)), "linewidth": 1}
_WIDE_SCRIPT_FONTS = [
    "Noto Sans CJK JP",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Yu Gothic",
    "IPAGothic",
]
_LONGEST_LABEL = 40


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, whose global state we leave alone."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    settings = {
        "font.family": _fonts(),
        "font.size": 9,
        "axes.titlesize": 9,
        "figure.titlesize": 11,
        "figure.labelsize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "lines.markersize": 4,
        "lines.linewidth": 1.4,
        "legend.frameon": False,
        "text.usetex": False,
        "text.parse_math": True,  # only then does \$ print as $
    }
    with mpl.rc_context(settings):  # type: ignore[arg-type]
        yield _NotebookFigure(figsize=(width, height), layout="constrained")


def series_style(index: int) -> dict[str, Any]:
    """Marker and line differ along with colour, so a figure survives a grey printer."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _LINES[index % len(_LINES)],
    }


def plain(text: str) -> str:
    """Whole lines of text, with $ kept from starting mathematics."""
    return "\n".join(map(printable, text.split("\n"))).replace("$", r"\$")


def literal(label: str, longest: int = _LONGEST_LABEL) -> str:
    """Keep matplotlib from reading $ as mathematics, or a leading _ as "leave out"."""
    label = printable(label)
    if len(label) > longest:
        label = f"{label[: longest // 2]}…{label[1 - longest // 2 :]}"
    return ("\u200b" if label.startswith("_") else "") + label.replace("$", r"\$")


def legend_below(
    figure: Figure | SubFigure, handles: Sequence[Artist], names: Sequence[str]
) -> None:
    columns = max(int(figure.bbox.width / figure.dpi * 14 // (max(map(len, names)) + 8)), 1)
    figure.legend(
        handles,
        list(map(literal, names)),
        loc="outside lower center",
        ncols=min(columns, len(names)),
    )


def figure_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in ("png", "pdf", "svg"):
        raise InputError(
            f"Cannot tell a figure format from {path.name}. End it in .png, .pdf or .svg."
        )
    return suffix


def render(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(buffer, format=format, dpi=150)
    # Matplotlib warns once for every character that no installed font has.
    lacks_font = (
        "No installed font covers some labels, so the figure shows boxes. Try Noto Sans CJK."
    )
    for message in {lacks_font if "Glyph" in str(w.message) else str(w.message) for w in caught}:
        warnings.warn(message, stacklevel=2)
    return buffer.getvalue()


def embedded_png(figure: Figure) -> str:
    """In base 64, for an HTML page that holds its own images."""
    return base64.b64encode(render(figure, "png")).decode()


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_bytes(render(figure, figure_format(path)))


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_SCRIPT_FONTS if name in installed)]
