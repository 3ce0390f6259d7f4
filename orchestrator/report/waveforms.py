"""A sample's waveforms over those of the nominal circuit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from orchestrator.display import style
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.spice.waveforms import Vectors, Waveforms, is_sweep, vector_name

_PROBED = re.compile(r"\bv(?:db|m|p|r|i)?\(([^()]+)\)|\bi\(([^()]+)\)", re.I)
_MOST_PANELS, _MOST_BARS = 6, 12
_SCALE_UNITS = {"time": "s", "frequency": "Hz"}


def draw_waveforms(
    nominal: Waveforms,
    sample: Waveforms,
    *,
    title: str,
    signals: Sequence[str] = (),
    measured: str = "",
) -> Figure:
    """A panel for each signal of each sweep, and one of bars for each operating point.

    Without `signals`, those that the text `measured` probes come first, then those that moved most.
    """
    wanted = [vector_name(signal) for signal in signals]
    known = {vector_name(name) for vectors in sample.analyses.values() for name in vectors}
    for signal, name in zip(signals, wanted, strict=True):
        if name not in known:
            advice = nearest_or_all(name, known)
            raise InputError(f"the circuit has no signal '{signal}'{advice}")
    panels: list[tuple[Vectors, Vectors, list[str]]] = []
    for before, after in zip(nominal.analyses.values(), sample.analyses.values(), strict=False):
        names = _chosen(before, after, wanted, measured)
        groups = [[name] for name in names] if is_sweep(after) else [names]
        panels += [(before, after, group) for group in groups if group]
    if not panels:
        raise InputError("the sample's analyses left no waveform to draw")
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    with style.figure(5.2 * columns, (2.5 if rows > 1 else 3.4) * rows) as fig:
        for index, (before, after, names) in enumerate(panels):
            if is_sweep(after):
                ax = style.axes(fig, (rows, columns, index), title=names[0], right=0.3)
                _sweep(ax, before, after, names[0], title, legend=index == 0)
            else:
                heading = f"{title} less nominal"
                ax = style.axes(fig, (rows, columns, index), title=heading, left=1.4, right=0.3)
                _bars(ax, before, after, names)
        return fig


def _chosen(nominal: Vectors, sample: Vectors, wanted: list[str], measured: str) -> list[str]:
    scale = next(iter(sample), "")
    names = [name for name in list(sample)[is_sweep(sample) :] if name in nominal]
    names = [name for name in names if len(sample[name]) == len(sample[scale]) > 0]
    if wanted:
        return [name for name in names if vector_name(name) in wanted]
    probed = set()
    for nodes, source in _PROBED.findall(measured.lower()):
        probed |= {node.strip() for node in nodes.split(",")} | {f"{source}#branch"}

    def moved(name: str) -> float:
        before, after = _real(nominal[name]), _real(sample[name])
        if len(after) > 1:
            order = np.argsort(nominal[scale].real)
            before = np.interp(sample[scale].real, nominal[scale].real[order], before[order])
        return float(np.abs(after - before).max())

    if not is_sweep(sample):  # bars share an axis, so currents would vanish beside voltages
        names = [name for name in names if "#" not in vector_name(name)]
    names = [name for name in names if "#" not in name or vector_name(name) in probed]
    names.sort(key=lambda name: (vector_name(name) not in probed, -moved(name)))
    return names[: _MOST_PANELS if is_sweep(sample) else _MOST_BARS]


def _real(vector: NDArray[Any]) -> NDArray[Any]:
    """A complex vector in decibels."""
    return 20 * np.log10(np.abs(vector) + 1e-30) if np.iscomplexobj(vector) else vector


def _sweep(
    ax: Axes, nominal: Vectors, sample: Vectors, name: str, title: str, *, legend: bool
) -> None:
    scale = next(iter(sample))
    ax.plot(
        nominal[scale].real,
        _real(nominal[name]),
        color=style.MUTED,
        ls="--",
        lw=1.1,
        label="nominal",
    )
    ax.plot(sample[scale].real, _real(sample[name]), color=style.BLUE, label=title)
    if scale == "frequency" and sample[scale].real.min() > 0:
        style.log_axis(ax, "x", ticks=6)
    else:
        ax.margins(x=0)
    unit = "A" if vector_name(name).endswith("#branch") else "V" if scale != "frequency" else ""
    style.engineering_axis(ax.xaxis, _SCALE_UNITS.get(scale, ""))
    style.engineering_axis(ax.yaxis, "dB" if np.iscomplexobj(sample[name]) else unit)
    if scale not in _SCALE_UNITS:
        ax.set_xlabel(style.label(scale))
    if legend:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, borderpad=0)


def _bars(ax: Axes, nominal: Vectors, sample: Vectors, names: list[str]) -> None:
    moves = [float(_real(sample[name])[0] - _real(nominal[name])[0]) for name in names]
    ax.barh(range(len(names)), moves, 0.65, color=style.BLUE)
    ax.set_yticks(range(len(names)), [style.label(name, 18) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.axvline(0, color=style.MUTED, lw=0.7)
    ax.grid(axis="y", visible=False)
    style.engineering_axis(ax.xaxis, ticks=4)
