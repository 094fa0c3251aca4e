"""How the monitors did on each injected fault: how often they caught it, and how soon."""

import math
from typing import TYPE_CHECKING, Any

from gnssins.fusion.settings import FILTERED, SMOOTHED, UNBOUNDED
from gnssins.integrity.calibration.statistics import binomial_interval
from gnssins.sim.sensors.faults import faulty_sensor, is_spoofing
from gnssins.sim.settings import Fault
from gnssins.study.results.intervals import median_interval
from gnssins.study.results.phases import during

if TYPE_CHECKING:
    import pandas as pd

_NO_BARO_RAIM = ("inertial", "loose")
_DELAYS = ("median_delay_s", "median_delay_low_s", "median_delay_high_s")


def faults_table(settings: Any, events: "pd.DataFrame", runs: int) -> list[dict[str, Any]]:
    """A row for each fault, solution and stage of its discovery.

    A delay runs from the fault's start to the event. It is over the runs that had the event, and
    infinite if none did.
    """
    rows = []
    for number, fault in enumerate(settings.fault, 1):
        span = fault.from_s, fault.to_s or math.inf
        for solution in settings.solutions:
            own = events[(events["solution"] == solution) & during(events["time_s"], span)]
            for subject, stage, event, named in _stages(fault, solution, settings):
                hits = own[own["event"] == event]
                if named is not None:
                    hits = hits[hits["subject"].str.contains(named, regex=False)]
                delays_s = hits.groupby("run")["time_s"].min() - fault.from_s
                low, high = binomial_interval(len(delays_s), runs)
                medians_s = median_interval(delays_s) if len(delays_s) else (math.inf,) * 3
                rows.append(
                    {"fault": number, "subject": subject, "solution": solution, "stage": stage}
                    | {"share": len(delays_s) / runs, "share_low": low, "share_high": high}
                    | dict(zip(_DELAYS, medians_s, strict=True))
                )
    return rows


def _stages(fault: Fault, solution: str, settings: Any) -> list[tuple[str, str, str, str | None]]:
    """The fault's subject, the stage, its event, and what the event must name."""
    stages: list[tuple[str, str, str, str | None]] = []
    if solution == SMOOTHED:  # its events are those of its filter
        solution = "hybrid" if settings.gnss else "loose"
    screened = settings.raim or (settings.protection and solution not in UNBOUNDED)
    for name in fault.satellite or () if screened and solution != "inertial" else ():
        stages.append((name, "detected", "satellite_fault_detected", None))
        stages.append((name, "excluded", "satellite_excluded", name))
    if (fault.gyro or fault.accel) and settings.imu_monitor and solution in FILTERED:
        name = f"gyro {fault.gyro}" if fault.gyro else f"accel {fault.accel}"
        stages.append((name, "detected", "imu_fault_detected", None))
        stages.append((name, "named", "imu_fault_detected", name))
    if is_spoofing(fault) and solution in FILTERED:
        if fault.constellation and settings.protection and solution == "hybrid":
            stages.append(
                (fault.constellation, "excluded", "constellation_excluded", fault.constellation)
            )
        if settings.spoofing:
            stages.append(("spoofing", "detected", "spoofing_detected", None))
    sensor = faulty_sensor(fault)
    if sensor == "baro" and settings.raim and settings.raim.baro and solution not in _NO_BARO_RAIM:
        stages.append(("baro", "excluded", "satellite_excluded", "baro"))
    if sensor and solution in FILTERED and settings.filter.adapt:
        stages.append((sensor, "set aside", "source_set_aside", sensor))
    return stages
