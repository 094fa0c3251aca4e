"""The settings of a simulated flight, its sky, its phases and its faults."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from gnssins.base.settings import Settings, Sigma, TimeConstant, as_tuple
from gnssins.fusion.settings import AirDataSettings, BaroSettings, MagnetometerSettings
from gnssins.geo.time import DEFAULT_START_TIME, GPS_EPOCH
from gnssins.gnss.satellites import (
    MAX_SATELLITES,
    SYSTEMS,
    System,
    satellite_number,
    system_index,
)
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.settings import AlignmentSettings, ImuSettings

LONGEST_FLIGHT_S = 30 * 86400.0
GREATEST_LEG_SPEED_M_S = 3000.0
LOWEST_LEG_HEIGHT_M = -1e4
GREATEST_LEG_HEIGHT_M = 1e5


_NOMINAL_SYSTEMS = ("gps", "glonass", "galileo")


def listed(value: Any) -> Any:
    """A list as a tuple, and one name as a tuple of one."""
    if isinstance(value, str):
        return (value,)
    return tuple(value) if isinstance(value, list) else value


def _each_once(names: tuple[str, ...]) -> tuple[str, ...]:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise ValueError(f"{name} is listed twice")
    return names


def _satellite_name(name: str) -> str:
    satellite_number(name)
    return name


def _as_datetime(value: Any) -> Any:
    if isinstance(value, str):
        return datetime.fromisoformat(value)
    return datetime(value.year, value.month, value.day) if type(value) is date else value


def _in_the_gps_era(time: datetime) -> datetime:
    time = time if time.tzinfo else time.replace(tzinfo=UTC)
    if time < GPS_EPOCH or time.year >= 2200:
        raise ValueError("must lie between 1980-01-06, when GPS time began, and 2200")
    return time


_Time = Annotated[datetime, BeforeValidator(_as_datetime), AfterValidator(_in_the_gps_era)]
_Name = Annotated[str, AfterValidator(_satellite_name)]
_Names = Annotated[tuple[_Name, ...], BeforeValidator(listed), AfterValidator(_each_once)]
Systems = Annotated[tuple[System, ...], BeforeValidator(listed), AfterValidator(_each_once)]
_Scale = Annotated[float, Field(ge=0.01, le=100)]
_Axis = Literal["x", "y", "z"]


class Start(Settings):
    """When and where a flight begins, level."""

    time: _Time = Field(
        DEFAULT_START_TIME, description="Places the satellites; UTC unless it has a zone"
    )
    latitude_deg: float = Field(45, ge=-90, le=90, description="Geodetic latitude")
    longitude_deg: float = Field(0, ge=-180, le=360, description="East of Greenwich")
    height_m: float = Field(
        0,
        ge=LOWEST_LEG_HEIGHT_M,
        le=GREATEST_LEG_HEIGHT_M,
        description="Above the WGS-84 ellipsoid",
    )
    speed_m_s: float = Field(0, ge=0, le=GREATEST_LEG_SPEED_M_S, description="Horizontal speed")
    heading_deg: float = Field(0, ge=-360, le=360, description="True heading")


class Leg(Settings):
    """A part of a flight. It begins and ends level and unaccelerated."""

    duration_s: float = Field(ge=0.1, le=LONGEST_FLIGHT_S, description="How long it lasts")
    turn_deg: float = Field(
        0, ge=-36000, le=36000, description="Coordinated turn to the right; on the spot at rest"
    )
    climb_m: float = Field(0, ge=-1e5, le=1e5, description="Height gained")
    speed_change_m_s: float = Field(0, description="Horizontal speed gained")


class WindSettings(Settings):
    """Where the air moves to. Legs stay over the ground, and the nose follows the steady wind."""

    north_m_s: float = Field(0, ge=-200, le=200, description="The steady wind's northward part")
    east_m_s: float = Field(0, ge=-200, le=200, description="Its eastward part")
    correlated_m_s: Sigma = Field(0, le=100, description="Gauss-Markov change of each")
    correlated_time_s: TimeConstant = Field(600, description="Its time constant")


class SkySatellite(Settings):
    """A satellite that stands still over the Earth."""

    name: _Name = Field(description="As in RINEX, such as `G07`")
    azimuth_deg: float = Field(ge=-360, le=360, description="From north, as seen from the start")
    elevation_deg: float = Field(ge=0, le=90, description="As seen from the start")


class ErrorScales(Settings):
    """Each system's range and Doppler errors, as a multiple of the sigmas in `[gnss]`."""

    gps: _Scale = Field(1, description="For GPS satellites")
    glonass: _Scale = Field(1, description="For GLONASS satellites")
    galileo: _Scale = Field(1, description="For Galileo satellites")
    beidou: _Scale = Field(1, description="For BeiDou satellites")
    qzss: _Scale = Field(1, description="For QZSS satellites")


