import os
import runpy
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil
import pymap3d
import pytest
from scipy.stats import chi2

import gnssins
from gnssins.fusion.output import SIGMA_FIELDS
from gnssins.geo.pose import POSE_FIELDS
from gnssins.sim.jsbsim import _copy_closed

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def flight():
    """Five minutes of the example's 737 on the true state: a climb of 400 m, and two turns."""
    example = runpy.run_path(str(EXAMPLES / "jsbsim_route.py"))
    aircraft = gnssins.JsbsimAircraft("737", example["START"], step_s=1 / 60)
    autopilot = example["Autopilot"](aircraft)
    autopilot.height_m += 400
    poses = [aircraft.pose]
    for frame in range(300 * 60):
        if frame % 6 == 0:
            autopilot.steer(poses[-1])
        poses.append(aircraft.step())
    assert poses[-1].heading_deg > 80 and poses[-1].height_m > 3350
    return poses


def errors(solution, pose):
    """In the order and the units of the sigmas."""
    place = [(at.latitude_deg, at.longitude_deg, at.height_m) for at in (solution, pose)]
    rest = np.array([getattr(solution, name) - getattr(pose, name) for name in POSE_FIELDS[4:]])
    return np.r_[pymap3d.geodetic2ned(*place[0], *place[1]), (rest + 180) % 360 - 180]


def test_ideal_sensors_follow_jsbsim_unaided(flight):
    poses = flight[60 * 60 : 180 * 60 + 1]
    assert (poses[-1].heading_deg - poses[0].heading_deg) % 360 > 40
    imu = gnssins.ImuSettings(preset="ideal")
    sensors = gnssins.SensorSuite(imu)
    navigator = gnssins.Navigator(imu, start=poses[0], solution="inertial")
    pairs = [(navigator.step(sensors.sense(pose)), pose) for pose in poses]
    worst_m = max(np.linalg.norm(errors(*pair)[:3]) for pair in pairs[::60])
    print(f"worst position error: {worst_m:.4f} m")
    assert worst_m < 0.05


def test_the_filter_is_consistent_through_a_climb_turns_and_an_outage(flight):
    imu, gnss = gnssins.ImuSettings(preset="tactical"), gnssins.GnssSettings(correlated_error_m=5)
    baro, alignment = gnssins.BaroSettings(), gnssins.AlignmentSettings(position_m=20)
    seeds, checks_s = 20, (50, 149, 269, 300)  # climbing, turning, end of the outage, recovered
    squares = np.zeros((len(checks_s), len(SIGMA_FIELDS)))
    for seed in range(seeds):
        sensors = gnssins.SensorSuite(imu, gnss, baro, seed=seed, alignment=alignment)
        start = sensors.initial_estimate(flight[0])
        navigator = gnssins.Navigator(imu, gnss, baro, start=start, alignment=alignment)
        for frame, pose in enumerate(flight[::3]):
            if frame in (150 * 20, 270 * 20):
                sensors.jam_gnss() if frame == 150 * 20 else sensors.restore_gnss()
            solution = navigator.step(sensors.sense(pose))
            if frame / 20 in checks_s:
                assert (solution.mode == "coasting") == (frame == 269 * 20)
                sigmas = [getattr(solution, name) for name in SIGMA_FIELDS]
                squares[checks_s.index(frame / 20)] += (errors(solution, pose) / sigmas) ** 2
    print("RMS error over sigma:", np.sqrt(squares / seeds).round(2), sep="\n")
    # Each sum is chi-square over the seeds; all of them together may fail once in a thousand.
    low, high = chi2.interval(1 - 1e-3 / squares.size, seeds)
    assert low < squares.min() and squares.max() < high


