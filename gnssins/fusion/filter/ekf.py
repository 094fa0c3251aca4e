"""The error-state Kalman filter: its arrays, and the order in which kernels work on them."""

from typing import Any, Protocol

import numpy as np

from gnssins.base.arrays import Floats, Record, Records, new_record
from gnssins.base.errors import DivergenceError
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.gnss.rows import claim_states, gnss_rows
from gnssins.fusion.filter import kalman
from gnssins.fusion.filter.dynamics import DIVERGED, STEP, STEPPED, discretize
from gnssins.fusion.filter.feedback import feed_back
from gnssins.fusion.filter.kalman import NOBODY, ROW
from gnssins.fusion.filter.states import MAX_STATES, NAVIGATION_STATES, new_state, prior_variances
from gnssins.fusion.settings import NavigatorSettings
from gnssins.gnss.fix import receiver_model
from gnssins.gnss.satellites import MAX_SATELLITES

_SPARE_STATES = 8


class Follower(Protocol):
    """Something that carries its own errors through the filter's transitions and gains."""

    def follow_prediction(self, step: Record) -> None: ...

    def follow_update(self, rows: Records) -> None: ...


class Filter(Stateful):
    """The strapdown state, with the errors and the covariance of each member (see ``kalman``)."""

    _state = ("state", "errors", "covariance", "omitted")

    def __init__(self, settings: NavigatorSettings) -> None:
        baro = settings.baro
        baro_sigmas_m = (baro.noise_m, baro.correlated_error_m) if baro else (0.0, 0.0)
        self.model = receiver_model(settings.gnss, baro_sigmas_m)
        self.state = new_state(settings.imu, settings.gnss, baro)
        self.covariance: Floats = np.diag(prior_variances(self.state))[np.newaxis]
        self.errors: Floats = np.zeros(self.covariance.shape[:2])
        self.omitted = np.array([NOBODY], np.int64)
        self.followers: list[Follower] = []

        self.rows: Records = np.zeros(2 * MAX_SATELLITES + 1, ROW)
        self.scratch = np.zeros((2 * NAVIGATION_STATES, MAX_STATES))
        self._step = new_record(STEP)
        self._engine: Any = kalman
        if settings.filter.engine == "filterpy":
            from gnssins.fusion.filter import filterpy_engine

            self._engine = filterpy_engine

    def predict(self) -> None:
        """Bring the covariance up to the strapdown's time."""
        found = discretize(self.state, self._step)
        if found == STEPPED:
            self._engine.predict(self._step, self.errors, self.covariance, self.scratch)
            for follower in self.followers:
                follower.follow_prediction(self._step)
        elif found == DIVERGED:
            raise DivergenceError(
                f"the solution diverged at {self.state['time_s']:g} s: it is no longer near the "
                "Earth. An unaided height grows without bound; give it a baro, or reposition"
            )

    def gnss_rows(self, observations: Records, sights: Records) -> Records:
        """The rows of an epoch, with states for its satellites."""
        while not claim_states(self.state, self.model, observations, self.covariance):
            grown = (0, min(_SPARE_STATES, MAX_STATES - self.errors.shape[1]))
            self.errors = np.pad(self.errors, ((0, 0), grown))
            self.covariance = np.pad(self.covariance, ((0, 0), grown, grown))
        return self.rows[: gnss_rows(self.state, self.model, observations, sights, self.rows)]

    def update(self, rows: Records) -> None:
        """Estimate the errors from the rows. They take effect with ``feed_back``."""
        self._engine.update(
            rows, self.state, self.errors, self.covariance, self.omitted, self.scratch
        )
        for follower in self.followers:
            follower.follow_update(rows)

    def feed_back(self) -> None:
        feed_back(self.state, self.errors)

    def move_estimate(self, first: int, shift: Floats) -> None:
        """Linearize about another point, and leave every member's belief as it was."""
        states = slice(first, first + len(shift))
        self.errors[0, states] = shift
        self.feed_back()
        self.errors[0, states] = -shift
