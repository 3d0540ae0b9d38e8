"""Codes as a CSV table, numpy arrays or a C header."""

import re
import zipfile
from contextlib import ExitStack
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from controller.tools.export.table import DWELL_COLUMNS, CodeTable, aims, dwell_cells
from controller.verify.foreign.code_files import LETTERS


def write_csv(table: CodeTable, path: Path) -> None:
    planes = table.rig.encoder.planes.named.items()
    names = [f"{LETTERS[name]}{k}" for name, plane in planes for k in range(plane.channels)]
    with path.open("w", newline="") as file:
        file.write(",".join([DWELL_COLUMNS, *names]) + "\n")
        for dwells, codes in table.blocks():
            for cells, row in zip(dwells, codes.tolist(), strict=True):
                file.write(f"{cells},{','.join(map(str, row))}\n")


def write_npy(table: CodeTable, path: Path) -> None:
    with path.open("wb") as file:
        _start_array(file, "<u2", (table.kept, *table.rig.shape))
        for _, codes in table.blocks():
            file.write(codes.astype("<u2").tobytes())


def write_index(table: CodeTable, path: Path) -> None:
    with path.open("w", newline="") as file:
        file.write(DWELL_COLUMNS + "\n")
        for batch, aim in aims(table.rig, table.schedule):
            file.writelines(f"{line}\n" for line in dwell_cells(batch, aim.reachable))


def write_npz(table: CodeTable, path: Path) -> None:
    """An archive takes one array at a time, so each waits in a file of its own."""
    planes = table.rig.encoder.planes
    with ExitStack() as stack:
        files = {name: stack.enter_context(TemporaryFile()) for name in ("index", *planes.named)}
        _start_array(files["index"], "<i8", (table.kept,))
        for name, plane in planes.named.items():
            _start_array(files[name], "<u2", (table.kept, plane.channels))
        for plan in table.plans():
            files["index"].write((plan.batch.first + np.array(plan.rows)).astype("<i8").tobytes())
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


def write_header(table: CodeTable, path: Path) -> None:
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
        for batch, aim in aims(table.rig, table.schedule):
            file.writelines(f"    {batch.first + row},\n" for row in np.flatnonzero(aim.reachable))
        file.write("};\n\n#endif\n")
