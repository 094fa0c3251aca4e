"""The page's web server. It obeys only its own page, under its own address."""

import base64
import hashlib
import ipaddress
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from aiohttp import web

from gnssins.base.errors import InputError
from gnssins.serve.panel.board import Board
from gnssins.serve.protocol import INSTRUCTOR, answer, refusal
from gnssins.serve.session import Session
from gnssins.serve.views import encoded

MOST_CONNECTIONS = 32
LONGEST_COMMAND_BYTES = 1 << 14

_JSON = "application/json"
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Panel:
    """Call ``open``, give ``connection`` to a listening socket, and ``close`` in the end."""

    def __init__(self, session: Session) -> None:
        self._session, self._board = session, Board(session)
        self._html, policy = _page()
        self._headers = {
            "Content-Security-Policy": policy,
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
        }
        app = web.Application(middlewares=[self._guard], client_max_size=LONGEST_COMMAND_BYTES)
        app.router.add_get("/", self._front)
        app.router.add_get("/state", self._state)
        app.router.add_post("/command", self._command)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)

    async def open(self) -> None:
        await self._runner.setup()

    async def close(self) -> None:
        await self._runner.cleanup()

    def connection(self) -> Any:
        """The oldest one makes room: a page connects again, and idle ones must not lock it out."""
        server = self._runner.server
        assert server
        for handler in server.connections[: 1 - MOST_CONNECTIONS]:
            if handler.transport:
                handler.transport.abort()
        return server()

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not _is_own(host, request):
            return self._refuse(403, "open the page by the server's IP address, not by a name")
        if origin not in (None, f"http://{host}"):
            return self._refuse(403, "a page from another origin may not use this one")
        return await handler(request)

    async def _front(self, request: web.Request) -> web.Response:
        return web.Response(text=self._html, content_type="text/html", headers=self._headers)

    async def _state(self, request: web.Request) -> web.Response:
        try:
            samples, notes = (int(request.query.get(key, 0)) for key in ("samples", "notes"))
        except ValueError:
            return self._refuse(400, "samples and notes must be whole numbers")
        return self._reply(200, self._board.since(samples, notes))

    async def _command(self, request: web.Request) -> web.Response:
        if request.content_type != _JSON:  # which a form on another site cannot send
            return self._refuse(415, f"a command must have the content type {_JSON}")
        try:
            text = await request.read()
        except web.HTTPRequestEntityTooLarge:
            return self._refuse(413, f"a command may hold {LONGEST_COMMAND_BYTES} bytes at most")
        except ConnectionError:
            return self._refuse(400, "the command was cut off")
        reply = answer(self._session, text, INSTRUCTOR)
        return self._reply(400 if "error" in reply else 200, encoded(reply))

    def _refuse(self, code: int, cause: str) -> web.Response:
        return self._reply(code, encoded(refusal(InputError(cause))))

    def _reply(self, code: int, body: bytes) -> web.Response:
        return web.Response(status=code, body=body, content_type=_JSON, headers=self._headers)


def _is_own(host: str, request: web.Request) -> bool:
    """Any other name could be one that a foreign site has pointed at this address."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        own = ipaddress.ip_address(request.get_extra_info("sockname", ("",))[0])
        return own.is_loopback if name.lower() == "localhost" else ipaddress.ip_address(name) == own
    except ValueError:
        return False


def _page() -> tuple[str, str]:
    """The page with its style and scripts inside, and a policy that allows nothing else."""

    def text(*names: str) -> str:
        return "".join(Path(__file__).with_name(name).read_text("utf-8") for name in names)

    html, policy = text("page.html"), ["default-src 'none'", "connect-src 'self'", "img-src data:"]
    for tag, content in (("style", text("page.css")), ("script", text("plots.js", "page.js"))):
        html = html.replace(f"<{tag}></{tag}>", f"<{tag}>{content}</{tag}>")
        digest = base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()
        policy.append(f"{tag}-src 'sha256-{digest}'")
    return html, "; ".join([*policy, "frame-ancestors 'none'", "form-action 'none'"])
