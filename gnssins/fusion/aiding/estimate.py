"""What an aiding source is shown of the filter."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.fusion.aiding.rows import Row, row_of
from gnssins.fusion.aiding.slopes import NAVIGATION_STEPS, differentiate
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.mechanization import body_rate
from gnssins.fusion.filter.states import NAVIGATION_STATES, displaced
from gnssins.geo.pose import EcefState, Pose, ecef_to_pose
from gnssins.geo.rotations import inverse, rotate, to_matrix

_STEP_SIGMAS = 1e-3  # of a state's central difference


class Moment(NamedTuple):
    time_s: float
    ecef: EcefState
    rate_body_rad_s: ArrayLike
    states: Mapping[str, float]


class Estimate:
    """The IMU's motion at the time of a reading. ``at["scale"]`` is one of the source's states.

    It holds only during the call to which it is given.
    """

    _moment: Moment

    def __init__(self, source: str, sigmas: Mapping[str, float]) -> None:
        self._source, self._sigmas = source, sigmas

    def __getitem__(self, state: str) -> float:
        if state not in self._moment.states:
            raise InputError(f"{self._source} has no state {state!r}: add it to the states")
        return self._moment.states[state]

    @property
    def time_s(self) -> float:
        return self._moment.time_s

    @property
    def pose(self) -> Pose:
        return Pose(*map(float, ecef_to_pose(self.time_s, self._moment.ecef)))

    @property
    def position_ecef_m(self) -> Floats:
        return np.array(self._moment.ecef[0])

    @property
    def velocity_ecef_m_s(self) -> Floats:
        return np.array(self._moment.ecef[1])

    @property
    def body_to_ecef(self) -> Floats:
        """The matrix whose columns are forward, right and down; shape (3, 3)."""
        return to_matrix(self._moment.ecef[2])

    @property
    def velocity_body_m_s(self) -> Floats:
        """Over the ground, along forward, right and down."""
        _, velocity, body_to_ecef = self._moment.ecef
        return np.array(rotate(inverse(body_to_ecef), velocity))

    @property
    def rate_body_rad_s(self) -> Floats:
        """Against the Earth, about forward, right and down. ``rows`` takes it as exact."""
        return np.array(self._moment.rate_body_rad_s)

    def rows(
        self, measured: ArrayLike, predict: Callable[["Estimate"], ArrayLike], sigma: ArrayLike
    ) -> list[Row]:
        """A row for each measured number, with the derivatives found numerically.

        Args:
            measured: A number, or up to 16.
            predict: Gives the same from an estimate. It must be smooth: for an angle, return the
                wrapped difference from the reading, and give 0 as ``measured``.
            sigma: The white noise of the numbers, or of each.
        """
        time_s, ecef, rate_rad_s, states = self._moment

        def predicted(errors: Floats) -> ArrayLike:
            listed = errors.tolist()
            own = zip(states.items(), listed[NAVIGATION_STATES:], strict=True)
            moved = {name: value + error for (name, value), error in own}
            moment = Moment(time_s, displaced(ecef, listed), rate_rad_s, moved)
            return predict(estimate_at(moment, self._source, self._sigmas))

        own_steps = [_STEP_SIGMAS * (self._sigmas[name] or 1e-3) for name in states]
        steps = np.concatenate([NAVIGATION_STEPS, own_steps])
        linear = differentiate(self._source, measured, predicted, sigma, steps)
        return [
            row_of(miss, noise, slopes, states) for miss, noise, slopes in zip(*linear, strict=True)
        ]


def estimate_at(moment: Moment, source: str, sigmas: Mapping[str, float]) -> Estimate:
    estimate = Estimate(source, sigmas)
    estimate._moment = moment
    return estimate


class FilterEstimate(Estimate):
    """Reads the filter only when asked, so that a compiled source pays nothing for it."""

    def __init__(self, source: str, sigmas: Mapping[str, float], kalman: Filter) -> None:
        self._source, self._sigmas, self._kalman = source, sigmas, kalman

    @functools.cached_property
    def _moment(self) -> Moment:  # type: ignore[override]
        kalman, state = self._kalman, self._kalman.state
        parts = "position_ecef_m", "velocity_ecef_m_s", "body_to_ecef"
        position, velocity, attitude = (tuple(state[part].tolist()) for part in parts)
        indices = {name: kalman.index(f"{self._source}.{name}") for name in self._sigmas}
        states = {name: state["estimate"].item(index) for name, index in indices.items()}
        ecef = position, velocity, attitude
        return Moment(float(state["time_s"]), ecef, body_rate(state), states)


def filter_of(at: Estimate) -> Filter:
    """For the built-in sources that need more of the filter than its estimate."""
    assert isinstance(at, FilterEstimate)
    return at._kalman
