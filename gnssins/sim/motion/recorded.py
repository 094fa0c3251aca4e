"""A trajectory from a table of poses at any rate, with whatever is missing derived."""

from collections.abc import Mapping

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.units import DEG, STANDARD_GRAVITY
from gnssins.geo.earth import SEMI_MAJOR_AXIS_M, ecef_to_geodetic, geodetic_to_ecef, ned_to_ecef
from gnssins.geo.pose import GREATEST_SPEED_M_S, POSE_FIELDS
from gnssins.geo.rotations import from_euler, inverse, multiply, rotate
from gnssins.geo.vectors import norm
from gnssins.sim.motion.splines import (
    Spline,
    SplineTrajectory,
    interpolate,
    one_sign,
    rounding_step,
    smooth,
)
from gnssins.sim.settings import LONGEST_FLIGHT_S

GREATEST_ACCELERATION_G = 50.0

_VELOCITY, _ATTITUDE = POSE_FIELDS[4:7], POSE_FIELDS[7:]
_GRID_STEP_S = 0.1
_CHEAP_GRID_STEPS, _MOST_GRID_STEPS = 10**5, 2 * 10**6
_STEPS_BETWEEN_ROWS = 500
_SHORTEST_STEP_S = 1e-6
_COARSEST_ROUNDING_DEG = 1e-4  # fewer decimals were typed by hand, and are meant exactly
_STANDING_M_S = 0.5  # below this speed the path shows no direction
_ROLLING_M_S = 3.0  # from this speed on the nose follows the path up and down
_ATTITUDE_LAG_S = 0.3  # derived angles are averaged over about this long to either side


def recorded_trajectory(columns: Mapping[str, Floats]) -> tuple[SplineTrajectory, list[str]]:
    """The smooth motion through a table's rows, with time 0 at the first, and warnings.

    Args:
        columns: Time, rising strictly, place, and any of the other ``POSE_FIELDS``.

    Raises:
        InputError: No vehicle moves like that. The message gives the time, but not the file.
    """
    time_s = _row_times(columns["time_s"])
    grid_s = _grid(time_s)
    latitude_rad, longitude_rad = columns["latitude_deg"] * DEG, columns["longitude_deg"] * DEG
    frames = np.array(ned_to_ecef(latitude_rad, longitude_rad))
    places_m = np.array(geodetic_to_ecef(latitude_rad, longitude_rad, columns["height_m"]))
    _check_speed(columns["time_s"], places_m)

    rounding_deg = rounding_step(np.r_[columns["latitude_deg"], columns["longitude_deg"]])
    level_m = rounding_deg * DEG * SEMI_MAJOR_AXIS_M * (rounding_deg <= _COARSEST_ROUNDING_DEG)
    vertical_m = _rounding(columns, ["height_m"])
    # The place on the ellipsoid and the height apart, so that no long step cuts through the Earth.
    surface_m = np.array(geodetic_to_ecef(latitude_rad, longitude_rad, 0.0))
    below = ecef_to_geodetic(smooth(time_s, surface_m, level_m)(grid_s).T)
    height_m = smooth(time_s, columns["height_m"][np.newaxis], vertical_m)(grid_s)[:, 0]
    position = interpolate(grid_s, np.array(geodetic_to_ecef(below[0], below[1], height_m)))

    warnings = []
    if any(name in columns for name in _VELOCITY):
        derived_m_s = np.array(rotate(inverse(frames), position(time_s, 1).T))
        given_m_s = np.array(
            [columns.get(*one) for one in zip(_VELOCITY, derived_m_s, strict=True)]
        )
        warnings = _compare_velocities(time_s, given_m_s, derived_m_s)
        velocity = smooth(
            time_s, np.array(rotate(frames, given_m_s)), _rounding(columns, _VELOCITY)
        )
        # Velocities tell the quick motion better. The positions keep their integral from drifting.
        travel = velocity.antiderivative()
        drift = smooth(time_s, places_m - travel(time_s).T, float(np.hypot(level_m, vertical_m)))
        position = interpolate(grid_s, (travel(grid_s) + drift(grid_s)).T)
    _check_acceleration(grid_s + columns["time_s"][0], norm(position(grid_s, 2).T))

    if all(name in columns for name in _ATTITUDE):
        rows = np.array(multiply(frames, from_euler(*(columns[name] * DEG for name in _ATTITUDE))))
        rounding = 0.5 * DEG * _rounding(columns, _ATTITUDE)  # a quaternion moves by half the angle
        attitude = smooth(time_s, one_sign(rows), rounding)(grid_s).T
    else:
        attitude = _derived_attitude(columns, time_s, grid_s, position)
    return SplineTrajectory(position, grid_s, attitude), warnings


def _row_times(file_time_s: Floats) -> Floats:
    """Times from 0. An even rate whose times were rounded, such as 0.017, 0.033, is restored."""
    time_s = file_time_s - file_time_s[0]
    if time_s[-1] > LONGEST_FLIGHT_S:
        raise InputError(f"time_s spans more than {LONGEST_FLIGHT_S:g} s; is it in seconds?")
    if (step_s := np.diff(time_s)).min() < _SHORTEST_STEP_S:
        at_s = file_time_s[step_s.argmin()]
        raise InputError(
            f"two rows at time_s {at_s:.10g} are under a microsecond apart; remove one"
        )
    even_s = np.linspace(0, time_s[-1], len(time_s))
    rounding_s = max(rounding_step(file_time_s, 6), 2 * np.spacing(np.abs(file_time_s).max()))
    is_even = np.abs(time_s - even_s).max() <= rounding_s < 0.3 * even_s[1]
    return even_s if is_even and (len(time_s) > 50 or rounding_s < 1e-3) else time_s


