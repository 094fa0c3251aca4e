"""Two faults at once: charged to the risk, or else covered by modes without whole systems.

Any two faults lie within two systems. A mode is named by a mask, with a bit for each system.
"""

import numpy as np

from gnssins.base.arrays import Record
from gnssins.base.jit import formula
from gnssins.gnss.satellites import SYSTEM_COUNT

PRIORS = np.dtype(
    [
        # Of the independent faults of each system: the sum of their priors, and of the squares.
        ("expected", np.float64, SYSTEM_COUNT),
        ("squares", np.float64, SYSTEM_COUNT),
        ("unmonitored", np.float64),
        ("grouped", np.int64),
    ]
)
_MOST_CHARGED = 0.9  # of the risk; what is left then costs a level less than the weaker modes do


@formula
def is_one_system(mask: int) -> bool:
    return mask != 0 and mask & (mask - 1) == 0


@formula
def clear_priors(priors: Record) -> None:
    for system in range(SYSTEM_COUNT):
        priors.expected[system] = priors.squares[system] = 0.0


@formula
def add_prior(priors: Record, mask: int, prior: float) -> None:
    """Count one fault within one system."""
    for system in range(SYSTEM_COUNT):
        if mask >> system & 1:
            priors.expected[system] += prior
            priors.squares[system] += prior * prior


@formula
def weigh_pairs(priors: Record, budgets: Record) -> None:
    """Once all faults are counted: decide whether their pairs need modes."""
    expected = squares = 0.0
    for system in range(SYSTEM_COUNT):
        expected, squares = expected + priors.expected[system], squares + priors.squares[system]
    priors.unmonitored = 0.5 * (expected * expected - squares)
    priors.grouped = priors.unmonitored > _MOST_CHARGED * budgets.largest_unmonitored
    if priors.grouped:
        priors.unmonitored += expected**3 / 6.0


@formula
def cover_pairs(priors: Record, mask: int) -> float:
    """The prior of the pairs that a mode takes over: within its one system, or across its two."""
    prior, systems = 1.0, 0
    for system in range(SYSTEM_COUNT):
        if mask >> system & 1:
            prior, systems = prior * priors.expected[system], systems + 1
            if is_one_system(mask):
                prior = 0.5 * (prior * prior - priors.squares[system])
    if not priors.grouped or not 0 < systems <= 2:
        return 0.0
    priors.unmonitored -= prior
    return max(prior, 0.0)


@formula
def monitored_share(priors: Record, budgets: Record) -> float:
    """The part of each budget that is left once the faults without a mode have had theirs."""
    return 1.0 - priors.unmonitored / budgets.largest_unmonitored
