"""Test vectors for a beam-steering computer: each dwell's inputs and ψ words, and its codes."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.words import to_words
from controller.errors import InputError
from controller.rig.plan import Plan
from controller.rig.rig import Rig
from controller.tools.export.table import CodeTable

_ANGLES = ("az_deg", "el_deg", "heading_deg", "pitch_deg", "roll_deg")
_WORDS = "index, time, az, el, heading, pitch, roll, frequency, psi_x, psi_y, receive"
_INPUTS = (
    f"Made by beamsteer plan. Each dwell has eleven words of 32 bits: {_WORDS}.",
    "The time is in microseconds, the frequency in kHz, and each angle in 2**-32 turn.",
)
_MOST_BYTES = 1 << 31  # of one of MATLAB's variables


def inputs_of(rig: Rig, plan: Plan) -> dict[str, NDArray[Any]]:
    """For each beam. Its ψ words are in the sense of the codes, as those of the protocol are."""
    dwells, design_hz = plan.batch.dwells[np.array(plan.rows, np.intp)], rig.carrier_hz
    hertz = np.full(len(dwells), design_hz) if dwells.frequency_hz is None else dwells.frequency_hz
    attitude_deg = (
        np.zeros((len(dwells), 3)) if dwells.attitude_deg is None else dwells.attitude_deg
    )
    psi = to_words(plan.wanted.t * rig.aperture.d_r * (hertz[:, None] / design_hz))
    receives = np.zeros(len(dwells), np.bool_) if dwells.receives is None else dwells.receives
    turned = (receives & (not rig.settings.shifter.reciprocal)) ^ (rig.encoder.sense != "delay")
    return {
        "index": plan.batch.first + np.array(plan.rows, np.int64),
        "time_s": plan.batch.time_s[plan.rows],
        **dict(zip(_ANGLES, (dwells.az_deg, dwells.el_deg, *attitude_deg.T), strict=True)),
        "frequency_hz": hertz,
        "psi": np.where(turned[:, None], -psi, psi),
        "receive": receives.astype(np.uint8),
    }


def write_memory(table: CodeTable, path: Path) -> None:
    def lines() -> Iterator[str]:
        for plan in table.plans():
            inputs = inputs_of(table.rig, plan)
            beside = (inputs[name].tolist() for name in ("index", "az_deg", "el_deg", "psi"))
            for words, index, az, el, (x, y) in zip(_codes(table, plan), *beside, strict=True):
                yield f"{' '.join(words)} // dwell {index}: az {az!r} el {el!r} psi {x:08x} {y:08x}"

    _write(path, "//", _about(table), lines())


def write_memory_inputs(table: CodeTable, path: Path) -> None:
    _write(path, "//", _INPUTS, map(" ".join, _input_words(table)))


def write_coefficients(table: CodeTable, path: Path) -> None:
    rows = (words for plan in table.plans() for words in _codes(table, plan))
    _write(path, ";", _about(table), _coefficients(rows, table.kept))


def write_coefficient_inputs(table: CodeTable, path: Path) -> None:
    _write(path, ";", _INPUTS, _coefficients(_input_words(table), table.kept))


def write_matlab(table: CodeTable, path: Path) -> None:
    from scipy.io import savemat

    rig = table.rig
    if 2 * table.kept * rig.aperture.count >= _MOST_BYTES:
        raise InputError(f"{table.name}.mat: would pass 2 GB. Cut the schedule, or give .npz.")
    parts = [inputs_of(rig, each) | rig.encoder.planes.split(each.codes) for each in table.plans()]
    arrays: dict[str, Any] = {
        name: np.concatenate([part[name] for part in parts]) for name in parts[0]
    }
    sizes = {"nx": rig.shape[0], "ny": rig.shape[1], "bits": rig.encoder.bits}
    arrays |= {
        name: np.array(value, float) for name, value in (sizes | {"index": arrays["index"]}).items()
    }
    savemat(str(path), arrays, appendmat=False, oned_as="column")


def _about(table: CodeTable) -> list[str]:
    encoder = table.rig.encoder
    planes = (
        f"{p.channels} {name} codes of {p.bits} bits" for name, p in encoder.planes.named.items()
    )
    return [
        f"Made by beamsteer plan: {encoder.feed.kind} feed, codes {encoder.sense} the phase.",
        f"Each of {table.kept} dwells has {', then '.join(planes)}, in channel order.",
    ]


def _codes(table: CodeTable, plan: Plan) -> Iterator[list[str]]:
    digits = -(-max(plane.bits for plane in table.rig.encoder.planes.named.values()) // 4)
    for row in table.rig.wiring.to_channels(plan.codes).tolist():
        yield [f"{code:0{digits}x}" for code in row]


def _input_words(table: CodeTable) -> Iterator[list[str]]:
    for inputs in (inputs_of(table.rig, plan) for plan in table.plans()):
        words = [
            inputs["index"],
            np.rint(inputs["time_s"] * 1e6),
            *(to_words(np.radians(inputs[name] % 360)) for name in _ANGLES),
            np.rint(inputs["frequency_hz"] / 1e3),
            *inputs["psi"].T,
            inputs["receive"],
        ]
        for row in np.column_stack([each.astype(np.int64) for each in words]).tolist():
            yield [f"{word & 0xFFFFFFFF:08x}" for word in row]


def _coefficients(rows: Iterable[list[str]], count: int) -> Iterator[str]:
    yield from ("memory_initialization_radix=16;", "memory_initialization_vector=")
    for number, words in enumerate(rows, 1):
        yield ", ".join(words) + (";" if number == count else ",")


def _write(path: Path, comment: str, about: Iterable[str], lines: Iterable[str]) -> None:
    with path.open("w", newline="") as file:
        file.writelines(f"{comment} {line}\n" for line in about)
        file.writelines(f"{line}\n" for line in lines)
