"""The look of every plot, and the ways to write one.

    with figure() as fig:
        ax = axes(fig, xlabel="offset", ylabel="samples")
        ax.plot(x, y, color=BLUE)
        engineering_axis(ax.xaxis, "V")
        save(fig, path)

Margins are fixed and text stays text, since measuring and outlining glyphs is most of what a
small figure costs.
"""

import io
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator, MaxNLocator, NullLocator

from orchestrator.display.console import printable
from orchestrator.errors import InputError
from orchestrator.files.atomic import write_atomic
from orchestrator.files.numbers import engineering

INK, MUTED, GRID = "#1f2933", "#66727f", "#e3e7eb"
BLUE, ORANGE, GREEN, PURPLE, RED = "#2166ac", "#e08214", "#1b8a6b", "#8458a8", "#c62828"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, "#56b4e9", "#8c6d31", "#cc79a7", MUTED)
"""For series. Red is not among them: it marks limits and failures."""

_FORMATS = ("png", "svg", "pdf")
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.72, 0.18, 0.52, 0.32
"""The room around each pair of axes, in inches."""

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "grid.color": GRID,
    "grid.linewidth": 0.6,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "svg.hashsalt": "spiceyield",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.bottom": False,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
}
_SETTINGS = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"} | _STYLE

logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)


@contextmanager
def _styled() -> Iterator[None]:
    changes = {key: value for key, value in _SETTINGS.items() if matplotlib.rcParams[key] != value}
    with matplotlib.rc_context(changes), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """A figure that keeps its style whenever it is drawn, and shows itself in a notebook."""

    def draw(self, renderer: RendererBase) -> None:
        with _styled():  # ticks are made only now
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return _render(self, "png", dpi=120)


@contextmanager
def figure(width: float = 5.6, height: float = 3.4) -> Iterator[Figure]:
    """A figure of this many inches. Fill it inside the block, where the style holds.

    A `$` in a name stays a `$`; text that is meant as mathematics needs `parse_math=True`.
    """
    with _styled():
        yield StyledFigure((width, height))


def axes(
    fig: Figure,
    cell: tuple[int, int, int] = (1, 1, 0),
    *,
    title: str = "",
    xlabel: str = "",
    ylabel: str = "",
    left: float = _LEFT,
    right: float = _RIGHT,
) -> Axes:
    """Axes in one `cell` (rows, columns, index from 0) of `fig`, with inches to spare aside."""
    rows, columns, index = cell
    row, column = divmod(index, columns)
    full_width, full_height = fig.get_size_inches()
    width, height = full_width / columns, full_height / rows
    inner_width, inner_height = width - left - right, height - _BOTTOM - _TOP
    ax = fig.add_axes(
        (
            (column * width + left) / full_width,
            ((rows - 1 - row) * height + _BOTTOM) / full_height,
            inner_width / full_width,
            inner_height / full_height,
        )
    )
    ax.set_title(label(title, int(inner_width * 13)))
    ax.set_xlabel(label(xlabel, int(inner_width * 15)))
    ax.set_ylabel(label(ylabel, int(height * 14)))
    ax.xaxis.set_label_coords(0.5, -0.3 / inner_height)
    ax.yaxis.set_label_coords(-(left - 0.17) / inner_width, 0.5)
    return ax


def label(text: str, length: int = 28) -> str:
    """A user's name as it can stand in a plot: printable, and cut in the middle if too long."""
    text = printable(text)
    half = (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"


def key(name: str) -> str:
    """A user's name in a legend, which would leave out one that starts with an underscore."""
    return " " + label(name, 18)


def legend_below(ax: Axes) -> None:
    """A legend in the place of the x label, where it hides no data and needs no search."""
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.46, -0.1),
        ncols=3,
        fontsize=7.5,
        borderpad=0,
        labelspacing=0.15,
        columnspacing=1,
        handlelength=1.1,
        handletextpad=0.4,
    )


class _Engineering(Formatter):
    """SI prefixes, with as many digits as tell neighbouring ticks apart."""

    def __init__(self, unit: str) -> None:
        self.unit = unit

    def __call__(self, x: float, pos: int | None = None) -> str:
        return engineering(x, self.unit)

    def format_ticks(self, values: list[float]) -> list[str]:
        step = min((abs(b - a) for a, b in pairwise(values)), default=0.0)
        if not step:
            return [self(value) for value in values]
        largest = max(map(abs, values))
        digits = max(3, math.floor(math.log10(largest)) - math.floor(math.log10(step)) + 2)
        cleaned = [0.0 if abs(value) < step * 1e-6 else value for value in values]
        if not self.unit and 0.1 <= largest < 1e4:
            return [f"{value:.{max(digits, 4)}g}" for value in cleaned]
        return [engineering(value, self.unit, digits) for value in cleaned]


class _Decades(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if 0.01 <= x < 1e4 else re.sub(r"e\+?(-?)0*", r"e\1", f"{x:.0e}")


def engineering_axis(axis: Axis, unit: str = "", *, ticks: int = 5) -> None:
    """Label `axis` as `2.5m`, or `2.5 mV` when the unit is known."""
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_Engineering(unit))


def log_axis(ax: Axes, which: str = "y", *, ticks: int = 7) -> None:
    """Make the `x` or `y` axis logarithmic, labelled as `1e-6`. Use it for `set_yscale("log")`,
    whose labels are mathematics and would show as their source."""
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(_LogTicks(ticks))
    axis.set_major_formatter(_Decades())
    axis.set_minor_locator(NullLocator())


class _LogTicks(Locator):
    """Whole decades, thinned to a few; 1, 2 and 5 where the axis spans little."""

    def __init__(self, most: int) -> None:
        self.most = most

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
        for multiples in (range(1, 10), (1, 2, 5), (1,)):
            ticks = [m * 10.0**power for power in range(first, last + 1) for m in multiples]
            ticks = [tick for tick in ticks if low <= tick <= high]
            if len(ticks) <= self.most:
                return ticks
        return ticks[:: -math.ceil(len(ticks) / self.most)][::-1]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        low, high = sorted((v0, v1))
        if not 0 < high < math.inf:
            return 0.1, 1.0
        low = low if low > 0 else high / 1e3
        return (low / 3, high * 3) if low == high else (low, high)


def svg(fig: Figure) -> str:
    """The figure as an `<svg>` element that can stand in a page."""
    text = _render(fig, "svg").decode()
    return text[text.index("<svg") :]


def save(fig: Figure, path: Path) -> None:
    """Write the figure in the format that the name of `path` ends in."""
    write_atomic(path, _render(fig, picture_format(path)))


def picture_format(path: Path) -> str:
    """The format that `path` asks for. Call it first, to refuse a bad name before any work."""
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"cannot draw to '{path}'; end its name in .png, .svg or .pdf")
    return suffix


def _render(fig: Figure, suffix: str, dpi: int = 150) -> bytes:
    undated = {
        "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
        "pdf": {"CreationDate": None},
        "png": {},
    }
    buffer = io.BytesIO()
    with _styled():
        fig.savefig(buffer, format=suffix, dpi=dpi, metadata=undated[suffix])
    return buffer.getvalue()
