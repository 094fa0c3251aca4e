"""The errors that a filter really makes, by source, when it may assume the wrong sensors.

The filter's gains do not depend on the random errors, so the true covariance can be carried
through them. It is linear in each source's variance, which gives the error budget.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gnssins.base.arrays import Bools, Floats, Record, Records
from gnssins.base.markov import integrated_noise, markov_step
from gnssins.base.settings import Settings
from gnssins.base.units import DEG
from gnssins.fusion.aiding.air_data import air_noises
from gnssins.fusion.aiding.baro import BARO, Baro
from gnssins.fusion.aiding.fix import FIX_STATES
from gnssins.fusion.aiding.gnss.clock import CLOCK_DRIFT, CLOCK_OFFSET
from gnssins.fusion.aiding.gnss.deltas import DELTAS, LEAST_DELTA_NOISE_M
from gnssins.fusion.aiding.gnss.source import GNSS
from gnssins.fusion.aiding.magnetometer import magnetometer_states
from gnssins.fusion.aiding.source import ErrorState
from gnssins.fusion.aiding.sources import process_of
from gnssins.fusion.filter.dynamics import dense_model, white_noise
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.followers import Follower
from gnssins.fusion.filter.kalman import RANGE, RATE
from gnssins.fusion.filter.states import ATTITUDE, NAVIGATION_STATES, VELOCITY, new_state
from gnssins.fusion.measurements import AIR_DATA, FIX, MAGNETOMETER
from gnssins.geo.rotations import rotate
from gnssins.gnss.fix import receiver_model
from gnssins.gnss.settings import clock_densities
from gnssins.sim.sensors.air_data import true_air_states
from gnssins.sim.sensors.sources import true_states
from gnssins.study.navigation.case import Case

SOURCES = (
    *("initial state", "gyro bias", "gyro noise", "gyro scale and alignment"),
    *("accelerometer bias", "accelerometer noise", "accelerometer scale and alignment"),
    *("gravity disturbance", "range noise", "correlated range error", "Doppler noise"),
    *("receiver clock", "system offsets", "baro", "airspeed", "sideslip", "wind", "magnetometer"),
    *("delta range noise", "model error"),
)
(
    _START,
    _GYRO_BIAS,
    _GYRO_NOISE,
    _GYRO_COUPLING,
    _ACCEL_BIAS,
    _ACCEL_NOISE,
    _ACCEL_COUPLING,
    _GRAVITY,
    _RANGE_NOISE,
    _RANGE_ERROR,
    _RATE_NOISE,
    _CLOCK,
    _SYSTEM_OFFSET,
    _BARO,
    _AIRSPEED,
    _SIDESLIP,
    _WIND,
    _MAGNETOMETER,
    _DELTA_NOISE,
    MODEL_ERROR,  # what is left on perfect measurements, as from a wrong lever arm or the wind
) = range(len(SOURCES))
_SOURCE_OF_BLOCK = {
    **dict.fromkeys(("gyro_bias", "gyro_instability"), _GYRO_BIAS),
    **dict.fromkeys(("accel_bias", "accel_instability"), _ACCEL_BIAS),
    "gyro_coupling": _GYRO_COUPLING,
    "accel_coupling": _ACCEL_COUPLING,
    "gravity": _GRAVITY,
    "baro": _BARO,
    **dict.fromkeys(("range_error", FIX), _RANGE_ERROR),
    AIR_DATA: _WIND,
    "air_data.scale": _AIRSPEED,
    "air_data.sideslip_rad": _SIDESLIP,
    MAGNETOMETER: _MAGNETOMETER,
    "system_offset": _SYSTEM_OFFSET,
}
NEGLIGIBLE = 1e-20  # a sigma that gives a state to an error which the filter does not estimate
_Terms = tuple[float, float, float]  # the sigma, the time constant and the noise density
_NO_ERROR: _Terms = 0.0, np.inf, 0.0
_TERM_FIELDS = ("sigma", "time_constant_s", "noise_density")


class TrueCovariance(Follower):
    """A follower of a filter whose layout has a state for every error that is simulated.

    For each source it holds the covariance of the filter's errors. If a time constant is assumed
    wrongly, an error's decay depends on the true value too, and those values follow the errors
    as a second half of the vector.

    Attributes:
        sources: The names of the budget's lines: ``SOURCES``, then users' own.
    """

    def __init__(self, kalman: Filter, case: Case, sequential: bool) -> None:
        settings = case.settings
        self._kalman, self._settings, self._sequential = kalman, settings, sequential
        own = [twin.source.name for twin in case.sources]
        self.sources = (*SOURCES, *own)
        self._lines = _SOURCE_OF_BLOCK | {name: k for k, name in enumerate(own, len(SOURCES))}
        self._true, names = new_state(settings.imu)
        self._true_terms = _simulated_terms(case, self._true, names)
        baro_m = settings.assumed_baro.noise_m if settings.assumed_baro else 0.0
        self._assumed = receiver_model(settings.assumed_gnss, (baro_m, 0.0))
        simulated = {name: getattr(settings, name) for name in settings.assumed}
        simulated[AIR_DATA] = settings.air_data and settings.wind
        mistuned = _time_constants_s(simulated) != _time_constants_s(settings.assumed)
        self._halves = 2 if mistuned or any(twin.states for twin in case.sources) else 1
        self._terms = np.zeros((4, 0))  # of each state: source, sigma, time constant, density
        self._covariance = np.zeros((len(self.sources), self._halves, 0, self._halves, 0))
        self.follow_restart(slice(0, len(kalman.names)))
        navigation = slice(NAVIGATION_STATES)
        start = kalman.covariance[0, navigation, navigation]
        self._covariance[_START, 0, navigation, 0, navigation] = start
        kalman.followers.append(self)

    @property
    def position_m2(self) -> Floats:
        """Each source's covariance of the position of the pose's point; shape (sources, 3, 3)."""
        if not any(self._settings.imu.offset_m):
            return self._covariance[:, 0, :3, 0, :3].copy()
        arm = rotate(self._kalman.state["body_to_ecef"], self._settings.imu.offset_m)
        moved = np.hstack([np.eye(3), np.zeros((3, 3)), np.cross(np.eye(3), arm)])
        return moved @ self._covariance[:, 0, :NAVIGATION_STATES, 0, :NAVIGATION_STATES] @ moved.T

    @property
    def navigation(self) -> Floats:
        """The covariance of the nine errors, from all sources together."""
        return self._covariance[:, 0, :NAVIGATION_STATES, 0, :NAVIGATION_STATES].sum(axis=0)

    def follow_prediction(self, step: Record) -> None:
        interval_s, kalman = step["interval_s"], self._kalman
        source, sigma, time_constant_s, density = self._terms
        decay, variance = np.array(
            [markov_step(*term, interval_s) for term in zip(sigma, time_constant_s, strict=True)]
        ).T
        variance += density * interval_s
        transition = dense_model(step)[0]
        if self._halves == 2:
            lag = np.where(
                np.arange(len(decay)) < NAVIGATION_STATES, 0, decay - transition.diagonal()
            )
            own = np.diag(decay)
            transition = np.block([[transition, np.diag(lag)], [0 * own, own]])
        self._transform(transition)

        noise = self._covariance[:, 0, :, 0]
        states = np.flatnonzero(variance)
        states = states[states >= NAVIGATION_STATES]
        self._covariance[source[states].astype(int), :, states, :, states] += variance[
            states, np.newaxis, np.newaxis
        ]
        densities = self._true["noise_density"]
        if CLOCK_OFFSET in kalman:
            clock = [kalman.index(CLOCK_OFFSET), kalman.index(CLOCK_DRIFT)]
            offset, shared, drift = integrated_noise(
                *clock_densities(self._settings.gnss), interval_s
            )
            noise[_CLOCK][np.ix_(clock, clock)] += [[offset, shared], [shared, drift]]
        added = np.zeros((NAVIGATION_STATES, NAVIGATION_STATES))
        for index, gyro, accel in (
            (_GYRO_NOISE, densities[ATTITUDE], 0.0),
            (_ACCEL_NOISE, 0.0, densities[VELOCITY]),
        ):
            white_noise(step["force_ecef_m_s2"], interval_s, gyro, accel, added)
            noise[index, :NAVIGATION_STATES, :NAVIGATION_STATES] += added

    def follow_update(self, rows: Records, source: str) -> None:
        if not len(rows):
            return
        count = len(self._kalman.names)
        jacobian, gain = rows["jacobian"][:, :count], rows["gain"][:, :count].T * rows["used"]
        if self._sequential:  # each innovation had the earlier rows' corrections taken out
            gain = gain @ np.linalg.inv(np.eye(len(rows)) + np.tril(jacobian @ gain, -1))
        kept = np.eye(self._halves * count)
        kept[:count, :count] -= gain @ jacobian
        self._transform(kept)

        for line, chosen, ratio in self._noises(rows, source):
            spread = gain[:, chosen] * ratio * np.sqrt(rows["variance"][chosen])
            self._covariance[line, 0, :, 0] += spread @ spread.T

    def follow_restart(self, states: slice) -> None:
        """Give each state that is new in its slot the true error's variance."""
        names = self._kalman.names
        more = (0, len(names) - self._terms.shape[1])
        self._covariance = np.pad(self._covariance, ((0, 0), (0, 0), more, (0, 0), more))
        self._terms = np.pad(self._terms, ((0, 0), more))
        for index in range(states.start, states.stop):
            block = names[index].partition(".")[0]
            terms = self._true_terms.get(names[index]) or self._true_terms.get(block, _NO_ERROR)
            line = self._lines.get(names[index], self._lines.get(block, _START))
            self._terms[:, index] = line, *terms
            self._covariance[:, :, index] = self._covariance[..., index] = 0.0
            self._covariance[line, :, index, :, index] = terms[0] ** 2

    def follow_transform(self, matrix: Floats) -> None:
        self._transform(np.kron(np.eye(self._halves), matrix).astype(float))

    def follow_widening(self, states: slice, added: Floats) -> None:
        """What other satellites add to a fix's error is real, unlike any other doubt."""
        if FIX_STATES[0] in self._kalman and states == slice(0, len(self._kalman.names)):
            new = self._true_terms[FIX][0] ** 2 * added
            self._covariance[_RANGE_ERROR] += new[np.newaxis, :, np.newaxis]

    def _noises(self, rows: Records, source: str) -> Iterator[tuple[int, Bools, float]]:
        """Each kind of row: its line in the budget, and its true sigma over the assumed one."""
        settings, first = self._settings, np.arange(len(rows)) == 0
        if source == AIR_DATA and settings.air_data and settings.assumed_air_data:
            airspeed_m_s, sideslip_rad = air_noises(settings.assumed_air_data)
            yield _AIRSPEED, first, settings.air_data.noise_m_s / airspeed_m_s
            yield _SIDESLIP, ~first, settings.air_data.sideslip_noise_deg * DEG / sideslip_rad
            return
        if source == MAGNETOMETER and settings.magnetometer:
            yield (
                _MAGNETOMETER,
                rows["used"] != 0,
                settings.magnetometer.noise_nt / rows["variance"][0] ** 0.5,
            )
            return
        if source == DELTAS:
            assumed_m = max(settings.assumed_gnss.delta_range_noise_m, LEAST_DELTA_NOISE_M)
            yield _DELTA_NOISE, rows["used"] != 0, settings.gnss.delta_range_noise_m / assumed_m
            return
        if source not in (GNSS, FIX, BARO):
            yield self._lines[source], rows["used"] != 0, 1.0
            return
        gnss, baro, assumed = self._settings.gnss, self._settings.baro, self._assumed
        yield _RANGE_NOISE, rows["kind"] == RANGE, gnss.range_noise_m / assumed["noise_m"]
        ratio = gnss.range_rate_noise_m_s / assumed["rate_noise_m_s"]
        yield _RATE_NOISE, rows["kind"] == RATE, ratio
        if baro:
            yield _BARO, rows["satellite"] == 0, baro.noise_m / assumed["baro_noise_m"]

    def _transform(self, matrix: Floats) -> None:
        flat = self._covariance.reshape(len(self.sources), *matrix.shape)
        live = np.flatnonzero(np.einsum("sii->s", flat))
        flat[live] = matrix @ flat[live] @ matrix.T


