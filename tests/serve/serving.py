"""Servers on free ports of the loopback, and clients that share no code with them."""

import asyncio
import functools
import json
import os
import re
import select
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import pytest

import gnssins
from gnssins.serve.server import Plan, Server
from gnssins.study.scenario.public import study_of

PATIENCE_S = 120  # only ends a test that hangs

SCENARIO = """
format = 1
kind = "navigation"
seed = 3
solutions = ["hybrid", "reset"]
[imu]
preset = "ahrs"
[gnss]
constellations = ["gps", "galileo"]
[baro]
[raim]
[imu_monitor]
[protection]
alert_limit_m = 1850
[spoofing]
"""
AIR_DATA = """
format = 1
kind = "navigation"
solutions = ["loose", "hybrid"]
[imu]
preset = "industrial"
[air_data]
[magnetometer]
"""


def scenario_file(folder, text=SCENARIO, top=""):
    (folder / "served.toml").write_text(top + text, encoding="utf-8")
    return folder / "served.toml"


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return path or pytest.skip(f"{name} is not installed")


def strictly(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is no JSON"))


def parked(time_s, **changes):
    return {"time_s": time_s, "latitude_deg": 45, "longitude_deg": 7, "height_m": 200} | changes


def northbound(time_s):
    return parked(time_s, latitude_deg=45 + time_s * 100 / 111135.3, north_m_s=100)


def connect(port):
    return socket.create_connection(("127.0.0.1", port), PATIENCE_S)


def wait_until(condition):
    end_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < end_s
        time.sleep(0.001)


class Client:
    def __init__(self, port):
        self.link = connect(port)
        self.replies = self.link.makefile("rb")

    def send(self, message):
        line = message if isinstance(message, bytes) else json.dumps(message).encode()
        self.link.sendall(line + b"\n")
        return self.read()

    def read(self):
        return strictly(self.replies.readline())

    def command(self, name, **keys):
        reply = self.send({"command": name} | keys)
        assert reply.get("ok"), reply
        return reply

    def close(self):
        self.replies.close()
        self.link.close()


def ports_in(text):
    return {name: int(port) for name, port in re.findall(r"(\w+) \S+:(\d+)", text)}


@functools.cache
def _compile():
    gnssins.warm_up()


class Served:
    """A server in a thread, and a client on its line port."""

    def __init__(self, path, *ports, **options):
        _compile()
        self.warnings = []
        plan = Plan(dict.fromkeys(("json", *ports), 0), **options)
        self.server = Server(study_of(gnssins.load(path)), plan, self.warnings.append)
        self.ports = ports_in(" ".join(" ".join(pair) for pair in self.server.addresses.items()))

    def __enter__(self):
        ready, self._stop, self._runner = threading.Event(), asyncio.Event(), asyncio.Runner()

        def run():
            with self._runner, closing(self.server):
                self._runner.run(self.server.run(self._stop, ready.set))

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()
        assert ready.wait(PATIENCE_S)
        self.client = Client(self.ports["json"])
        return self

    def __exit__(self, *_):
        self.client.close()
        self._runner.get_loop().call_soon_threadsafe(self._stop.set)
        self._thread.join(PATIENCE_S)

    def status_after_packets(self):
        wait_until(lambda: not select.select([self.server._sockets["flightgear"]], [], [], 0)[0])
        return self.client.command("status")


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def command_line(*arguments):
    """The real command, once it is ready; its process has the attribute ``ports``."""
    command = sys.executable, "-m", "gnssins", "serve", *arguments
    with running(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.ready = process.stdout.readline()
        assert process.ready.startswith("Ready"), process.stderr.read()
        process.ports = ports_in(process.ready)
        yield process


def interrupt(process, number=signal.SIGINT):
    process.send_signal(number)
    out, err = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0 and "Traceback" not in err, err
    return out, err
