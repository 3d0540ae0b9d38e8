"""The server's addresses. Every one is behind the gate, and none takes a path to a file."""

import asyncio
import json
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import IO, Any, Protocol

from tornado.iostream import StreamClosedError
from tornado.web import Application, Finish, HTTPError, RequestHandler, stream_request_body
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from controller.errors import InputError, LinkError
from controller.serve.console.gate import Gate

MAX_REQUEST_BYTES, MAX_UPLOAD_BYTES = 64 << 10, 64 << 20
_MOST_TABS, _MOST_UPLOADS = 32, 2
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'self'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Actions(Protocol):
    """Each returns at once, or raises InputError."""

    def act(self, name: str, asked: Mapping[str, Any]) -> Future[Any] | None: ...

    def upload(self, content: IO[bytes], asked: Mapping[str, Any]) -> Future[Any] | None: ...

    def download(self, name: str) -> Future[Path]: ...


def application(
    gate: Gate, tabs: set["Tab"], push: Callable[..., None], actions: Actions | None
) -> Application:
    static = {each.name: each.read_bytes() for each in (files(__package__) / "static").iterdir()}
    routes: list[Any] = [("/", _Page), ("/[^/]+/live", Tab), ("/[^/]+/([^/]+)", _Asset)]
    if actions is not None:
        routes[2:2] = [
            ("/[^/]+/do/([a-z-]+)", _Action),
            ("/[^/]+/upload", _Upload),
            ("/[^/]+/download/([^/]+)", _Download),
        ]
    return Application(
        routes,
        default_handler_class=_Gated,
        log_function=lambda handler: None,
        websocket_max_message_size=1024,
        websocket_ping_interval=30,
        gate=gate,
        tabs=tabs,
        push=push,
        actions=actions,
        static=static,
        uploads=set(),
    )


class _Gated(RequestHandler):
    """The page's own token is in its query. All that it loads has the token as a first folder."""

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        request, headers = self.request, self.request.headers
        token = request.path.partition("/")[2].partition("/")[0]
        token = token or self.get_query_argument("token", "")
        acts = request.method != "GET" or isinstance(self, Tab)
        origin, host = headers.get("Origin"), headers.get("Host", "")
        if why := self.settings["gate"].objection(token, host, origin, acts=acts):
            self.refuse(403, why)

    def refuse(self, status: int, why: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        raise Finish(why.encode(errors="replace"))

    async def outcome(self, start: Callable[[], Future[Any] | None]) -> Any:
        try:
            # A tab that goes away meanwhile must not cancel what the bank's thread is doing.
            return (work := start()) and await asyncio.shield(asyncio.wrap_future(work))
        except (InputError, LinkError) as error:
            self.refuse(400 if isinstance(error, InputError) else 502, str(error))
        except OSError as error:
            self.refuse(500, f"{error.filename or 'output'}: {error.strerror or error}.")
        finally:
            self.settings["push"](changed=True)

    def get(self, *words: str) -> Any:
        raise HTTPError(404)


class _Page(_Gated):
    def get(self, *words: str) -> None:
        page = self.settings["static"]["page.html"].decode()
        if self.settings["actions"] is not None:
            page = page.replace("<!-- controls -->", self._part("controls.html"))
            page = page.replace("<!-- park -->", self._part("park.html"))
        self.write(page.replace("{token}", self.settings["gate"].token))

    def _part(self, name: str) -> str:
        return str(self.settings["static"][name].decode())


class _Asset(_Gated):
    def get(self, *words: str) -> None:
        kind, content = _TYPES.get(Path(words[0]).suffix), self.settings["static"].get(words[0])
        if kind is None or content is None:
            raise HTTPError(404)
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.write(content)


class _Action(_Gated):
    async def post(self, name: str) -> None:
        asked = None
        with suppress(ValueError, RecursionError):
            asked = json.loads(self.request.body)
        if not isinstance(asked, dict):
            self.refuse(400, "send one JSON object.")
        await self.outcome(lambda: self.settings["actions"].act(name, asked))


@stream_request_body
class _Upload(_Gated):
    """The body is the file, and the query has its name and how to read it."""

    _content: IO[bytes] | None = None

    def prepare(self) -> None:
        super().prepare()
        stated = self.request.headers.get("Content-Length", "")
        if not stated.isdecimal() or len(stated) > 12 or int(stated) > MAX_UPLOAD_BYTES:
            self.refuse(
                413, f"a file may have {MAX_UPLOAD_BYTES >> 20} MB. Play it with run --watch."
            )
        if len(self.settings["uploads"]) >= _MOST_UPLOADS:
            self.refuse(429, "other files are still being loaded. Wait for them.")
        self.request.connection.set_max_body_size(MAX_UPLOAD_BYTES)  # type: ignore[union-attr]
        self.settings["uploads"].add(self)
        self._content = tempfile.TemporaryFile()  # noqa: SIM115

    def data_received(self, chunk: bytes) -> None:
        if self._content is not None:
            self._content.write(chunk)

    async def post(self) -> None:
        asked = {name: self.get_query_argument(name) for name in self.request.query_arguments}
        content, self._content = self._content, None
        assert content is not None
        with content:
            content.seek(0)
            await self.outcome(lambda: self.settings["actions"].upload(content, asked))

    def on_finish(self) -> None:
        self.settings["uploads"].discard(self)
        if self._content is not None:
            self._content.close()

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.on_finish()


class _Download(_Gated):
    async def get(self, *words: str) -> None:
        path = await self.outcome(lambda: self.settings["actions"].download(words[0]))
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", f'attachment; filename="{path.name}"')
        with path.open("rb") as file, suppress(StreamClosedError):
            while chunk := file.read(1 << 18):
                self.write(chunk)
                await self.flush()


class Tab(WebSocketHandler, _Gated):
    """It is sent nothing more until it says that it has drawn the last, so nothing piles up."""

    ready, state, sent_s = False, "", 0.0

    def prepare(self) -> None:
        super().prepare()
        if len(self.settings["tabs"]) >= _MOST_TABS:
            self.refuse(429, f"{_MOST_TABS} tabs are open already. Close one.")

    def open(self, *words: str, **named: str) -> None:
        self._parts: dict[str, bytes] = {}
        self.set_nodelay(True)
        self.settings["tabs"].add(self)
        self.ready = True
        self.settings["push"](changed=True)

    def on_message(self, message: str | bytes) -> None:
        if self.ws_connection and not self.ws_connection.stream.writing():  # type: ignore[union-attr]
            self.ready = True
            self.settings["push"]()

    def on_close(self) -> None:
        self.settings["tabs"].discard(self)

    def lacks(self, parts: Mapping[str, bytes]) -> list[str]:
        return [name for name, part in parts.items() if self._parts.get(name) is not part]

    def send(self, parts: Mapping[str, bytes], state: str) -> None:
        """The state comes last, and tells the tab to draw."""
        self.ready, self.state, self.sent_s = False, state, time.perf_counter()
        with suppress(WebSocketClosedError):
            messages: list[bytes | str] = [parts[name] for name in self.lacks(parts)]
            for message in (*messages, state):
                sent = self.write_message(message, binary=isinstance(message, bytes))
                sent.add_done_callback(lambda done: done.cancelled() or done.exception())
        self._parts = dict(parts)
