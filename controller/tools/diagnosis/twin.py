"""A rig file whose simulator behaves like the bank that was diagnosed."""

import copy
import os
from pathlib import Path
from typing import Any

import tomli_w

from controller.files.output import replacing
from controller.rig.identity import FILE_KEYS
from controller.rig.rig import Rig
from controller.rig.settings import ELEMENTS

_HEAD = """\
# A twin, written by beamsteer diagnose. Its [sim] table describes the bank that was found, with
# none of the readback's noise. The rest is the rig that was used, with every link set to sim.
"""


def write_twin(path: Path, rig: Rig, sim: dict[str, Any]) -> None:
    document: dict[str, Any] = copy.deepcopy(rig.document) | {"sim": sim}
    for table in ("link", "bench"):
        document.pop(table, None)
    if (chips := rig.document.get("link", {}).get("adar1000")) is not None:
        document["link"] = {"adar1000": chips}
    for board in document.get("boards", ()):
        board["link"] = "sim"
        board.pop("text", None)
    for key in (*FILE_KEYS, "array.element"):
        table, _, name = key.partition(".")
        if (names := document.get(table, {}).get(name)) and names not in ELEMENTS:
            moved = [_from(path, each) for each in rig.origin.files(key)]
            document[table][name] = moved if isinstance(names, list) else moved[0]
    with replacing(path) as scratch:
        scratch.write_text(_HEAD + tomli_w.dumps(document), encoding="utf-8")


def _from(twin: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), twin.resolve().parent)).as_posix()
    except ValueError:  # It is on another drive.
        return file.resolve().as_posix()
