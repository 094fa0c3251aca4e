"""A start at the first fix, for a navigator that has aligned in motion only later.

It is rough, and its sigmas are so wide that the data which gave it do not count twice.
"""

import math
from dataclasses import replace

import numpy as np

from gnssins.base.arrays import Floats, Record
from gnssins.base.jit import kernel
from gnssins.base.units import DEG
from gnssins.fusion.filter.states import ATTITUDE, POSITION, VELOCITY, ecef_state
from gnssins.fusion.measurements import Measurements
from gnssins.fusion.start.motion import FIX_DOUBT, GOOD_HEADING_RAD
from gnssins.geo.pose import Pose, ecef_to_pose
from gnssins.geo.rotations import Quaternion, from_rotation_vector, multiply, quaternion
from gnssins.geo.vectors import Vector, add_scaled, scale, vector
from gnssins.ins.alignment import level
from gnssins.ins.samples import (
    DELTA_ANGLE,
    DELTA_VELOCITY,
    INTERVAL,
    SAME_TIME_S,
    TIME,
    table_of,
)
from gnssins.ins.settings import AlignmentSettings
from gnssins.ins.strapdown import earth_turn

_DOUBT = 3.0
_LEVELLED_DEG = 5.0  # what a vehicle that does not manoeuvre leaves of levelling
_LEVELLING_S = 2.0
_UNSEEN_S = 0.1  # of gaps in the samples, beyond which the vehicle may have turned unseen


def early_start(first: Record, aligned: Record, samples: Floats) -> tuple[Pose, AlignmentSettings]:
    """From the outputs of the first fix and of the alignment, and the samples between the two."""
    span_s, bias_rad_s = aligned["time_s"] - first["time_s"], vector(aligned["bias"][0])
    attitude = _turned_back(quaternion(aligned["body_to_ecef"]), bias_rad_s, samples)
    ecef = *ecef_state(first)[:2], multiply(earth_turn(-span_s), attitude)
    pose = Pose(*map(float, ecef_to_pose(first["time_s"], ecef)))

    drift_rad = span_s * math.sqrt(aligned["bias_variance"][0].max())
    if span_s - samples[:, INTERVAL].sum() > _UNSEEN_S:
        drift_rad = math.pi
    tilt_rad2 = np.linalg.eigvalsh(aligned["covariance"][ATTITUDE:, ATTITUDE:])[1]
    tilt_deg = _DOUBT * math.hypot(math.sqrt(tilt_rad2), drift_rad) / DEG
    if tilt_deg > _DOUBT * _LEVELLED_DEG and len(samples):
        early = samples[samples[:, TIME] <= samples[0, TIME] + _LEVELLING_S]
        roll_rad, pitch_rad = level(early[:, DELTA_VELOCITY:].sum(axis=0))
        pose = replace(pose, roll_deg=roll_rad / DEG, pitch_deg=pitch_rad / DEG)
        tilt_deg = _LEVELLED_DEG
    position_m, velocity_m_s = (
        FIX_DOUBT * math.sqrt(first["covariance"].diagonal()[k : k + 3].max())
        for k in (POSITION, VELOCITY)
    )
    return pose, AlignmentSettings(
        position_m=min(position_m, 1e5),
        velocity_m_s=min(velocity_m_s, 1e3),
        tilt_deg=min(tilt_deg, 10),
        heading_deg=min(_DOUBT * math.hypot(GOOD_HEADING_RAD, drift_rad) / DEG, 180),
    )


def from_then_on(measurements: Measurements, time_s: float) -> Measurements:
    """What a navigator that starts at this time can take of them."""
    first = table_of(measurements.imu)[:, TIME].searchsorted(time_s + SAME_TIME_S)
    lists = {
        name: [one for one in getattr(measurements, name) if one.time_s >= time_s - SAME_TIME_S]
        for name in Measurements.__slots__[1:]
    }
    return Measurements(measurements.imu[int(first) :], **lists)


@kernel
def _turned_back(attitude: Quaternion, bias_rad_s: Vector, samples: Floats) -> Quaternion:
    for row in range(len(samples) - 1, -1, -1):
        angle = add_scaled(vector(samples[row], DELTA_ANGLE), -samples[row, INTERVAL], bias_rad_s)
        attitude = multiply(attitude, from_rotation_vector(scale(-1.0, angle)))
    return attitude
