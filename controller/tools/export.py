"""A schedule's codes as a CSV table, numpy arrays or a C header."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.files.output import replacing
from controller.link.readings import Readings
from controller.report.summary import Summary
from controller.report.wording import describe
from controller.rig.aim import OBSTACLES, Aim
from controller.rig.plan import aim_of, check_playable, plan_of
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch, Schedule
from controller.steering.encoder import Codes
from controller.verify.verdict import judge

_DWELL_COLUMNS = "index,time_s,az_deg,el_deg"
_LETTERS = {"phase": "c", "attenuator": "a", "delay": "d"}  # of the columns of each plane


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
    for batch, aim in _aims(rig, schedule):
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
    """An array has no place for the dwells that it kept, so they go in a file beside it."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"--out {path}: end the name in {', '.join(_WRITERS)}.")
    if path.suffix.lower() == ".npy" and rig.encoder.planes.several:
        raise InputError(
            f"--out {path}: holds only phase codes, and this rig's beams have others. Give .npz."
        )
    beside = skip_unreachable and path.suffix.lower() == ".npy"
    return [path, path.with_suffix(".index.csv")] if beside else [path]


def write_plan(rig: Rig, schedule: Schedule, kept: int, files: list[Path]) -> None:
    """The codes of the `kept` reachable dwells, into the files that `plan_files` names."""
    with replacing(files[0]) as scratch:
        _WRITERS[files[0].suffix.lower()](_Table(rig, schedule, kept, files[0].stem), scratch)
    for path in files[1:]:
        with replacing(path) as scratch, scratch.open("w", newline="") as file:
            file.write(_DWELL_COLUMNS + "\n")
            for batch, aim in _aims(rig, schedule):
                file.writelines(f"{line}\n" for line in _dwell_cells(batch, aim.reachable))


def _aims(rig: Rig, schedule: Schedule) -> Iterator[tuple[Batch, Aim]]:
    for batch in schedule.batches(rig.batch, rig.settings.steering.dwell_s):
        yield batch, aim_of(rig, batch)


def _dwell_cells(batch: Batch, kept: NDArray[np.bool_]) -> Iterator[str]:
    columns = (batch.time_s, batch.dwells.az_deg, batch.dwells.el_deg)
    for row in np.flatnonzero(kept).tolist():
        yield ",".join([str(batch.first + row), *(repr(float(cells[row])) for cells in columns)])


class _Table(NamedTuple):
    rig: Rig
    schedule: Schedule
    kept: int
    name: str

    def blocks(self) -> Iterator[tuple[Iterator[str], Codes]]:
        """The cells of each kept dwell, and its codes in a flat row."""
        for batch, aim in _aims(self.rig, self.schedule):
            yield _dwell_cells(batch, aim.reachable), plan_of(self.rig, batch, aim).codes


def _write_csv(table: _Table, path: Path) -> None:
    planes = table.rig.encoder.planes.named.items()
    names = [f"{_LETTERS[name]}{k}" for name, plane in planes for k in range(plane.channels)]
    with path.open("w", newline="") as file:
        file.write(",".join([_DWELL_COLUMNS, *names]) + "\n")
        for dwells, codes in table.blocks():
            for cells, row in zip(dwells, codes.tolist(), strict=True):
                file.write(f"{cells},{','.join(map(str, row))}\n")


def _write_npy(table: _Table, path: Path) -> None:
    with path.open("wb") as file:
        _start_array(file, "<u2", (table.kept, *table.rig.shape))
        for _, codes in table.blocks():
            file.write(codes.astype("<u2").tobytes())


def _write_npz(table: _Table, path: Path) -> None:
    """An archive takes one array at a time, so each waits in a file of its own."""
    planes = table.rig.encoder.planes
    with ExitStack() as stack:
        files = {name: stack.enter_context(TemporaryFile()) for name in ("index", *planes.named)}
        _start_array(files["index"], "<i8", (table.kept,))
        for name, plane in planes.named.items():
            _start_array(files[name], "<u2", (table.kept, plane.channels))
        for batch, aim in _aims(table.rig, table.schedule):
            plan = plan_of(table.rig, batch, aim)
            files["index"].write((batch.first + np.array(plan.rows)).astype("<i8").tobytes())
            for name, codes in planes.split(plan.codes).items():
                files[name].write(codes.astype("<u2").tobytes())
        archive = stack.enter_context(zipfile.ZipFile(path, "w"))
        for name, file in files.items():
            file.seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                copyfileobj(file, member)


def _start_array(file: IO[bytes], kind: str, shape: tuple[int, ...]) -> None:
    np.lib.format.write_array_header_1_0(
        file, {"descr": kind, "fortran_order": False, "shape": shape}
    )


def _write_header(table: _Table, path: Path) -> None:
    name = re.sub(r"[^a-z0-9_]", "_", table.name.lower())
    name = name if name[0].isalpha() else f"plan_{name}"
    macro, encoder, (nx, ny) = name.upper(), table.rig.encoder, table.rig.shape
    sizes = {"DWELLS": table.kept, "NX": nx, "NY": ny, "CHANNELS": nx * ny, "BITS": encoder.bits}
    planes, arrays = encoder.planes, {"phase": ("codes", "CHANNELS")}
    if planes.attenuator_bits:
        sizes["ATTENUATOR_BITS"], arrays["attenuator"] = (
            planes.attenuator_bits,
            ("attenuator", "CHANNELS"),
        )
    if planes.delay_lines:
        sizes |= {"DELAY_LINES": planes.delay_lines, "DELAY_BITS": planes.delay_bits}
        arrays["delay"] = "delay", "DELAY_LINES"
    with path.open("w", newline="") as file:
        file.write(
            f"/* Made by beamsteer plan: {encoder.feed.kind} feed, codes {encoder.sense} the phase,"
            " in channel order. */\n"
            f"#ifndef {macro}_PLAN_H\n#define {macro}_PLAN_H\n\n#include <stdint.h>\n\n"
        )
        file.writelines(f"#define {macro}_{key} {value}\n" for key, value in sizes.items())
        for plane, (array, width) in arrays.items():
            kind = "uint8_t" if planes.named[plane].bits <= 8 else "uint16_t"
            file.write(
                f"\nstatic const {kind} {name}_{array}[{macro}_DWELLS][{macro}_{width}] = {{\n"
            )
            for _, codes in table.blocks():
                rows = planes.split(table.rig.wiring.to_channels(codes))[plane].tolist()
                file.writelines(f"    {{{', '.join(map(str, row))}}},\n" for row in rows)
            file.write("};\n")
        file.write("\n/* Each row's place in the schedule. */\n")
        file.write(f"static const uint32_t {name}_index[{macro}_DWELLS] = {{\n")
        for batch, aim in _aims(table.rig, table.schedule):
            file.writelines(f"    {batch.first + row},\n" for row in np.flatnonzero(aim.reachable))
        file.write("};\n\n#endif\n")


_WRITERS: dict[str, Callable[[_Table, Path], None]] = {
    ".csv": _write_csv,
    ".npy": _write_npy,
    ".npz": _write_npz,
    ".h": _write_header,
}