class GnssSettings(GnssErrors):
    """A simulated receiver: its errors and the satellites that it sees."""

    constellations: Systems | None = Field(
        None, description="The systems to simulate; left out, GPS or those of `sky`"
    )
    mask_deg: float = Field(5, ge=0, lt=90, description="The lowest elevation that is tracked")
    sky: Annotated[tuple[SkySatellite, ...], BeforeValidator(listed)] | None = Field(
        None, description="Satellites that stand still, instead of constellations"
    )
    orbit_files: Annotated[tuple[str, ...], BeforeValidator(listed)] = Field(
        (), description="Almanacs or RINEX navigation files, instead of the nominal orbits"
    )
    error_scale: ErrorScales = Field(
        default_factory=ErrorScales, description="Unequal systems, such as `{ glonass = 2 }`"
    )

    @property
    def systems(self) -> tuple[System, ...]:
        """The systems that are simulated, in the order of ``SYSTEMS``."""
        if self.sky is None:
            chosen = self.constellations or ("gps",)
            return tuple(system for system in SYSTEMS if system in chosen)
        indices = {system_index(satellite_number(satellite.name)) for satellite in self.sky}
        return tuple(SYSTEMS[index] for index in sorted(indices))

    @model_validator(mode="after")
    def _one_source_of_satellites(self) -> Self:
        if self.constellations == ():
            raise ValueError("constellations is empty: name one, or use a phase for an outage")
        if self.sky is not None:
            self._check_sky(self.sky)
        elif not self.orbit_files:
            for system in set(self.systems).difference(_NOMINAL_SYSTEMS):
                raise ValueError(f"constellations: {system} has no nominal orbits: add orbit_files")
        for system in SYSTEMS:
            if getattr(self.error_scale, system) != 1 and system not in self.systems:
                raise ValueError(f"error_scale.{system} has no effect: {system} is not simulated")
        return self

    def _check_sky(self, sky: tuple[SkySatellite, ...]) -> None:
        for key in ("constellations", "orbit_files"):
            if getattr(self, key):
                raise ValueError(f"{key} has no effect beside sky: remove one of the two")
        if not 1 <= len(sky) <= MAX_SATELLITES:
            raise ValueError(f"sky must hold 1 to {MAX_SATELLITES} satellites")
        names = [satellite.name for satellite in sky]
        for index, satellite in enumerate(sky):
            if satellite.name in names[:index]:
                raise ValueError(f"sky[{index + 1}].name: {satellite.name} is listed twice")
            if satellite.elevation_deg < self.mask_deg:
                raise ValueError(
                    f"sky[{index + 1}].elevation_deg is below the mask of {self.mask_deg:g} deg: "
                    "raise it, or lower mask_deg"
                )


class Phase(Settings):
    """What the sensors deliver, until the next phase."""

    from_s: float = Field(ge=0, description="When it begins")
    satellites: int | tuple[str, ...] | None = Field(
        None,
        description="A list of names, or a count: the best geometry, keeping those already "
        "tracked where possible. Left out, all in view",
    )
    doppler: bool | None = Field(None, description="Whether there is Doppler; left out, there is")
    baro: bool | None = Field(None, description="Whether a baro is used; left out, if there is one")
    air_data: bool | None = Field(None, description="The same for the air data")
    magnetometer: bool | None = Field(None, description="And for the magnetometer")

    @field_validator("satellites", mode="before")
    @classmethod
    def _count_or_names(cls, given: Any) -> Any:
        """One message for a mistake, where the union would give one for each of its members."""
        given = given.tolist() if hasattr(given, "tolist") else given
        if isinstance(given, list | tuple):
            return _each_once(tuple(_satellite_name(name) for name in given))
        if given is None or (type(given) is int and 0 <= given <= MAX_SATELLITES):
            return given
        raise ValueError(f'must be a count from 0 to {MAX_SATELLITES}, or a list such as ["G07"]')

    @model_validator(mode="after")
    def _no_doppler_without_satellites(self) -> Self:
        if self.doppler and self.satellites in (0, ()):
            raise ValueError("doppler = true has no effect without satellites: remove it")
        return self


# The key that says what fails, and the keys that may then give the fault's size.
_FAULT_SIZES = {
    "satellite": ("bias_m", "ramp_m_s"),
    "gyro": ("bias_deg_h", "drift_deg_h_h"),
    "accel": ("bias_ug", "drift_ug_h"),
    "clock_jump_s": ("clock_jump_s",),
    "baro_bias_m": ("baro_bias_m", "baro_ramp_m_s"),
    "airspeed_bias_m_s": ("airspeed_bias_m_s", "pitot_blocked"),
    "magnet_nt": ("magnet_nt",),
    "spoof_m": ("spoof_m", "spoof_m_s", "spoof_m_s2"),
}


def _triple(largest: float) -> Any:
    part = Annotated[float, Field(ge=-largest, le=largest)]
    return Annotated[tuple[part, part, part], BeforeValidator(as_tuple)]  # type: ignore[valid-type]