def _simulated_terms(case: Case, inertial: Record, names: Sequence[str]) -> dict[str, _Terms]:
    """By the name of a state, or of a block whose states are all alike."""
    gnss, baro = case.settings.gnss, case.settings.baro
    terms: dict[str, Any] = {
        name: tuple(inertial[field][index] for field in _TERM_FIELDS)
        for index, name in enumerate(names)
        if index >= NAVIGATION_STATES
    }
    terms["range_error"] = gnss.correlated_error_m, gnss.correlated_error_time_s, 0.0
    terms["system_offset"] = gnss.system_offset_m, np.inf, 0.0
    # A fix's states are in units of the assumed error.
    over = gnss.correlated_error_m / max(case.settings.assumed_gnss.correlated_error_m, NEGLIGIBLE)
    terms[FIX] = over, gnss.correlated_error_time_s, 0.0
    declared: dict[str, Sequence[ErrorState]] = {BARO: Baro(baro).states} if baro else {}
    if air_data := case.settings.air_data:
        declared[AIR_DATA] = true_air_states(air_data, case.settings.wind)
    if magnetometer := case.settings.magnetometer:
        declared[MAGNETOMETER] = magnetometer_states(magnetometer)
    declared |= {twin.source.name: true_states(twin) for twin in case.sources}
    for source, states in declared.items():
        for error in states:
            process = process_of(error)
            terms[f"{source}.{error.name}"] = tuple(process[field] for field in _TERM_FIELDS)
    return terms


def _time_constants_s(sensors: Mapping[str, Settings | None]) -> list[float]:
    keys = (pair for sensor in sensors.values() for pair in sensor or ())
    return [value for key, value in keys if key.endswith("_time_s")]
