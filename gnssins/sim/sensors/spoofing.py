"""False signals: every range and Doppler agrees on a place that is not the true one."""

from collections.abc import Iterable

import numpy as np

from gnssins.base.arrays import Floats, Ints, Records
from gnssins.geo.earth import local_frame
from gnssins.geo.rotations import rotate
from gnssins.gnss.range import geometric_range, geometric_rate
from gnssins.gnss.satellites import SYSTEMS, system_index
from gnssins.sim.sensors.faults import fault_span, is_present, is_spoofing
from gnssins.sim.settings import Fault

SPOOF = np.dtype(
    [
        ("system", np.int64),
        ("from_s", np.float64),
        ("to_s", np.float64),
        ("terms_ned", np.float64, (3, 3)),  # the jump, the speed and the acceleration
        ("injected", np.bool_),
    ],
    align=True,
)
_EVERY_SYSTEM = -1
_STEP_S = 0.1  # of the central difference, which takes in the turning of north, east and down


def spoofs(faults: Iterable[Fault]) -> Records:
    """The spoofing among some faults, as ``SPOOF`` records."""
    rows = []
    for fault in faults:
        if is_spoofing(fault):
            terms = fault.spoof_m, fault.spoof_m_s, fault.spoof_m_s2
            system = SYSTEMS.index(fault.constellation) if fault.constellation else _EVERY_SYSTEM
            rows.append((system, *fault_span(fault), [term or (0, 0, 0) for term in terms], False))
    return np.array(rows, SPOOF)


def false_positions_ecef_m(spoofing: Records, elapsed_s: Floats, true_ecef_m: Floats) -> Floats:
    """Where the signals put the vehicle; shape (3, n). Those of different systems add up."""
    shifts = (
        is_present(one, elapsed_s) * _shift_ecef_m(one, elapsed_s, true_ecef_m) for one in spoofing
    )
    return true_ecef_m + sum(shifts)


def add_spoofing(observations: Records, elapsed_s: Floats, true: Floats, spoofing: Records) -> None:
    """Change ``OBSERVATION`` rows in place.

    Args:
        observations: Shape (n,).
        elapsed_s: The time of each.
        true: The ECEF position and velocity at each; (6, n). Rough ones will do.
        spoofing: ``SPOOF`` records.
    """
    shift = false_motion(spoofing, elapsed_s, true, system_index(observations["satellite"]))
    if shift.any():
        change = _seen(observations, true + shift) - _seen(observations, true)
        observations["range_m"] += change[0]
        observations["rate_m_s"] += change[1]
        observations["carrier_m"] += change[0] * (observations["carrier_m"] != 0)


def false_motion(
    spoofing: Records, elapsed_s: Floats, true: Floats, systems: Ints | None = None
) -> Floats:
    """What the signals of some systems add to ECEF positions and velocities; shape (6, n)."""
    position_m, velocity_m_s, shift = true[:3], true[3:], np.zeros(true.shape)
    for one in spoofing:
        hit = is_present(one, elapsed_s)
        if one["system"] != _EVERY_SYSTEM:
            hit = hit & (systems == one["system"])
        if hit.any():
            before, now, after = (
                _shift_ecef_m(one, elapsed_s + step_s, position_m + step_s * velocity_m_s)
                for step_s in (-_STEP_S, 0.0, _STEP_S)
            )
            shift += hit * np.vstack([now, (after - before) / (2 * _STEP_S)])
    return shift


def _shift_ecef_m(spoof: Records, elapsed_s: Floats, true_ecef_m: Floats) -> Floats:
    since_s = elapsed_s - spoof["from_s"]
    ned_m = spoof["terms_ned"].T @ np.array([since_s**0, since_s, since_s**2 / 2])
    return np.array(rotate(local_frame(true_ecef_m), ned_m))


def _seen(observations: Records, receiver: Floats) -> Floats:
    satellite = observations["position_ecef_m"].T, observations["velocity_ecef_m_s"].T
    range_m, direction = geometric_range(satellite[0], receiver[:3])
    return np.array([range_m, geometric_rate(direction, satellite, (receiver[:3], receiver[3:]))])
