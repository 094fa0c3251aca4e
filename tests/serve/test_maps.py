"""The NMEA port, as gpsd and pynmeagps read it."""

import socket
import subprocess
from contextlib import ExitStack, closing, suppress
from datetime import time

import pytest
from pynmeagps import VALCKSUM, NMEAReader

from tests.serve.serving import (
    Client,
    Served,
    connect,
    northbound,
    parked,
    program,
    running,
    scenario_file,
    wait_until,
)


def accepted(served):
    """A connection is taken over two turns of the server's loop."""
    for _ in range(4):
        served.client.command("hello")


def test_gpsd_reports_the_position_and_the_change_to_dead_reckoning(tmp_path):
    psutil, gpsd = pytest.importorskip("psutil"), program("gpsd")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with Served(scenario_file(tmp_path), "nmea") as served:
        device = f"tcp://127.0.0.1:{served.ports['nmea']}"
        with running(gpsd, "-N", "-n", "-b", "-S", port, device, stderr=subprocess.DEVNULL) as own:

            def is_up():
                assert own.poll() is None
                links = psutil.net_connections("tcp")
                reads = any(
                    link.raddr and link.raddr.port == served.ports["nmea"] for link in links
                )
                return reads and any(link.laddr.port == port for link in links)

            wait_until(is_up)
            accepted(served)
            with closing(Client(port)) as watcher:
                watcher.link.sendall(b'?WATCH={"enable":true,"json":true};\n')
                while watcher.read()["class"] != "WATCH":
                    pass
                solutions, reports = [], []
                for second in range(30):
                    if second in (10, 20):
                        served.client.command("jam_gnss" if second == 10 else "restore_gnss")
                    solutions.append(served.client.send(northbound(second)))
                while not reports or "00:00:28" not in reports[-1].get("time", ""):
                    reports.append(watcher.read())
    fixes = {int(r["time"][17:19]): r for r in reports if r["class"] == "TPV" and "time" in r}
    for second in (*range(2, 10), *range(20, 28)):
        fix, solution = fixes[second], solutions[second]
        place = solution["latitude_deg"], solution["longitude_deg"]
        assert (fix["lat"], fix["lon"]) == pytest.approx(place, abs=1e-6)
        assert fix["altHAE"] == pytest.approx(solution["height_m"], abs=0.01)
        assert (fix["mode"], fix.get("status", 1)) == (3, 1)
    assert [fixes[second]["status"] for second in range(12, 20)] == [5] * 8  # dead reckoning
    headings_deg = [report["heading"] for report in reports if report["class"] == "ATT"]
    assert headings_deg and all(min(angle, 360 - angle) < 1 for angle in headings_deg)


def test_every_map_gets_each_second_without_the_excluded_satellite(tmp_path):
    with (
        Served(scenario_file(tmp_path), "nmea", geoid_height_m=47.0) as served,
        ExitStack() as stack,
    ):
        maps = [stack.enter_context(connect(served.ports["nmea"])) for _ in range(3)]
        maps[0].sendall(b"$PASHQ,RID*28\r\n"), maps[1].shutdown(socket.SHUT_WR)
        accepted(served)
        for quarter in range(40):
            solution = served.client.send(parked(5000 + quarter / 4))
            if quarter == 0:
                faulty = served.client.command("status")["sky"][0]["satellite"]
                served.client.command("inject_fault", fault={"satellite": faulty, "bias_m": 500})
        files = [stack.enter_context(link.makefile("rb")) for link in maps]
        seconds = [[file.readline() for _ in range(7)] for file in files]
        rest = [files[0].readline() for _ in range(63)]
    assert seconds[0] == seconds[1] == seconds[2]
    first = [NMEAReader.parse(line, validate=VALCKSUM) for line in seconds[0]]
    last = [NMEAReader.parse(line, validate=VALCKSUM) for line in rest[-7:]]
    assert [one.identity for one in last] == [
        f"GN{kind}" for kind in ("GGA", "RMC", "VTG", "GSA", "GSA", "HDT", "GST")
    ]
    assert (last[0].time, last[0].sep, last[0].numSV) == (
        time(0, 0, 9),
        47,
        solution["satellites_used"],
    )
    slots = [{getattr(gsa, f"svid_{k:02}") for k in range(1, 13)} for gsa in (first[3], last[3])]
    assert slots[0] - slots[1] == {int(faulty[1:])}


def test_a_map_that_does_not_read_is_dropped_and_the_frames_go_on(tmp_path):
    text, seconds = 'format = 1\nkind = "navigation"\nsolutions = ["inertial"]\n', 1500
    with Served(scenario_file(tmp_path, text), "nmea") as served, socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(("127.0.0.1", served.ports["nmea"]))
        connect(served.ports["nmea"]).close()
        accepted(served)
        assert [served.client.send(parked(k))["time_s"] for k in range(seconds)][-1] == seconds - 1
        received = b""
        deaf.settimeout(60)
        with suppress(ConnectionResetError):
            while part := deaf.recv(1 << 16):
                received += part
    assert 0 < received.count(b"GGA") < seconds


def test_maps_that_have_gone_make_room_while_nothing_is_sent(tmp_path, monkeypatch):
    monkeypatch.setattr("gnssins.serve.maps.MOST_CONNECTIONS", 3)
    with Served(scenario_file(tmp_path), "nmea") as served:
        for _ in range(5):
            connect(served.ports["nmea"]).close()
            accepted(served)
        with connect(served.ports["nmea"]) as link, link.makefile("rb") as sentences:
            accepted(served)
            served.client.send(parked(0))
            assert b"GGA" in sentences.readline()


def test_after_a_load_no_sentence_names_the_satellites_of_the_flight_before(tmp_path):
    with Served(scenario_file(tmp_path), "nmea") as served:
        client = served.client
        client.command("limit_satellites", satellites=5)
        for time_s in (0, 1, 1.5):
            client.send(parked(time_s))
        state = client.command("save")["state"]
        client.command("limit_satellites", satellites=None)
        assert [client.send(parked(time_s)) for time_s in (2, 3)][-1]["satellites_used"] > 5
        with connect(served.ports["nmea"]) as link, link.makefile("rb") as sentences:
            accepted(served)
            client.command("load", state=state)
            for time_s in (1.75, 2, 3):
                client.send(parked(time_s))
            read = [NMEAReader.parse(sentences.readline()) for _ in range(5)]
    listed = [
        getattr(gsa, f"svid_{k:02}") for gsa in read if gsa.msgID == "GSA" for k in range(1, 13)
    ]
    assert sum(map(bool, listed)) == read[0].numSV == 5
