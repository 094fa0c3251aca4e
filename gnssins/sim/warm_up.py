"""Compiling ahead of a simulator's first frame."""

import gc
from dataclasses import replace
from typing import Any

from gnssins.fusion.navigator import Navigator
from gnssins.fusion.settings import (
    AirDataSettings,
    BaroSettings,
    MagnetometerSettings,
    SolutionName,
)
from gnssins.geo.pose import Pose
from gnssins.ins.settings import ImuSettings
from gnssins.integrity.settings import (
    ImuMonitorSettings,
    ProtectionSettings,
    RaimSettings,
    SpoofingSettings,
)
from gnssins.sim.settings import Fault, GnssSettings
from gnssins.sim.suite import SensorSuite

_SOLUTIONS: tuple[SolutionName, ...] = ("hybrid", "loose", "reset", "gnss")


def warm_up() -> None:
    """Compile, or load from the disk cache, all that ``sense`` and ``step`` can need.

    Without it, the first frames and the first fault pause for that. It takes about a minute
    the first time on a machine, and a few seconds in each later process.
    """
    imu, gnss, baro = (
        ImuSettings(preset="tactical"),
        GnssSettings(correlated_error_m=1),
        BaroSettings(),
    )
    others: dict[str, Any] = {"air_data": AirDataSettings(), "magnetometer": MagnetometerSettings()}
    pose = Pose(0.0, 45.0, 0.0, 0.0)
    sensors = SensorSuite(imu, gnss, baro, gnss_delay_s=0.5, **others)
    navigators = [
        Navigator(
            imu,
            gnss,
            baro,
            start=pose,
            solution=solution,
            raim=RaimSettings(),
            imu_monitor=ImuMonitorSettings(step_s=1, detector="cusum"),
            protection=ProtectionSettings(alert_limit_m=556, nominal_bias_m=0.5),
            spoofing=SpoofingSettings(),
            **others,
        )
        for solution in _SOLUTIONS
    ]
    for frame in range(32):
        measurements = sensors.sense(replace(pose, time_s=frame / 4))
        if frame == 10:
            satellite = measurements.gnss[0].satellites[0]
            sensors.inject_fault(Fault(satellite=(satellite,), bias_m=1000))
        if frame == 22:
            sensors.limit_satellites(4)
        for navigator in navigators:
            state = navigator.step(measurements)
            repr((state, state.correction_ned_m))
    gc.collect()  # of the compiler's objects, which would otherwise stall a frame
