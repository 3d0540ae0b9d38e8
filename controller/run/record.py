"""The run record: one SQLite file, written as the run goes and taken up again after a stop."""

import os
import sqlite3
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Self

from controller.errors import InputError
from controller.files.claims import claimed
from controller.files.output import check_outputs, replacing
from controller.files.text import check_regular
from controller.rig.identity import differences, identity_of
from controller.rig.plan import off_design
from controller.rig.rig import Rig
from controller.run import record_format
from controller.run.pace import Timing
from controller.run.record_format import APPLICATION_ID, FORMAT, About, Damage, names_of
from controller.schedule.schedule import Schedule
from controller.verify.result import COLUMNS, DrawnCut, Result, Results

_ROWS_AT_A_TIME = 4096
_INSERT = f"INSERT INTO results ({names_of(COLUMNS)}) VALUES ({', '.join('?' * len(COLUMNS))})"


class RunRecord:
    """Each `add` is one transaction, so the file is whole whenever the run dies.

    It is written through SQLite's write-ahead log, so that no reader can hold the run up.
    """

    def __init__(self, path: Path) -> None:
        """Open a record that exists, to read it."""
        check_regular(path)  # It must not be opened but by SQLite; see `claims`.
        self.path = path
        self._closing = ExitStack()
        with self._closing, _reading(path):
            self._database = self._closing.enter_context(closing(_connect(path)))
            if self._one("PRAGMA application_id") != APPLICATION_ID:
                raise InputError(f"{path}: is not a run record. See run --record.")
            if (found := self._one("PRAGMA user_version")) > FORMAT:
                raise InputError(f"{path}: is a record of format {found}; upgrade beamsteer.")
            self.about, self._columns = record_format.inspect(self._database, found)
            self._closing = self._closing.pop_all()
        self._earlier_counts = Counter(self.about.link_counts)

    @classmethod
    def create(
        cls,
        path: Path,
        rig: Rig,
        schedule: Schedule | None = None,
        *,
        overwrite: bool = False,
        shifter_model: str | None = None,
        remarks: Mapping[str, str] | None = None,
        resumable: bool = True,
    ) -> Self:
        calibrations = (face.parts.calibration for face in rig.faces or [rig])
        calibrated = [note for each in calibrations if each for note in each.notes()]
        whole = schedule is not None and not schedule.live
        about = About(
            version=version("beamsteer"),
            started_utc=datetime.now(UTC).isoformat(timespec="seconds"),
            rig_name=rig.name,
            rig_summary=rig.describe(),
            rig=rig.document,
            rig_identity=identity_of(rig),
            seed=rig.document.get("sim", {}).get("seed", 0),
            schedule_name=None if schedule is None else schedule.name,
            schedule_sha256=_digest(schedule, rig) if whole and schedule is not None else None,
            schedule_dwells=len(schedule) if whole and schedule is not None else None,
            link_counts={},
            shifter_model=shifter_model,
            notes=[*(() if schedule is None else schedule.notes), *rig.notes(), *calibrated],
            remarks=checked_remarks(remarks),
            resumable=resumable,
        )
        with ExitStack() as claim:
            claim.enter_context(claimed(path))
            if path.exists() and not (overwrite and path.is_file()):
                raise InputError(
                    f"{path}: exists. Give --resume to finish its run, --overwrite, or a new name."
                )
            # It takes its name only when it is whole, and never inherits an old file's log.
            with _writing(path, 0), replacing(path) as scratch:
                with closing(sqlite3.connect(scratch)) as database:
                    database.execute("PRAGMA journal_mode = MEMORY")
                    record_format.create_tables(database, about)
                    database.execute("PRAGMA journal_mode = WAL")
                for suffix in ("journal", "wal", "shm"):
                    Path(f"{path.resolve()}-{suffix}").unlink(missing_ok=True)
            return cls(path)._written_under(claim)

    @classmethod
    def resume(cls, path: Path, rig: Rig, schedule: Schedule) -> Self:
        with ExitStack() as claim, ExitStack() as opened:
            claim.enter_context(claimed(path))
            record = opened.enter_context(closing(cls(path)))
            about, fix = record.about, "Use the same one, or record to another file."
            if not about.resumable:
                raise InputError(
                    f"{path}: is of a measurement, a pipe or someone else's codes, so no run "
                    "can go on with it."
                )
            if changed := differences(about.rig_identity, rig):
                raise InputError(
                    f"{path}: was made with another rig: {', '.join(changed)} differ. {fix}"
                )
            if about.schedule_sha256 != _digest(schedule, rig):
                name = about.schedule_name or "a client's"
                raise InputError(f"{path}: was made with another schedule ({name}). {fix}")
            if about.rows < len(schedule):
                with _writing(path, about.rows):
                    record._database.execute("PRAGMA journal_mode = WAL")
                    record_format.migrate(record._database, about, record._columns)
                record._columns = COLUMNS
            opened.pop_all()
            return record._written_under(claim)

    def __len__(self) -> int:
        return self.about.rows

    def add(
        self,
        results: Results,
        link_counts: Mapping[str, int],
        timing: Timing | None = None,
        cuts: Sequence[DrawnCut] = (),
    ) -> None:
        changes: dict[str, object] = {
            "link_counts": dict(self._earlier_counts + Counter(link_counts)),
            "rows": len(self) + len(results),
        }
        if timing is not None:
            changes |= {"timed_by": timing.by, "timed_how": timing.how}
        after = self.about.model_copy(update=changes)
        with _writing(self.path, len(self)), self._database:
            self._database.executemany(_INSERT, results.cells())
            record_format.store_cuts(self._database, cuts)
            record_format.store_keys(self._database, after, *changes)
        self.about = after

    def batches(self) -> Iterator[Results]:
        """The results that it held when it was opened, in order; a run may be adding more."""
        cells = ", ".join(f"[{name}]" if name in self._columns else "NULL" for name in COLUMNS)
        query = f"SELECT {cells} FROM results WHERE [index] >= ? AND [index] < ? ORDER BY [index]"
        for first in range(0, count := len(self), _ROWS_AT_A_TIME):
            with _reading(self.path):
                bounds = first, min(first + _ROWS_AT_A_TIME, count)
                rows = self._database.execute(query, bounds).fetchall()
            yield Results.of(rows)

    def remark(self, remarks: Mapping[str, str] | None) -> None:
        self._change("remarks", self.about.remarks | checked_remarks(remarks))

    def annotate(self, findings: Sequence[str]) -> None:
        self._change("findings", list(findings))

    def _change(self, key: str, value: object) -> None:
        if value != getattr(self.about, key):
            self.about = self.about.model_copy(update={key: value})
            with _writing(self.path, len(self)), self._database:
                record_format.store_keys(self._database, self.about, key)

    def cuts(self, dwell: int) -> list[DrawnCut]:
        with _reading(self.path):
            return record_format.cuts_of(self._database, dwell)

    def close(self) -> None:
        self._closing.close()

    def _written_under(self, claim: ExitStack) -> Self:
        held = claim.pop_all()
        held.push(self._closing)
        held.callback(self._fold_log)
        self._closing = held
        return self

    def _fold_log(self) -> None:
        """Leave one plain file. An unfinished one keeps its mode, so no reader can bar a resume."""
        folded = False
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA busy_timeout = 0")
            _, logged, moved = self._database.execute("PRAGMA wal_checkpoint").fetchone()
            folded = moved == logged
            if folded and self.about.schedule_dwells in (None, len(self)):
                self._database.execute("PRAGMA journal_mode = DELETE")
        if not folded:
            warnings.warn(
                f"the last rows of {self.path} are still in {self.path}-wal, since the disk is "
                "full or another program is reading it. Keep the two files together.",
                stacklevel=2,
            )

    def _one(self, query: str) -> int:
        return int(self._database.execute(query).fetchone()[0])


