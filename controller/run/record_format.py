"""What a run record holds, in each of its formats, and how damage shows. See docs/replay.md."""

import json
import sqlite3
from collections.abc import Sequence
from typing import Any, Literal, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from controller.verify.result import COLUMNS, DrawnCut, Result

FORMAT = 2
APPLICATION_ID = int.from_bytes(b"BEAM", "big")
# The last column that each format must have. Any after it is empty in a record that lacks it.
_LAST_COLUMN = {1: "element_loss_db", 2: "frequency_hz"}
_CUTS = "[index], plane, fixed_deg, measured, predicted"


class Damage(Exception):
    """What is wrong with a record, in words."""


class About(BaseModel):
    """The table `run`. The keys with a default are new in format 2."""

    model_config = ConfigDict(strict=True, defer_build=True)

    version: str
    started_utc: str
    rig_name: str
    rig_summary: str
    rig: dict[str, Any]
    rig_identity: dict[str, Any]
    seed: int
    schedule_name: str | None
    schedule_sha256: str | None
    schedule_dwells: int | None
    link_counts: dict[str, int]
    rows: int = 0
    format_1_rows: int = 0
    shifter_model: str | None = None
    notes: list[str] = []
    timed_by: str | None = None
    timed_how: str | None = None
    remarks: dict[str, str] = {}
    resumable: bool = True
    findings: list[str] = []


def names_of(columns: tuple[str, ...]) -> str:
    """In brackets, since SQLite takes an unknown name in double quotes for a string."""
    return ", ".join(f"[{name}]" for name in columns)


def create_tables(database: sqlite3.Connection, about: About) -> None:
    database.executescript(
        f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
        "CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);"
        f"CREATE TABLE results ([index] INTEGER PRIMARY KEY, {names_of(COLUMNS[1:])});"
    )
    with database:
        store_keys(database, about, *About.model_fields)


def store_keys(database: sqlite3.Connection, about: About, *keys: str) -> None:
    pairs = [(key, json.dumps(getattr(about, key))) for key in keys]
    database.executemany("INSERT OR REPLACE INTO run VALUES (?, ?)", pairs)


def store_cuts(database: sqlite3.Connection, cuts: Sequence[DrawnCut]) -> None:
    """Only a record of far-field dwells has this table."""
    for dwell, plane, fixed_deg, *curves in cuts:
        database.execute(f"CREATE TABLE IF NOT EXISTS cuts ({_CUTS}, PRIMARY KEY ([index], plane))")
        row = dwell, plane, fixed_deg, *map(json.dumps, curves)
        database.execute("INSERT INTO cuts VALUES (?, ?, ?, ?, ?)", row)


def cuts_of(database: sqlite3.Connection, dwell: int) -> list[DrawnCut]:
    if not database.execute("PRAGMA table_info(cuts)").fetchone():
        return []
    rows = database.execute(f"SELECT {_CUTS} FROM cuts WHERE [index] = ? ORDER BY plane", (dwell,))
    try:
        adapter = TypeAdapter(DrawnCut, config=ConfigDict(allow_inf_nan=False))
        return [adapter.validate_python((*row[:3], *map(json.loads, row[3:]))) for row in rows]
    except (ValueError, TypeError, RecursionError):
        raise Damage(f"a cut of dwell {dwell} is no list of angles and levels") from None


def migrate(database: sqlite3.Connection, about: About, columns: tuple[str, ...]) -> None:
    """Bring a record with these columns to today's format, wholly or not at all."""
    with database:
        database.execute("BEGIN IMMEDIATE")
        for name in COLUMNS:
            if name not in columns:
                database.execute(f"ALTER TABLE results ADD COLUMN [{name}]")
        store_keys(database, about, *About.model_fields)
        database.execute(f"PRAGMA user_version = {FORMAT}")


def inspect(database: sqlite3.Connection, version: int) -> tuple[About, tuple[str, ...]]:
    """A sound record's keys, and those of today's columns that it has. Raises Damage."""
    if version not in _LAST_COLUMN:
        raise Damage(f"its format is {version}")
    with database:
        database.execute("BEGIN")  # One view of it, though a run may be adding rows.
        if (found := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise Damage(f"part of the file is unreadable ({found.splitlines()[-1]})")
        about = _about(database)
        present = {row[1] for row in database.execute("PRAGMA table_info(results)")}
        for name in COLUMNS[: COLUMNS.index(_LAST_COLUMN[version]) + 1]:
            if name not in present:
                raise Damage(f"the table results has no column {name}")
        columns = tuple(name for name in COLUMNS if name in present)
        _check_cells(database, columns)
        about.rows = _count_rows(database, about)
    if version == 1:
        about.format_1_rows = about.rows
    return about, columns


def _about(database: sqlite3.Connection) -> About:
    values = {}
    for key, value in database.execute("SELECT key, value FROM run").fetchall():
        try:
            values[key] = json.loads(value)
        except (ValueError, TypeError, RecursionError):
            raise Damage(f"the key {key} of the table run is not JSON") from None
    try:
        return About.model_validate(values)
    except ValidationError as failure:
        first = failure.errors()[0]
        what = "is missing" if first["type"] == "missing" else "has the wrong kind of value"
        raise Damage(f"the key {first['loc'][0]} of the table run {what}") from None


def _check_cells(database: sqlite3.Connection, columns: tuple[str, ...]) -> None:
    kinds = get_type_hints(Result)
    rules = {name: _rule(f"[{name}]", kinds[name]) for name in columns}
    culprit = " ".join(f"WHEN NOT ({rule}) THEN '{name}'" for name, rule in rules.items())
    query = f"SELECT [index], CASE {culprit} END AS bad FROM results WHERE bad NOTNULL LIMIT 1"
    for index, name in database.execute(query).fetchall():
        (value,) = database.execute(
            f"SELECT quote([{name}]) FROM results WHERE [index] = ?", (index,)
        ).fetchone()
        raise Damage(f"{name} of dwell {index} is {value[:40]}")


def _rule(column: str, kind: Any) -> str:
    """What a cell of this type must be, in SQL."""
    if get_origin(kind) is Literal:
        return f"coalesce({column}, '') IN {get_args(kind)}"
    kinds = get_args(kind) or (kind,)
    rule = f"typeof({column}) = 'text'"
    if str not in kinds:
        rule = f"typeof({column}) IN ('real', 'integer') AND {column} BETWEEN -1e150 AND 1e150"
    return f"{column} ISNULL OR {rule}" if type(None) in kinds else rule


def _count_rows(database: sqlite3.Connection, about: About) -> int:
    """Rows lost from the end of a schedule's record only leave it unfinished."""
    count, first, last = database.execute(
        "SELECT count(*), min([index]), max([index]) FROM results"
    ).fetchone()
    if count and (first, last) != (0, count - 1):
        (gap,) = database.execute(
            "SELECT min([index]) + 1 FROM results WHERE [index] + 1 NOT IN "
            "(SELECT [index] FROM results)"
        ).fetchone()
        raise Damage(f"dwell {0 if first else gap} is missing, and later ones are there")
    if about.schedule_dwells is None and count < about.rows:
        raise Damage(f"{about.rows - count:,} of its {about.rows:,} dwells are missing")
    if about.schedule_dwells is not None and count > about.schedule_dwells:
        raise Damage(f"it has {count:,} dwells, and its schedule only {about.schedule_dwells:,}")
    return int(count)
