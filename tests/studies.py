"""Small scenarios for the tests, and their measurements."""

import numpy as np
from scipy.stats import chi2

import gnssins
from gnssins.base.stateful import entries_of
from gnssins.fusion.navigator import core_of
from gnssins.fusion.output import OUTPUT
from gnssins.sim.suite import sense_stretch
from gnssins.study.navigation.case import flight_of
from gnssins.study.navigation.schema import new_sensors
from gnssins.study.scenario.public import study_of

# The paper's sky, as azimuth and elevation in degrees.
PAPER_SKY = [
    {"name": f"G0{number}", "azimuth_deg": azimuth, "elevation_deg": elevation}
    for number, (azimuth, elevation) in enumerate(
        zip(
            (0.0, 54.0, 195.8, 297.8, 61.8, 252.3, 321.4, 231.6),
            (43.6, 39.5, 22.4, 44.7, 16.8, 23.3, 12.6, 84.0),
            strict=True,
        ),
        1,
    )
]


def fixed_sky(numbers):
    return {"gnss.constellations": None, "gnss.sky": [PAPER_SKY[number - 1] for number in numbers]}


def flight(duration_s=60, **changes):
    """The outage study's aircraft with all satellites, turning in the middle third."""
    third = {"duration_s": duration_s / 3}
    legs = [third, third | {"turn_deg": min(duration_s / 2, 90)}, third]
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return gnssins.load(
        "outage-ahrs", {"leg": legs, "phase": [], "solutions": ["hybrid"], "runs": 20} | changes
    )


def without_plots(monkeypatch):
    """Leave the plots out of a navigation study's report, as they take most of its time."""
    for kind in ("navigation", "sweep"):
        monkeypatch.setattr(f"gnssins.report.{kind}.fill", lambda page, result: None)


class Flown:
    """One run's measurements, its start, and the truth at its epochs."""

    def __init__(self, scenario, run=0):
        study_of(scenario).check()
        case = study_of(scenario).case
        sensors = new_sensors(case.settings, None, case.settings.seed, run)
        self.stretch, *more = flight_of(case).stretches()
        assert not more, "the flight is too long for one block"
        self.scenario, self.start = scenario, sensors.initial_estimate(flight_of(case).start_pose)
        self.measurements = sense_stretch(sensors, self.stretch)

    def navigator(self, solution=None):
        return self.scenario.navigator(self.start, solution=solution)

    def outputs(self, solution=None, navigator=None):
        outputs = np.zeros(len(self.measurements.gnss), OUTPUT)
        core_of(navigator or self.navigator(solution)).track(self.measurements, outputs)
        return outputs

    def frames(self, gnss_delay_s=0.0):
        """The same measurements, one IMU sample at a time."""
        epochs, heights = list(self.measurements.gnss), list(self.measurements.baro)
        for sample in self.measurements.imu:
            now_s = sample.time_s[0] + 1e-9
            yield gnssins.Measurements(
                sample, _due(epochs, now_s - gnss_delay_s), _due(heights, now_s)
            )
        if epochs:
            yield gnssins.Measurements(gnss=epochs)


def _due(queue, now_s):
    due = [item for item in queue[:3] if item.time_s <= now_s]
    del queue[: len(due)]
    return due


def apart_m(first, second):
    return np.linalg.norm(first.position_ecef_m - second.position_ecef_m)


def subjects(result, event):
    return result.events.loc[result.events["event"] == event, "subject"].tolist()


def state_of(navigator):
    """All that a navigator would save of the present, as bytes by name."""
    entries = entries_of("now", core_of(navigator).estimator)
    return {name: array.tobytes() for name, array in entries.items()}


def assert_consistent(result):
    """Every phase within the 99.9 % band of one epoch's NEES, and of all its innovations."""
    runs = result.summary["runs"]
    for row in result.consistency.itertuples():
        freedom = runs * (3 if row.solution == "gnss" else 9)
        low, high = np.array(chi2.interval(0.999, freedom)) / freedom
        assert low < row.nees < high, row
        assert abs(row.nis - 1) <= 1.3 * (row.nis_high - 1) or row.nis_high == 0, row
