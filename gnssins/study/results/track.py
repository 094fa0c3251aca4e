"""A navigator's outputs as ``track.csv``, and its events as ``events.csv``."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats, Records
from gnssins.base.events import Event
from gnssins.base.units import DEG, HOUR, MICRO_G
from gnssins.fusion.output import (
    DESCRIPTION_FIELDS,
    IMU_STATUSES,
    MODES,
    SPOOFING_STATUSES,
    describe,
)
from gnssins.geo.earth import ecef_to_geodetic
from gnssins.integrity.detectors.records import STATUS_NAMES
from gnssins.sim.sensors.spoofing import false_positions_ecef_m, spoofs
from gnssins.sim.settings import Fault

if TYPE_CHECKING:
    import pandas as pd

EVENT_COLUMNS = ("run", "time_s", "solution", "event", "subject", "size", "size_unit")

# The name and the unit of each of a triad's biases, with a place for a word such as "sigma".
BIAS_COLUMNS = [
    (f"{triad}_{axis}_bias{{}}_{suffix}", unit)
    for triad, suffix, unit in (("gyro", "deg_h", DEG / HOUR), ("accel", "ug", MICRO_G))
    for axis in "xyz"
]


def track_table(
    outputs: Records, solution: str, settings: Any, has_wind: bool = False
) -> "pd.DataFrame":
    """A row for each output. ``settings`` tells which of the monitors' columns are wanted."""
    import pandas as pd

    status = outputs["status"]
    described = dict(zip(DESCRIPTION_FIELDS, describe(outputs).T, strict=True))
    columns = {"time_s": described.pop("time_s"), "solution": solution, **described}
    columns["horizontal_sigma_m"] = np.hypot(columns["north_sigma_m"], columns["east_sigma_m"])
    columns["satellites_used"] = status["satellites_used"]
    columns["mode"] = np.array(MODES)[outputs["mode"]]
    columns["consistent"] = status["doubts"] == 0
    biases, variances = (outputs[name].reshape(-1, 6).T for name in ("bias", "bias_variance"))
    for (name, unit), bias, variance in zip(BIAS_COLUMNS, biases, variances, strict=True):
        columns[name.format("")] = bias / unit
        columns[name.format("_sigma")] = np.sqrt(np.maximum(variance, 0.0)) / unit

    for monitor, words, wanted in (
        ("raim", STATUS_NAMES, settings.raim or settings.protection),
        ("imu", IMU_STATUSES, settings.imu_monitor),
        ("spoofing", SPOOFING_STATUSES, settings.spoofing),
    ):
        if wanted:
            columns[f"{monitor}_status"] = np.array(words)[status[monitor]]
            for name in (f"{monitor}_statistic", f"{monitor}_threshold"):
                columns[name] = status[name]
    if has_wind or settings.air_data:
        columns["wind_north_m_s"], columns["wind_east_m_s"] = status["wind_m_s"].T
    if settings.spoofing:
        columns["refused_distance_m"] = np.linalg.norm(status["refused_ecef_m"], axis=1)
    if settings.protection:
        for name in ("horizontal_protection_m", "vertical_protection_m"):
            columns[name] = status[name]
        columns["alert"] = status["alert"] != 0
    return pd.DataFrame(columns)


def false_place(
    faults: Sequence[Fault], elapsed_s: Floats, true_ecef_m: Floats
) -> dict[str, Floats]:
    """The columns of ``truth.csv`` that say where any false signals put the vehicle."""
    if not len(spoofing := spoofs(faults)):
        return {}
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(
        false_positions_ecef_m(spoofing, elapsed_s, true_ecef_m)
    )
    return {
        "false_latitude_deg": latitude_rad / DEG,
        "false_longitude_deg": longitude_rad / DEG,
        "false_height_m": height_m,
    }


def event_row(run: int, solution: str, event: Event) -> tuple[Any, ...]:
    size = (0.0, "none") if event.size is None else (float(event.size), event.size_unit)
    return run, event.time_s, solution, event.event, event.subject, *size


def events_table(rows: Iterable[Iterable[Any]]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(list(rows), columns=EVENT_COLUMNS)
    return table.astype(
        {"run": int, "time_s": float, "solution": str, "event": str, "subject": str}
        | {"size": float, "size_unit": str}
    )
