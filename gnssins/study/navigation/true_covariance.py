"""The errors that a filter really makes, by source, when it may assume the wrong sensors.

The filter's gains do not depend on the random errors, so the true covariance can be carried
through them. It is linear in each source's variance, which gives the error budget.
"""

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.markov import markov_step
from gnssins.base.settings import Settings
from gnssins.fusion.filter.dynamics import dense_model, white_noise
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE, RATE
from gnssins.fusion.filter.states import (
    ACCEL,
    ATTITUDE,
    BARO_ERROR,
    BIAS,
    DRIFT,
    FREE,
    GRAVITY,
    GYRO,
    NAVIGATION_STATES,
    RANGE_ERROR,
    SYSTEM_OFFSET,
    VELOCITY,
    new_state,
)
from gnssins.geo.rotations import rotate
from gnssins.gnss.settings import clock_densities, clock_noise
from gnssins.study.navigation.schema import NavigationSettings

SOURCES = (
    *("initial state", "gyro bias", "gyro noise", "gyro scale and alignment"),
    *("accelerometer bias", "accelerometer noise", "accelerometer scale and alignment"),
    *("gravity disturbance", "range noise", "correlated range error", "Doppler noise"),
    *("receiver clock", "system offsets", "baro", "model error"),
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
    MODEL_ERROR,  # what is left on perfect measurements, as from a wrong lever arm
) = range(len(SOURCES))
_SOURCE_OF_KIND = {
    GYRO: _GYRO_BIAS,
    ACCEL: _ACCEL_BIAS,
    GRAVITY: _GRAVITY,
    BARO_ERROR: _BARO,
    RANGE_ERROR: _RANGE_ERROR,
    SYSTEM_OFFSET: _SYSTEM_OFFSET,
}


