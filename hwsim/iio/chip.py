"""One ADAR1000: its registers and latch, and the attributes that the kernel's driver gives it."""

import cmath
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from firmware_proto import adar1000
from firmware_proto.adar1000 import CHANNELS, FULL_GAIN, MEMORIES, SIDES, SWITCHES, Side

RECEIVE, TRANSMIT = SIDES["receive"], SIDES["transmit"]
_SLOTS, _ATTENUATED = 121, 0.1
_BYPASS, _FETCH = 0x40, 0x80
# Attributes that are bits of a register: its address and their mask.
_BITS = {
    "rx_vga_enable": (RECEIVE.enables, 0x01),
    "rx_vm_enable": (RECEIVE.enables, 0x02),
    "rx_lna_enable": (RECEIVE.enables, 0x04),
    "tx_vga_enable": (TRANSMIT.enables, 0x01),
    "tx_vm_enable": (TRANSMIT.enables, 0x02),
    "tx_drv_enable": (TRANSMIT.enables, 0x04),
    "tr_spi": (SWITCHES, 0x02),
    "tr_source": (SWITCHES, 0x04),
    "rx_en": (SWITCHES, 0x20),
    "tx_en": (SWITCHES, 0x40),
    "sequencer_enable": (MEMORIES, 0x0C),
}
_INVERTED = {"beam_mem_enable": (MEMORIES, _BYPASS), "bias_mem_enable": (MEMORIES, 0x20)}
# These are kept, and change nothing.
_KEPT = (
    *("bias_ctrl", "bias_enable", "common_mem_enable", "gen_clk_cycles", "pol"),
    *(f"bias_current_{part}" for part in ("rx", "rx_lna", "tx", "tx_drv")),
    *(f"lna_bias_{part}" for part in ("off", "on", "out_enable")),
    *(f"{way}_delay_{step}" for way in ("rx_to_tx", "tx_to_rx") for step in (1, 2)),
    *(f"sw_drv_{part}" for part in ("en_pol", "en_tr", "tr_mode_sel", "tr_state")),
)
_KEPT_BY_CHANNEL = ("bias_set_load", "bias_set_save", "sequence_start", "sequence_end")
_KEPT_BY_OUTPUT = ("detector_en", "pa_bias_off", "pa_bias_on", "raw")
_FIRST = {"bias_current_rx": "22", "bias_current_rx_lna": "8", "INPUT temp0 raw": "145"}


class Attribute(NamedTuple):
    """`write` raises ValueError for a value that it does not take."""

    read: Callable[[], object] | None
    write: Callable[[str], object] | None


class Setting(NamedTuple):
    """Of one channel."""

    phase: int
    gain: int
    passes: float  # the share of its field that its switches let through


