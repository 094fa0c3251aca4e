"""What a constant bias of 1 m on each satellite has done to each member's errors."""

from collections.abc import Sequence

import numpy as np

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.base.jit import kernel
from gnssins.base.stateful import Entries, Saved, Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.followers import Follower
from gnssins.fusion.filter.kalman import RANGE, apply_transition, takes_row
from gnssins.fusion.filter.naming import places
from gnssins.fusion.filter.states import NAVIGATION_STATES
from gnssins.gnss.satellites import NUMBER_LIMIT


class NominalBiases(Stateful, Follower):
    """Attributes:
    responses: By member, state and satellite.
    """

    _state = {"satellites": "_satellites", "responses": "responses"}

    def __init__(self, kalman: Filter) -> None:
        self._kalman, self._satellites = kalman, np.zeros(0, np.int64)
        self.responses: Floats = np.zeros((*kalman.errors.shape, 0))
        self._scratch = np.zeros((NAVIGATION_STATES, NUMBER_LIMIT))
        kalman.followers.append(self)
        kalman.keeps_gains = True

    def add(self, satellites: list[int]) -> None:
        self._satellites = np.append(self._satellites, satellites).astype(np.int64)
        self.responses = np.pad(self.responses, ((0, 0), (0, 0), (0, len(satellites))))

    def remove(self, satellite: int) -> None:
        kept = self._satellites != satellite
        self._satellites = self._satellites[kept]
        self.responses = np.ascontiguousarray(self.responses[:, :, kept])

    def follow_prediction(self, step: Record) -> None:
        _predict(step, self._whole(), self._scratch)

    def follow_update(self, rows: Records, source: str) -> None:
        kalman = self._kalman
        members = kalman.omitted, kalman.gains, self._whole()
        _update(rows, kalman.state, *members, self._satellites, self._scratch[0])

    def follow_restart(self, states: slice) -> None:
        self._whole()[:, states] = 0.0

    def follow_switch(self, member: int, replaced: Sequence[int]) -> None:
        self.responses[replaced] = self.responses[member]

    def follow_members(self, members: Sequence[int]) -> None:
        self.responses = self.responses[members]

    def follow_transform(self, matrix: Floats) -> None:
        own = self._whole()[:, : len(matrix)]
        own[:] = matrix @ own

    def _whole(self) -> Floats:
        """With room for every state."""
        if missing := self._kalman.errors.shape[1] - self.responses.shape[1]:
            self.responses = np.pad(self.responses, ((0, 0), (0, missing), (0, 0)))
        return self.responses

    def _export(self) -> Entries:
        names = self._kalman.names
        responses = self._whole()[:, : len(names)].copy()
        return super()._export() | {"states": np.array(names), "responses": responses}

    def _adopt(self, saved: Saved) -> None:
        """The filter has been loaded, and may have its states in another order."""
        super()._adopt(saved)
        own, new = places(saved.take("states").tolist(), self._kalman.names)
        responses = np.zeros((*self._kalman.errors.shape, len(self._satellites)))
        responses[:, new], self.responses = self.responses[:, own], responses


@kernel
def _predict(step: Record, responses: Floats, scratch: Floats) -> None:
    for member in range(len(responses)):
        apply_transition(step, responses[member], responses.shape[2], scratch)


@kernel
def _update(
    rows: Records,
    state: Record,
    omitted: Ints,
    gains: Floats,
    responses: Floats,
    satellites: Ints,
    signature: Floats,
) -> None:
    for member in range(len(responses)):
        own = responses[member]
        for index in range(len(rows)):
            row = rows[index]
            if not takes_row(row, omitted[member]):
                continue
            for k in range(len(satellites)):
                signature[k] = 1.0 * (row.kind == RANGE and row.satellite == satellites[k])
            for i in range(state.count):
                if row.jacobian[i] != 0.0:
                    for k in range(len(satellites)):
                        signature[k] += row.jacobian[i] * own[i, k]
            for i in range(state.count):
                for k in range(len(satellites)):
                    own[i, k] -= gains[member, index, i] * signature[k]
