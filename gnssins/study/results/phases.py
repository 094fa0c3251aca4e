"""The phases of a flight, as the tables name them and split time by them."""

from typing import Any

from gnssins.ins.samples import SAME_TIME_S
from gnssins.sim.settings import Phase

Span = tuple[float, float]  # from, and up to, in seconds


def during(time_s: Any, span: Span) -> Any:
    return (time_s >= span[0] - SAME_TIME_S) & (time_s < span[1] - SAME_TIME_S)


def phase_label(phase: Phase, has_baro: bool) -> str:
    satellites = phase.satellites
    parts = ["all in view" if satellites is None else "no satellites"]
    if satellites:
        count = satellites if isinstance(satellites, int) else len(satellites)
        parts = [f"{count} satellite{'s' * (count > 1)}"]
    if phase.doppler is False and satellites not in (0, ()):
        parts.append("no Doppler")
    if has_baro and phase.baro is not False:
        parts.append("with baro")
    if phase.air_data is False:
        parts.append("no air data")
    if phase.magnetometer is False:
        parts.append("no magnetometer")
    return ", ".join(parts)