class TrueCovariance:
    """A follower of a filter whose layout has a state for every error that is simulated.

    For each source it holds the covariance of the filter's errors. If a time constant is assumed
    wrongly, an error's decay depends on the true value too, and those values follow the errors
    as a second half of the vector.
    """

    def __init__(self, kalman: Filter, settings: NavigationSettings, sequential: bool) -> None:
        self._kalman, self._settings, self._sequential = kalman, settings, sequential
        self._true = new_state(settings.imu, settings.gnss, settings.baro)
        assumed = settings.assumed_imu, settings.assumed_gnss, settings.assumed_baro
        mistuned = _time_constants_s(
            settings.imu, settings.gnss, settings.baro
        ) != _time_constants_s(*assumed)
        self._halves = 2 if mistuned else 1
        self._identities: list[tuple[int, int]] = []
        self._terms = np.zeros((4, 0))  # of each state: source, sigma, time constant, density
        self._covariance = np.zeros((len(SOURCES), self._halves, 0, self._halves, 0))
        self._follow_layout()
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

    def follow_prediction(self, step: Record) -> None:
        interval_s, clock = step["interval_s"], step["clock"]
        source, sigma, time_constant_s, density = self._terms
        decay, variance = np.array(
            [markov_step(*term, interval_s) for term in zip(sigma, time_constant_s, strict=True)]
        ).T
        variance += density * interval_s
        kept = self._kalman.state["kind"][: len(decay)] != FREE
        transition = dense_model(step)[0]
        if self._halves == 2:
            lag = np.where(
                np.arange(len(decay)) < NAVIGATION_STATES, 0, decay - transition.diagonal()
            )
            own = np.diag(decay * kept)
            transition = np.block([[transition, np.diag(lag * kept)], [0 * own, own]])
        self._transform(transition)

        noise = self._covariance[:, 0, :, 0]
        states = np.flatnonzero(kept * variance)
        states = states[states >= NAVIGATION_STATES]
        self._covariance[source[states].astype(int), :, states, :, states] += variance[
            states, np.newaxis, np.newaxis
        ]
        densities = self._true["noise_density"]
        offset_m2, shared, drift_m2 = clock_noise(*clock_densities(self._settings.gnss), interval_s)
        block = slice(clock, clock + DRIFT + 1)
        noise[_CLOCK, block, block] += [[offset_m2, shared], [shared, drift_m2]]
        added = np.zeros((NAVIGATION_STATES, NAVIGATION_STATES))
        for index, gyro, accel in (
            (_GYRO_NOISE, densities[ATTITUDE], 0.0),
            (_ACCEL_NOISE, 0.0, densities[VELOCITY]),
        ):
            white_noise(step["force_ecef_m_s2"], interval_s, gyro, accel, added)
            noise[index, :NAVIGATION_STATES, :NAVIGATION_STATES] += added
        self._follow_layout()  # a slot that was freed may be retaken by the same satellite

    def follow_update(self, rows: Records) -> None:
        self._follow_layout()
        if not len(rows):
            return
        count = len(self._identities)
        jacobian, gain = rows["jacobian"][:, :count], rows["gain"][:, :count].T * rows["used"]
        if self._sequential:  # each innovation had the earlier rows' corrections taken out
            gain = gain @ np.linalg.inv(np.eye(len(rows)) + np.tril(jacobian @ gain, -1))
        kept = np.eye(self._halves * count)
        kept[:count, :count] -= gain @ jacobian
        self._transform(kept)

        gnss, baro, model = self._settings.gnss, self._settings.baro, self._kalman.model
        for source, chosen, ratio in (
            (_RANGE_NOISE, rows["kind"] == RANGE, gnss.range_noise_m / model["noise_m"]),
            (
                _RATE_NOISE,
                rows["kind"] == RATE,
                gnss.range_rate_noise_m_s / model["rate_noise_m_s"],
            ),
            (_BARO, rows["satellite"] == 0, baro.noise_m / model["baro_noise_m"] if baro else 0),
        ):
            spread = gain[:, chosen] * ratio * np.sqrt(rows["variance"][chosen])
            self._covariance[source, 0, :, 0] += spread @ spread.T

    def _transform(self, matrix: Floats) -> None:
        flat = self._covariance.reshape(len(SOURCES), *matrix.shape)
        live = np.flatnonzero(np.einsum("sii->s", flat))
        flat[live] = matrix @ flat[live] @ matrix.T

    def _follow_layout(self) -> None:
        """Give each state that is new in its slot the true error's variance."""
        state, known = self._kalman.state, self._identities
        count = state["count"]
        identities = list(
            zip(state["kind"][:count].tolist(), state["subject"].tolist(), strict=False)
        )
        if identities == known:
            return
        more = (0, count - len(known))
        self._covariance = np.pad(self._covariance, ((0, 0), (0, 0), more, (0, 0), more))
        self._terms = np.pad(self._terms, ((0, 0), more))
        for index in range(count):
            if identities[index] not in known[index : index + 1]:
                self._terms[:, index] = source, sigma, *_ = self._true_terms(index)
                self._covariance[:, :, index] = self._covariance[..., index] = 0.0
                self._covariance[int(source), :, index, :, index] = sigma**2
        self._identities = identities

    def _true_terms(self, index: int) -> tuple[float, ...]:
        state, true, gnss = self._kalman.state, self._true, self._settings.gnss
        kind, driver = state["kind"][index], state["driver"][index]
        source = _SOURCE_OF_KIND.get(kind, _START)
        if driver != BIAS:
            source = _GYRO_COUPLING if kind == GYRO else _ACCEL_COUPLING
        if kind == RANGE_ERROR:
            return source, gnss.correlated_error_m, gnss.correlated_error_time_s, 0.0
        if kind == SYSTEM_OFFSET:
            return source, gnss.system_offset_m, np.inf, 0.0
        if kind in (GYRO, ACCEL, GRAVITY, BARO_ERROR):
            same = np.isinf(true["time_constant_s"]) == np.isinf(state["time_constant_s"][index])
            for name in ("kind", "subject", "driver"):
                same &= true[name] == state[name][index]
            for twin in np.flatnonzero(same):
                return source, *(
                    true[name][twin] for name in ("sigma", "time_constant_s", "noise_density")
                )
        return source, 0.0, np.inf, 0.0


def _time_constants_s(*sensors: Settings | None) -> list[float]:
    return [value for sensor in sensors for key, value in sensor or () if key.endswith("_time_s")]
