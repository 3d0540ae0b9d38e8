"""Telling whether two rigs would give the same results."""

import hashlib
from typing import Any

from controller.rig.overrides import flattened
from controller.rig.rig import Rig
from controller.rig.settings import ELEMENTS

# A file may move, so long as its contents stay.
FILE_KEYS = (
    *("shifter.table", "shifter.calibration", "sim.shifter.table"),
    *("shifter.model", "sim.shifter.file"),
    *("array.positions", "array.element_patterns", "attenuator.table"),
)
_LINKS = {"link", "safe", "boards", "bench", "firmware"}


def identity_of(rig: Rig) -> dict[str, Any]:
    """Files' hashes, and the keys that are not at their default: new keys change nothing."""
    return without_element_names(former_identity_of(rig))


def former_identity_of(rig: Rig) -> dict[str, Any]:
    """As files of format 1 have it, which also knew a measured element by its file's name."""
    if rig.faces:
        faces = {f"face {face.face_name}": former_identity_of(face) for face in rig.faces}
        return dict(flattened(faces))
    tables = rig.settings.model_dump(mode="json", exclude_defaults=True, exclude=_LINKS)
    identity = {key: value for key, value in flattened(tables) if key not in FILE_KEYS}
    limits = rig.settings.verify
    if limits.limits_the_error and limits.limits_the_slope:  # Here even the default counts.
        identity["verify.phase_tolerance_deg"] = limits.phase_tolerance_deg
    # Each model's tag is its own default, so the dump has left it out.
    shifter = rig.document.get("sim", {}).get("shifter", {})
    identity["sim.shifter.model"] = shifter.get("model", "latching")
    for place, path in enumerate(rig.sources[1:], 1):
        identity[f"the contents of file {place}"] = hashlib.sha256(path.read_bytes()).hexdigest()
    return identity


def differences(recorded: dict[str, Any], rig: Rig) -> list[str]:
    """The keys in which a rig departs from a recorded identity."""
    then, now = without_element_names(recorded), identity_of(rig)
    return sorted(key for key in then | now if then.get(key) != now.get(key))


def without_element_names(identity: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value
        for key, value in identity.items()
        if not key.endswith("array.element") or value in ELEMENTS
    }
