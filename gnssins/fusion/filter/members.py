"""What a sub-filter does without, and what is noted about it.

Its ``omitted`` is a satellite's number, or stands for whole systems. Those go by masks, with a bit
for each.
"""

import numpy as np

from gnssins.base.jit import formula
from gnssins.gnss.satellites import SYSTEM_COUNT, system_index

NOBODY = -1
_SEVERAL = -100
EVERY_SYSTEM = _SEVERAL - (2**SYSTEM_COUNT - 1)

NOTE = np.dtype(
    [
        # Of its latest update: the squares of the satellites' innovations, and their number.
        ("square", np.float64),
        ("rows", np.int64),
        # Its own test, which goes along with its belief.
        ("excess", np.float64),
        ("refuted_epochs", np.int64),  # for which the verdict still stands
        ("rival", np.int64),  # another was chosen to go on from, and this one may yet be right
        # Of one that coasts.
        ("since_s", np.float64),
        ("until_s", np.float64),
        ("spoilt", np.int64),  # a restart has put it on the fix
        ("role", np.int64),  # while the signals are refused, it may be one of the two below
    ]
)
ON_TRIAL, WITNESS = 1, 2
OF_THE_BELIEF = ["excess", "refuted_epochs"]


@formula
def whole_system(satellite: int) -> int:
    """What stands in ``omitted`` for all satellites of this one's system."""
    return NOBODY - 1 - system_index(satellite)


def two_systems(first: int, second: int) -> int:
    """The same for two systems, given by their indices."""
    return _SEVERAL - (1 << first | 1 << second)


@formula
def system_mask(omitted: int) -> int:
    if omitted >= NOBODY:
        return 0
    return _SEVERAL - omitted if omitted < _SEVERAL else 1 << (NOBODY - 1 - omitted)


@formula
def omits(omitted: int, satellite: int) -> bool:
    in_systems = system_mask(omitted) >> system_index(satellite) & 1
    return satellite != 0 and (omitted == satellite or in_systems != 0)
