"""The bank of sub-filters, each without one satellite or some systems: who comes, goes and stays.

A sub-filter is overwritten only once its own test has refuted it. No verdict on another one does
that, however sure: so some member is always free of any fault that is still possible.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.stateful import Stateful
from gnssins.fusion.filter.ekf import Filter
from gnssins.fusion.filter.kalman import RANGE
from gnssins.fusion.filter.members import EVERY_SYSTEM, NOBODY, two_systems, whole_system
from gnssins.fusion.monitors.levels import bound, new_assumptions
from gnssins.fusion.monitors.nominal_biases import NominalBiases
from gnssins.fusion.monitors.refuting import refute
from gnssins.fusion.monitors.separations import separation_square
from gnssins.geo.vectors import Vector
from gnssins.gnss.satellites import NUMBER_LIMIT, NUMBERS_PER_SYSTEM, SYSTEM_COUNT
from gnssins.integrity.levels.separation import MODE
from gnssins.integrity.settings import ProtectionSettings

# A satellite no longer matters once doing without it moves no inertial state by this many sigmas,
# neither in fact nor in expectation.
_NO_INFLUENCE_SIGMA = 0.1
_SYSTEMS = [whole_system(NUMBERS_PER_SYSTEM * system) for system in range(SYSTEM_COUNT)]
_NO_BIASES = np.zeros((0, 0, 0))


class SystemFault(NamedTuple):
    """The hypothesis that a whole constellation is faulty."""

    square: float  # of its sub-filter's separation, which is twice the log likelihood ratio
    system: int
    distance_m: float


class Bank(Stateful):
    """Manages the members of a ``Filter`` that do without some satellites.

    Attributes:
        is_alarmed: Whether a fault has been detected, and not yet dealt with.
        has_refuted: Whether some members are refuted, and others not.
    """

    _state = {"alarmed": "is_alarmed", "has_refuted": "has_refuted", "biases": "_biases"}

    def __init__(self, kalman: Filter, protection: ProtectionSettings, offset_m: Vector) -> None:
        self._kalman, self._assumptions = kalman, new_assumptions(protection, offset_m)
        self._of_systems = bool(protection.constellation_fault_probability)
        self._bias_m = float(protection.nominal_bias_m)
        self._biases = NominalBiases(kalman) if self._bias_m else None
        self._modes = np.zeros((3, 2 * NUMBER_LIMIT), MODE)
        self.is_alarmed = self.has_refuted = False

    def add(self, satellites: list[int]) -> None:
        """Branch off the sub-filters for new satellites, before their first use."""
        present = self._kalman.omitted.tolist()
        systems = {one // NUMBERS_PER_SYSTEM for one in satellites + present if one > 0}
        # With many satellites, two faults at once are too likely to be left to the risk.
        pairs = list(itertools.combinations(sorted(systems), 2)) * (len(systems) > 2)
        wanted = satellites + [_SYSTEMS[k] for k in sorted(systems) if self._of_systems or pairs]
        wanted += itertools.starmap(two_systems, pairs)
        self._kalman.add_members([omitted for omitted in wanted if omitted not in present])
        if self._biases:
            self._biases.add(satellites)

    def remove(self, satellite: int) -> None:
        self._kalman.keep_members(np.flatnonzero(self._kalman.omitted != satellite).tolist())
        if self._biases:
            self._biases.remove(satellite)

    def has_influence(self, satellite: int) -> bool:
        """Whether a satellite that is no longer used shows in the solution, or may do so again."""
        kalman = self._kalman
        member, states = self._member(satellite), kalman.inertial
        own, without = (kalman.covariance[index].diagonal()[states] for index in (0, member))
        separation = kalman.errors[member, states] - kalman.errors[0, states]
        shows = np.any(np.maximum(without - own, separation**2) > _NO_INFLUENCE_SIGMA**2 * own)
        return bool(shows or kalman.notes["rival"].any())

    def prepare(self, rows: Records) -> None:
        """Before an update: the members' tests are to allow for the nominal bias."""
        if self._bias_m:
            rows["added"] -= (rows["kind"] == RANGE) * self._bias_m**2

    def test(self) -> bool:
        """After an update by the satellites. False: no fault that the level covers explains it."""
        kalman, notes = self._kalman, self._kalman.notes
        members = kalman.errors, kalman.covariance, kalman.omitted, notes
        refuted, standing = refute(kalman.state, *members, self._bias_m)
        self.has_refuted = refuted > 0 and standing > 0
        if self.has_refuted:
            self._rebuild()
        elif refuted:
            self.acquit()
        return self.has_refuted or not refuted

    def acquit(self) -> None:
        """The misfits have another cause than the satellites, and so refute nothing."""
        self._kalman.notes["excess"] = self._kalman.notes["refuted_epochs"] = 0
        self.has_refuted = False

    def is_refuted(self, satellite: int) -> bool:
        return bool(self._kalman.notes["refuted_epochs"][self._kalman.omitted == satellite].any())

    def is_rival(self, omitted: int) -> bool:
        """Whether this fault alone would explain all that earlier exclusions were made for."""
        return bool(self._kalman.notes["rival"][self._kalman.omitted == omitted].any())

    def system_faults(self) -> list[SystemFault]:
        """Those that are monitored and not refuted; the likeliest first."""
        kalman, faults = self._kalman, []
        for system, omitted in enumerate(_SYSTEMS if self._of_systems else ()):
            if omitted in kalman.omitted and not self.is_refuted(omitted):
                member = self._member(omitted)
                square = separation_square(kalman.errors, kalman.covariance, member, 0)
                apart_m = kalman.errors[member, :3] - kalman.errors[0, :3]
                faults.append(SystemFault(square, system, float(np.linalg.norm(apart_m))))
        return sorted(faults, reverse=True)

    def continue_without(self, omitted: int) -> None:
        """Go on from the member that never used a satellite or a system. The others stay."""
        kalman = self._kalman
        if omitted not in kalman.omitted:
            return
        member = self._member(omitted)
        if len(coasting := np.flatnonzero(kalman.omitted == EVERY_SYSTEM)):
            # They may have taken in as much of the fault, which must not pass for spoofing.
            shift = kalman.errors[member] - kalman.errors[0]
            lost = _size_of(kalman.covariance[member] - kalman.covariance[0])
            doubt = np.outer(shift, shift) + 2 * lost
            kalman.widen(slice(0, len(shift)), doubt, coasting.tolist())
        kalman.go_on_from(member, [0])
        self.mark_rivals()
        kalman.notes[member]["rival"] = 0
        self._rebuild()

    def mark_rivals(self) -> None:
        """The solution has gone on from another member."""
        self._kalman.notes["rival"] = ~np.isin(self._kalman.omitted, (NOBODY, EVERY_SYSTEM))

    def settle(self) -> None:
        """Nothing is excluded any longer, so a member that has come back is no rival."""
        kalman, notes = self._kalman, self._kalman.notes
        for member in np.flatnonzero(notes["rival"]).tolist():
            sigmas_m = np.sqrt(kalman.covariance[member].diagonal()[:3])
            notes[member]["rival"] = (
                np.abs(kalman.errors[member, :3] - kalman.errors[0, :3]) > 2 * sigmas_m
            ).any()

    def bound(self, status: Record) -> float:
        """Set the levels and the alert; return the largest separation over its threshold."""
        kalman = self._kalman
        members = kalman.errors, kalman.covariance, kalman.omitted, kalman.notes
        biases = self._biases.responses if self._biases else _NO_BIASES
        work = self._assumptions, self._modes, status
        return bound(kalman.state, *members, biases, self.is_alarmed, *work)

    def _member(self, omitted: int) -> int:
        return self._kalman.omitted.tolist().index(omitted)

    def _rebuild(self) -> None:
        """Refuted rivals go on from the solution, and then stand for a further fault."""
        notes = self._kalman.notes
        beaten = np.flatnonzero(notes["rival"] * notes["refuted_epochs"])
        if len(beaten) and not notes[0]["refuted_epochs"]:
            self._kalman.go_on_from(0, beaten.tolist())
            notes["rival"][beaten] = 0
            self.has_refuted = bool(notes["refuted_epochs"].any())


def _size_of(difference: Floats) -> Floats:
    """Of two covariances, with every direction counted as positive."""
    scales = np.sqrt(np.abs(difference.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(np.clip(difference / np.outer(scales, scales), -1e3, 1e3))
    return vectors * np.abs(values) @ vectors.T * np.outer(scales, scales)
