"""Where a rig came from."""

from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple


class Origin(NamedTuple):
    path: Path
    document: dict[str, Any]  # with its overrides
    overridden: frozenset[str]

    def file(self, key: str) -> Path:
        """The file that a key names: beside the rig or, if overridden, in the working folder."""
        name: Any = reduce(getitem, key.split("."), self.document)
        return (Path() if key in self.overridden else self.path.parent) / Path(name).expanduser()