class Chip:
    """It starts as a board does: with its beam taken from an empty memory, and its channels off."""

    def __init__(self, on_latch: Callable[[Side], None]) -> None:
        self._on_latch = on_latch
        self.attributes = self._attributes()
        self.reset()

    def reset(self) -> None:
        self._registers, self._kept, self._address = Counter[int](), dict(_FIRST), 0
        self._slots, self._copies = Counter[tuple[Side, int]](), dict[tuple[Side, int], float]()
        self._latched = {side: [(0, 0, 0)] * CHANNELS for side in SIDES.values()}
        self._asked = dict(self._latched)

    @property
    def transmits(self) -> bool:
        return self._registers[SWITCHES] & 0x42 == 0x42

    def settings(self, side: Side, *, asked: bool = False) -> list[Setting]:
        """As they were latched; or as they were `asked` for, whatever is switched off."""
        enables, found = self._registers[side.enables], []
        on = self.transmits if side.output else self._registers[SWITCHES] & 0x22 == 0x20
        for channel, (gain, i, q) in enumerate((self._asked if asked else self._latched)[side]):
            wanted = 0x07 | 0x40 >> channel
            passes = asked or (on and enables & wanted == wanted and bool((i | q) & 0x1F))
            level = passes * (1.0 if gain & FULL_GAIN else _ATTENUATED)
            found.append(Setting(_code_of(i, q), gain & ~FULL_GAIN, level))
        return found

    def _store(self, address: int, value: int) -> None:
        self._registers[address] = value & 0xFF
        if address == 0 and value & 0x81 == 0x81:
            self.reset()
        for side in SIDES.values():
            if address == adar1000.LATCH and value & side.latch_bit:
                self._latch(side)
            if address == 0x39 + side.output and value & _FETCH:
                self._fetch(side, range(CHANNELS), value & ~_FETCH)

    def _latch(self, side: Side) -> None:
        held, channels = self._registers, range(CHANNELS)
        places = [side.registers(channel) for channel in channels]
        self._asked[side] = [(held[gain], held[i], held[q]) for gain, i, q in places]
        if not held[MEMORIES] & _BYPASS:
            places = [_memory(side, self._slots[side, channel], channel) for channel in channels]
        self._latched[side] = [(held[gain], held[i], held[q]) for gain, i, q in places]
        self._on_latch(side)

    def _fetch(self, side: Side, channels: range, slot: int) -> None:
        if not 0 <= slot < _SLOTS:
            raise ValueError
        for channel in channels:
            self._slots[side, channel] = slot

    def _attributes(self) -> dict[str, Attribute]:
        found = {name: self._bits(*place) for name, place in _BITS.items()}
        found |= {name: self._bits(*place, inverted=True) for name, place in _INVERTED.items()}
        found["reset"] = Attribute(None, lambda text: self.reset())
        found["DEBUG direct_reg_access"] = Attribute(
            lambda: f"0x{self._registers[self._address]:X}", self._access
        )
        kept = [*_KEPT, "INPUT temp0 raw"]
        for side in SIDES.values():
            latch = partial(self._store, adar1000.LATCH, side.latch_bit)
            found[f"{side.name}_load_spi"] = Attribute(None, partial(_on_any, latch))
            found[f"static_{side.name}_beam_pos_load"] = self._slot(side, range(CHANNELS))
            for channel in range(CHANNELS):
                name = f"{'OUTPUT' if side.output else 'INPUT'} voltage{channel}"
                found |= {f"{name} {own}": each for own, each in self._of(side, channel).items()}
                kept += [
                    f"{name} {own}" for own in _KEPT_BY_CHANNEL + _KEPT_BY_OUTPUT * side.output
                ]
        return found | {name: self._keeper(name) for name in kept}

    def _of(self, side: Side, channel: int) -> dict[str, Attribute]:
        gain, i, q = side.registers(channel)

        def set_phase(text: str) -> None:
            code, self._copies[side, channel] = _rounded(text)
            self._registers[i], self._registers[q] = adar1000.VECTORS[code]

        def set_gain(text: str) -> None:
            self._registers[gain] = self._registers[gain] & FULL_GAIN | _gain_of(text)

        def save(text: str) -> None:
            slot, full, level, phase = text.split(",")
            if not 0 <= int(slot) < _SLOTS:
                raise ValueError
            values = (
                FULL_GAIN * bool(int(full)) | _gain_of(level),
                *adar1000.VECTORS[_rounded(phase)[0]],
            )
            for address, value in zip(_memory(side, int(slot), channel), values, strict=True):
                self._registers[address] = value

        return {
            "phase": Attribute(lambda: f"{self._copies.get((side, channel), 0):.6f}", set_phase),
            "hardwaregain": Attribute(lambda: self._registers[gain] & ~FULL_GAIN, set_gain),
            "attenuation": self._bits(gain, FULL_GAIN),
            "powerdown": self._bits(side.enables, 0x40 >> channel, inverted=True),
            "beam_pos_save": Attribute(None, save),
            "beam_pos_load": self._slot(side, range(channel, channel + 1)),
        }

    def _bits(self, address: int, mask: int, *, inverted: bool = False) -> Attribute:
        def write(text: str) -> None:
            rest = self._registers[address] & ~mask
            self._registers[address] = rest | mask * (bool(int(text)) != inverted)

        return Attribute(lambda: int(bool(self._registers[address] & mask) != inverted), write)

    def _slot(self, side: Side, channels: range) -> Attribute:
        return Attribute(
            lambda: self._slots[side, channels[0]],
            lambda text: self._fetch(side, channels, int(text)),
        )

    def _keeper(self, name: str) -> Attribute:
        return Attribute(
            lambda: self._kept.get(name, 0), lambda text: self._kept.update({name: text})
        )

    def _access(self, text: str) -> None:
        """An address to read next; or an address, and a value to write there."""
        address, *values = (int(word, 0) for word in text.split())
        if not 0 <= address < 0x2000 or len(values) > 1:
            raise ValueError
        self._address = address
        for value in values:
            self._store(address, value)


def _on_any(act: Callable[[], None], text: str) -> None:
    act()


def _memory(side: Side, slot: int, channel: int) -> tuple[int, int, int]:
    first = side.first_memory + 16 * slot + 4 * channel
    return first, first + 1, first + 2


def _gain_of(text: str) -> int:
    if not 0 <= float(text) < FULL_GAIN:
        raise ValueError
    return int(float(text))


def _rounded(text: str) -> tuple[int, float]:
    """The code, and the angle that the kernel's driver then reads back, with its two mistakes.

    It adds the fraction of a negative angle the wrong way; and it reads any angle past the last
    code's back as 0.
    """
    if not math.isfinite(angle_deg := float(text)):
        raise ValueError
    fraction, whole = math.modf(angle_deg)
    steps = (whole % 360 + (abs(fraction) if whole else fraction)) / adar1000.STEP_DEG
    code = min(max(math.floor(steps + 0.5), 0), len(adar1000.VECTORS) - 1)
    return code, code * adar1000.STEP_DEG * (steps <= len(adar1000.VECTORS) - 1)


def _code_of(i: int, q: int) -> int:
    if (i, q) in adar1000.CODE_OF:
        return adar1000.CODE_OF[i, q]
    vector = complex(*((part & 0x1F) * (1 if part & 0x20 else -1) for part in (i, q)))
    steps: int = round(math.degrees(cmath.phase(vector)) / adar1000.STEP_DEG)
    return steps % len(adar1000.VECTORS)