def open_record(
    file: str | os.PathLike[str] | None,
    rig: Rig,
    schedule: Schedule,
    *,
    resume: bool,
    overwrite: bool,
    shifter_model: str | None,
    remarks: Mapping[str, str] | None,
    resumable: bool,
) -> RunRecord | None:
    """The record that a run's options ask for."""
    if resume and (file is None or overwrite):
        raise InputError("--resume needs --record FILE, and cannot go with --overwrite.")
    if file is None:
        check_recordable(None, overwrite, remarks)
        return None
    check_outputs([path := Path(file)], [*rig.sources, *schedule.sources])
    if resume and path.exists():
        record = RunRecord.resume(path, rig, schedule)
        record.remark(remarks)
        return record
    if resume:  # The run died before it made its record.
        warnings.warn(f"{path} does not exist yet, so the run starts from dwell 0.", stacklevel=2)
    return RunRecord.create(
        path,
        rig,
        schedule,
        overwrite=overwrite,
        shifter_model=shifter_model,
        remarks=remarks,
        resumable=resumable,
    )


@contextmanager
def measurement_record(
    file: str | os.PathLike[str] | None,
    rig: Rig,
    schedule: Schedule,
    overwrite: bool,
    remarks: Mapping[str, str] | None,
    shifter_model: str | None = None,
) -> Iterator[RunRecord | None]:
    """For rows that no run gave."""
    check_recordable(None if file is None else Path(file), overwrite, remarks)
    record = open_record(
        file,
        rig,
        schedule,
        resume=False,
        overwrite=overwrite,
        shifter_model=shifter_model,
        remarks=remarks,
        resumable=False,
    )
    with nullcontext() if record is None else closing(record):
        yield record


