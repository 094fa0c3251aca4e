"""The UDP port. It sends nothing, so it tells of trouble on the terminal and on the page."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from gnssins.base.errors import MeasurementError
from gnssins.base.events import Event
from gnssins.geo.pose import Pose
from gnssins.serve.flightgear.pacing import Pacing
from gnssins.serve.flightgear.packet import read_packet
from gnssins.serve.session import Session

QUEUE_BYTES = 1 << 22  # asked of the system, which may grant less

_HANDOVER_S = 1.0  # of silence, before another sender is followed
_MOST_UNEXPLAINED = 60
_RESTLESS_JUMPS, _RESTLESS_S = 4, 10.0
_UNFOLLOWED = (
    "the positions do not follow from the velocities: send v_north, v_east and v_down in feet a "
    "second, and a packet at least every 2 s of the flight"
)


class PacketPort(asyncio.DatagramProtocol):
    def __init__(
        self, session: Session, geoid_height_m: float, warn: Callable[[str], None]
    ) -> None:
        self._session, self._geoid_height_m, self._warn = session, geoid_height_m, warn
        self._pacing = Pacing()
        self._sender: Any = None
        self._heard_s = -math.inf
        self._jumps_s: deque[float] = deque(maxlen=_RESTLESS_JUMPS)
        self._warned: set[str] = set()

    def datagram_received(self, packet: bytes, sender: Any) -> None:
        now_s, session = time.monotonic(), self._session
        try:
            state = read_packet(packet, self._geoid_height_m)
        except MeasurementError as error:
            self._warn_once("bad_packet", f"{error}. Such packets are dropped")
            return
        if sender != self._sender and now_s - self._heard_s < _HANDOVER_S:
            self._warn_once("second_sender", "two simulators are sending: the first is followed")
            return
        if sender != self._sender:
            self._pacing.doubt_pace()
        self._sender, self._heard_s, jumps = sender, now_s, session.jumps
        for pose, jumped in self._pacing.take(state, now_s):
            if jumped:
                session.reposition(pose)
            followed, before = session.jumps, session.pose
            session.follow(pose)
            if session.jumps != followed and before and _crept(before, pose):
                self._warn_once("unfollowed_packets", _UNFOLLOWED)
        if session.jumps != jumps:
            self._jumps_s.append(session.flown_s)
        if self._pacing.unexplained > _MOST_UNEXPLAINED or self._is_restless:
            self._warn_once("unfollowed_packets", _UNFOLLOWED)

    @property
    def _is_restless(self) -> bool:
        jumps_s = self._jumps_s
        return len(jumps_s) == _RESTLESS_JUMPS and jumps_s[-1] - jumps_s[0] < _RESTLESS_S

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._warn(f"--flightgear: {text}")
            self._session.note("flightgear", Event(self._session.flown_s, kind, text))


def _crept(before: Pose, pose: Pose) -> bool:
    """Whether it has moved without a velocity."""
    moved = (before.latitude_deg, before.longitude_deg) != (pose.latitude_deg, pose.longitude_deg)
    return moved and not (pose.north_m_s or pose.east_m_s)
