"""The line protocol, against the Python loop that it stands for."""

import base64
import dataclasses
import io
import json
import math
import socket
import subprocess
import zipfile
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

import gnssins
from tests.serve.serving import (
    AIR_DATA,
    Client,
    Served,
    command_line,
    connect,
    interrupt,
    northbound,
    parked,
    program,
    scenario_file,
    wait_until,
)

HOST = Path(__file__).parents[2] / "examples" / "host.c"


@pytest.fixture
def path(tmp_path):
    return scenario_file(tmp_path)


@pytest.fixture
def served(path):
    with Served(path) as served:
        yield served


def plain(value):
    if dataclasses.is_dataclass(value):
        value = vars(value) if isinstance(value, gnssins.Event) else dataclasses.asdict(value)
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray | tuple | list):
        return [plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def reply_for(solution):
    return {name: plain(getattr(solution, name)) for name in dir(solution) if name[0] != "_"}


def pose_of(keys):
    return gnssins.Pose(**{key: value for key, value in keys.items() if key != "wind_ned_m_s"})


class Loop:
    def __init__(self, path, first, seed=None):
        scenario = gnssins.load(path)
        self.sensors = scenario.sensors(seed)
        self.navigator = scenario.navigator(start=pose_of(first))

    def step(self, pose):
        return self.navigator.step(self.sensors.sense(pose_of(pose), pose.get("wind_ned_m_s")))


def test_the_c_host_gets_the_very_solutions_of_the_python_loop(path, tmp_path):
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror"
    subprocess.run([program("cc"), *flags, "-o", tmp_path / "host", HOST, "-lm"], check=True)
    with command_line(path, "--json", 0, "--seed", 11) as server:
        assert server.ready == f"Ready: json 127.0.0.1:{server.ports['json']}\n"
        host = [tmp_path / "host", str(server.ports["json"]), "15"]
        table = np.genfromtxt(io.BytesIO(subprocess.check_output(host)), delimiter=",", names=True)
        assert "listening on" not in interrupt(server)[1]
    poses = [
        parked(row[0], latitude_deg=row[1], height_m=1000, north_m_s=100, roll_deg=row[2])
        for row in table.tolist()
    ]
    loop = Loop(path, poses[0], seed=11)
    for frame, (pose, row) in enumerate(zip(poses, table.tolist(), strict=True)):
        if frame in (600, 1200):
            loop.sensors.jam_gnss() if frame == 600 else loop.sensors.restore_gnss()
        solution = loop.step(pose)
        numbers = [getattr(solution, name) for name in table.dtype.names[3:-2]]
        assert row[3:-1] == (*numbers, solution.mode == "coasting")
    assert len(table) == 1800 and 0 < table["coasting"].mean() < 1 / 3


def test_every_attribute_and_every_call_is_that_of_the_python_loop(served, path):
    client, loop, events = served.client, Loop(path, northbound(100)), {}
    assert client.command("hello", protocol=1)["solutions"] == ["hybrid", "reset"]
    for second in range(100, 140):
        reply = client.send(northbound(second))
        assert reply == reply_for(loop.step(northbound(second)))
        events |= {event["event"]: event["size"] for event in reply["events"]}
        if second == 105:
            fault = {"satellite": client.command("status")["sky"][0]["satellite"], "bias_m": 300}
            client.command("inject_fault", fault=fault)
            loop.sensors.inject_fault(gnssins.Fault(**fault))
        if second == 115:
            assert [one["excluded"] for one in client.command("status")["sky"]][:2] == [True, False]
            client.command("clear_faults"), client.command("limit_satellites", satellites=3)
            loop.sensors.clear_faults(), loop.sensors.limit_satellites(3)
    assert events["satellite_excluded"] == pytest.approx(300, abs=20)
    assert reply["satellites_used"] <= 3

    client.command("reposition", pose=(runway := parked(20, heading_deg=180)))
    loop.sensors.reposition(gnssins.Pose(**runway))
    loop.navigator.reposition(gnssins.Pose(**runway))
    reply = client.send(runway | {"time_s": 21})
    assert reply == reply_for(loop.step(runway | {"time_s": 21}))
    assert reply["events"][0]["event"] == "repositioned"
    assert client.command("solution", solution="reset")["horizontal_protection_m"] is None


def test_a_saved_flight_goes_on_bit_for_bit_in_another_server(served, path, tmp_path):
    def rest(client):
        replies = [client.send(northbound(half / 2)) for half in range(21, 30)]
        return replies, client.command("solution", solution="reset")

    served.client.command("limit_satellites", satellites=6)
    for half in range(21):
        served.client.send(northbound(half / 2))
    served.client.command("inject_fault", fault={"spoof_m_s": [1, 0, 0]})
    state, expected = served.client.command("save")["state"], rest(served.client)
    with Served(path) as other:
        for client in (served.client, other.client):
            client.command("load", state=state)
            assert rest(client) == expected
            status = client.command("status")
            assert status["limit"] == 6 and status["faults"][0]["present"]
    changed = path.read_text().replace("ahrs", "tactical")
    with Served(scenario_file(tmp_path, changed)) as other:
        assert "another scenario" in other.client.send({"command": "load", "state": state})["error"]


def packed_zeros(size):
    with zipfile.ZipFile(
        buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as file:
        file.writestr("header.npy", bytes(size))
    return base64.b64encode(buffer.getvalue()).decode()


def test_bad_input_is_named_and_changes_nothing(served, path):
    client, loop = served.client, Loop(path, parked(0))
    for name in ("save", "solution", "restart"):
        assert "pose" in client.send({"command": name})["error"]
    assert "latitude_deg is 91" in client.send(parked(0, latitude_deg=91))["error"]
    client.send(parked(0)), loop.step(parked(0))
    state = client.command("save")["state"]
    for message, kind, cause in [
        (b"", "InputError", "no JSON"),
        (b"\xff\xfe", "InputError", "no JSON"),
        (b"[" * 10_000, "InputError", "no JSON"),
        (b"[1]", "InputError", "object"),
        (parked(1, height_m=math.nan), "InputError", "no JSON"),
        (json.dumps(parked(1)).replace("200", "1e999").encode(), "MeasurementError", "height_m"),
        (parked(1, height_m=10**400), "MeasurementError", "height_m"),
        (parked(1, height_m="200"), "MeasurementError", "height_m"),
        (parked(True), "MeasurementError", "time_s"),
        (parked(1e12), "MeasurementError", "time_s"),
        (parked(1, yaw_deg=0), "MeasurementError", "yaw_deg"),
        (parked(1, wind_ned_m_s=[1, 2]), "MeasurementError", "wind_ned_m_s"),
        (parked(1, wind_ned_m_s=[0, 2000, 0]), "MeasurementError", "wind_ned_m_s"),
        ({"command": "inject_fault", "fault": {"pitot_blocked": True}}, "InputError", "air_data"),
        ({"time_s": 1}, "MeasurementError", "latitude_deg"),
        (parked(0), "TimeOrderError", "repeated"),
        (parked(5), "ImuGapError", "longer than 2 s"),
        (parked(1, latitude_deg=46), "PoseJumpError", "reposition"),
        ({"command": "jam"}, "InputError", "jam_gnss"),
        ({"command": ["jam_gnss"]}, "InputError", "choose among"),
        ({"command": "jam_gnss", "for_s": 5}, "InputError", "for_s"),
        ({"command": "hello", "protocol": 2}, "InputError", "speaks 1"),
        ({"command": "solution", "solution": "gnss"}, "InputError", "hybrid, reset"),
        ({"command": "limit_satellites"}, "InputError", "needs the key satellites"),
        ({"command": "limit_satellites", "satellites": -1}, "InputError", "count from 0"),
        ({"command": "limit_satellites", "satellites": ["R01"]}, "InputError", "R01"),
        ({"command": "inject_fault", "fault": "G01"}, "InputError", "object"),
        ({"command": "inject_fault", "fault": {"gyro": "x"}}, "InputError", "bias_deg_h"),
        ({"command": "reposition", "pose": parked(9, height_m=1e9)}, "MeasurementError", "height"),
        ({"command": "save", "path": "flight.npz"}, "InputError", "no other key"),
        ({"command": "load", "state": str(path)}, "InputError", "state"),
        ({"command": "load", "state": 7}, "InputError", "state"),
        ({"command": "load", "state": state[:4000]}, "InputError", "damaged"),
        (
            {"command": "load", "state": state[:400] + "A" * 8 + state[408:]},
            "InputError",
            "damaged",
        ),
        ({"command": "load", "state": packed_zeros(129 << 20)}, "InputError", "128 MiB"),
        (b" " * (17 << 20), "InputError", "16 MiB"),
    ]:
        reply = client.send(message)
        assert (reply.get("kind"), cause in reply.get("error", "")) == (kind, True), reply
    assert client.send(parked(1)) == reply_for(loop.step(parked(1)))


def test_faults_cannot_pile_up_without_end(served):
    message = {"command": "inject_fault", "fault": {"baro_bias_m": 1}}
    replies = [served.client.send(message) for _ in range(65)]
    assert replies[63] == {"ok": True} and "clear_faults" in replies[64]["error"]


def test_loose_finds_the_hosts_wind_as_in_python_and_after_a_load(tmp_path):
    def flown(seconds):  # crabbing north through air that moves east
        keys = {"heading_deg": -math.degrees(math.atan2(12, 100)), "wind_ned_m_s": [0, 12, 0]}
        return [northbound(second) | keys for second in seconds]

    def wind_after(poses):
        replies = [served.client.send(pose) for pose in poses]
        assert replies == [reply_for(loop.step(pose)) for pose in poses]
        return replies[-1]["wind_north_m_s"], replies[-1]["wind_east_m_s"]

    path = scenario_file(tmp_path, AIR_DATA + "[wind]\nnorth_m_s = -30\n")
    loop = Loop(path, flown([0])[0])
    with Served(path) as served:
        assert wind_after(flown(range(30))) == pytest.approx((0, 12), abs=4)
        state = served.client.command("save")["state"]
        for fault in ({"airspeed_bias_m_s": 40}, {"pitot_blocked": True}, {"magnet_nt": [0, 9, 0]}):
            served.client.command("inject_fault", fault=fault)
        assert served.client.send(flown([30])[0])["mode"] == "aided"
        served.client.command("load", state=state)
        wind_after(flown(range(30, 35)))
        loop = Loop(path, northbound(0))
    with Served(path) as served:
        assert wind_after(list(map(northbound, range(30)))) == pytest.approx((-30, 0), abs=4)


def test_a_navigator_that_diverges_stops_alone_until_a_restart(tmp_path):
    text = 'format = 1\nkind = "navigation"\nsolutions = ["inertial", "gnss"]\n'
    with Served(scenario_file(tmp_path, text)) as served:
        client = served.client
        client.command("inject_fault", fault={"accel": "z", "bias_ug": -1e7})
        replies = [client.send(parked(second)) for second in range(0, 1000, 2)]
        assert replies[-1]["kind"] == "DivergenceError"
        assert client.command("solution", solution="gnss")["time_s"] == 998
        assert "stopped" in client.send({"command": "save"})["error"]
        client.command("clear_faults"), client.command("restart")
        assert client.send(parked(999))["height_m"] == pytest.approx(200, abs=5)


def test_lines_may_come_in_pieces_in_bunches_and_without_an_end(served):
    with closing(Client(served.ports["json"])) as client:
        text = "\r\n".join(json.dumps(parked(second)) for second in range(50)).encode()
        client.link.sendall(text[:9])
        served.client.command("hello")
        client.link.sendall(text[9:])
        client.link.shutdown(socket.SHUT_WR)
        assert [json.loads(line)["time_s"] for line in client.replies] == list(range(50))


def test_a_client_that_never_reads_is_left_waiting_and_the_frames_go_on(served):
    session, lines = served.server.session, 20_000
    served.client.send(parked(0))
    with connect(served.ports["json"]) as deaf:
        deaf.sendall(b'{"command":"solution"}\n' * lines + b'{"command":"jam_gnss"}\n')
        answered, asked = [], session.solution
        session.solution = lambda name=None: answered.append(name) or asked(name)

        def has_stalled():
            before = len(answered)
            served.client.send(parked(session.frames / 100))
            return len(answered) == before + 1

        wait_until(has_stalled)
        assert not served.client.command("status")["jammed"]
    assert "mode" in served.client.send(parked(session.frames / 100))


def test_the_seventeenth_connection_is_told_and_a_freed_place_is_used_again(served):
    def reply():
        with closing(Client(served.ports["json"])) as client:
            return client.send({"command": "hello"})

    with ExitStack() as stack:
        for _ in range(15):
            stack.enter_context(closing(Client(served.ports["json"]))).command("hello")
        with closing(Client(served.ports["json"])) as extra:
            assert "16 connections" in extra.read()["error"]
    served.client.command("hello"), served.client.command("hello")
    assert reply()["ok"]


def test_a_web_page_cannot_post_commands_to_the_line_port(served):
    with closing(Client(served.ports["json"])) as browser:
        reply = browser.send(b'POST / HTTP/1.1\r\nHost: x\r\n\r\n{"command": "jam_gnss"}')
        assert "not HTTP" in reply["error"] and browser.replies.read() == b""
    assert not served.client.command("status")["jammed"]
