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
        return self.files(key)[0]

    def files(self, key: str) -> list[Path]:
        """The same, for a key that may list several."""
        names: Any = reduce(getitem, key.split("."), self.document)
        folder = Path() if key in self.overridden else self.path.parent
        listed = names if isinstance(names, list) else [names]
        return [folder / Path(name).expanduser() for name in listed]