class Fault(Settings):
    """A fault of satellites, of the clock or of one sensor; or spoofing."""

    from_s: float = Field(0, ge=0, description="When it begins")
    to_s: float | None = Field(None, description="When it ends; left out, never")
    satellite: _Names | None = Field(None, description="The faulty satellite, or a list of them")
    bias_m: float | None = Field(None, ge=-1e7, le=1e7, description="Step of the pseudorange")
    ramp_m_s: float | None = Field(None, ge=-1e4, le=1e4, description="Ramp of the pseudorange")
    doppler: bool | None = Field(
        None, description="Whether the ramp shows in the Doppler; left out, it does"
    )
    gyro: _Axis | None = Field(None, description="The faulty gyro: forward, right or down")
    bias_deg_h: float | None = Field(None, ge=-1e7, le=1e7, description="Step of its bias")
    drift_deg_h_h: float | None = Field(
        None, ge=-1e7, le=1e7, description="Growth of its bias, in deg/h each hour"
    )
    accel: _Axis | None = Field(None, description="The faulty accelerometer")
    bias_ug: float | None = Field(None, ge=-1e7, le=1e7, description="Step of its bias")
    drift_ug_h: float | None = Field(
        None, ge=-1e7, le=1e7, description="Growth of its bias, in ug each hour"
    )
    clock_jump_s: float | None = Field(
        None, ge=-0.1, le=0.1, description="Step of the receiver's clock, in every pseudorange"
    )
    baro_bias_m: float | None = Field(None, ge=-1e4, le=1e4, description="Step of the baro height")
    baro_ramp_m_s: float | None = Field(None, ge=-100, le=100, description="Its ramp")
    spoof_m: _triple(1e6) | None = Field(  # type: ignore[valid-type]
        None, description="All signals agree on a place so far north, east and down of the true one"
    )
    spoof_m_s: _triple(1e3) | None = Field(  # type: ignore[valid-type]
        None, description="It draws away at this speed"
    )
    spoof_m_s2: _triple(100) | None = Field(  # type: ignore[valid-type]
        None, description="And at this acceleration. The three terms add up"
    )
    constellation: System | None = Field(None, description="Spoof only this system's signals")
    airspeed_bias_m_s: float | None = Field(
        None, ge=-1e3, le=1e3, description="Step of the airspeed"
    )
    pitot_blocked: Literal[True] | None = Field(None, description="The airspeed stays as it was")
    magnet_nt: _triple(1e7) | None = Field(  # type: ignore[valid-type]
        None, description="A field on board that adds to the Earth's: forward, right, down"
    )

    @model_validator(mode="after")
    def _one_fault(self) -> Self:
        targets = []
        for target, keys in _FAULT_SIZES.items():
            telling = keys if target in keys else (target,)  # without a sensor's name, its size
            targets += [key for key in telling if getattr(self, key) is not None][:1]
        if len(targets) != 1:
            both = f", not {' and '.join(targets)}" if targets else ""
            raise ValueError(
                "a fault needs one of satellite, gyro, accel and clock_jump_s, or else keys that "
                f"begin with baro_, airspeed_, pitot_, magnet_ or spoof_{both}"
            )
        sizes = next(keys for target, keys in _FAULT_SIZES.items() if targets[0] in (target, *keys))
        for target, keys in _FAULT_SIZES.items():
            for key in keys:
                if key not in sizes and getattr(self, key) is not None:
                    raise ValueError(f"{key} belongs to a fault with {target}: use {sizes[0]}")
        if all(getattr(self, key) is None for key in sizes):
            raise ValueError(f"a fault with {targets[0]} needs {' or '.join(sizes)}")
        if self.constellation and sizes != _FAULT_SIZES["spoof_m"]:
            raise ValueError("constellation belongs to a fault with spoof_m: remove it")
        if self.satellite == ():
            raise ValueError("satellite is empty: name at least one")
        if self.doppler is not None and self.ramp_m_s is None:
            raise ValueError("doppler has no effect without ramp_m_s: remove it")
        if self.to_s is not None and self.to_s <= self.from_s:
            raise ValueError(f"to_s must be later than from_s ({self.from_s:g})")
        return self


class SuiteSettings(Settings):
    """The arguments of a ``SensorSuite`` that never change, as they are saved."""

    imu: ImuSettings = Field(description="The IMU")
    gnss: GnssSettings | None = Field(description="The receiver")
    baro: BaroSettings | None = Field(description="The altimeter")
    phases: Annotated[tuple[Phase, ...], BeforeValidator(listed)] = Field(description="In order")
    start_time: _Time = Field(description="Of the first pose")
    alignment: AlignmentSettings = Field(description="The errors of an initial estimate")
    gnss_delay_s: float = Field(ge=0, le=10, description="From an epoch's time to its delivery")
    air_data: AirDataSettings | None = Field(None, description="The airspeed sensor")
    magnetometer: MagnetometerSettings | None = Field(None, description="The magnetometer")
    wind: WindSettings | None = Field(None, description="Unless the host gives its own")


SENSORS = (
    "baro",
    "air_data",
    "magnetometer",
)  # each is a table of a scenario, and a key of a phase


def missing_sensors(settings: Any) -> set[str]:
    """The names of the sensors' tables that a scenario or a suite lacks."""
    return {name for name in ("gnss", *SENSORS) if getattr(settings, name, None) is None}
