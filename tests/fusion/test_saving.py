"""Format 2: a saved state names what it holds, and so outlives a change of the code."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gnssins
from tests.studies import Flown, flight

GO_ON = """
import sys, gnssins
from gnssins.fusion.filter.states import MAX_STATES, STATE
sensors, navigator = gnssins.SensorSuite.load("sensors.npz"), gnssins.Navigator.load("state.npz")
for frame in range(53, 90):
    last = navigator.step(sensors.sense(gnssins.Pose(frame / 5, 45, 7, 200)))
print(STATE.itemsize, *last.position_ecef_m, last.horizontal_sigma_m, last.horizontal_protection_m)
"""

# A later release: more fields and room, another inertial state, a new source's state and part.
LATER = {
    "fusion/filter/states.py": [
        ('("time_s", np.float64),', '("new_field", np.float64, 2), ("time_s", np.float64),'),
        ("\nMAX_STATES = ", "\nMAX_STATES = 40 + "),
        ("\nMAX_INERTIAL_STATES = ", "\nMAX_INERTIAL_STATES = 3 + "),
        (
            "    if sigma := imu.gravity",
            '    yield from _axes("new", GYRO)\n    if sigma := imu.gravity',
        ),
    ],
    "fusion/filter/ekf.py": [("_SPARE_STATES = 8", "_SPARE_STATES = 3"), ("_errors", "_x")],
    "fusion/output.py": [('("aligning", np.int64),', '("new", np.int64), ("aligning", np.int64),')],
    "fusion/aiding/gnss/clock.py": [
        ('"found": "_found",', '"found": "_found", "new": "_new",'),
        (
            "False, adapts\n",
            'False, adapts\n        self._new = kalman.add_state("clock.new", sigma=1) or 0\n',
        ),
    ],
}


def test_a_state_loads_after_fields_states_and_capacities_have_changed(tmp_path):
    scenario = flight(raim={}, imu_monitor={}, protection={"alert_limit_m": 556}, gnss__mask_deg=25)
    sensors = scenario.sensors(gnss_delay_s=0.6)
    navigator = scenario.navigator(gnssins.Pose(0, 45, 7, 200))
    for frame in range(53):
        navigator.step(sensors.sense(gnssins.Pose(frame / 5, 45, 7, 200)))
    navigator.save(tmp_path / "state.npz")
    sensors.save(tmp_path / "sensors.npz")

    package = tmp_path / "later" / "gnssins"
    shutil.copytree(Path(gnssins.__file__).parent, package, ignore=shutil.ignore_patterns("__py*"))
    for name, changes in LATER.items():
        text = (package / name).read_text(encoding="utf-8")
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (package / name).write_text(text, encoding="utf-8")

    def go_on(**environment):
        command = [sys.executable, "-c", GO_ON]
        output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | environment)
        return np.array(output.split(), float)

    today, later = go_on(), go_on(PYTHONPATH=str(package.parent))
    assert later[0] > today[0]
    np.testing.assert_allclose(later[1:], today[1:], rtol=0, atol=1e-6)


@pytest.fixture(scope="module")
def entries():
    flown, file = Flown(flight(9, raim={})), io.BytesIO()
    navigator = flown.navigator()
    navigator.step(flown.measurements)
    navigator.save(file)
    file.seek(0)
    return dict(np.load(file))


def test_the_file_names_its_states_and_holds_no_record(entries):
    names = entries["now.filter.states.name"].tolist()
    assert {"position.x", "gyro_bias.z", "clock.drift", "range_error.G05"} <= set(names)
    assert entries["now.filter.covariance"].shape == (1, len(names), len(names))
    assert not any(array.dtype.names for array in entries.values())


@pytest.mark.parametrize(
    ("removed", "added", "header", "words"),
    [
        ("now.status.aided", None, {}, "damaged"),
        ("now.status.aided", "now.status.of_tomorrow", {}, "of_tomorrow.*upgrade"),
        ("now.filter.covariance", "other", {}, "damaged"),
        (None, None, {"format": 3}, "format 3.*upgrade"),
    ],
)
def test_nothing_in_a_file_is_passed_over(entries, removed, added, header, words):
    changed = {name: array for name, array in entries.items() if name != removed}
    changed |= {added: np.zeros(1)} if added else {}
    text = json.dumps(json.loads(entries["header"].tobytes()) | header)
    np.savez(file := io.BytesIO(), **changed | {"header": np.frombuffer(text.encode(), np.uint8)})
    with pytest.raises(gnssins.InputError, match=words):
        gnssins.Navigator.load(file)
