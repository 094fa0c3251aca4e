"""The time before an alignment in motion: the filter goes through it once more, from the first fix.

It starts from the attitude that was found, turned back by the gyros. That is rough, and its sigmas
are so wide that the data which gave it do not count twice. Nothing later rests on this run.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.errors import DivergenceError
from gnssins.base.jit import kernel
from gnssins.base.units import DEG
from gnssins.fusion.core import Core
from gnssins.fusion.filter.states import ATTITUDE, POSITION, VELOCITY, ecef_state
from gnssins.fusion.measurements import Measurements
from gnssins.fusion.output import OUTPUT
from gnssins.fusion.start.motion import FIX_DOUBT, GOOD_HEADING_RAD
from gnssins.geo.pose import Pose, ecef_to_pose
from gnssins.geo.rotations import (
    Quaternion,
    from_rotation_vector,
    inverse,
    multiply,
    quaternion,
    to_rotation_vector,
)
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
_AFTERWARDS_S, _JOINING_S = 60.0, 20.0
_UNSEEN_S = 0.1  # of gaps in the samples, beyond which the vehicle may have turned unseen


class LeadIn:
    """Keeps the measurements up to a while after the alignment."""

    def __init__(self, core: Core) -> None:
        self._core, self._until_s = core, math.inf
        self._calls: list[tuple[float, Measurements]] = []

    def keep(self, measurements: Measurements) -> None:
        """Before the navigator takes them."""
        estimator = self._core.estimator
        if not estimator.status["aligning"]:
            self._until_s = min(self._until_s, estimator.time_s + _AFTERWARDS_S)
        if estimator.time_s < self._until_s:
            self._calls.append((estimator.time_s, measurements))

    def early_core(self, outputs: Records) -> Core | None:
        """``outputs`` are the filter's own, up to the first that is aligned."""
        if len(outputs) < 2:
            return None
        first, aligned = outputs[(outputs["status"]["is_fixed"] != 0).argmax()], outputs[-1]
        self._until_s = aligned["time_s"] + _AFTERWARDS_S
        samples = np.concatenate([table_of(measurements.imu) for _, measurements in self._calls])
        ends_s = np.add([first["time_s"], aligned["time_s"]], SAME_TIME_S)
        start, alignment = _start(
            first, aligned, samples[slice(*samples[:, TIME].searchsorted(ends_s))]
        )
        settings = self._core.settings.model_copy(update={"alignment": alignment})
        core = Core(settings, start, self._core.sources)
        # Nothing else holds the heading of a vehicle that stands.
        kalman, variances = core.estimator.filter, _DOUBT**2 * aligned["bias_variance"][0]
        gyros = kalman.block("gyro_bias")
        kalman.start_afresh(gyros, np.diag(variances))
        kalman.correct(gyros, aligned["bias"][0])
        kalman.feed_back()
        return core

    def feed(self, core: Core, track: Callable[[Measurements, Records], None]) -> None:
        from_s = core.estimator.time_s
        with contextlib.suppress(DivergenceError):
            for began_s, measurements in self._calls:
                if core.estimator.time_s + SAME_TIME_S < began_s < self._until_s:
                    core.timeline.bridge_gap(began_s)
                own = _within(measurements, from_s, self._until_s)
                track(own, np.zeros(len(own.gnss) + len(own.fixes), OUTPUT))


def joined_to(outputs: Records, wanted: Record) -> Records:
    """Outputs bent so that the last is another estimate of the same instant."""
    shares = np.maximum(1 - (wanted["time_s"] - outputs["time_s"]) / _JOINING_S, 0.0)
    for name in ("position_ecef_m", "velocity_ecef_m_s", "covariance"):
        step = wanted[name] - (outputs[name] if name == "covariance" else outputs[name][-1])
        outputs[name] += (shares * np.broadcast_to(step, outputs[name].shape).T).T
    attitudes = outputs["body_to_ecef"].T
    turn_rad = to_rotation_vector(multiply(wanted["body_to_ecef"], inverse(attitudes[:, -1])))
    for row in np.flatnonzero(shares):
        turn = from_rotation_vector(scale(shares[row], turn_rad))
        attitudes[:, row] = multiply(turn, attitudes[:, row])
    return outputs


def _start(first: Record, aligned: Record, samples: Floats) -> tuple[Pose, AlignmentSettings]:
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


def _within(measurements: Measurements, from_s: float, to_s: float) -> Measurements:
    rows = table_of(measurements.imu)[:, TIME].searchsorted([from_s + SAME_TIME_S, to_s])
    lists = {
        name: [x for x in getattr(measurements, name) if from_s - SAME_TIME_S <= x.time_s < to_s]
        for name in Measurements.__slots__[1:]
    }
    return Measurements(measurements.imu[slice(*rows)], **lists)


@kernel
def _turned_back(attitude: Quaternion, bias_rad_s: Vector, samples: Floats) -> Quaternion:
    for row in range(len(samples) - 1, -1, -1):
        angle = add_scaled(vector(samples[row], DELTA_ANGLE), -samples[row, INTERVAL], bias_rad_s)
        attitude = multiply(attitude, from_rotation_vector(scale(-1.0, angle)))
    return attitude
