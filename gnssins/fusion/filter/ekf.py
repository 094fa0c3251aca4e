"""The error-state Kalman filter: its arrays, and every operation that changes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnssins.base.arrays import Floats, Ints, Records, new_record
from gnssins.base.errors import DivergenceError
from gnssins.base.stateful import Entries, Saved, Stateful, entries_of
from gnssins.fusion.filter import kalman
from gnssins.fusion.filter.dynamics import (
    DIVERGED,
    LAPSED,
    MANOEUVRED,
    STEP,
    UP_TO_DATE,
    discretize,
)
from gnssins.fusion.filter.feedback import feed_back
from gnssins.fusion.filter.followers import Follower
from gnssins.fusion.filter.kalman import ROW
from gnssins.fusion.filter.members import NOBODY, NOTE, OF_THE_BELIEF
from gnssins.fusion.filter.naming import Belief, belief_entries, saved_belief
from gnssins.fusion.filter.states import (
    FREE,
    MAX_STATES,
    NAVIGATION_STATES,
    NO_RATE,
    PROCESS_FIELDS,
    new_state,
)
from gnssins.gnss.satellites import MAX_SATELLITES
from gnssins.ins.settings import ImuErrors

_SPARE_STATES = 8
_NO_GAINS = np.zeros((0, 0, 0))


class Filter(Stateful):
    """The strapdown state, with the errors and the covariance of each member (see ``kalman``).

    Attributes:
        names: Of the states. It is replaced whenever one comes or goes.
        errors: Read-only, like ``covariance`` and ``omitted``: only the methods here write them.
        notes: A ``NOTE`` for each member, which the monitors keep.
        gains: With ``keeps_gains``, those of the latest update, by member, row and state.
        step: The latest move of the covariance.
        rows: Room in which sources write their rows.
    """

    _state = {
        "state": "state",
        "names": "names",
        "errors": "_errors",
        "covariance": "_covariance",
        "omitted": "_omitted",
        "notes": "notes",
    }

    def __init__(self, imu: ImuErrors, engine: str = "compiled") -> None:
        self.state, self.names = new_state(imu)
        self.inertial = slice(0, len(self.names))
        self._covariance: Floats = np.diag(self.state["sigma"][self.inertial] ** 2)[np.newaxis]
        self._errors: Floats = np.zeros(self._covariance.shape[:2])
        self._omitted: Ints = np.array([NOBODY], np.int64)
        self.notes: Records = np.zeros(1, NOTE)
        self.keeps_gains, self.gains = False, _NO_GAINS
        self._indexed: tuple[str, ...] = ()
        self._restored()
        self.followers: list[Follower] = []

        self.rows: Records = np.zeros(2 * MAX_SATELLITES + 1, ROW)
        self._scratch = np.zeros((2 * NAVIGATION_STATES, MAX_STATES))
        self.step = new_record(STEP)
        self._engine: Any = kalman
        if engine == "filterpy":
            from gnssins.fusion.filter import filterpy_engine

            self._engine = filterpy_engine

    def __contains__(self, name: str) -> bool:
        return name in self._indices

    def index(self, name: str) -> int:
        return self._indices[name]

    def block(self, name: str) -> slice:
        """The states of an inertial block, such as ``gyro_bias``."""
        members = [k for k, own in enumerate(self.names) if own.startswith(f"{name}.")]
        return slice(members[0], members[-1] + 1)

    def predict(self) -> bool:
        """Bring the covariance up to the strapdown's time. True: see ``guard_heading``."""
        state = self.state
        found = discretize(state, self.step, self._covariance)
        if found == UP_TO_DATE:
            return False
        if found == DIVERGED:
            raise DivergenceError(
                f"the solution diverged at {state['time_s']:g} s: it is no longer near the "
                "Earth. An unaided height grows without bound; give it a baro, or reposition"
            )
        self._engine.predict(self.step, self._errors, self._covariance, self._scratch)
        for follower in self.followers:
            follower.follow_prediction(self.step)
        if found & LAPSED:
            for index in np.flatnonzero(state["time_s"] - state["last_seen_s"] > state["kept_s"]):
                self.drop_state(self.names[index])
        return bool(found & MANOEUVRED)

    def innovations(self, rows: Records, chosen: Ints) -> tuple[Floats, Floats]:
        """Of some rows, each against the navigation filter as it stands; and their covariance."""
        count, found = len(self.names), np.zeros((len(chosen) + 1, len(chosen)))
        belief = count, self._errors[0], self._covariance[0]
        kalman.innovations(rows, chosen, *belief, found, np.zeros((len(chosen), count)))
        return found[-1], found[:-1]

    def update(self, rows: Records, source: str) -> None:
        """Estimate the errors from the rows. They take effect with ``feed_back``."""
        if self.keeps_gains:
            self.gains = np.empty((len(self._errors), len(rows), len(self.names)))
        members = self._errors, self._covariance, self._omitted, self.notes, self.gains
        self._engine.update(rows, self.state, *members, self._scratch)
        for follower in self.followers:
            follower.follow_update(rows, source)

    def try_out(self, rows: Records, member: int) -> None:
        """Give the rows to one sub-filter alone, whatever it does without."""
        own = slice(member, member + 1)
        alone = self._errors[own], self._covariance[own], self._omitted[:1], self.notes[own]
        self._engine.update(rows, self.state, *alone, _NO_GAINS, self._scratch)

    def apply_gains(self, rows: Records, source: str, changed: int) -> None:
        """Account for a correction of the first states by the gains in the rows, not Kalman's."""
        kalman.apply_gains(rows, self.state, changed, self._covariance[0], self._scratch)
        for follower in self.followers:
            follower.follow_update(rows, source)

    def feed_back(self) -> None:
        feed_back(self.state, self._errors)

    def correct(self, states: slice, errors: Floats) -> None:
        """Add to the navigation filter's errors. They take effect with ``feed_back``."""
        self._errors[0, states] += errors
        for follower in self.followers:
            follower.follow_correction()

    def move(self, states: slice, shift: Floats) -> None:
        """Move the estimate, and every member's belief along with it."""
        self.feed_back()
        self._errors[1:, states] += shift
        self.correct(states, shift)
        self.feed_back()

    def turn_attitude(self, turn_rad: Floats) -> None:
        """Turn the estimate about an ECEF vector, however far, and leave the errors as they are."""
        errors = np.zeros((1, self._errors.shape[1]))
        errors[0, self.block("attitude")] = turn_rad
        feed_back(self.state, errors)

    def relinearize(self, states: slice, shift: Floats) -> None:
        """Move the estimate to another point, and leave every member's belief as it was."""
        self._errors[0, states] = shift
        self.feed_back()
        self._errors[0, states] = -shift

    def add_state(self, name: str, rate: str | None = None, **process: float) -> None:
        """Add an error that is independent of all others so far.

        Args:
            name: As ``block.member``.
            rate: The state that is its rate of change, a constant or a random walk.
            process: Any of ``PROCESS_FIELDS``.
        """
        index = self._spare_slot()
        self._fill_slot(index, name, {"last_seen_s": self.state["time_s"]} | process)
        self.state["rate"][index] = NO_RATE if rate is None else self.index(rate)
        self.start_afresh(slice(index, index + 1), self.state["sigma"][index] ** 2)

    def drop_state(self, name: str) -> None:
        index = self.index(name)
        self._fill_slot(index, FREE, {})
        self.start_afresh(slice(index, index + 1), 0.0)

    def widen(self, states: slice, added: Floats, only: Sequence[int] = ()) -> None:
        """Add to some states' covariance: in every member, or ``only`` in some sub-filters."""
        if only:
            self._covariance[only, states, states] += added
            return
        self._covariance[:, states, states] += added
        for follower in self.followers:
            follower.follow_widening(states, added)

    def start_afresh(self, states: slice, covariance: ArrayLike) -> None:
        """Give some states this covariance in every member, and no correlation with the rest."""
        self._covariance[:, states] = self._covariance[:, :, states] = 0.0
        self._covariance[:, states, states] = covariance
        self._errors[:, states] = 0.0
        for follower in self.followers:
            follower.follow_restart(states)

    def transform(self, matrix: Floats, offset: Floats | float = 0.0) -> None:
        """Let the errors of every member become ``matrix @ errors + offset``."""
        own = slice(0, len(matrix))
        self._errors[:, own] = self._errors[:, own] @ matrix.T + offset
        moved = matrix @ self._covariance[:, own, own] @ matrix.T
        self._covariance[:, own, own] = (moved + moved.swapaxes(1, 2)) / 2
        for follower in self.followers:
            follower.follow_transform(matrix)

    def redefine(self, states: Ints, slopes: Floats) -> None:
        """``transform``, where only a few errors change: each becomes a sum of all."""
        own, p = slice(0, slopes.shape[1]), self._covariance
        self._errors[:, states] = self._errors[:, own] @ slopes.T
        shared = slopes @ p[:, own, own]
        among = shared @ slopes.T
        shared[:, :, states] = (among + among.swapaxes(1, 2)) / 2
        p[:, states, own], p[:, own, states] = shared, shared.swapaxes(1, 2)
        if self.followers:
            matrix = np.eye(own.stop)
            matrix[states] = slopes
            for follower in self.followers:
                follower.follow_transform(matrix)

    def go_on_from(self, member: int, replaced: Sequence[int]) -> None:
        """Let some members take over the belief of another."""
        self._errors[replaced] = self._errors[member]
        self._covariance[replaced] = self._covariance[member]
        for field in OF_THE_BELIEF:
            self.notes[field][replaced] = self.notes[field][member]
        for follower in self.followers:
            follower.follow_switch(member, replaced)

    def add_members(self, omitted: Sequence[int]) -> None:
        """Branch sub-filters off the navigation filter."""
        count = len(self._omitted)
        self.keep_members([*range(count), *[0] * len(omitted)])
        self._omitted[count:] = omitted

    def keep_members(self, members: Sequence[int]) -> None:
        self._errors, self._covariance = self._errors[members], self._covariance[members]
        self._omitted, self.notes = self._omitted[members], self.notes[members]
        self._restored()
        for follower in self.followers:
            follower.follow_members(members)

    def _spare_slot(self) -> int:
        """A freed slot, else a new one, else that of the passing state unseen for longest."""
        if FREE in self.names:
            return self.names.index(FREE)
        count, state = len(self.names), self.state
        if count == MAX_STATES:
            return int(np.where(state["kept_s"] < np.inf, state["last_seen_s"], np.inf).argmin())
        if count == self._errors.shape[1]:
            room = min(count + _SPARE_STATES, MAX_STATES)
            errors = np.zeros((len(self._errors), room))
            covariance = np.zeros((len(errors), room, room))
            errors[:, :count], covariance[:, :count, :count] = self._errors, self._covariance
            self._errors, self._covariance = errors, covariance
        return count

    def _fill_slot(self, index: int, name: str, process: dict[str, float]) -> None:
        self.names = (*self.names[:index], name, *self.names[index + 1 :])
        self.state["count"], self.state["rate"][index] = len(self.names), NO_RATE
        for field, value in (PROCESS_FIELDS | process).items():
            self.state[field][index] = value
        self._restored()

    def _restored(self) -> None:
        self.errors, self.covariance = _read_only(self._errors), _read_only(self._covariance)
        self.omitted = _read_only(self._omitted)
        if self.names is not self._indexed:
            self._indexed = self.names
            self._indices = {name: index for index, name in enumerate(self.names)}

    def _belief(self) -> Belief:
        return Belief(self.state, self.names, self._errors, self._covariance, self._omitted)

    def _export(self) -> Entries:
        return belief_entries(self._belief()) | entries_of("notes", self.notes)

    def _adopt(self, saved: Saved) -> None:
        belief = saved_belief(saved, self._belief())
        self.state, self.names, self._errors, self._covariance, self._omitted = belief
        self.notes = saved.value("notes", np.zeros(len(self._omitted), NOTE))


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
