"""The bank that a console holds, and its rig as the user has changed it since."""

import json
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.link.transports.embedded import control_port
from controller.rig.loader import variant_of
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.tools.injecting import ControlPort, reply_of

Connect = Callable[..., AbstractContextManager[Controller]]
Ask = Callable[[Mapping[str, Any]], dict[str, Any]]

_CALIBRATION = "shifter.calibration"
_BUILT_IN = (
    "with no attenuators, the taper is built into the array's feed, and a verdict on another "
    "would be false. Change array.taper in the rig only if the hardware has changed."
)


class Setup:
    """A change of rig keeps the link open. Only the console's own simulator is built again."""

    def __init__(
        self, rig: Rig, link: str | None, connect: Connect, control: ControlPort | None
    ) -> None:
        self._rig, self._connect = rig, connect
        self._changes: dict[str, Any] = {}
        # By feed and face, since a calibration holds for only one of each.
        self._calibrations = {
            (face.feed.kind, face.face_name): face.file(_CALIBRATION).resolve()
            for face in rig.faces or [rig]
            if face.settings.shifter.calibration
        }
        self._off: frozenset[str | None] = frozenset()
        self.own = link == "sim" or (link is None and _all_simulated(rig))
        if control and (self.own or rig.faces):
            raise InputError("--control is for one face, on a beamsteer sim. Give its --link too.")
        self.ports: list[Ask] = [control.ask] if control else []  # for faults, one to a face
        self._held = ExitStack()
        self.array = self._open(rig, self._held)

    def __enter__(self) -> "Setup":
        return self

    def __exit__(self, *ending: Any) -> None:
        self._held.__exit__(*ending)

    @property
    def fixed_taper(self) -> str | None:
        """Why the taper cannot be changed, if it cannot."""
        real = not all(face.link.capabilities.simulates for face in self.array.faces)
        return _BUILT_IN if real and not self._rig.settings.attenuator else None

    def change(self, keys: Mapping[str, Any]) -> None:
        self._refit(self._variant(changes := {**self._changes, **keys}))
        self._changes = changes

    def own_taper(self) -> Any:
        return self._rig.settings.array.taper

    def calibration(self, face: Rig) -> tuple[Path | None, bool]:
        """Its file, and whether that is in use."""
        path = self._calibrations.get((face.feed.kind, face.face_name))
        return path, path is not None and face.face_name not in self._off

    def calibrate_by(self, face: Rig, path: Path | None, on: bool) -> None:
        before = dict(self._calibrations), self._off
        if path is not None:
            self._calibrations[face.feed.kind, face.face_name] = path
        self._off = self._off - {face.face_name} if on else self._off | {face.face_name}
        try:
            self.change({})
        except InputError:
            self._calibrations, self._off = before
            raise

    def unfenced(self) -> ExitStack:
        """While it lasts, a bank that radiates nothing need not honour its keep-out sectors."""
        stack, rig = ExitStack(), self.array.rig
        if self.own and any(face.settings.steering.keep_out for face in rig.faces or [rig]):
            self._refit(self._variant(self._changes | {"steering.keep_out": []}))
            stack.callback(self._refit, rig)
        return stack

    def switch_feed(self, kind: str) -> None:
        """A new simulated bank, with the faults that the old one had."""
        if not self.own:
            raise InputError("only a bank that the console simulates itself can change its feed.")
        faults = [ask({"list": True})["faults"] for ask in self.ports]
        changes = self._changes | {"feed.kind": kind, "sim.errors": []}
        self.array = self._open(self._variant(changes), held := ExitStack())
        old, self._held, self._changes = self._held, held, changes
        old.close()
        for ask, own in zip(self.ports, faults, strict=True):
            for fault in own:
                ask(fault["keys"])

    def reopen(self) -> None:
        self.array.parks = False
        self._held.close()
        self.array = self._open(self.array.rig, self._held, clear_fault=True)

    def _open(self, rig: Rig, held: ExitStack, **options: bool) -> Controller:
        ports = [partial(_ask, control_port(face)) for face in rig.faces or [rig] if self.own]
        array = held.enter_context(self._connect(rig=rig, **options))
        self.ports = list(ports or self.ports)
        return array

    def _variant(self, changes: Mapping[str, Any]) -> Rig:
        by_face = {}
        for face in self._rig.faces or [self._rig]:
            path = self._calibrations.get(
                (changes.get("feed.kind", face.feed.kind), face.face_name)
            )
            path = None if face.face_name in self._off else path
            if path or face.settings.shifter.calibration:
                by_face[face.face_name] = {_CALIBRATION: path and str(path)}
        return variant_of(self._rig, changes, by_face=by_face)

    def _refit(self, rig: Rig) -> None:
        for face, own in zip(self.array.faces, rig.faces or [rig], strict=True):
            own.bank_spec = face.rig.bank_spec  # It has the simulator's turntable.
        self.array.refit(rig)


def _all_simulated(rig: Rig) -> bool:
    return all(
        link.url in (None, "sim")
        for face in rig.faces or [rig]
        for link in [board.link for board in face.boards] or [face.settings.link]
    )


def _ask(answer: Callable[[bytes], bytes], table: Mapping[str, Any]) -> dict[str, Any]:
    return reply_of(answer(json.dumps(table, default=str).encode())) or {}
