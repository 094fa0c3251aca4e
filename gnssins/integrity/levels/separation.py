"""Protection levels by solution separation, as in the ARAIM airborne algorithm description.

The solver knows nothing of where its modes come from, so a bank of filters can use it too.
"""

import math

import numpy as np

from gnssins.base.arrays import Records
from gnssins.base.jit import formula

# One hypothesis, along one axis.
MODE = np.dtype(
    [
        ("prior", np.float64),  # 2 for the fault-free mode, whose error has two tails
        ("sigma_m", np.float64),  # of the solution without what the hypothesis calls faulty
        ("offset_m", np.float64),  # that solution's separation threshold plus its nominal bias
    ]
)

_TOLERANCE = 2e-3  # of the risk; at 1e-7 that is 0.007 % of a level
_MOST_STEPS = 60
_NEGLIGIBLE_SIGMA = 9.5  # the tail beyond is 1e-21, far below the margin kept to any budget
_ROOT_HALF = math.sqrt(0.5)
_DENSITY = 1 / math.sqrt(2 * math.pi)


@formula
def tail_quantile(probability: float) -> float:
    """The sigmas beyond which a Gaussian's upper tail has this probability."""
    if probability >= 0.5:
        return 0.0
    # From this start above the root, Newton's method on the tail's logarithm falls to it.
    x = math.sqrt(-2.0 * math.log(2.0 * probability))
    for _ in range(5):
        tail = 0.5 * math.erfc(_ROOT_HALF * x)
        x += math.log(tail / probability) * tail / (_DENSITY * math.exp(-0.5 * x * x))
    return x


@formula
def protection_level(modes: Records, budget: float) -> float:
    """The level that the error passes unnoticed with a probability of at most ``budget``.

    It solves ``sum(prior * Q((level - offset_m) / sigma_m)) = budget`` over a ``MODE`` array, and
    returns only a level at which the sum was found within the budget; infinity if there is none.
    """
    if not budget > 0.0:
        return math.inf
    aim = budget * (1.0 - 0.5 * _TOLERANCE)
    level_m = 0.0
    for k in range(len(modes)):
        mode = modes[k]
        if mode.prior > 0.0 and not math.isfinite(mode.sigma_m + mode.offset_m):
            return math.inf
        if mode.prior > 2.0 * budget:
            # Each mode's own level, by the tail's asymptote: a start close to the root.
            square = -2.0 * math.log(budget / mode.prior)
            sigmas = math.sqrt(max(square - math.log(2.0 * math.pi * square), 0.0))
            level_m = max(level_m, mode.offset_m + sigmas * mode.sigma_m)
    unsafe_m, safe_m = 0.0, math.inf
    for _ in range(_MOST_STEPS):
        risk, slope = 0.0, 0.0
        for k in range(len(modes)):
            mode = modes[k]
            x = (level_m - mode.offset_m) / mode.sigma_m
            if mode.prior > 0.0 and x < _NEGLIGIBLE_SIGMA:
                risk += mode.prior * 0.5 * math.erfc(_ROOT_HALF * x)
                slope += mode.prior * _DENSITY * math.exp(-0.5 * x * x) / mode.sigma_m
        if risk <= budget:
            safe_m = level_m
            if risk >= budget * (1.0 - _TOLERANCE):
                break
        else:
            unsafe_m = level_m
        level_m += math.log(risk / aim) * risk / slope
        # Where Newton's method leaves the bracket or leaps, halve the bracket or widen it.
        top_m = safe_m if safe_m < math.inf else 4.0 * unsafe_m + 1.0
        if not unsafe_m < level_m < top_m:
            level_m = 0.5 * (unsafe_m + top_m)
    return safe_m
