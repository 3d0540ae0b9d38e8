"""The C firmware's settings for a rig, as the two files that its Makefile takes in."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.errors import InputError
from controller.rig.firmware_settings import CHAIN_PIN, FREE_PINS, STEPS_DB, Word, WordField
from controller.rig.rig import Rig
from firmware_proto.planes import Plane

_KEYS = {"phase": "shifter", "attenuator": "attenuator", "delay": "delay"}
_UNO_BITS, _BAUDS = 3072, (2400, 1_000_000)
_MADE = "Written by beamsteer firmware --rig."


class Firmware(NamedTuple):
    files: dict[str, str]
    settings: dict[str, int | str]  # the Makefile's
    notes: list[str]


class _Parts(NamedTuple):
    """All those of one kind. A pin of 0 is the chain."""

    word: Word
    pins: list[int]
    addresses: list[int]


def firmware_for(rig: Rig, board: int | None) -> Firmware:
    rig, chosen = rig.alone(), rig.settings.firmware
    if (board is None) == bool(rig.boards) or (board or 0) >= max(1, len(rig.boards)):
        advice = (
            f"Give --board, from 0 to {len(rig.boards) - 1}" if rig.boards else "Remove --board"
        )
        raise InputError(f"{rig.path}: has {len(rig.boards) or 'no'} [[boards]]. {advice}.")
    part = None if board is None else rig.boards[board]
    planes, link = (part.planes, part.link) if part else (rig.encoder.planes, rig.settings.link)
    if not _BAUDS[0] <= link.baud <= _BAUDS[1] or link.framing != "8N1" or link.text:
        raise InputError(
            f"{rig.path}: the firmware speaks beamsteer's protocol, as 8N1 at {_BAUDS[0]:,} to "
            f"{_BAUDS[1]:,} baud. Correct [link], and remove any [link.text]."
        )
    nx, ny = part.shape if part else rig.shape
    settings: dict[str, int | str] = {
        **{"NX": nx, "NY": ny, "BITS": planes.bits, "ATTENUATOR_BITS": planes.attenuator_bits},
        **{"DELAY_LINES": planes.delay_lines, "DELAY_BITS": planes.delay_bits},
        **{"FEED": rig.feed.kind, "SENSE": rig.encoder.sense, "BAUD": link.baud},
        **{"SWITCH_US": chosen.switch_us, "BOARD": "" if board is None else board},
    }
    lines = [f"# {_MADE}", *(f"{key} = {value}".strip() for key, value in settings.items())]
    files, notes = {"rig.mk": "\n".join([*lines, ""])}, []
    if 8 * planes.size > _UNO_BITS:
        notes.append(
            f"A beam has {8 * planes.size:,} bits, and an Uno holds at most {_UNO_BITS:,}."
        )
    words = {name: getattr(chosen, key) for name, key in _KEYS.items() if getattr(chosen, key)}
    for name in words.keys() - planes.named.keys():
        raise InputError(f"{rig.path}: firmware.{_KEYS[name]}: the rig has no such parts.")
    if words:
        taken = {pin for word in words.values() for pin in word.pins or ()}
        if len(taken) < sum(len(set(word.pins or ())) for word in words.values()):
            raise InputError(f"{rig.path}: firmware: two kinds of part share a pin.")
        free = (pin for pin in FREE_PINS if pin not in taken)
        parts = {
            name: _parts(rig, name, plane, words.get(name), free)
            for name, plane in planes.named.items()
        }
        files["rig.h"] = "".join(_header(list(parts.values())))
        notes += [_wiring(_KEYS[name], each) for name, each in parts.items()]
    return Firmware(files, settings, notes)


def _parts(rig: Rig, name: str, plane: Plane, word: Word | None, free: Iterator[int]) -> _Parts:
    def refuse(why: str) -> InputError:
        return InputError(f"{rig.path}: firmware.{_KEYS[name]}: {why}.")

    if word is None:  # Shift registers, as with no word at all.
        padding = [WordField(of="zero", bits=-plane.bits % 8)] if plane.bits % 8 else []
        word = Word(fields=[*padding, WordField(of="code", bits=plane.bits)])
    if word.part and (word.part in STEPS_DB) != (name == "attenuator"):
        raise refuse(f"{word.part} is another kind of part")
    if (sent := word.bits_of("code")) != set(range(plane.bits)):
        raise refuse(
            f"its fields send {len(sent)} of a code's bits, and must send the rig's {plane.bits}"
        )
    levels, step_db = rig.settings.attenuator, STEPS_DB.get(word.part or "")
    if step_db and levels and not levels.table and levels.step_db != step_db:
        raise refuse(f"{word.part} needs attenuator.step_db = {step_db:g}")
    count = plane.channels
    if word.latch == "chain":
        return _Parts(word, [0] * count, [0] * count)
    # Parts that share a pin are told apart by their address, so each pin serves so many.
    each = 1 << len(word.bits_of("address"))
    if word.bits_of("address") != set(range(each.bit_length() - 1)) or each > 256:
        raise refuse("its fields must send each bit of an address, of which there are at most 8")
    addresses = word.addresses or [channel % each for channel in range(count)]
    needed = -(-count // each)
    pins = word.pins or [pin for _, pin in zip(range(needed), free, strict=False)]
    if len(pins) == needed:
        pins = [pins[channel // each] for channel in range(count)]
    elif word.pins is None:
        raise refuse(f'needs {needed} latch pins, and too few are free. Try latch = "chain"')
    if {len(pins), len(addresses)} != {count} or max(addresses) >= each:
        counts = " or ".join(map(str, dict.fromkeys([needed, count])))
        raise refuse(f"give {counts} pins" + f", and {count} addresses under {each}" * (each > 1))
    if len(set(zip(pins, addresses, strict=True))) < count:
        raise refuse("two channels have the same pin and address")
    return _Parts(word, pins, addresses)


def _header(parts: list[_Parts]) -> Iterator[str]:
    def listed(values: list[int]) -> str:
        return "{" + ", ".join(map(str, values)) + "}"

    yield f"/* {_MADE} ports/bus.h says what these are. */\n#define BANK_WORDS {{ \\\n"
    for word, _, _ in parts:
        sources = (_source(field, bit) for field in word.fields for bit in field.sent)
        yield f"    {{{word.length}, {', '.join(sources)}}}, \\\n"
    chained = sum(word.length * pins.count(0) for word, pins, _ in parts)
    yield f"}}\n#define BANK_LONGEST_WORD {max(each.word.length for each in parts)}\n"
    yield f"#define BANK_CHAIN_BITS {chained}ul\n"
    if any(pins := [pin for each in parts for pin in each.pins]):
        yield f"#define BANK_PINS {listed(pins)}\n"
        yield f"#define BANK_ADDRESSES {listed([a for each in parts for a in each.addresses])}\n"


def _source(field: WordField, bit: int) -> str:
    source = f"{field.of.upper()}({bit})" if field.of in ("code", "address") else "ZERO"
    return f"NOT({source})" if field.inverted != (field.of == "one") else source


def _wiring(key: str, parts: _Parts) -> str:
    word, pins, addresses = parts
    how = f"in the chain, latched by pin {CHAIN_PIN}"
    if any(pins):
        how = f"latched by pin {', '.join(map(str, dict.fromkeys(pins)))}"
        how += f", at the addresses {', '.join(map(str, addresses))}" * (word.latch == "addressed")
    source = f" The recipe for the {word.part} is from a third party's driver: check it on a scope."
    return f"Each {key}'s word has {word.length} bits, and they are {how}." + source * bool(
        word.part
    )
