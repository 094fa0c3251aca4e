"""Tightly coupled GNSS/INS navigation with integrity monitoring.

The names in ``__all__`` are the whole public API. They are imported on first use, so that the
command line starts at once.
"""

import importlib
from typing import Any

from gnssins._base.version import __version__

_MODULES = {
    "_base.errors": (
        *("GnssinsError", "InputError", "MeasurementError", "TimeOrderError", "ImuGapError"),
        *("PoseJumpError", "DivergenceError"),
    ),
    "_base.events": ("Event",),
    "geo._pose": ("Pose",),
    "ins._samples": ("ImuSamples",),
    "ins._settings": ("ImuSettings", "AlignmentSettings"),
    "gnss._epoch": ("GnssEpoch",),
    "integrity._settings": (
        *("RaimSettings", "CusumSettings", "GltSettings", "WhitenedSettings"),
        *("ImuMonitorSettings", "ProtectionSettings"),
    ),
    "fusion._measurements": ("BaroSample", "Measurements"),
    "fusion._settings": ("BaroSettings", "FilterSettings"),
    "fusion._navigator": ("Navigator",),
    "fusion._solution": ("Solution",),
    "sim._settings": ("GnssSettings", "Phase", "Fault"),
    "sim._suite": ("SensorSuite",),
    "sim._warm_up": ("warm_up",),
    "study._scenario": ("Scenario", "load"),
    "study._result": ("Result",),
    "study._folder": ("read_results",),
    "_api": ("run",),
    "sim._jsbsim": ("JsbsimAircraft",),
    "io._nmea": ("nmea_sentences",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["__version__", *sorted(_HOMES)]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gnssins' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"gnssins.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
