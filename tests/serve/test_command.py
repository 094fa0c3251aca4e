"""The command: its refusals, the demo, and the report that ``--out`` leaves."""

import signal
import socket
import sys
from contextlib import closing

import numpy as np
import pymap3d
import pytest

import gnssins
from gnssins import cli
from gnssins.serve import demo, recording
from gnssins.serve.session import Session
from gnssins.study.scenario.public import study_of
from tests.serve.serving import (
    AIR_DATA,
    PATIENCE_S,
    SCENARIO,
    Client,
    command_line,
    interrupt,
    northbound,
    parked,
    scenario_file,
    wait_until,
)

LEGS = "[start]\nspeed_m_s = 100\n[[leg]]\nduration_s = {}\n"
WIND = "[wind]\neast_m_s = 9\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("spoofing --nmea 0", "nothing moves the vehicle"),
        ("spoofing --demo --flightgear 0", "both move"),
        ("spoofing --json 70000", "from 0 to 65535"),
        ("spoofing --json 0 --bind here", "IP address"),
        ("spoofing --json 0 --geoid-height 30", "no effect"),
        ("spoofing --json 0 --nmea 0 --geoid-height nan", "within 200 m"),
        ("spoofing --json 0 --seed -1", "seed"),
        ("spoofing --json 0 --nmea {busy}", "--nmea: cannot listen on port {busy} of 127.0.0.1"),
        ("spoofing --json 0 --out {path}/results", "no folder"),
        ("raim-six-satellites --json 0", "only a navigation scenario"),
        ("{path} --demo", "nothing to fly"),
    ],
)
def test_mistakes_end_it_before_it_is_ready(arguments, cause, tmp_path, monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        names = {"busy": busy.getsockname()[1], "path": scenario_file(tmp_path)}
        words = [word.format(**names) for word in arguments.split()]
        monkeypatch.setattr(sys, "argv", ["gnssins", "serve", *words])
        with pytest.raises(SystemExit) as ended:
            cli.main()
    out, err = capsys.readouterr()
    assert (ended.value.code, out) == (2, "") and cause.format(**names) in err


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_the_demo_serves_its_page_and_ends_with_its_legs_and_another_address_is_warned_of(tmp_path):
    pytest.importorskip("aiohttp")
    path = scenario_file(tmp_path, SCENARIO + LEGS.format(1))
    with command_line(path, "--demo", "--bind", "127.0.0.2") as server:
        err = server.communicate(timeout=PATIENCE_S)[1]
    assert server.ready == f"Ready: panel http://127.0.0.2:{server.ports['panel']}/\n"
    assert server.returncode == 0 and "Warning: listening on 127.0.0.2" in err


def test_the_bundled_demo_with_air_data_is_recorded_though_its_terminal_closes(tmp_path):
    pytest.importorskip("aiohttp")
    with (
        command_line("outage-air-data", "--demo", "--json", 0, "--out", tmp_path / "out") as server,
        closing(Client(server.ports["json"])) as client,
    ):
        wait_until(lambda: client.command("status")["flown_s"] > 1)
        hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
        interrupt(server, signal.SIGHUP if hangs_up else signal.SIGTERM)
    last = gnssins.read_results(tmp_path / "out").track.groupby("solution", sort=False).last()
    assert last.index.tolist() == ["hybrid", "loose", "reset"]
    assert last["wind_east_m_s"].tolist() == pytest.approx([9, 9, 0], abs=4)


def test_ctrl_c_leaves_the_report_of_all_that_was_flown(tmp_path):
    path, replies, poses = scenario_file(tmp_path), [], []
    with (
        command_line(path, "--json", 0, "--out", tmp_path / "out") as server,
        closing(Client(server.ports["json"])) as client,
    ):

        def fly(*seconds):
            poses.extend(northbound(quarter / 4) for quarter in range(*(4 * s for s in seconds)))
            replies.extend(client.send(pose) for pose in poses[len(replies) :])

        fly(100, 110)
        client.command("jam_gnss"), fly(110, 120), client.command("restore_gnss")
        satellite = (fly(120, 122), client.command("status"))[1]["sky"][0]["satellite"]
        client.command("inject_fault", fault={"satellite": satellite, "bias_m": 400})
        fly(122, 130), client.command("clear_faults")
        client.command("reposition", pose=northbound(-0.25)), fly(0, 5)
        out, _ = interrupt(server)
    assert "report.html" in out and (tmp_path / "out" / "plot-errors.png").exists()
    result = gnssins.read_results(tmp_path / "out")
    track = result.track[result.track["solution"] == "hybrid"]
    assert track["time_s"].tolist() == [*range(35), 34.75]

    kept = [*range(0, 140, 4), 139]
    own, true = (
        np.array([[side[k][key] for k in kept] for key in list(parked(0))[1:]])
        for side in (replies, poses)
    )
    north_m, east_m, _ = pymap3d.geodetic2ned(*own, *true)
    assert track["latitude_deg"].tolist() == pytest.approx(own[0], abs=1e-12)
    assert result.truth["latitude_deg"].tolist() == pytest.approx(true[0], abs=1e-12)
    errors_m = result.errors.loc[result.errors["solution"] == "hybrid", "horizontal_rms_m"]
    assert errors_m.tolist() == pytest.approx(np.hypot(north_m, east_m), abs=1e-4)
    assert result.summary["outage"] == {"from_s": 10, "to_s": 20}
    (fault,) = result.summary["scenario"]["fault"]
    assert (fault["from_s"], fault["to_s"]) == (21.75, 30)
    assert result.faults["share"].tolist() == [1] * 4
    assert result.events.query("event == 'repositioned'")["time_s"].tolist() == [29.75] * 2


def recorded(text, tmp_path):
    session = Session(study_of(gnssins.load(scenario_file(tmp_path, text))))
    return session, recording.Recording(session)


@pytest.mark.parametrize("sensors", [SCENARIO, AIR_DATA + WIND], ids=["monitors", "air data"])
def test_a_recorded_demo_has_the_truth_and_the_tables_of_a_study(sensors, tmp_path):
    events = "[[phase]]\nfrom_s = 20\nsatellites = 3\n[[fault]]\nfrom_s = 5\nspoof_m_s = [1, 0, 0]"
    session, record = recorded(sensors + LEGS.format(35) + "turn_deg = 40\n" + events, tmp_path)
    assert record.result() is None
    for pose in demo.poses(session.study.case.trajectory):
        session.follow(pose)
    served, study = record.result(), gnssins.run(tmp_path / "served.toml", runs=1, jobs=1)
    for name, table in study.tables.items():
        assert list(served.tables[name]) == list(table), name
    assert served.truth.to_numpy() == pytest.approx(study.truth.to_numpy(), abs=1e-6)
    assert served.sky["satellite"].tolist() == study.sky["satellite"].tolist()
    assert served.sky["azimuth_deg"].tolist() == pytest.approx(study.sky["azimuth_deg"].tolist())
    assert served.summary["phases"] == study.summary["phases"]


def test_a_recording_outlasts_a_divergence_and_says_when_it_was_full(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MOST_EPOCHS", 450)
    text = 'format = 1\nkind = "navigation"\nsolutions = ["inertial", "gnss"]\n'
    session, record = recorded(text + '[[fault]]\naccel = "z"\nbias_ug = -1e7', tmp_path)
    for second in range(0, 1000, 2):
        session.step(gnssins.Pose(**parked(second)))
    result = record.result()
    rows = result.track["solution"].value_counts()
    assert (
        result.runs["diverged"].tolist() == [True, False] and rows["inertial"] < rows["gnss"] == 450
    )
    assert any("full after 898 s" in warning for warning in result.summary["warnings"])
