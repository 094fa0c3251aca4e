"""What an epoch's residuals say of its fix, and of each sight in it. Too slow for every epoch."""

import math
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Record, Records, new_record
from gnssins.gnss.fix import FIX, open_sights, solve_fix
from gnssins.gnss.satellites import system_index
from gnssins.gnss.sight import SIGHT

_LEAST_REDUNDANCY = 1e-6  # below it, a row alone decides an unknown, and nothing tests it


class Fit(NamedTuple):
    """A linear least-squares fit, with the misfits in sigmas.

    Attributes:
        shift: The unknowns.
        sigmas: Theirs.
        square_sum: Of the misfits.
        spare: Its degrees of freedom.
        drops: How far it falls when each row is left out.
        pulls: How far each row has moved the unknowns; (rows, unknowns).
    """

    shift: Floats
    sigmas: Floats
    square_sum: float
    spare: int
    drops: Floats
    pulls: Floats


def fix_and_sights(observations: Records, model: Record) -> tuple[Record, Records]:
    """The ``FIX`` from no prior position, and the ``SIGHT`` rows about it."""
    fix, sights = new_record(FIX), np.zeros(len(observations), SIGHT)
    open_sights(observations, model, sights)
    solve_fix(observations, math.nan, model, sights, fix)
    return fix, sights


def geometry(sights: Records, one_clock: bool) -> Floats:
    """A column each for north, east and down, and for the clock or each system's."""
    clocks = system_index(sights["satellite"]) * (not one_clock)
    return np.column_stack([-sights["direction_ned"], clocks[:, None] == np.unique(clocks)])


def fit(design: Floats, residuals: Floats, sigmas: Floats) -> Fit:
    design, residuals = design / sigmas[:, None], residuals / sigmas
    gain = np.linalg.pinv(design)
    shift = gain @ residuals
    misfits, redundancy = residuals - design @ shift, 1 - np.sum(design * gain.T, axis=1)
    to_others = misfits / np.where(redundancy > _LEAST_REDUNDANCY, redundancy, np.inf)
    return Fit(
        shift,
        np.linalg.norm(gain, axis=1),
        float(misfits @ misfits),
        design.shape[0] - design.shape[1],
        misfits * to_others,
        gain.T * to_others[:, None],
    )
