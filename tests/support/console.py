"""A console in the test's own process, with all that its simulated banks radiate."""

import http.client
import json
import struct
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from controller import Controller
from controller.serve.console.console import Console
from controller.serve.console.controls import Controls
from controller.serve.console.setup import Setup
from controller.serve.console.shelf import Shelf
from controller.serve.console.site import Site
from controller.serve.console.subjects import Steered
from controller.serve.console.view import View
from tests.support.banks import wait_for

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}


class Reply(NamedTuple):
    status: int
    body: bytes
    headers: dict

    @property
    def text(self):
        return self.body.decode()


def request(url, path, body=None, **headers):
    """As the page at `url` would ask. A header that is None is left out."""
    where = urlsplit(url)
    path = path.replace("TOKEN", where.query.removeprefix("token="))
    headers = {"Host": where.netloc, "Origin": f"http://{where.netloc}"} | headers
    connection = http.client.HTTPConnection(where.netloc, timeout=60)
    try:
        given = {name.replace("_", "-"): value for name, value in headers.items() if value}
        connection.request("GET" if body is None else "POST", path, body, given)
        reply = connection.getresponse()
        return Reply(
            reply.status, b"" if reply.status == 101 else reply.read(), dict(reply.headers)
        )
    finally:
        connection.close()


class Hosted:
    def __init__(self, url, console):
        self.url, self.console = url, console

    @property
    def state(self):
        return json.loads(json.dumps(self.console.view.state()))

    @property
    def controls(self):
        return self.state["controls"]

    @property
    def dwell(self):
        return self.state["verdict"]["dwell"]

    def ask(self, action, **keys):
        body = json.dumps({"parks": self.console.parks} | keys)
        return request(self.url, f"/TOKEN/do/{action}", body)

    def do(self, action, **keys):
        assert (reply := self.ask(action, **keys)).status == 200, reply.text

    def finish(self, action, **keys):
        """Gives what went wrong with long work, if anything."""
        self.do(action, **keys)
        self.settle()
        return "".join(self.controls["said"].values())

    def settle(self):
        wait_for(lambda: self.console.operator.task is None)
        wait_for(lambda: not self.console._unfelt)
        self.console.operator.ask(lambda errand: None).result()

    def upload(self, content, name="scan.csv", query=""):
        return request(self.url, f"/TOKEN/upload?name={name}{query}", content)

    def download(self, name):
        return request(self.url, f"/TOKEN/download/{name}")


@contextmanager
def hosted(rig, link=None, control=None, **options):
    with ExitStack() as stack:
        site = stack.enter_context(Site("127.0.0.1:0", "--listen"))
        connect = partial(Controller, link=link, **options)
        setup = stack.enter_context(Setup(rig, "driver" if options else link, connect, control))
        stack.callback((shelf := Shelf()).close)
        console = Console(setup, view := View(Steered(lambda: setup.array), []), shelf)
        site.show(view, Controls(console))
        (thread := threading.Thread(target=console.serve)).start()
        stack.callback(thread.join)
        stack.callback(console.stop)
        (own := Hosted(site.gate.url, console)).settle()
        yield own


def unpacked(message):
    """A picture's head, with its arrays by their names."""
    (length,) = struct.unpack_from("<I", message)
    head, offset = json.loads(message[4 : 4 + length]), 4 + length + -length % 4
    for name, kind, shape in head["arrays"]:
        head[name] = np.frombuffer(message, kind, np.prod(shape), offset).reshape(shape)
        offset += head[name].nbytes + -head[name].nbytes % 4
    return head