def _grid(time_s: Floats) -> Floats:
    """Even times that resolve the motion. Between rows that lie hours apart there is little."""
    step_s = np.diff(time_s)
    steps = time_s[-1] / min(_GRID_STEP_S, np.median(step_s))
    steps = min(steps, max(_CHEAP_GRID_STEPS, _STEPS_BETWEEN_ROWS * time_s[-1] / step_s.min()))
    return np.linspace(0, time_s[-1], np.clip(round(steps), 8, _MOST_GRID_STEPS) + 1)


def _rounding(columns: Mapping[str, Floats], names: tuple[str, ...] | list[str]) -> float:
    """The rounding of columns that were written alike, judged by those that vary."""
    varying = [columns[name] for name in names if name in columns and np.ptp(columns[name]) > 0]
    return rounding_step(np.concatenate(varying)) if varying else 0.0


def _check_speed(time_s: Floats, places_m: Floats) -> None:
    distance_m, step_s = norm(np.diff(places_m)), np.diff(time_s)
    if (jumps := distance_m > GREATEST_SPEED_M_S * step_s + 20).any():
        row = jumps.argmax()
        raise InputError(
            f"the position jumps by {distance_m[row]:.0f} m from time_s {time_s[row]:.10g} to "
            f"{time_s[row + 1]:.10g}; mend that row, or split the file there"
        )


def _check_acceleration(time_s: Floats, acceleration_m_s2: Floats) -> None:
    peak = acceleration_m_s2.argmax()
    if (peak_g := acceleration_m_s2[peak] / STANDARD_GRAVITY) > GREATEST_ACCELERATION_G:
        raise InputError(
            f"following the rows near time_s {time_s[peak]:.10g} takes {peak_g:.0f} g, and the "
            f"limit is {GREATEST_ACCELERATION_G:g} g; mend the row that jumps, or save the times "
            "and positions with more decimals"
        )


def _compare_velocities(time_s: Floats, given_m_s: Floats, derived_m_s: Floats) -> list[str]:
    """Name the columns that the positions contradict: knots, feet, up for down."""
    sizes_m_s = np.sqrt(np.mean(derived_m_s**2, axis=1))
    misses_m_s = np.sqrt(np.mean((given_m_s - derived_m_s) ** 2, axis=1))
    return [
        f"{name} differs from the motion of the positions by {miss_m_s:.3g} m/s RMS, and the "
        "positions prevail; check its sign and unit, and those of time_s"
        for name, miss_m_s, size_m_s in zip(_VELOCITY, misses_m_s, sizes_m_s, strict=True)
        if miss_m_s > 0.5 + 0.2 * size_m_s and len(time_s) > 3
    ]


def _derived_attitude(
    columns: Mapping[str, Floats], time_s: Floats, grid_s: Floats, position: Spline
) -> Floats:
    """Body to ECEF on the grid. Unless given, the nose follows the path in a balanced bank."""
    from scipy.ndimage import gaussian_filter1d

    def given(name: str, less_rad: Floats | float = 0.0) -> Floats:
        angle_rad = np.unwrap(columns[name] * DEG - less_rad)[np.newaxis]
        return smooth(time_s, angle_rad, DEG * _rounding(columns, [name]))(grid_s)[:, 0]

    def eased(angle_rad: Floats) -> Floats:
        sigma = _ATTITUDE_LAG_S / grid_s[1]
        reach = int(4 * sigma + 0.5)
        # Mirrored through its ends, a steady turn stays steady up to them.
        padded = np.pad(angle_rad, reach, "reflect", reflect_type="odd")
        return gaussian_filter1d(padded, sigma)[reach : reach + len(grid_s)]

    latitude_rad, longitude_rad, _ = ecef_to_geodetic(position(grid_s).T)
    frames = ned_to_ecef(latitude_rad, longitude_rad)
    north, east, down = rotate(inverse(frames), position(grid_s, 1).T)
    speed_m_s = np.hypot(north, east)

    # Yaw is heading less what the meridians turn, so it stays smooth over a pole.
    meridians_rad = _meridian_turn(latitude_rad, longitude_rad)
    moving = speed_m_s > _STANDING_M_S
    course_rad = np.zeros_like(grid_s)
    if moving.any():
        known_rad = np.unwrap((np.arctan2(east, north) - meridians_rad)[moving])
        course_rad = eased(np.interp(grid_s, grid_s[moving], known_rad))
    yaw_rad = course_rad
    if "heading_deg" in columns:
        at_rows_rad = _meridian_turn(columns["latitude_deg"] * DEG, columns["longitude_deg"] * DEG)
        yaw_rad = given("heading_deg", at_rows_rad)

    share = np.clip((speed_m_s - _STANDING_M_S) / (_ROLLING_M_S - _STANDING_M_S), 0, 1)
    sideways_m_s2 = share * speed_m_s * np.gradient(course_rad, grid_s)
    lift_m_s2 = np.maximum(STANDARD_GRAVITY - np.gradient(down, grid_s), STANDARD_GRAVITY / 4)
    path = {
        "roll_deg": np.arctan2(sideways_m_s2, lift_m_s2),
        "pitch_deg": share * np.arctan2(-down, speed_m_s),
    }
    roll_rad, pitch_rad = (given(name) if name in columns else eased(path[name]) for name in path)
    return np.array(multiply(frames, from_euler(roll_rad, pitch_rad, yaw_rad + meridians_rad)))


def _meridian_turn(latitude_rad: Floats, longitude_rad: Floats) -> Floats:
    """How much the heading of a vehicle that never steers has changed since the start."""
    middle_rad = (latitude_rad[1:] + latitude_rad[:-1]) / 2
    return np.r_[0, np.cumsum(np.sin(middle_rad) * np.diff(np.unwrap(longitude_rad)))]
