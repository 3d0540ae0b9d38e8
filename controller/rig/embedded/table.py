"""A table with a row for each element and direction."""

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.columns import Block
from controller.files.headings import ANGLE, DECIBELS, ELEMENT, FREQUENCY, Role
from controller.files.source import Source
from controller.files.table import Layout, Table
from controller.rig.embedded.samples import Samples

_LAYOUT = Layout(
    "element,theta_deg,phi_deg,re,im",
    (
        ELEMENT,
        FREQUENCY,
        Role("theta", "angle from the normal", "theta|θ", ANGLE),
        Role("phi", "angle from x toward y", "phi|φ|ϕ", ANGLE),
        Role("re", "field's real part", "re|real"),
        Role("im", "field's imaginary part", "im|imag|imaginary"),
        Role("level", "field's level", "mag|magnitude|gain|level", DECIBELS, needs_unit=True),
        Role("size", "field's size", "mag|magnitude|amplitude"),
        Role("phase", "field's phase", "phase", ANGLE, needs_unit=True, phase=True),
    ),
    needs=(("element",), ("theta",), ("phi",), ("re", "size", "level"), ("im", "phase")),
)


def read_table(source: Source) -> list[Samples]:
    """In the order of the elements."""
    parts = []
    for block in Table(source, _LAYOUT).blocks():
        numbers = block.numbers("element")
        block.refuse((numbers < 0) | (numbers % 1 > 0), "element", "Count the elements from 0.")
        hertz = block.numbers("frequency") if "frequency" in block else np.zeros(len(block))
        parts.append([hertz, numbers, *map(block.numbers, ("theta", "phi")), *_field(block)])
    columns = np.concatenate(parts, axis=1)
    columns = columns[:, np.lexsort(columns[1::-1])]
    if (listed := np.unique(columns[1]))[-1] != len(listed) - 1:
        missing = np.setdiff1d(np.arange(len(listed)), listed)[0]
        raise InputError(f"{source.path}: has no element {missing}. Count the elements from 0.")
    starts = np.flatnonzero(np.diff(columns[:2]).any(axis=0)) + 1
    return [
        Samples(
            f"{source.path}, element {element[0]:.0f}",
            float(hertz[0]) or None,
            theta_deg,
            phi_deg,
            (real + 1j * imaginary)[:, None],
        )
        for hertz, element, theta_deg, phi_deg, real, imaginary in np.split(columns, starts, axis=1)
    ]


def _field(block: Block) -> tuple[Floats, Floats]:
    """Its real and imaginary parts."""
    if "re" in block and "im" in block:
        return block.numbers("re"), block.numbers("im")
    if "phase" not in block or not ("size" in block or "level" in block):
        raise InputError(f"{block.source.path}: give re and im; or mag or mag_db, and phase_deg.")
    size = block.numbers("size") if "size" in block else 10 ** (block.numbers("level") / 20)
    block.refuse(size < 0, "size", "Give a field of 0 or more, or name the column mag_db.")
    phase = np.radians(block.numbers("phase"))
    return size * np.cos(phase), size * np.sin(phase)
