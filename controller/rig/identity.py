"""Telling whether two rigs would give the same results."""

import hashlib
from collections.abc import Iterator
from typing import Any

from controller.rig.rig import Rig

# A file may move, so long as its contents stay.
_FILE_KEYS = ("shifter.table", "shifter.calibration", "sim.shifter.table")


def identity_of(rig: Rig) -> dict[str, Any]:
    """Files' hashes, and the keys that are not at their default: new keys change nothing."""
    if rig.faces:
        return dict(_flattened({f"face {face.face_name}": identity_of(face) for face in rig.faces}))
    tables = rig.settings.model_dump(mode="json", exclude_defaults=True, exclude={"link", "safe"})
    identity = {key: value for key, value in _flattened(tables) if key not in _FILE_KEYS}
    # Each model's tag is its own default, so the dump has left it out.
    shifter = rig.document.get("sim", {}).get("shifter", {})
    identity["sim.shifter.model"] = shifter.get("model", "latching")
    for place, path in enumerate(rig.sources[1:], 1):
        identity[f"the contents of file {place}"] = hashlib.sha256(path.read_bytes()).hexdigest()
    return identity


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
