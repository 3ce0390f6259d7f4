"""A yield surface as contours."""

from matplotlib.figure import Figure

from orchestrator.display.console import percent
from orchestrator.display.style import INK, ORANGE, RED, axes, engineering_axis, figure
from orchestrator.errors import InputError
from orchestrator.estimators.joint.result import JointYield

_LEVELS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)


def plot_joint(result: JointYield) -> Figure:
    """The contours of equal yield, the limits that were asked about, and any frontier.

    Args:
        result: From `joint`, with `surface=True`.

    Example:
        >>> found = spiceyield.joint(early, maximum={"a": 1, "y": 2}, surface=True)
        >>> spiceyield.plot_joint(found).savefig("joint.png")
    """
    surface = result.surface
    if surface is None:
        raise InputError("the result has no surface; pass surface=True")
    grid = (surface.first_values, surface.second_values, surface.yields.T)
    with figure(6.0, 4.6) as fig:
        ax = axes(fig, title="Joint yield", xlabel=str(surface.first), ylabel=str(surface.second))
        ax.contourf(*grid, levels=(0, *_LEVELS, 1), cmap="Blues", vmin=0, vmax=1.7)
        lines = ax.contour(*grid, levels=_LEVELS, colors=INK, linewidths=0.6)
        ax.clabel(lines, fmt=lambda level: f"{level:.0%}", fontsize=8)
        asked = f"these limits: {percent(result.estimate)}"
        ax.plot(surface.first.value, surface.second.value, "o", color=RED, ms=6, label=asked)
        if result.reach and result.reach.frontier:
            pairs = [(first.value, second.value) for first, second in result.reach.frontier]
            reached = f"limits for {100 * result.reach.wanted:.10g}%"
            ax.plot(*zip(*pairs, strict=True), "s", color=ORANGE, label=reached)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=2)
        ax.grid(False)
        engineering_axis(ax.xaxis)
        engineering_axis(ax.yaxis)
        return fig
