"""What a rig can reach of a schedule, and which files its plan goes to."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.files.output import replacing
from controller.link.readings import Readings
from controller.report.summary import Summary
from controller.report.wording import describe
from controller.rig.aim import OBSTACLES
from controller.rig.plan import check_playable, plan_of
from controller.rig.rig import Rig
from controller.schedule.schedule import Schedule
from controller.tools.export import code_files, vectors
from controller.tools.export.table import CodeTable, aims
from controller.verify.verdict import judge


class Reach(NamedTuple):
    kept: int
    unreachable: int
    first_unreachable: str
    predicted_misses: int
    worst: str
    nulls_left_out: int


def survey(rig: Rig, schedule: Schedule, advance: Callable[[int], object]) -> Reach:
    """Which dwells the rig can reach, and what their codes are predicted to do."""
    check_playable(rig, schedule)
    summary, first = Summary(), ""
    for batch, aim in aims(rig, schedule):
        rows = np.flatnonzero(aim.obstacle)
        if len(rows) and not first:
            row, dwells = rows[0], batch.dwells
            where = f"az {dwells.az_deg[row]:g}°, el {dwells.el_deg[row]:g}°"
            first = f"#{batch.first + row} at {where}: {OBSTACLES[aim.obstacle[row]][1]}"
        plan = plan_of(rig, batch, aim)
        summary.add(judge(rig, plan, Readings(len(plan.rows))))
        advance(len(batch.dwells))
    missed, worst = summary.statuses["unreachable"], summary.worst
    return Reach(
        len(schedule) - missed,
        missed,
        first,
        summary.predicted_misses,
        describe(worst) if worst else "",
        summary.flags["null-in-beam"],
    )


def plan_files(rig: Rig, path: Path, skip_unreachable: bool) -> list[Path]:
    """An array or a memory has no place for its dwells, so they go in a file beside it."""
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(f"--out {path}: end the name in {', '.join(_WRITERS)}.")
    if suffix == ".npy" and rig.encoder.planes.several:
        raise InputError(
            f"--out {path}: holds only phase codes, and this rig's beams have others. Give .npz."
        )
    if suffix in (".mem", ".coe"):
        return [path, path.with_suffix(f".inputs{path.suffix}")]
    index = path.with_suffix(".index.csv")  # One that an earlier plan left must not go stale.
    return [path, index] if suffix == ".npy" and (skip_unreachable or index.exists()) else [path]


def write_plan(rig: Rig, schedule: Schedule, kept: int, files: list[Path]) -> None:
    """The codes of the `kept` reachable dwells, into the files that `plan_files` names."""
    table = CodeTable(rig, schedule, kept, files[0].stem)
    with ExitStack() as stack:
        for write, path in zip(_WRITERS[files[0].suffix.lower()], files, strict=False):
            write(table, stack.enter_context(replacing(path)))


_WRITERS: dict[str, list[Callable[[CodeTable, Path], None]]] = {
    ".csv": [code_files.write_csv],
    ".npy": [code_files.write_npy, code_files.write_index],
    ".npz": [code_files.write_npz],
    ".h": [code_files.write_header],
    ".mem": [vectors.write_memory, vectors.write_memory_inputs],
    ".coe": [vectors.write_coefficients, vectors.write_coefficient_inputs],
    ".mat": [vectors.write_matlab],
}
