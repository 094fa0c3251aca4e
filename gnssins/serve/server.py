"""Opening the ports, and running them on one event loop until the end."""

import asyncio
import contextlib
import importlib.util
import ipaddress
import os
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gnssins.base.errors import GnssinsError, InputError
from gnssins.fusion.settings import SMOOTHED
from gnssins.io.nmea import GREATEST_GEOID_HEIGHT_M
from gnssins.serve import demo, views
from gnssins.serve.flightgear.port import QUEUE_BYTES, PacketPort
from gnssins.serve.lines import LineConnection
from gnssins.serve.maps import Broadcast, MapConnection
from gnssins.serve.protocol import answer
from gnssins.serve.session import Session
from gnssins.sim.warm_up import warm_up
from gnssins.study.navigation.kind import NavigationStudy
from gnssins.study.scenario.kinds import Study

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Plan:
    """Attributes:
    ports: By ``json``, ``flightgear``, ``nmea`` and ``panel``. 0 is any free one.
    """

    ports: Mapping[str, int]
    bind: str = LOOPBACK
    demo: bool = False
    geoid_height_m: float = 0.0

    def __post_init__(self) -> None:
        if self.demo and "flightgear" in self.ports:
            raise InputError("--demo and --flightgear would both move the vehicle: leave one out")
        if not self.source and "json" not in self.ports:
            raise InputError("nothing moves the vehicle: give --json, --flightgear or --demo")
        for name, port in self.ports.items():
            if not 0 <= port < 1 << 16:
                raise InputError(f"--{name} must be a port from 0 to 65535, not {port}")
        try:
            ipaddress.ip_address(self.bind)
        except ValueError:
            raise InputError(f"--bind must be an IP address, not {self.bind!r}") from None
        if not abs(self.geoid_height_m) <= GREATEST_GEOID_HEIGHT_M:
            raise InputError(f"--geoid-height must be within {GREATEST_GEOID_HEIGHT_M} m of 0")
        if self.geoid_height_m and not {"flightgear", "nmea"} & set(self.ports):
            raise InputError("--geoid-height has no effect without --flightgear or --nmea")

    @property
    def source(self) -> str:
        return "--demo" if self.demo else "--flightgear" if "flightgear" in self.ports else ""


class Server:
    """Takes its ports at once, so that a busy one is found before the compiling. ``close`` it.

    Attributes:
        addresses: Of each port, as a user would write it.
    """

    def __init__(self, study: Study, plan: Plan, warn: Callable[[str], None]) -> None:
        if not isinstance(study, NavigationStudy):
            raise study.refusal("kind: only a navigation scenario can be served")
        if SMOOTHED in study.settings.solutions:
            raise study.refusal("solutions: smoothed needs the whole run, and cannot be served")
        if plan.demo and not (study.settings.leg or study.settings.trajectory):
            raise study.refusal("leg: --demo has nothing to fly: add [[leg]] or a [trajectory]")
        if "panel" in plan.ports and not importlib.util.find_spec("aiohttp"):
            raise GnssinsError("the page needs aiohttp: pip install '.[serve]' in a clone")
        study.check()
        if study.settings.sweep is not None:
            study.warnings.append("sweep has no effect on a served flight")
        if "flightgear" in plan.ports and study.settings.air_data:
            study.warnings.append(
                "FlightGear's packets carry no wind, so the air data are simulated in the "
                "scenario's [wind], or in none: give the simulator the same"
            )
        self.session = Session(study, plan.source)
        self._plan, self._warn = plan, warn
        self._sockets: dict[str, socket.socket] = {}
        with contextlib.ExitStack() as opened:
            for name, port in plan.ports.items():
                self._sockets[name] = opened.enter_context(_listening(name, plan.bind, port))
            self.close = opened.pop_all().close
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(plan.bind, plan.bind)  # one that can be used
        host = f"[{host}]" if ":" in host else host
        self.addresses = {
            name: ("http://{}:{}/" if name == "panel" else "{}:{}").format(host, s.getsockname()[1])
            for name, s in self._sockets.items()
        }

    def rehearse(self) -> None:
        """Compile and calibrate all that a frame can need, on a flight that is thrown away."""
        warm_up()
        session = Session(self.session.study)
        broadcast = Broadcast(session, 0.0)
        for frame in range(8):
            pose = {"time_s": frame / 2, "latitude_deg": 45, "longitude_deg": 0, "height_m": 0}
            reply = answer(session, views.encoded(pose))
            if "error" in reply:
                raise session.study.refusal(reply["error"])
            views.encoded([reply, views.status(session), broadcast.sentences()])

    async def run(self, stop: asyncio.Event, on_ready: Callable[[], None]) -> None:
        """Serve until ``stop`` is set, or the demo has landed."""
        async with contextlib.AsyncExitStack() as stack:
            for name, link in self._sockets.items():
                await getattr(self, f"_open_{name}")(link, stack)
            on_ready()
            tasks: list[asyncio.Task[Any]] = [asyncio.create_task(stop.wait())]
            if self._plan.demo:
                tasks.append(asyncio.create_task(demo.fly(self.session)))
            for task in tasks:
                stack.callback(task.cancel)
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                task.result()

    async def _open_json(self, link: socket.socket, stack: contextlib.AsyncExitStack) -> None:
        connections: set[asyncio.Transport] = set()
        stack.callback(_hang_up, connections)
        await _accept(lambda: LineConnection(self.session, connections), link, stack)

    async def _open_nmea(self, link: socket.socket, stack: contextlib.AsyncExitStack) -> None:
        connections = Broadcast(self.session, self._plan.geoid_height_m).connections
        stack.callback(_hang_up, connections)
        await _accept(lambda: MapConnection(connections), link, stack)

    async def _open_panel(self, link: socket.socket, stack: contextlib.AsyncExitStack) -> None:
        from gnssins.serve.panel.web import Panel

        panel = Panel(self.session)
        await panel.open()
        stack.push_async_callback(panel.close)
        await _accept(panel.connection, link, stack)

    async def _open_flightgear(self, link: socket.socket, stack: contextlib.AsyncExitStack) -> None:
        link.setblocking(False)
        with contextlib.suppress(OSError):  # what came during the compiling is stale
            while True:
                link.recv(1 << 16)
        port = PacketPort(self.session, self._plan.geoid_height_m, self._warn)
        loop = asyncio.get_running_loop()
        stack.callback((await loop.create_datagram_endpoint(lambda: port, sock=link))[0].close)


def _listening(name: str, address: str, port: int) -> socket.socket:
    family, link = socket.AF_INET6 if ":" in address else socket.AF_INET, None
    try:
        if name != "flightgear":
            return socket.create_server((address, port), family=family)
        link = socket.socket(family, socket.SOCK_DGRAM)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, QUEUE_BYTES)
        link.bind((address, port))
    except OSError as error:
        if link:
            link.close()
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"--{name}: cannot listen on port {port} of {address}: {cause}") from None
    return link


async def _accept(
    connection: Callable[[], Any], link: socket.socket, stack: contextlib.AsyncExitStack
) -> None:
    stack.callback((await asyncio.get_running_loop().create_server(connection, sock=link)).close)


def _hang_up(connections: set[asyncio.Transport]) -> None:
    for transport in connections:
        transport.abort()
