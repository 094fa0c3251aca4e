"""The look that all plots share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, NullLocator

# Okabe and Ito's palette, which stays distinct to colour-blind readers.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#f0e442")
SOLUTION_COLOURS = dict(zip(("hybrid", "reset", "gnss", "inertial"), PALETTE, strict=False))
SOLUTION_COLOURS["loose"] = PALETTE[5]  # a lighter hybrid
SOLUTION_COLOURS["smoothed"] = "#4b2a85"
INK, LIMIT = "#1c2430", "#b00020"

STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a94a1",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e6eaef",
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "text.parse_math": False,  # users' text stays text
}

Phases = Sequence[dict[str, Any]]

_WIDEST_LABEL = 0.009  # of the axis, for each character


def log_axis(axis: Any) -> None:
    """Make the x or the y axis of a plot logarithmic, with plain numbers."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if value < 1e4 else f"{value / 1e3:g}k")
    )
    axis.set_minor_locator(NullLocator())
    low, high = sorted(axis.get_view_interval())
    if high < 6 * low:
        axis.set_major_locator(AutoLocator())
    elif high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))


def shade_phases(axes: Axes, phases: Phases, labels: bool = False) -> None:
    """Grey for an outage, lighter for fewer satellites; each phase has from_s, to_s and label."""
    first_s, last_s = phases[0]["from_s"], phases[-1]["to_s"]
    axes.set_xlim(first_s, last_s)
    for phase in phases if len(phases) > 1 else ():
        label, from_s, to_s = phase["label"], phase["from_s"], phase["to_s"]
        shade = 0.13 if label.startswith("no ") else 0.0 if label.startswith("all ") else 0.045
        axes.axvspan(from_s, to_s, color=INK, alpha=shade, linewidth=0)
        axes.axvline(from_s, color="#b8c0ca", linewidth=0.7)
        room = (to_s - from_s) / (last_s - first_s) / _WIDEST_LABEL
        text = label if len(label) <= room else label.replace(", ", ",\n")
        if labels and max(map(len, text.split("\n"))) <= 1.1 * room:
            place = axes.get_xaxis_transform()
            axes.text((from_s + to_s) / 2, 1.01, text, transform=place, ha="center", va="bottom")


def legend_below(axes: Axes, columns: int = 4, place: Any = "outside lower center") -> None:
    """One legend under the whole figure of a plot, with each label of its panels once."""
    handles = {
        label: handle
        for panel in axes.figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if handles:
        axes.figure.legend(handles.values(), list(handles), loc=place, ncols=columns)
