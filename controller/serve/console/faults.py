"""Breaking a simulated bank from the page, through its control port."""

from collections.abc import Mapping
from typing import Any

from controller.errors import InputError, LinkError
from controller.rig.overrides import parse_value
from controller.serve.console.setup import Setup

# For each kind: what it is, and keys that make its effect plain to see.
_KINDS: dict[str, tuple[str, dict[str, str]]] = {
    "offset": ("Every shifter adds the same delay.", {"size_deg": "2"}),
    "gain": ("Each code's delay is too large by a fraction.", {"fraction": "0.05"}),
    "bit": ("One bit of every shifter is wrong.", {"bit": "0", "size_deg": "10"}),
    "sense": ("Codes turn the phase the other way.", {}),
    "random": ("Each shifter has a fixed error of its own.", {"size_deg": "20"}),
    "drift": ("Every shifter's delay creeps with time.", {"rate_deg_per_s": "0.2"}),
    "thermal": ("The ferrites warm up.", {"rise_c": "10", "gradient_c": "20"}),
    "stuck": ("Some shifters stay at one code.", {"elements": "[0]"}),
    "dead": ("Some elements radiate nothing.", {"elements": "[0]"}),
    "ramp": ("The phase tilts across the aperture.", {"size_deg": "2"}),
    "quadratic": ("The aperture is out of focus.", {"size_deg": "60"}),
    "periodic": ("A ripple crosses the aperture.", {"size_deg": "20", "period_elements": "4"}),
    "level": ("Each element has a gain of its own.", {"size_db": "2"}),
    "attenuator-gain": ("Each attenuator loses too much.", {"fraction": "0.3"}),
    "attenuator-phase": ("Attenuators turn the phase.", {"deg_per_db": "2"}),
    "attenuator-stuck": ("Some attenuators stay at one code.", {"elements": "[0]"}),
    "wire": ("The link spoils frames.", {"lose_rate": "0.1"}),
    "reboot": ("The device restarts, and is deaf meanwhile.", {"boot_s": "3"}),
}
_RARE = ("from_s", "until_s", "values_deg", "values_db")


class Faults:
    """It knows only what the port last said, so it also lists faults that others have injected."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._listed: list[list[dict[str, Any]]] = []
        self._kinds: dict[str, list[str]] = {}
        self._trouble: str | None = None

    @property
    def follow_time(self) -> bool:
        return any(fault["varies"] for own in self._listed for fault in own)

    def in_words(self) -> str | None:
        if not self._setup.ports:
            return None
        faces = self._setup.array.faces
        named = [
            fault["words"] + f" on {face.rig.face_name}" * (len(faces) > 1)
            for face, own in zip(faces, self._listed, strict=False)
            for fault in own
        ]
        return "; ".join(named) or "none"

    def refresh(self) -> None:
        try:
            replies = [ask({"list": True}) for ask in self._setup.ports]
        except (InputError, LinkError) as error:
            self._trouble = str(error)
            return
        self._listed, self._trouble = [reply["faults"] for reply in replies], None
        self._kinds = replies[0]["kinds"] if replies else {}

    def add(self, face: int, kind: str, fields: Mapping[str, str]) -> str:
        """Each of these gives what was done. An empty field is a key that is left out."""
        keys = {key: parse_value(text) for key, text in fields.items() if text}
        return self._ask(face, {"kind": kind} | keys)

    def remove(self, face: int, number: int) -> str:
        return self._ask(face, {"remove": number})

    def remove_all(self, face: int) -> str:
        self.refresh()
        for fault in self._own(face):
            self.remove(face, fault["number"])
        return "remove all"

    def toggle(self, face: int, kind: str, element: int) -> str:
        keys = {"kind": kind, "elements": [element]}
        for fault in (fault for fault in self._own(face) if fault["keys"] == keys):
            return self.remove(face, fault["number"])
        return self._ask(face, keys)

    def state(self, face: int) -> dict[str, Any] | None:
        if not self._setup.ports:
            return None
        settings = self._setup.array.faces[face].rig.settings
        kinds = [
            {
                "kind": kind,
                "words": words,
                "fields": [[key, shown.get(key, "")] for key in keys if key not in _RARE]
                + [["board", ""]] * bool(settings.boards),
            }
            for kind, keys in self._kinds.items()
            if settings.attenuator or not kind.startswith("attenuator")
            for words, shown in [_KINDS.get(kind, ("", {}))]
        ]
        listed = [
            {"number": each["number"], "words": each["words"][:200], "marks": _marks(each["keys"])}
            for each in self._own(face)
        ]
        return {"kinds": kinds, "listed": listed, "trouble": self._trouble}

    def _own(self, face: int) -> list[dict[str, Any]]:
        return self._listed[face] if self._listed else []

    def _ask(self, face: int, table: Mapping[str, Any]) -> str:
        if not self._setup.ports:
            raise InputError(
                "only a simulated bank takes faults. For beamsteer sim, give --control."
            )
        done = self._setup.ports[face](table)["done"]
        self.refresh()
        return str(done).rpartition(", after ")[0]


def _marks(keys: Mapping[str, Any]) -> list[Any]:
    return [[keys["kind"], element] for element in keys.get("elements", ())[:256]]