@pytest.mark.parametrize(("model", "speed_m_s"), [("737", 130), ("c172x", 50)])
def test_no_socket_is_opened_and_no_file_written(tmp_path, monkeypatch, capfd, model, speed_m_s):
    import jsbsim

    def traces():
        process, stock = psutil.Process(), Path(jsbsim.get_default_root_dir())
        sockets = {connection.fd for connection in process.net_connections("all")}
        written = {file.path for file in process.open_files() if file.mode != "r"}
        return sockets, written, set(tmp_path.rglob("*")), set(stock.iterdir())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", os.fspath(tmp_path))
    before = traces()
    aircraft = gnssins.JsbsimAircraft(model, gnssins.Pose(7, 47, 8, 1500, east_m_s=speed_m_s))
    end = [aircraft.step() for _ in range(240)][-1]
    assert traces() == before
    assert capfd.readouterr().out == ""
    east_m, north_m, up_m = pymap3d.geodetic2enu(
        end.latitude_deg, end.longitude_deg, end.height_m, 47, 8, 1500
    )
    assert (end.time_s, east_m, north_m, up_m) == pytest.approx((9, 2 * speed_m_s, 0, 0), abs=0.1)


def test_the_copy_loses_every_channel_and_keeps_its_control_laws(tmp_path):
    law = "<channel><pure_gain><input>a</input><output>b</output></pure_gain></channel>"
    files = {
        "aircraft/kite/kite.xml": f'<fdm_config><input/><output file="log"/>{law}</fdm_config>',
        "aircraft/kite/log.xml": '<output name="log.csv" type="CSV"/>',
        "aircraft/kite/Systems/own.xml": f'<system><a><output type="CSV"/></a>{law}</system>',
        "systems/shared.xml": f'<system><output name="log.csv"/>{law}</system>',
    }
    for name, text in files.items():
        (tmp_path / "stock" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "stock" / name).write_text(text)
    _copy_closed(tmp_path / "stock", "kite", tmp_path / "copy")
    trees = [ElementTree.parse(path) for path in (tmp_path / "copy").rglob("*.xml")]
    kept = [[part.text for part in tree.iter() if part.tag.endswith("put")] for tree in trees]
    assert kept == [["a", "b"]] * 3


def test_an_aircraft_at_rest_stands_on_the_ground():
    aircraft = gnssins.JsbsimAircraft("737", gnssins.Pose(0, 47, 8, 400, heading_deg=70))
    end = [aircraft.step() for _ in range(600)][-1]
    assert 400 < end.height_m < 405 and np.hypot(end.north_m_s, end.east_m_s) < 0.01
    assert end.heading_deg == pytest.approx(70, abs=0.01)


@pytest.mark.parametrize("model", ["ah1s", "F450"])
def test_a_helicopter_in_flight_is_refused_for_what_it_is(model):
    with pytest.raises(gnssins.InputError, match=r"helicopter .* at any speed: start it at rest"):
        gnssins.JsbsimAircraft(model, gnssins.Pose(0, 47, 8, 500, north_m_s=30))


def test_steps_print_nothing_and_leave_other_users_of_jsbsim_their_reports(capfd):
    ours, theirs = (gnssins.JsbsimAircraft("ah1s", gnssins.Pose(0, 47, 8, 500)) for _ in range(2))
    for _ in range(10):
        ours.step()
    assert capfd.readouterr() == ("", "")
    for _ in range(10):
        theirs.fdm.run()
    assert "GEAR_CONTACT" in capfd.readouterr().out


def test_mistakes_are_named(monkeypatch):
    cruise = gnssins.Pose(0, 47, 8, 3000, 130)
    with pytest.raises(gnssins.InputError, match="no aircraft '747'; is it 'B747'"):
        gnssins.JsbsimAircraft("747", cruise)
    with pytest.raises(gnssins.InputError, match="cannot trim the 737 at this start; choose"):
        gnssins.JsbsimAircraft("737", gnssins.Pose(0, 47, 8, 3000, 20))
    with pytest.raises(gnssins.InputError, match="is it 'fcs/aileron-cmd-norm'"):
        gnssins.JsbsimAircraft("737", cruise)["fcs/aileron-cmd"] = 1
    monkeypatch.setitem(sys.modules, "jsbsim", None)
    with pytest.raises(gnssins.GnssinsError, match=r"\.\[jsbsim\]"):
        gnssins.JsbsimAircraft("737", cruise)
