"""The rows of a ``raim`` study's tables."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.integrity.calibration.counting import FalseAlarms
from gnssins.integrity.calibration.geometry import Geometry
from gnssins.integrity.calibration.statistics import binomial_interval, mean_interval
from gnssins.integrity.calibration.trials import TRIAL_LIMIT_S, Trials
from gnssins.study.raim.schema import RaimStudySettings

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


def false_alarm_rows(detector: str, curve: FalseAlarms) -> list[Row]:
    columns = {
        "threshold": curve.levels,
        "threshold_unit": np.full(len(curve.levels), _unit(detector)),
        "false_alarm_time_h": curve.time_h,
        "false_alarm_time_low_h": curve.interval_h()[0],
        "false_alarm_time_high_h": curve.interval_h()[1],
        "false_alarms_counted": curve.alarms,
        "simulated_h": curve.hours,
    }
    return [
        {"detector": detector} | {name: values[row].item() for name, values in columns.items()}
        for row in range(len(curve.levels))
    ]


def threshold_row(detector: str, curve: FalseAlarms) -> Row:
    return false_alarm_rows(detector, curve)[-1]


def _unit(detector: str) -> str:
    return "m" if detector in ("cusum", "glt") else "sigma"


def delay_row(trials: Trials) -> Row:
    """Detection, in which a missed fault counts with the limit, and the chosen rule's isolation."""
    delays_s = trials.delay_s[:, 0]
    mean_s, low_s, high_s = mean_interval(np.minimum(delays_s, TRIAL_LIMIT_S))
    own = isolation_rows(trials)[trials.own_rule]
    del own["margin"]
    return {
        "mean_delay_s": mean_s,
        "mean_delay_low_s": low_s,
        "mean_delay_high_s": high_s,
        "median_delay_s": float(np.median(delays_s)),
        "missed_share": float(np.isinf(delays_s).mean()),
    } | own


def isolation_rows(trials: Trials) -> list[Row]:
    """For each margin, over the runs that came to a verdict."""
    rows = []
    for rule, margin in enumerate(trials.margins.tolist()):
        decided = np.isfinite(trials.delay_s[:, rule])
        count, wrong = int(decided.sum()), int(trials.wrong[:, rule].sum())
        low, high = binomial_interval(wrong, count)
        sizes_m = trials.fault_m[decided & ~trials.wrong[:, rule], rule]
        rows.append(
            {
                "margin": margin,
                "misisolation_rate": wrong / max(count, 1),
                "misisolation_rate_low": low,
                "misisolation_rate_high": high,
                "isolated_share": float(decided.mean()),
                "isolation_delay_s": _mean(trials.delay_s[decided, rule], math.inf),
                "estimated_bias_m": _mean(sizes_m, 0.0),
            }
        )
    return rows


def _mean(values: Floats, without_any: float) -> float:
    return float(values.mean()) if len(values) else without_any


def geometry_tables(settings: RaimStudySettings, geometry: Geometry) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    sky = settings.gnss.sky or ()
    names = [satellite.name for satellite in sky] + ["baro"] * (settings.baro is not None)
    hard = set(geometry.hard_pairs)
    pairs = [
        {
            "satellite": names[row],
            "other": names[column],
            "residual_matrix": geometry.residual_matrix[row, column],
            "correlation": geometry.correlation[row, column],
            "hard_to_separate": (min(row, column), max(row, column)) in hard,
        }
        for row, column in np.ndindex(geometry.correlation.shape)
    ]
    each = {
        "satellite": names,
        "residual_share": geometry.residual_matrix.diagonal(),
        "horizontal_slope": geometry.horizontal_slope,
        "vertical_slope": geometry.vertical_slope,
    }
    places = pd.DataFrame(satellite.model_dump() for satellite in sky)
    return {
        "sky": places.rename(columns={"name": "satellite"}),
        "geometry": pd.DataFrame(each),
        "correlations": pd.DataFrame(pairs),
    }
