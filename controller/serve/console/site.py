"""The web server, in a thread of its own, and the tabs that it keeps up to date."""

import asyncio
import json
import threading
import time
from contextlib import suppress
from typing import Self

from tornado.httpserver import HTTPServer

from controller.errors import InputError
from controller.serve.console.gate import Gate
from controller.serve.console.handlers import MAX_REQUEST_BYTES, Actions, Tab, application
from controller.serve.console.painter import Painter
from controller.serve.console.view import View
from firmware_proto.addresses import host_and_port, listening_socket

_STATE_S = 0.2
_HEARTBEAT_S = 1.0  # A tab that hears nothing for a few of these greys itself out.
_SPARING_S = 1.5
_FAREWELL_S = 0.5


class Site:
    """It has its port from when it is made, and answers once it is given something to `show`."""

    def __init__(self, address: str, option: str) -> None:
        try:
            host, port = host_and_port(address)
            self._socket = listening_socket(host, port)
        except ValueError as why:
            raise InputError(f"{option} {address}: cannot listen there: {why}.") from None
        self._socket.setblocking(False)
        self.gate = Gate(host, self._socket.getsockname()[1])
        self._tabs: set[Tab] = set()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def show(self, view: View, actions: Actions | None = None) -> None:
        """With no `actions`, the page has no controls, and the server nothing to control."""
        self._view, self._loop = view, asyncio.new_event_loop()
        self._closing = asyncio.Event()
        self._painter = Painter(view, self._awaited, self._push_soon)
        serving = self._serve(actions)
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=(serving,), name="beamsteer web", daemon=True
        )
        self._thread.start()
        self._painter.start()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._thread is not None:
            view, why = self._view, str(error or "")
            view.ended = f"beamsteer has stopped: {why}" if why else "beamsteer has finished."
            self._painter.close()
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
            self._loop.close()
        self._socket.close()

    async def _serve(self, actions: Actions | None) -> None:
        app = application(self.gate, self._tabs, self._push, actions)
        server = HTTPServer(app, max_body_size=MAX_REQUEST_BYTES, idle_connection_timeout=60)
        server.add_socket(self._socket)
        while not self._closing.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), _STATE_S)
            self._push(heartbeat=True)
        server.stop()
        state = json.dumps(self._view.state())
        for tab in list(self._tabs):
            tab.send(self._painter.parts, state)
            tab.close()
        until_s = time.perf_counter() + _FAREWELL_S
        while self._tabs and time.perf_counter() < until_s:
            await asyncio.sleep(0.01)
        await server.close_all_connections()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
        await asyncio.sleep(0)

    def _awaited(self) -> bool:
        return any(tab.ready or self._view.ended for tab in self._tabs.copy())

    def _push_soon(self) -> None:
        self._loop.call_soon_threadsafe(self._push)

    def _push(self, heartbeat: bool = False, changed: bool = False) -> None:
        """To each tab that has drawn what it was last sent, if there is news for it."""
        parts, now_s = self._painter.parts, time.perf_counter()
        ready = [tab for tab in self._tabs if tab.ready]
        if ready and not heartbeat:
            self._view.news.set()
        if heartbeat and self._painter.sparing:
            ready = [tab for tab in ready if now_s - tab.sent_s > _SPARING_S]
        if due := [tab for tab in ready if heartbeat or changed or tab.lacks(parts)]:
            state = json.dumps(self._view.state())
            for tab in due:
                if tab.lacks(parts) or state != tab.state or now_s - tab.sent_s > _HEARTBEAT_S:
                    tab.send(parts, state)
