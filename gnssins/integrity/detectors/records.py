"""The records that the screening kernels share."""

from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Records

WHITENED, CUSUM, GLT, SNAPSHOT = range(4)
DETECTORS = {"whitened": WHITENED, "cusum": CUSUM, "glt": GLT, "snapshot": SNAPSHOT}

UNAVAILABLE, PASSED, DETECTED, EXCLUDED = range(4)
STATUS_NAMES = ("unavailable", "passed", "detected", "excluded")

NO_CLOCK = -1  # of the baro height
NOBODY = -1
ABSURD = 1e15  # a value beyond it counts as not a number, as its products could overflow

# What the detectors remember of one range, or of the baro height, from epoch to epoch.
TRACK = np.dtype(
    [
        ("satellite", np.int64),
        ("excluded", np.int64),
        ("epochs", np.int64),  # trusted in a row, this one included
        ("suspect", np.int64),
        ("previous_m", np.float64),
        ("rising_m", np.float64),
        ("falling_m", np.float64),
        ("sum_m", np.float64),  # glt: of the block; cusum: the isolation sum
        ("correlated_estimate", np.float64),  # in units of ``correlated_m``
        ("rate_rising", np.float64),
        ("rate_falling", np.float64),
        ("rate_sum", np.float64),
    ]
)

# The same range within one epoch. Every epoch writes it anew, so it is never rewound or saved.
SCRATCH = np.dtype(
    [
        ("trusted", np.int64),  # usable and not excluded
        # The geometry and the error model.
        ("clock", np.int64),
        ("direction_ned", np.float64, 3),
        ("noise_m", np.float64),
        ("correlated_m", np.float64),
        ("correlated_time_s", np.float64),
        ("decay", np.float64),
        # What goes into one least-squares test, and what comes out. See ``residuals``.
        ("member", np.int64),
        ("variance", np.float64),
        ("value", np.float64),
        ("column", np.float64),  # of the design matrix, while it is being removed
        ("weighted_column", np.float64),
        ("weighted", np.float64),
        ("fault_sigma", np.float64),
        ("normalized", np.float64),
        # The detectors' findings.
        ("residual_m", np.float64),
        ("score", np.float64),  # the satellite's own test statistic
        ("fault_m", np.float64),
        ("evidence", np.float64),  # what isolation compares
        # An excluded satellite against the trusted ones; NaN if they cannot tell.
        ("watch_range", np.float64),
        ("watch_sigma_m", np.float64),
        ("watch_rate", np.float64),
    ]
)

# What changes from epoch to epoch and belongs to no satellite.
MONITOR = np.dtype(
    [
        ("time_s", np.float64),
        ("status", np.int64),
        ("statistic", np.float64),
        ("threshold", np.float64),
        ("rate_statistic", np.float64),
        ("rate_threshold", np.float64),
        ("restart", np.int64),  # asks the next epoch to forget all evidence
        ("detected", np.int64),
        ("alarm_time_s", np.float64),
        ("block_epochs", np.int64),
        ("sum_epochs", np.int64),
        ("rate_sum_epochs", np.int64),
        # The likeliest culprit, as a row, and how far it leads the next.
        ("candidate", np.int64),
        ("lead", np.float64),
        ("isolated", np.int64),
        ("rate_fault", np.int64),
        ("unexplained", np.int64),  # by any two faults: the other ranges misfit too
        ("fault_m", np.float64),
    ]
)

# What stays as it is.
PARAMETERS = np.dtype(
    [
        ("detector", np.int64),
        ("common_clock", np.bool_),
        ("doppler", np.int64),
        ("drop_suspects", np.int64),
        ("interval_s", np.float64),
        # The satellite for which thresholds in metres hold.
        ("noise_m", np.float64),
        ("correlated_m", np.float64),
        ("correlated_time_s", np.float64),
        ("baro", np.int64),
        ("baro_model", np.float64, 3),  # noise, correlated error and its time constant
        ("decorrelation", np.float64),
        ("shift_m", np.float64),
        ("history_epochs", np.int64),  # that one test spans: 2 for cusum, a block for glt
        ("isolation_sums", np.int64),
        ("margin", np.float64),
    ],
    align=True,
)

# The rows of ``Tuning.thresholds``.
RANGE_THRESHOLD, ENTRY_THRESHOLD, RATE_THRESHOLD = range(3)


class Tuning(NamedTuple):
    """The settings as the kernels read them."""

    parameters: Records  # one
    # By the number of ranges; the chi-square tests' RANGE_THRESHOLD is by redundancy.
    thresholds: Floats
    # A step's trace in the whitened residuals by its age, and one over the trace's norm so far.
    trace: Floats
    memory_epochs: int  # how many values each track remembers


class Screening(NamedTuple):
    """The arguments of ``screen_epoch`` after the time and the sights."""

    tracks: Records
    scratch: Records
    memory: Floats  # for each track; whitened: matched sums, cusum: the last inputs, both by age
    explained: Floats  # see ``whitened``
    # One of each: an array passes into a kernel several times faster than a bare record.
    monitor: Records
    parameters: Records
    thresholds: Floats
    trace: Floats
    work: Floats  # three square matrices
