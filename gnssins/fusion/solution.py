"""What the navigator knows at one instant."""

import math
from typing import Any

from gnssins.base.arrays import Floats, Records
from gnssins.base.events import Event
from gnssins.base.units import DEG, HOUR, MICRO_G
from gnssins.fusion.filter.states import ATTITUDE, POSITION, VELOCITY
from gnssins.fusion.output import (
    DESCRIPTION_FIELDS,
    IMU_STATUSES,
    MODES,
    SPOOFING_STATUSES,
    describe,
    ned_axes,
)
from gnssins.geo.pose import POSE_FIELDS, Pose
from gnssins.geo.vectors import vector
from gnssins.integrity.detectors.records import STATUS_NAMES


class _Described:
    """An attribute that is computed, along with all its kind, when the first of them is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._column = DESCRIPTION_FIELDS.index(name)

    def __get__(self, solution: "Solution | None", owner: type | None = None) -> float:
        if solution is None:
            return self  # type: ignore[return-value]
        if solution._description is None:
            solution._description = describe(solution._outputs)[0].tolist()
        return solution._description[self._column]

    def __set__(self, solution: "Solution", value: Any) -> None:
        raise AttributeError("a solution cannot be changed")


class Solution:
    """A snapshot of the navigator. It has the attributes of a ``Pose``, and those below.

    Sigmas and protection levels date from the latest move of the covariance, at most a second ago.

    Attributes:
        events: What has happened since the navigator last gave out a solution.
    """

    __slots__ = ("_description", "_outputs", "_source_states", "events")

    time_s = _Described()
    latitude_deg = _Described()
    longitude_deg = _Described()
    height_m = _Described()
    north_m_s = _Described()
    east_m_s = _Described()
    down_m_s = _Described()
    roll_deg = _Described()
    pitch_deg = _Described()
    heading_deg = _Described()

    north_sigma_m = _Described()
    east_sigma_m = _Described()
    down_sigma_m = _Described()
    north_sigma_m_s = _Described()
    east_sigma_m_s = _Described()
    down_sigma_m_s = _Described()
    roll_sigma_deg = _Described()
    pitch_sigma_deg = _Described()
    heading_sigma_deg = _Described()

    def __init__(
        self,
        outputs: Records,
        events: tuple[Event, ...],
        source_states: dict[str, tuple[float, float]] | None = None,
    ) -> None:
        self._outputs, self._source_states = outputs, source_states
        self._description: list[float] | None = None
        self.events = events

    def _field(self, name: str) -> Any:
        return self._outputs[name][0]  # the array's field: a record's takes several times as long

    def _status(self, name: str) -> Any:
        return self._outputs["status"][name].item()

    @property
    def pose(self) -> Pose:
        return Pose(*(getattr(self, name) for name in POSE_FIELDS))

    @property
    def position_ecef_m(self) -> Floats:
        return self._field("position_ecef_m").copy()

    @property
    def velocity_ecef_m_s(self) -> Floats:
        return self._field("velocity_ecef_m_s").copy()

    @property
    def covariance_ned(self) -> Floats:
        """Of position, velocity and attitude along north, east and down: m, m/s, rad; (9, 9)."""
        axes = ned_axes(self._outputs)
        return axes @ self._field("covariance") @ axes.T

    @property
    def horizontal_sigma_m(self) -> float:
        """The predicted RMS of the horizontal error."""
        return math.hypot(self.north_sigma_m, self.east_sigma_m)

    @property
    def gyro_bias_deg_h(self) -> Floats:
        """The estimate, about forward, right and down."""
        return self._field("bias")[0] * HOUR / DEG

    @property
    def accel_bias_ug(self) -> Floats:
        """The estimate, along forward, right and down."""
        return self._field("bias")[1] / MICRO_G

    @property
    def source_states(self) -> dict[str, tuple[float, float]]:
        """The estimate and the sigma of each state of your sources, air data and compass."""
        return dict(self._source_states or {})

    @property
    def wind_north_m_s(self) -> float:
        """Where the air moves to, as the air data tell; 0 without them."""
        return float(self._outputs[0]["status"]["wind_m_s"][0])

    @property
    def wind_east_m_s(self) -> float:
        return float(self._outputs[0]["status"]["wind_m_s"][1])

    @property
    def mode(self) -> str:
        """``aligning``, ``aided``, or ``coasting``. Baro, air data and compass are no aiding."""
        return MODES[self._field("mode")]

    @property
    def time_since_aiding_s(self) -> float:
        """Since satellites or a user's sensor last corrected the solution, or since the start."""
        return max(float(self._field("time_s")) - self._status("last_aiding_s"), 0.0)

    @property
    def satellites_used(self) -> int:
        return self._status("satellites_used")

    @property
    def normalized_innovation(self) -> float:
        """The mean square of the latest epoch's normalized innovations: about 1, or 0 for none."""
        return self._status("innovation_square") / max(self._status("innovation_count"), 1)

    @property
    def consistent(self) -> bool:
        """Whether the measurements bear out the sigmas. Without any, the last verdict stands."""
        return not self._status("doubts")

    @property
    def raim_status(self) -> str:
        """``passed``, ``detected``, ``excluded``, or ``unavailable`` if no test could be made."""
        return STATUS_NAMES[self._status("raim")]

    @property
    def imu_status(self) -> str:
        """``passed``, ``fault``, or ``unavailable`` if no test could be made."""
        return IMU_STATUSES[self._status("imu")]

    @property
    def spoofing_status(self) -> str:
        """``passed``, ``refusing`` while GNSS is taken to be false, or ``unavailable``."""
        return SPOOFING_STATUSES[self._status("spoofing")]

    @property
    def refused_distance_m(self) -> float:
        """How far away the refused signals last put the vehicle; 0 while none are refused."""
        return math.hypot(*self._outputs[0]["status"]["refused_ecef_m"])

    @property
    def horizontal_protection_m(self) -> float:
        """The bound on the horizontal error; infinite if there is none."""
        return self._status("horizontal_protection_m")

    @property
    def vertical_protection_m(self) -> float:
        """The bound on the vertical error; infinite if there is none."""
        return self._status("vertical_protection_m")

    @property
    def alert(self) -> bool:
        """Whether a protection level is above its alert limit. False if no limit is set."""
        return bool(self._status("alert"))

    @property
    def correction_time_s(self) -> float:
        """When the latest update was applied. Once this has changed, the correction is new."""
        return float(self._field("correction_time_s"))

    @property
    def correction_ned_m(self) -> Floats:
        """The step that the latest update made in the position: north, east, down."""
        return ned_axes(self._outputs)[POSITION:VELOCITY] @ self._field("correction")

    @property
    def correction_m(self) -> float:
        """The length of that step."""
        return math.hypot(*vector(self._field("correction"), POSITION))

    @property
    def correction_m_s(self) -> float:
        """The size of the step that it made in the velocity."""
        return math.hypot(*vector(self._field("correction"), VELOCITY))

    @property
    def correction_deg(self) -> float:
        """The angle by which it turned the attitude."""
        return math.hypot(*vector(self._field("correction"), ATTITUDE)) / DEG

    def __repr__(self) -> str:
        return (
            f"<Solution at {self.time_s:g} s, {self.mode}: {self.latitude_deg:.6f} deg, "
            f"{self.longitude_deg:.6f} deg, {self.height_m:.1f} m "
            f"+- {self.horizontal_sigma_m:.3g} m>"
        )
