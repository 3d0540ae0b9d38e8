"""ADAR1000s in front of a simulated bank, which gives their codes its errors."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from firmware_proto import Ability, Commit
from firmware_proto.adar1000 import Side
from hwsim.bank import Radiated, SimulatedBank
from hwsim.iio.chip import RECEIVE, TRANSMIT, Attribute, Chip

_STRAGGLERS_S = 0.5  # Chips that are not latched within this time have been left out.

OnBeam = Callable[[Radiated, list[str]], None]  # with its flags


class ChipBoard:
    """Chips are latched one by one, so a beam is a **round**: a latch of each of them."""

    def __init__(self, bank: SimulatedBank, chips: Mapping[str, Sequence[int]]) -> None:
        """`chips` gives, by its label, the bank's channel on each channel of a chip, or −1."""
        self.bank, self._started_ns = bank, time.perf_counter_ns()
        self._chips = [
            (Chip(partial(self._latched, place)), own) for place, own in enumerate(chips.values())
        ]
        self._round: set[int] = set()
        self._side, self._rounds, self._latched_s = RECEIVE, 0, 0.0
        self._beam: tuple[Radiated, list[str]] | None = None
        self._shown: tuple[bytes, int] | None = None
        self.on_beam: OnBeam | None = None
        self.simulates = bank.description.name
        # Last to first, since a real board's order is no guide either.
        self.devices = {
            label: chip.attributes for label, (chip, _) in zip(chips, self._chips, strict=True)
        }
        self.devices = dict(reversed(self.devices.items()))
        if bank.description.offers(Ability.POWER):
            self.devices["probe"] = {
                "power_db": Attribute(self._power_db, None),
                "frequency_hz": Attribute(lambda: bank.tuned_hz, self._tune),
            }

    def tick(self, *, ending: bool = False) -> None:
        if self._round and (ending or time.perf_counter() - self._latched_s > _STRAGGLERS_S):
            self._end_round()

    def reset(self) -> None:
        for chip, _ in self._chips:
            chip.reset()

    def _latched(self, place: int, side: Side) -> None:
        if self._round and (place in self._round or side != self._side):
            self._end_round()
        self._round.add(place)
        self._side, self._latched_s = side, time.perf_counter()
        if self.on_beam is not None:
            flags = ["transmit"] * side.output
            if not self._show(side):  # Then the log says where the beam would be.
                flags.append("off")
                self._show(side, asked=True)
            self._beam = self.bank.radiated([self._commit()]), flags
        if len(self._round) == len(self._chips):
            self._end_round()

    def _end_round(self) -> None:
        partial_ = len(self._round) < len(self._chips)
        self._round, self._rounds = set(), self._rounds + 1
        if self.on_beam is not None and self._beam is not None:
            self.on_beam(self._beam[0], self._beam[1] + ["partial"] * partial_)

    def _show(self, side: Side, *, asked: bool = False) -> bool:
        """Put that side's beam on the bank. Gives whether anything radiates."""
        settings = np.zeros((3, self.bank.description.count))
        for chip, channels in self._chips:
            for channel, own in zip(channels, chip.settings(side, asked=asked), strict=True):
                if channel >= 0:
                    settings[:, channel] = own
        if asked and not settings[1].any():
            settings[1] = 1
        (packed,) = self.bank.description.planes.pack(settings[:2].astype(np.uint16).reshape(1, -1))
        if self._shown != (packed, self._rounds):
            self.bank.apply(packed, self._commit())
            self._shown = packed, self._rounds
        self.bank.switch_channels(settings[2])
        return bool((settings[1] * settings[2]).any())

    def _commit(self) -> Commit:
        return Commit(self._rounds & 0xFFFFFFFF, time.perf_counter_ns() - self._started_ns)

    def _power_db(self) -> float:
        self._show(TRANSMIT if any(chip.transmits for chip, _ in self._chips) else RECEIVE)
        return int.from_bytes(self.bank.read(Ability.POWER), "little", signed=True) / 1e6

    def _tune(self, text: str) -> None:
        hertz = int(text)
        self.bank.tune(hertz * (hertz != round(self.bank.spec.frequency_hz or 0)))
