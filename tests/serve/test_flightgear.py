"""Native FDM packets: from a real JSBSim, and made up from closed forms."""

import json
import math
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pymap3d
import pytest

from gnssins.serve.flightgear.pacing import Pacing
from gnssins.serve.flightgear.packet import read_packet
from tests.serve.serving import AIR_DATA, Served, parked, running, scenario_file

SENDER = Path(__file__).with_name("jsbsim_sender.py")
POSE = "north_m_s", "east_m_s", "down_m_s", "roll_deg", "pitch_deg", "heading_deg"
SIGMAS = "north_sigma_m", "east_sigma_m", "down_sigma_m", "north_sigma_m_s", "east_sigma_m_s"
SIGMAS += "down_sigma_m_s", "roll_sigma_deg", "pitch_sigma_deg", "heading_sigma_deg"


def datagrams():
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind(("127.0.0.1", 0))
    link.setblocking(False)
    return link


@contextmanager
def jsbsim(port, version, folder):
    """A function that flies half a second, and gives the true poses."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(sys.executable, SENDER, port, version, folder, **pipes) as process:

        def fly(order=""):
            print(order, file=process.stdin, flush=True)
            return json.loads(next(line for line in process.stdout if line.startswith("[[")))

        yield fly


def mangled(packets, random, rate_hz=60):
    """5 % lost, 3 % repeated, 3 % swapped, and each up to 20 ms late: arrival times and packets."""
    arrivals = []
    for index, packet in enumerate(packets):
        copies = random.choice(3, p=(0.05, 0.92, 0.03))
        sent_s = (index + 1.5 * (random.random() < 0.03)) / rate_hz
        arrivals += [(sent_s + random.uniform(0, 0.02), packet) for _ in range(copies)]
    return sorted(arrivals, key=lambda arrival: arrival[0])


def compared(status, poses):
    """How far the server's clock is from JSBSim's, and the nine errors over their sigmas."""
    place = status["truth"]["latitude_deg"], status["truth"]["longitude_deg"]
    true = min(poses, key=lambda pose: math.dist(pose[1:3], place))
    solution = status["solutions"]["hybrid"]
    own = solution["latitude_deg"], solution["longitude_deg"], solution["height_m"]
    rest = (np.subtract([solution[key] for key in POSE], true[4:]) + 180) % 360 - 180
    errors = np.r_[pymap3d.geodetic2ned(*own, *true[1:4]), rest]
    return status["flown_s"] - true[0], errors / [solution[key] for key in SIGMAS], true[7]


def check_flight(served, checks, repositions):
    offsets_s, ratios, rolls_deg = map(np.array, zip(*checks, strict=True))
    events = [(note.who, note.event.event) for note in served.server.session.notes]
    stretches_s = np.split(offsets_s, 1 + repositions)
    print(
        f"clock within {max(map(np.ptp, stretches_s)):.1e} s; largest error over sigma:",
        np.abs(ratios).max(axis=0).round(2),
    )
    assert np.abs(rolls_deg).max() > 20
    assert all(np.ptp(stretch_s) < 1e-4 for stretch_s in stretches_s)
    # Chance alone puts 0.3 % of the errors beyond 3 sigma, and they last for many epochs.
    assert (np.abs(ratios) < 3).mean() > 0.99 and np.hypot(*ratios.T[:2]).max() < 3 * 2**0.5
    assert events == [("hybrid", "repositioned"), ("reset", "repositioned")] * repositions
    assert served.warnings == []


def is_calm(status):
    solution = status["solutions"]["hybrid"]
    verdicts = {solution[f"{monitor}_status"] for monitor in ("raim", "imu", "spoofing")}
    return (
        verdicts <= {"passed", "unavailable"} and solution["consistent"] and not solution["alert"]
    )


def test_jsbsim_is_followed_through_turns(tmp_path):
    checks = []
    with (
        Served(scenario_file(tmp_path), "flightgear") as served,
        jsbsim(served.ports["flightgear"], 25, tmp_path) as fly,
    ):
        for _ in range(120):
            poses, status = fly(), served.status_after_packets()
            checks.append(compared(status, poses))
            assert is_calm(status)
        assert "--flightgear moves" in served.client.send(parked(0))["error"]
    assert status["frames"] >= 3600
    check_flight(served, checks, repositions=0)


def test_jsbsim_is_followed_over_a_bad_network_a_pause_and_a_reposition(tmp_path):
    random, checks = np.random.default_rng(1), []
    with (
        Served(scenario_file(tmp_path), "flightgear") as served,
        datagrams() as relay,
        jsbsim(relay.getsockname()[1], 24, tmp_path) as fly,
    ):
        for half in range(360):
            poses, packets = fly("move" if half == 180 else ""), []
            with suppress(BlockingIOError):
                while True:
                    packets.append(relay.recv(2000))
            paused = packets[-1:] * 60 * (half == 70)  # FlightGear goes on sending
            for _, packet in mangled(packets + paused, random):
                relay.sendto(packet, ("127.0.0.1", served.ports["flightgear"]))
            status = served.status_after_packets()
            checks.append(compared(status, poses))
            assert is_calm(status)
    assert 0.8 < status["frames"] / (360 * 30) < 0.95
    check_flight(served, checks, repositions=1)


def packet(ned_m=(0, 0, 0), ned_m_s=(0, 0, 0), heading_rad=0.0, turn_rad_s=0.0):
    """After net_fdm.hxx, on the plane that touches the Earth at 50 N, 8 E."""
    latitude, longitude, height_m = pymap3d.ned2geodetic(*ned_m, 50, 8, 100)
    ecef_m_s = pymap3d.enu2uvw(ned_m_s[1], ned_m_s[0], -ned_m_s[2], 50, 8)
    made = bytearray(408)
    struct.pack_into(">I", made, 0, 24)
    struct.pack_into(">3d", made, 8, math.radians(longitude), math.radians(latitude), height_m)
    struct.pack_into(">f", made, 44, heading_rad % math.tau)
    struct.pack_into(">f", made, 64, turn_rad_s)
    ned_ft_s = np.divide(pymap3d.ecef2nedv(*ecef_m_s, latitude, longitude), 0.3048)
    struct.pack_into(">3f", made, 76, *ned_ft_s)
    return bytes(made)


def circling(time_s, north_m=0.0):
    sine, cosine = math.sin(time_s / 10), math.cos(time_s / 10)
    place_m = north_m + 500 * sine, 500 - 500 * cosine, 0
    return packet(place_m, (50 * cosine, 50 * sine, 0), time_s / 10, 0.1)


def paced(arrivals):
    pacing = Pacing()
    return [one for time_s, made in arrivals for one in pacing.take(read_packet(made), time_s)]


def steadily(packets):
    return [(index / 60, made) for index, made in enumerate(packets)]


@pytest.mark.parametrize(
    ("made", "rate_deg_s"),
    [(circling, math.degrees(0.1)), (lambda t: packet(heading_rad=t, turn_rad_s=1), 180 / math.pi)],
    ids=["circling", "turning on the spot"],
)
def test_the_gyro_sees_nothing_of_the_network_or_of_a_faster_clock(made, rate_deg_s):
    times_s = np.r_[np.arange(0, 8, 1 / 120), np.arange(8, 40, 16 / 120)]
    timed = paced(mangled(map(made, times_s), np.random.default_rng(2), rate_hz=120))
    steps_s = np.diff([pose.time_s for pose, _ in timed])
    turns_deg = np.diff([pose.heading_deg for pose, _ in timed]) % 360
    assert turns_deg / steps_s == pytest.approx(rate_deg_s, rel=1e-3)
    assert steps_s.sum() == pytest.approx(40, abs=0.5) and not any(one.jumped for one in timed)


def test_a_parked_aircraft_keeps_the_pace_of_the_packets_and_then_rolls_away():
    arrivals = mangled([packet()] * 1200, np.random.default_rng(3))
    arrivals = [(time_s + 30 * (time_s > 10), made) for time_s, made in arrivals]  # a silence
    rolling = [packet((t * t, 0, 0), (2 * t, 0, 0)) for t in np.arange(1, 301) / 60]
    poses = [one.pose for one in paced(arrivals + [(50 + t, p) for t, p in steadily(rolling)])]
    time_s, speed_m_s = np.transpose([(pose.time_s, pose.north_m_s) for pose in poses])
    assert time_s[-301] == pytest.approx(20, abs=0.5)
    assert np.diff(time_s[200:-300]) == pytest.approx(1 / 60, rel=0.1)
    assert np.diff(speed_m_s[-300:]) / np.diff(time_s[-300:]) == pytest.approx(2, rel=1e-3)


def test_a_jump_counts_once_though_packets_from_before_it_come_late():
    before = [circling(k / 60) for k in range(20)]
    after = [circling(k / 60, north_m=3000) for k in range(20)]
    timed = paced(steadily(before[:12] + after[:8] + before[12:] + after[8:]))
    assert [one.jumped for one in timed] == [False] * 12 + [True] + [False] * 19


@pytest.mark.parametrize("resumed_s", [0, 20], ids=["rewound", "after a long gap"])
def test_a_jump_in_time_is_a_reposition(resumed_s):
    times_s = np.r_[np.arange(300) / 60, resumed_s + np.arange(30) / 60]
    timed = paced(steadily(map(circling, times_s)))
    assert [index for index, one in enumerate(timed) if one.jumped] == [300] and len(timed) == 330


def test_a_simulator_that_is_reset_to_its_first_pose_is_followed_at_once():
    times_s = np.arange(40) / 10
    timed = paced((k / 10, circling(t)) for k, t in enumerate(np.r_[times_s, times_s]))
    assert [index for index, one in enumerate(timed) if one.jumped] == [40] and len(timed) == 80


def test_the_pace_is_learnt_again_after_a_jump():
    fast = [(k / 120, packet()) for k in range(1200)]
    slow = [(10 + k / 10, packet((3000, 0, 0))) for k in range(200)]
    time_s = [one.pose.time_s for one in paced(fast + slow)]
    assert time_s[-1] - time_s[-151] == pytest.approx(15, rel=0.1)


def test_a_lone_wild_packet_moves_nothing():
    packets = [circling(k / 60, north_m=1e4 * (k % 10 == 5)) for k in range(101)]
    timed = paced(steadily(packets))
    assert len(timed) == 91 and timed[-1].pose.time_s == pytest.approx(100 / 60, abs=1e-5)


def send(served, link, packets):
    for made in packets:
        link.sendto(made, ("127.0.0.1", served.ports["flightgear"]))
        status = served.status_after_packets()
    return status


def test_what_cannot_be_followed_is_dropped_and_told_once(tmp_path, monkeypatch):
    monkeypatch.setattr("gnssins.serve.flightgear.port._HANDOVER_S", math.inf)
    no_number = packet()[:8] + struct.pack(">d", math.nan) + packet()[16:]
    with (
        Served(scenario_file(tmp_path), "flightgear", geoid_height_m=47.0) as served,
        datagrams() as link,
        datagrams() as second,
    ):
        bad = [packet()[:-1], b"", b"\x18\0\0\0" + packet()[4:], packet() * 100, no_number]
        assert send(served, link, bad)["frames"] == 0
        assert send(served, link, [packet()])["truth"]["height_m"] == pytest.approx(147)
        assert send(served, second, [packet()] * 10)["frames"] == 1
        assert send(served, link, [packet((k, 0, 0)) for k in range(1, 100)])["frames"] == 1
    causes = "version 24 with 407 bytes", "two simulators", "v_north"
    assert all(cause in text for cause, text in zip(causes, served.warnings, strict=True))


def test_air_data_are_warned_of_as_the_packets_carry_no_wind(tmp_path):
    for ports, count in ((["flightgear"], 1), ([], 0)):
        with Served(scenario_file(tmp_path, AIR_DATA), *ports) as served:
            assert sum("no wind" in text for text in served.server.session.study.warnings) == count


def test_an_aircraft_that_is_turned_round_on_the_spot_is_repositioned(tmp_path):
    with Served(scenario_file(tmp_path), "flightgear") as served, datagrams() as link:
        status = send(served, link, [packet()] * 5 + [packet(heading_rad=3)] * 5)
    assert status["solutions"]["hybrid"]["heading_deg"] == pytest.approx(math.degrees(3), abs=0.1)
    assert [note.event.event for note in served.server.session.notes] == ["repositioned"] * 2
