"""Recording a run as it goes, and taking it up again."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from controller.errors import InputError
from controller.files.output import check_outputs
from controller.replay.record import RunRecord
from controller.rig.rig import Rig
from controller.schedule.schedule import Schedule
from controller.verify.result import Result

Played = Iterator[list[Result]]


def open_record(
    file: str | os.PathLike[str] | None,
    rig: Rig,
    schedule: Schedule,
    *,
    resume: bool,
    overwrite: bool,
) -> RunRecord | None:
    if resume and (file is None or overwrite):
        raise InputError("--resume needs --record FILE, and cannot go with --overwrite.")
    if file is None:
        return None
    check_outputs([Path(file)], [*rig.sources, *schedule.sources])
    if resume:
        return RunRecord.resume(Path(file), rig, schedule)
    return RunRecord.create(Path(file), rig, schedule, overwrite=overwrite)


def recording(record: RunRecord, played: Played, counts: Callable[[], Mapping[str, int]]) -> Played:
    """What the record holds, and then each new batch, once it is safely in the record."""
    with closing(record):
        yield from record.batches()
        for results in played:
            record.add(results, counts())
            yield results


def with_seams(played: Played, faces: set[str | None]) -> Played:
    """Flag the first beam of each of these faces: it lacks an unbroken run's history."""
    for results in played:
        for place, row in enumerate(results if faces else ()):
            if row.status != "unreachable" and row.face in faces:
                faces.remove(row.face)
                results[place] = replace(row, flags=f"{row.flags} seam".lstrip())
        yield results
