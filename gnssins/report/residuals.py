"""A recording's residuals by satellite and against elevation, and its sky."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gnssins.gnss.satellites import SYSTEM_LETTERS, SYSTEMS
from gnssins.report.page import Page
from gnssins.report.style import PALETTE

_KINDS = (("range_m", "Range residual, m"), ("rate_m_s", "Doppler residual, m/s"))
_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_DOTS = 6000
_ODD_SPREADS = 4.0  # times the usual satellite's RMS


def residual_section(page: Page, residuals: Any, solution: str) -> None:
    if not len(residuals):
        return
    residuals = residuals.replace(np.inf, np.nan)
    kinds = [kind for kind in _KINDS if residuals[kind[0]].notna().any()]
    page.section("The satellites", _odd_ones(residuals))
    caption = (
        f"What the {solution} solution leaves of the measurements, less the receiver's clock. "
        "Left: by satellite, the median, the middle half and 95 %. Right: against elevation; "
        "reflections show in the low satellites. residuals.csv has them against time."
    )
    with page.panels("residuals", caption, [2.0] * len(kinds), (5, 3)) as panels:
        dots = residuals.sample(min(len(residuals), _MOST_DOTS), random_state=0)
        for (left, right), (column, label) in zip(panels, kinds, strict=True):
            _by_satellite(left, residuals.groupby("satellite")[column].quantile(_QUANTILES))
            left.set_ylabel(label)
            for letter, rows in dots.groupby(dots["satellite"].str[0]):
                index = SYSTEM_LETTERS.index(letter)
                style = {"color": PALETTE[index], "markersize": 2, "label": SYSTEMS[index]}
                right.plot(rows["elevation_deg"], rows[column], ".", scaley=False, **style)
        panels[-1, 1].set(xlabel="Elevation, deg", xlim=(0, 90))


def _odd_ones(residuals: Any) -> str:
    sentences = []
    for column, kind, unit in (("range_m", "range", "m"), ("rate_m_s", "Doppler", "m/s")):
        rms = ((residuals[column] ** 2).groupby(residuals["satellite"]).mean() ** 0.5).dropna()
        if len(rms):
            odd = rms[rms > _ODD_SPREADS * rms.median()]
            names = ", ".join(f"{name} has {value:.3g} {unit}" for name, value in odd.items())
            usual = f"The usual satellite's {kind} residual is {rms.median():.2g} {unit} RMS"
            sentences.append(f"{usual}; {names}." if names else f"{usual}.")
    return " ".join(sentences)


def _by_satellite(axes: Axes, quantiles: Any) -> None:
    table = quantiles.unstack()
    places, values = np.arange(len(table)), table.to_numpy()
    colours = [PALETTE[SYSTEM_LETTERS.index(name[0])] for name in table.index]
    for low, high, width in ((0, 4, 1.0), (1, 3, 5.0)):
        ends = np.stack([np.c_[places, values[:, low]], np.c_[places, values[:, high]]], axis=1)
        axes.add_collection(LineCollection(list(ends), colors=colours, linewidths=width))
    axes.plot(places, values[:, 2], "k_", markersize=5)
    axes.set_xlim(-1, len(table))
    axes.set_xticks([])
    for place, name in enumerate(table.index) if axes.get_subplotspec().is_last_row() else ():  # type: ignore[union-attr]
        below: Any = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
        axes.text(place, -0.02, name, rotation=90, fontsize=7.5, **below)
