"""The two-sided cumulative sum test, and its threshold for white input."""

import math

from gnssins.base.jit import formula

# Siegmund's correction for the overshoot of a Gaussian random walk, at both boundaries.
_OVERSHOOT_SIGMA = 1.166


@formula
def cusum_step(rising: float, falling: float, value: float, shift: float) -> tuple[float, float]:
    """The sums for a shift up and a shift down, after one more value (the paper's equation 3)."""
    return max(rising + value - 0.5 * shift, 0.0), max(falling - value - 0.5 * shift, 0.0)


def siegmund_threshold(
    shift_sigma: float, mean_steps_between_alarms: float, channels: int
) -> float:
    """The threshold, in sigmas, for two-sided sums on ``channels`` white Gaussian inputs.

    One sum alarms every ``2 (exp(x) - x - 1) / shift^2`` steps, where ``x`` is the shift times
    the threshold with its overshoot (Siegmund, Sequential Analysis, 1985).
    """
    target = max(mean_steps_between_alarms, 1.0) * channels * shift_sigma**2
    # Newton's method falls to the root of this convex function from any start above it.
    x = math.log1p(target + math.sqrt(2 * target))
    for _ in range(8):
        x -= (math.expm1(x) - x - target) / math.expm1(x)
    return max(x / shift_sigma - _OVERSHOOT_SIGMA, 0.0)
