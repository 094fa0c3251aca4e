"""``--json``: a line in and a line out, over TCP."""

import asyncio
import re
import socket
from typing import Any

from gnssins.base.errors import InputError
from gnssins.serve.protocol import answer, refusal
from gnssins.serve.session import Session
from gnssins.serve.views import encoded

MOST_CONNECTIONS = 16
LONGEST_LINE_BYTES = 1 << 24  # a saved state must fit
MOST_UNREAD_BYTES = 1 << 16

# Any web page can make a browser post lines to a local port. They come after such a one.
_HTTP = re.compile(rb"[A-Z]+ \S+ HTTP/")


class LineConnection(asyncio.Protocol):
    """Answers one line in each turn of the loop, so that connections take turns.

    While it has lines left, or its replies are not read, it reads no further.
    """

    _transport: asyncio.Transport

    def __init__(self, session: Session, connections: set[asyncio.Transport]) -> None:
        self._session, self._connections = session, connections
        self._received = bytearray()
        self._skipping = self._blocked = self._ended = False

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        if len(self._connections) >= MOST_CONNECTIONS:
            self._refuse(f"there are {MOST_CONNECTIONS} connections already: close one")
            transport.close()
            return
        self._connections.add(transport)
        transport.set_write_buffer_limits(MOST_UNREAD_BYTES)
        link = transport.get_extra_info("socket")
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._received += data
        if b"\n" in data:
            self._answer()
        elif len(self._received) > LONGEST_LINE_BYTES:
            self._received.clear()
            self._skipping = True

    def eof_received(self) -> bool:
        self._ended = True
        if self._received or self._skipping:
            self.data_received(b"\n")
        return False

    def pause_writing(self) -> None:
        self._blocked = True

    def resume_writing(self) -> None:
        self._blocked = False
        self._go_on()

    def _answer(self) -> None:
        if self._transport.is_closing():
            return
        end = self._received.index(b"\n")
        line = bytes(self._received[:end])
        del self._received[: end + 1]
        if self._skipping or end > LONGEST_LINE_BYTES:
            self._skipping = False
            self._refuse(f"a line may hold {LONGEST_LINE_BYTES >> 20} MiB at most")
        elif _HTTP.match(line):
            self._refuse("this port speaks lines of JSON, and not HTTP: the page is on --panel")
            self._transport.close()
        else:
            with self._session.replying():
                self._transport.write(encoded(answer(self._session, line)) + b"\n")
        self._go_on()

    def _go_on(self) -> None:
        if self._ended:
            return
        if self._blocked:
            self._transport.pause_reading()
        elif b"\n" in self._received:
            self._transport.pause_reading()
            asyncio.get_running_loop().call_soon(self._answer)
        else:
            self._transport.resume_reading()

    def _refuse(self, cause: str) -> None:
        self._transport.write(encoded(refusal(InputError(cause))) + b"\n")
