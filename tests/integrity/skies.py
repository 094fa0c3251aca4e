"""The paper's sky, and measurements under it that share no code with the simulations."""

import numpy as np

from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.calibration.sky import still_sights
from gnssins.integrity.settings import RaimSettings

AZIMUTH_DEG = np.array([0.0, 54.0, 195.8, 297.8, 61.8, 252.3, 321.4, 231.6])
ELEVATION_DEG = np.array([43.6, 39.5, 22.4, 44.7, 16.8, 23.3, 12.6, 84.0])
PAPER = GnssErrors(range_noise_m=10, correlated_error_m=30, correlated_error_time_s=210)

DETECTORS = ("whitened", "cusum", "glt", "snapshot")


def raim_settings(detector="whitened", **keys):
    """With thresholds for about 1000 h on the paper's errors."""
    tables = {
        "cusum": {"decorrelation": 0.7, "shift_m": 92, "threshold_m": 40},
        "glt": {"threshold_m": 150},
    }
    return RaimSettings(**{"detector": detector, **tables, **keys})


def paper_sky(count=6, gnss=PAPER, **options):
    angles = np.radians([AZIMUTH_DEG[:count], ELEVATION_DEG[:count]])
    return still_sights(range(1, count + 1), *angles, gnss, **options)


def measure(sky, times_s, seed=0, time_constant_s=210.0):
    """Sights for each time: range and rate errors, and a wandering position and clock."""
    random = np.random.default_rng(seed)
    epochs = np.tile(sky, (len(times_s), 1))
    correlated = np.empty(epochs.shape)
    state = random.standard_normal(len(sky))
    for k, step_s in enumerate(np.diff(times_s, prepend=times_s[0])):
        decay = np.exp(-step_s / time_constant_s)
        state = decay * state + np.sqrt(1 - decay**2) * random.standard_normal(len(sky))
        correlated[k] = state
    ranging = sky["satellite"] != 0
    place = random.normal(0, 50, (len(times_s), 3)) @ sky["direction_ned"].T
    clock = np.outer(2e5 + 100 * np.asarray(times_s), ranging)
    white = random.standard_normal((2, *epochs.shape))
    errors = sky["noise_m"] * white[0] + sky["correlated_m"] * correlated
    epochs["range_residual_m"] = errors + place + clock
    epochs["rate_residual_m_s"] = np.where(ranging, 0.1 * white[1] + place / 10 + 100, np.nan)
    epochs["rate_noise_m_s"] = 0.1
    return epochs


def fly(raim, times_s, epochs):
    """The events as (time, event, subject), and the status at each epoch."""
    events, statuses = [], []
    for time_s, sights in zip(times_s, epochs, strict=True):
        events += [(e.time_s, e.event, e.subject) for e in raim.screen(time_s, sights)]
        statuses.append(raim.status)
        assert np.isfinite(
            [raim.monitor["statistic"][0], raim.monitor["threshold"][0], raim.fault_m]
        ).all()
    return events, statuses
