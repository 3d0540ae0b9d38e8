"""Which parts of a readback to ask for, and what they say."""

import zlib

import numpy as np

from controller.link.readings import NOTHING, Reading
from firmware_proto import Ability, Description


def parts_to_read(about: Description) -> int:
    """All the evidence on offer. The CRC of the held codes stands in for the codes."""
    parts = about.abilities & Ability.CHECK or about.abilities & Ability.CODES
    if about.offers(Ability.PHASES):
        parts |= about.abilities & (Ability.PHASES | Ability.AMPLITUDES)
    return parts


def reading_of(about: Description, parts: int, readback: bytes, sent: bytes | None) -> Reading:
    if not parts:
        return NOTHING
    start = 4 if parts & Ability.CHECK else about.beam_size if parts & Ability.CODES else 0
    holds_codes = True
    if sent is not None and start:
        expected = zlib.crc32(sent).to_bytes(4, "little") if parts & Ability.CHECK else sent
        holds_codes = readback[:start] == expected
    if not parts & Ability.PHASES:
        return Reading("codes", holds_codes)
    values = np.frombuffer(readback, "<u2", offset=start)
    return Reading(
        "simulated" if about.abilities & Ability.SIMULATED else "measured",
        holds_codes,
        values[: about.count],
        values[about.count :] if parts & Ability.AMPLITUDES else None,
    )
