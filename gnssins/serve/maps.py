"""``--nmea``: the first solution for moving maps, once in each second of the flight."""

import asyncio
import math
import socket
from datetime import timedelta
from typing import Any

from gnssins.ins.samples import SAME_TIME_S
from gnssins.io.nmea import nmea_sentences
from gnssins.serve.session import Session

MOST_CONNECTIONS = 256
MOST_UNREAD_BYTES = 1 << 16  # here, and as much again in the system


class Broadcast:
    """Sends to every connection, and drops one that does not keep up."""

    def __init__(self, session: Session, geoid_height_m: float) -> None:
        self._session, self._geoid_height_m = session, geoid_height_m
        self.connections: set[asyncio.Transport] = set()
        self._second: int | None = None
        session.watchers.append(self._watch)

    def sentences(self) -> list[str]:
        """There are none while the solution has stopped, which a map shows as a lost receiver."""
        session = self._session
        station = next(iter(session.stations.values()))
        # After a load, the satellites that it uses are not known before the next epoch.
        if not station.latest or (station.latest.satellites_used and not session.last_seen):
            return []
        return nmea_sentences(
            station.latest,
            session.study.settings.start.time - timedelta(seconds=session.origin_s),
            geoid_height_m=self._geoid_height_m,
            standard=True,
            epoch=session.last_seen,
            excluded=station.excluded,
        )

    def _watch(self, had_epoch: bool) -> None:
        before, self._second = self._second, math.floor(self._session.elapsed_s + SAME_TIME_S)
        if before == self._second or not self.connections:
            return
        text = "".join(self.sentences()).encode()
        for transport in self.connections:
            if transport.get_write_buffer_size() > MOST_UNREAD_BYTES:
                transport.abort()
            elif not transport.is_closing():
                transport.write(text)


class MapConnection(asyncio.Protocol):
    """What a map sends, such as gpsd's probes for a make of receiver, is dropped."""

    def __init__(self, connections: set[asyncio.Transport]) -> None:
        self._connections = connections

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        silent = (one for one in self._connections if not one.is_reading())
        if len(self._connections) >= MOST_CONNECTIONS and (gone := next(silent, None)):
            self._connections.discard(gone)
            gone.abort()
        if len(self._connections) >= MOST_CONNECTIONS:
            transport.abort()
            return
        link = transport.get_extra_info("socket")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MOST_UNREAD_BYTES)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connections.add(transport)

    def eof_received(self) -> bool:
        self._transport.pause_reading()  # which marks it as the first to make room
        return True  # a client with nothing to say may still listen

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.discard(self._transport)
