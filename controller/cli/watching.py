"""`--watch`: the live page, beside a command that does its own steering."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from controller.cli.printing import notes

if TYPE_CHECKING:
    from controller import Controller, Rig
    from controller.run.run import Keeper
    from controller.serve.console.site import Site

_EXPOSED = (
    "Warning: the page is not encrypted, so whoever can read this network's traffic can learn its "
    "address. Use a network that you trust, or a tunnel."
)


def warn_if_exposed(site: "Site") -> None:
    if not site.gate.local:
        click.echo(_EXPOSED, err=True)


class Watching:
    """Enter it before the bank is held: a port that is taken then moves no beam, and the page
    sees the safe beam at the end. With no address it does nothing, and imports nothing."""

    def __init__(self, stack: ExitStack, address: str | None) -> None:
        self._site = None
        if address is not None:
            from controller.serve.console.site import Site

            self._site = stack.enter_context(Site(address, "--watch-at"))
            warn_if_exposed(self._site)

    @property
    def lines(self) -> list[str]:
        return [f"watch on {self._site.gate.url}"] if self._site else []

    def steered(self, array: "Controller", planned: int | None = None) -> "list[Keeper]":
        """Gives what must be told of the results."""
        if self._site is None:
            return []
        from controller.serve.console.subjects import Steered
        from controller.serve.console.view import View

        self._site.show(view := View(Steered(lambda: array), notes, planned))
        return [view.add]

    def simulated(self, rig: "Rig", link: str, model: str, service: Any) -> "list[Keeper]":
        if self._site is None:
            return []
        from controller.serve.console.subjects import Simulated
        from controller.serve.console.view import View

        self._site.show(view := View(Simulated(rig, link, model, service), notes))
        return [view.add]
