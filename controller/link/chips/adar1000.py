"""The driver for ADAR1000 beamformers behind iiod. See docs/devices.md."""

import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from controller.errors import InputError, LinkError
from controller.files.claims import claimed
from controller.link.chips.iiod import Device, Iiod, Refusal
from controller.link.driver import Capabilities, Driver, Reading
from controller.link.transports.trace import Trace
from controller.rig.chip_settings import UNUSED, Adar1000Settings
from controller.steering.encoder import Codes
from firmware_proto import adar1000
from firmware_proto.addresses import host_and_port
from firmware_proto.session import SessionLost

SCHEME = "iio://"
_REGISTERS = "DEBUG direct_reg_access"
_RECEIVER = ("rx_en", "rx_vga_enable", "rx_vm_enable", "rx_lna_enable")
_REQUEST_S = 1e-3  # about, on a board's own computer


class Adar1000(Driver):
    """It sets the chips up with the first beam. It never writes bias, nor enables a transmitter."""

    checklist = "Check the board's supply and network, and that no other program is setting it."

    def __init__(self, url: str, settings: Adar1000Settings, trace: Trace | None) -> None:
        try:
            self._address = host_and_port(url.removeprefix(SCHEME).rstrip("/"), adar1000.PORT)
        except ValueError:
            raise InputError(f"link {url}: write iio://HOST or iio://HOST:PORT.") from None
        self._url, self._settings, self._side = url, settings, adar1000.SIDES[settings.mode]
        self._way = "OUTPUT" if self._side.output else "INPUT"
        self._held, self._warned, self._trace = ExitStack(), False, trace
        self._gains: Codes = np.zeros(settings.count, np.uint16)
        self.counts = Counter[str]()

    @property
    def name(self) -> str:
        return self._url

    def open(self) -> None:
        with ExitStack() as stack:
            try:
                self._iiod = Iiod(self._address, self._url, self.counts, self._trace)
            except UnicodeError:
                raise OSError("the host's name is not valid") from None
            stack.callback(self._iiod.close)
            self._claim(stack)
            devices, context = self._iiod.listing()
            self._chips = [
                (self._find(devices, label), own) for label, own in self._settings.chips.items()
            ]
            simulates = context.get("beamsteer_simulates")
            self._probe = next(
                (each for each in devices if simulates and each.label == "probe"), None
            )
            reads = all(map(self._shows_registers, (chip for chip, _ in self._chips)))
            self.capabilities = Capabilities(
                reads="codes" if reads else "none",
                beam_s=_REQUEST_S * self._settings.count * (11 if reads else 2),
                memoryless=True,
                simulates=simulates,
            )
            if not self._warned:
                self._warned = True
                for doubt in dict.fromkeys(self._doubts(reads)):
                    warnings.warn(f"{self._url}: {doubt}", stacklevel=1)
            self._ready, self._held = False, stack.pop_all()

    def close(self) -> None:
        self._held.close()

    def recover(self, trouble: Exception) -> None:
        self.counts["reboots" if isinstance(trouble, SessionLost) else "reconnects"] += 1
        super().recover(trouble)

    def stage_attenuators(self, codes: Codes) -> None:
        self._gains = codes

    def stage(self, codes: Codes) -> None:
        """The kernel's driver rounds other angles wrongly, so each is an exact step below 360°."""
        for chip, name, _, channel in self._channels():
            self._iiod.write(chip, f"{name} phase", f"{codes[channel] * adar1000.STEP_DEG:.4f}")
            try:
                self._iiod.write(chip, f"{name} hardwaregain", self._gains[channel])
            except Refusal as error:
                raise LinkError(
                    f"{error} An early kernel driver took dB there: update it."
                ) from None

    def commit(self) -> None:
        for chip, attribute, value in () if self._ready else self._set_up():
            self._iiod.write(chip, attribute, value)
        for chip, _ in self._chips:
            self._iiod.write(chip, f"{self._side.name}_load_spi", 1)
        for chip, attribute, value in () if self._ready else self._lapses():
            why = f"{chip.label} on {self._url} does not keep {attribute} at {value}"
            raise LinkError(f"{why}. {self.checklist}")
        self._ready = True

    def check(self) -> None:
        """A chip that was reset holds whatever codes it is sent, and passes no signal."""
        for chip, attribute, value in self._lapses() if self._ready else ():
            raise SessionLost(f"{chip.label} no longer has {attribute} at {value}")

    def read(self) -> Reading:
        """From the registers, since the attribute `phase` is only the kernel driver's own copy."""
        self.check()
        phases, gains = np.empty((2, self._settings.count))
        for chip, _, number, channel in self._channels():
            gain, i, q = (self._register(chip, each) for each in self._side.registers(number))
            phases[channel] = adar1000.CODE_OF.get((i, q), -1)
            gains[channel] = gain & ~adar1000.FULL_GAIN
        return Reading(codes=phases, attenuator_codes=gains)

    def tune(self, frequency_hz: float) -> None:
        if self._probe is not None:
            self._iiod.write(self._probe, "frequency_hz", round(frequency_hz))

    def read_power(self) -> float | None:
        return None if self._probe is None else self._number(self._probe, "power_db")

    def _claim(self, stack: ExitStack) -> None:
        """iiod serves all comers, so the best that can be done is to keep this computer to one."""
        host, port = self._iiod.peer
        name = f"beamsteer-iio-{host.replace(':', '-')}-{port}"
        try:
            stack.enter_context(claimed(Path(tempfile.gettempdir(), name)))
        except InputError:
            raise LinkError(f"{self._url} is in use by another controller. Stop it.") from None

    def _find(self, devices: list[Device], label: str) -> Device:
        """Never by its place in the list, which need not be that on the board."""
        found = [each for each in devices if each.label.casefold() == label.casefold()]
        if len(found) == 1 and found[0].has(f"{self._way} voltage3 phase"):
            return found[0]
        chips = [each for each in devices if each.has("rx_load_spi")]
        listed = ", ".join(each.label or f"{each.id} with no label" for each in chips) or "none"
        raise InputError(
            f"{self._url}: needs exactly one ADAR1000 labelled {label}. Its chips: {listed}. "
            "Correct link.adar1000.chips, or label them in the board's device tree."
        )

    def _shows_registers(self, chip: Device) -> bool:
        try:
            return chip.has(_REGISTERS) and self._register(chip, adar1000.MEMORIES) >= 0
        except Refusal:
            return False

    def _doubts(self, reads: bool) -> Iterator[str]:
        if not reads:
            yield "it gives no access to the chips' registers, so nothing can be read back."

        def any_is(attributes: tuple[str, ...], value: int) -> bool:
            pairs = ((chip, each) for chip, _ in self._chips for each in attributes)
            return any(chip.has(each) and self._number(chip, each) == value for chip, each in pairs)

        if self._side.output:
            if any_is(("tx_en",), 0) and any_is(("tr_source",), 0):
                yield "the transmitter is off. That, and its bias, are yours to set."
        elif any_is(("bias_current_rx", "bias_current_rx_lna"), 0):
            yield "the receiver has no bias current. Run the board's own set-up, which sets it."
        elif any_is(("tr_spi",), 1) and any_is(("tr_source",), 0):
            yield "a chip is switched to transmit, so it receives nothing. Set its tr_spi to 0."

    def _channels(self) -> Iterator[tuple[Device, str, int, int]]:
        """Each that is used: its chip, its name and its number there, and its own number."""
        for chip, channels in self._chips:
            for number, channel in enumerate(channels):
                if channel != UNUSED:
                    yield chip, f"{self._way} voltage{number}", number, channel

    def _set_up(self) -> list[tuple[Device, str, int]]:
        """Take beams from the registers and not from memory, at full gain; and receive."""
        receives = not self._side.output
        own = [
            ("beam_mem_enable", 0),
            ("sequencer_enable", 0),
            *((each, 1) for each in _RECEIVER if receives),
        ]
        steps = [(chip, *step) for chip, _ in self._chips for step in own]
        for chip, name, _, _ in self._channels():
            steps += [
                (chip, f"{name} attenuation", 1),
                *[(chip, f"{name} powerdown", 0)] * receives,
            ]
        return [step for step in steps if step[0].has(step[1])]

    def _lapses(self) -> Iterator[tuple[Device, str, int]]:
        return (step for step in self._set_up() if self._number(*step[:2]) != step[2])

    def _register(self, chip: Device, address: int) -> int:
        self._iiod.write(chip, _REGISTERS, f"0x{address:X}")
        return int(self._number(chip, _REGISTERS))

    def _number(self, device: Device, attribute: str) -> float:
        text = self._iiod.read(device, attribute)
        try:
            return int(text, 16) if text.lower().startswith("0x") else float(text)
        except ValueError:
            raise Refusal(
                f"{device.label} on {self._url} gave {text[:40]!r} for {attribute}."
            ) from None
