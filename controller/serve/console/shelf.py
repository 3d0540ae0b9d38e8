"""The files that a console makes. A page knows each only by a name that was given out here."""

import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from controller.errors import InputError


class Shelf:
    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="beamsteer-console-")).resolve()
        self._counts = Counter[str]()
        self._offered: dict[str, Path] = {}
        self._unfetched: set[str] = set()  # stems, none of whose files has been downloaded

    def new(self, kind: str) -> Path:
        """A path with no suffix, that nothing else has."""
        self._counts[kind] += 1
        return self.folder / f"{kind}-{self._counts[kind]}"

    def offer(self, *paths: Path, precious: bool = True) -> list[str]:
        """A page among them is the report of the record beside it, and is made when asked for."""
        self._offered |= {path.name: path for path in paths}
        self._unfetched |= {path.stem for path in paths if precious}
        return [path.name for path in paths]

    def fetch(self, name: str) -> Path:
        if (path := self._offered.get(name)) is None:
            raise InputError("the console has made no file of that name.")
        if not path.exists():
            _write_report(path)
        self._unfetched.discard(path.stem)
        return path

    def close(self) -> Path | None:
        """Gives the folder if it is left, because it has work that nobody has downloaded."""
        if self._unfetched:
            return self.folder
        shutil.rmtree(self.folder, ignore_errors=True)
        return None


def _write_report(page: Path) -> None:
    """In a process of its own, since drawing it here would hold up beams."""
    command = [sys.executable, "-P", "-m", "controller", "report", f"{page.stem}.db"]
    done = subprocess.run(
        [*command, "--out", page.name],
        cwd=page.parent,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if not page.exists():
        raise OSError(0, done.stderr.strip().removeprefix("Error: ").rstrip("."), page.name)