def check_recordable(path: Path | None, overwrite: bool, remarks: Mapping[str, str] | None) -> None:
    """For a record that cannot be resumed, before the bank is touched."""
    if path is None and remarks:
        raise InputError("--note is kept in a record. Give --record FILE too.")
    if path is not None and path.exists() and not overwrite:
        raise InputError(f"{path}: exists. Give --overwrite, or another name.")


def checked_remarks(remarks: Mapping[str, str] | None) -> dict[str, str]:
    """A user's own notes, such as a serial number."""
    if remarks is not None and not isinstance(remarks, Mapping):
        raise InputError('remarks are a dict, as in {"Serial": "A-17"}.')
    return {str(key): str(value) for key, value in (remarks or {}).items()}


def read_record(file: str | os.PathLike[str]) -> list[Result]:
    """The results in a run record."""
    with closing(RunRecord(Path(file))) as record:
        return [result for batch in record.batches() for result in batch.rows()]


def _digest(schedule: Schedule, rig: Rig) -> str:
    """A frequency column that only repeats the rig's own changes nothing, and is left out."""
    hertz = (block.frequency_hz for block in schedule.blocks() if block.frequency_hz is not None)
    return schedule.digest(frequencies=any(off_design(rig, each).any() for each in hertz))


def _connect(path: Path) -> sqlite3.Connection:
    """For writing where that is allowed, so that SQLite can finish what a killed run left."""
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        database.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        database.close()
        logs = (Path(f"{path.resolve()}-{suffix}") for suffix in ("wal", "journal"))
        if not isinstance(error, sqlite3.OperationalError) or any(
            log.exists() and log.stat().st_size for log in logs
        ):
            raise
        # A full or read-only disk has no room for a log's index, and with no log none is needed.
        uri = f"{path.resolve().as_uri()}?immutable=1"
        return sqlite3.connect(uri, uri=True, check_same_thread=False)
    return database


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError, Damage) as error:
        name = getattr(error, "sqlite_errorname", "")
        if name == "SQLITE_NOTADB":
            raise InputError(f"{path}: is not a run record: {error}. See run --record.") from None
        if name.startswith(("SQLITE_BUSY", "SQLITE_CANTOPEN", "SQLITE_IOERR", "SQLITE_READONLY")):
            raise InputError(f"{path}: cannot be read: {error}.") from None
        fix = "Use a copy from before, or run again with --overwrite."
        raise InputError(f"{path}: is damaged: {error}. {fix}") from None


@contextmanager
def _writing(path: Path, rows: int) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        fix = "Free some space"
        if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            fix = "Close the program that has it open"
        why = f"{error}. It holds {rows:,} whole rows. {fix}, and then --resume the run"
        raise OSError(0, why, str(path)) from None
