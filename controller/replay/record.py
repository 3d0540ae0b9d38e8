"""The run record: one SQLite file, written as the run goes. docs/replay.md gives the format."""

import json
import os
import sqlite3
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from controller.errors import InputError
from controller.files.output import replacing
from controller.files.text import check_readable
from controller.rig.identity import identity_of
from controller.rig.rig import Rig
from controller.schedule.schedule import Schedule
from controller.verify.result import COLUMNS, Result, cells_of

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"BEAM", "big")
_NAMES = ", ".join(f'"{name}"' for name in COLUMNS)
_ROWS_AT_A_TIME = 4096


class RunRecord:
    """Each `add` is one transaction, so the file is whole whenever the run dies."""

    def __init__(self, path: Path) -> None:
        """Open a record that exists."""
        check_readable(path, 1 << 62)
        self.path = path
        try:
            # Opened for writing where allowed, so that SQLite can undo a half-made transaction.
            self._database = sqlite3.connect(path, check_same_thread=False)
            marks = [self._one(f"PRAGMA {name}") for name in ("application_id", "user_version")]
            if marks[0] != _APPLICATION_ID:
                raise sqlite3.DatabaseError("it is another program's database")
            if marks[1] > FORMAT:
                raise InputError(f"{path}: is a record of format {marks[1]}; upgrade beamsteer.")
            rows = self._database.execute("SELECT key, value FROM run")
            self.about: dict[str, Any] = {key: json.loads(value) for key, value in rows}
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise InputError(f"{path}: is not a run record: {error}. See run --record.") from None
        self._earlier_counts = Counter(self.about["link_counts"])

    @classmethod
    def create(
        cls, path: Path, rig: Rig, schedule: Schedule | None = None, *, overwrite: bool = False
    ) -> Self:
        if path.exists() and not (overwrite and path.is_file()):
            raise InputError(
                f"{path}: exists. Give --resume to finish its run, --overwrite, or another name."
            )
        about = {
            "version": version("beamsteer"),
            "started_utc": datetime.now(UTC).isoformat(timespec="seconds"),
            "rig_name": rig.name,
            "rig_summary": rig.describe(),
            "rig": rig.document,
            "rig_identity": identity_of(rig),
            "seed": rig.document.get("sim", {}).get("seed", 0),
            "schedule_name": schedule.name if schedule else None,
            "schedule_sha256": schedule.digest() if schedule else None,
            "schedule_dwells": len(schedule) if schedule else None,
            "link_counts": {},
        }
        # It takes its name only when it is whole, and never inherits an old file's journal.
        with _writing(path), replacing(path) as scratch:
            database = sqlite3.connect(scratch)
            database.executescript(
                f"PRAGMA journal_mode = MEMORY; PRAGMA application_id = {_APPLICATION_ID};"
                f"PRAGMA user_version = {FORMAT};"
                "CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);"
                f'CREATE TABLE results ("index" INTEGER PRIMARY KEY, {_NAMES.partition(",")[2]});'
            )
            with database:
                pairs = [(key, json.dumps(value)) for key, value in about.items()]
                database.executemany("INSERT INTO run VALUES (?, ?)", pairs)
            database.close()
            Path(f"{path}-journal").unlink(missing_ok=True)
        return cls(path)

    @classmethod
    def resume(cls, path: Path, rig: Rig, schedule: Schedule) -> Self:
        """A run that died before it made its record starts from the beginning."""
        if not path.exists():
            warnings.warn(
                f"{path} does not exist yet, so the run starts from dwell 0.", stacklevel=2
            )
            return cls.create(path, rig, schedule)
        record = cls(path)
        recorded, present = record.about["rig_identity"], identity_of(rig)
        changed = sorted(key for key in recorded | present if recorded.get(key) != present.get(key))
        fix = "Use the same one, or record to another file."
        if changed:
            raise InputError(
                f"{path}: was made with another rig: {', '.join(changed)} differ. {fix}"
            )
        if record.about["schedule_sha256"] != schedule.digest():
            name = record.about["schedule_name"] or "a client's"
            raise InputError(f"{path}: was made with another schedule ({name}). {fix}")
        return record

    def __len__(self) -> int:
        return int(self._one("SELECT count(*) FROM results"))

    def add(self, results: list[Result], link_counts: Mapping[str, int]) -> None:
        counts = self.about["link_counts"] = dict(self._earlier_counts + Counter(link_counts))
        insert = f"INSERT INTO results ({_NAMES}) VALUES ({', '.join('?' * len(COLUMNS))})"
        with _writing(self.path), self._database:
            self._database.executemany(insert, map(cells_of, results))
            update = "UPDATE run SET value = ? WHERE key = 'link_counts'"
            self._database.execute(update, (json.dumps(counts),))

    def batches(self) -> Iterator[list[Result]]:
        """Every result, in order. No lock is held between batches, so a run may be writing."""
        query = f'SELECT {_NAMES} FROM results WHERE "index" > ? ORDER BY "index" LIMIT ?'
        last = -1
        try:
            while rows := self._database.execute(query, (last, _ROWS_AT_A_TIME)).fetchall():
                last = rows[-1][0]
                yield [Result(*row) for row in rows]
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: is damaged after dwell {last}: {error}.") from None

    def close(self) -> None:
        self._database.close()

    def _one(self, query: str) -> Any:
        return self._database.execute(query).fetchone()[0]


def read_record(file: str | os.PathLike[str]) -> list[Result]:
    """The results in a run record."""
    record = RunRecord(Path(file))
    try:
        return [result for batch in record.batches() for result in batch]
    finally:
        record.close()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        advice = "Check the free space, and that no other run is using it; then --resume a run"
        raise OSError(0, f"cannot be written: {error}. {advice}", str(path)) from None
