"""A simulated bank: codes in, through shifters, errors and the feed, to the aperture."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from firmware_proto import Ability, Commit, Description, unpack_codes
from hwsim.errors import Conditions, Dead
from hwsim.feeds import lines_before, through_feed
from hwsim.ferrite import Ideal, ShifterBank
from hwsim.layout import Codes, Values
from hwsim.measured import MeasuredModel, MeasuredShifters
from hwsim.spec import BankSpec

_READBACKS = {
    "phases": Ability.CODES | Ability.CHECK | Ability.PHASES,
    "power": Ability.CODES | Ability.CHECK,
    "codes": Ability.CODES | Ability.CHECK,
    "none": 0,
}
# Delays add up as integers of 2**-24 turn, so a long series feed loses no precision.
_UNITS_PER_DEG = 2**24 / 360
_UNITS, _ERRORS, _READBACK_NOISE, _PROBE_NOISE = range(4)


class SimulatedBank:
    """Runs on the schedule's time, so a seed and a schedule fix every result."""

    def __init__(self, spec: BankSpec) -> None:
        self.spec = spec
        self._layout = layout = spec.layout
        sim = spec.sim
        for error in sim.errors:
            error.check(layout)
        if sim.wiring is not None and sorted(sim.wiring) != list(range(spec.nx * spec.ny)):
            raise ValueError("wiring must list each channel once, counted from 0")
        self._channels = None if sim.wiring is None else np.array(sim.wiring)
        self.commits = 0
        self.on_beam: Callable[[Commit | None], None] | None = None
        self._shifters: ShifterBank
        if not isinstance(sim.shifter, MeasuredModel):
            self._shifters = sim.shifter.build(layout, self._random(_UNITS))
        elif spec.states is not None:
            self._shifters = MeasuredShifters(layout, spec.states)
        else:
            raise ValueError("measured shifters need a rig file, to name their table")
        self._errors = [
            (error, error.build(layout, self._random(_ERRORS, place)))
            for place, error in enumerate(sim.errors)
        ]
        abilities = _READBACKS[sim.readback] | Ability.SIMULATED | Ability.RAMP | Ability.WATCHDOG
        if isinstance(sim.shifter, Ideal | MeasuredModel) and not sim.shifter.switch_s:
            abilities |= Ability.MEMORYLESS
        if spec.to_probe is not None and sim.readback in ("phases", "power"):
            abilities |= Ability.POWER
        if spec.frequency_hz and not isinstance(sim.shifter, MeasuredModel):
            abilities |= Ability.TUNE
        self._detuning = 0.0
        self.tuned_hz = 0  # the frequency of readbacks, or 0 for the design's
        self._measurement, self._phases_read = 0, False
        uneven = self._shifters.lossy or any(isinstance(error, Dead) for error in sim.errors)
        if uneven and sim.readback == "phases":
            abilities |= Ability.AMPLITUDES
        self.description = Description(
            spec.nx,
            spec.ny,
            spec.bits,
            spec.feed,
            spec.sense,
            abilities,
            max_frame=sim.max_frame,
            window=sim.max_frame,
            switch_us=math.ceil(sim.shifter.switch_s * 1e6),
            name=sim.shifter.model,
        )
        self._packed = bytes(self.description.beam_size)
        self._commit: Commit | None = None
        self._now = Conditions(0.0, np.zeros(layout.shape, np.uint16))
        self._shifters.drive(self._now.codes, 1.0)

    def apply(self, packed: bytes, commit: Commit | None) -> None:
        # A dwell that is set again after a lost session adds no history.
        if commit is None or commit != self._commit or packed != self._packed:
            self._switch(packed, commit)
        self._measurement, self._phases_read = 0, False
        self.commits += commit is not None
        if self.on_beam is not None:
            self.on_beam(commit)

    def _switch(self, packed: bytes, commit: Commit | None) -> None:
        self._packed = packed
        now = Conditions(self._now.time_s if commit is None else commit.time_ns / 1e9, self.codes())
        for error, effect in self._errors:
            if error.active(now.time_s):
                effect(now)
        share = 1.0
        if commit is not None and commit.fresh:
            self._shifters.reset()
        elif commit is not None and self._commit is not None:
            gap_ns = commit.time_ns - self._commit.time_ns
            switch_ns = round(self.spec.sim.shifter.switch_s * 1e9)
            if 0 < gap_ns < switch_ns:
                share = gap_ns / switch_ns
        self._shifters.drive(now.codes, share)
        self._commit, self._now = commit, now

    def power_cycle(self) -> None:
        """The code registers clear. Only a latching ferrite keeps its phase."""
        self._packed, self._commit = bytes(self.description.beam_size), None
        self._now.codes = np.zeros_like(self._now.codes)
        self._shifters.power_cycle()

    def read(self, part: Ability) -> bytes:
        if part == Ability.CODES:
            # A readback starts with the codes, so any phases after these are measured afresh.
            self._measurement += self._phases_read
            self._phases_read = False
            return self._packed
        if part == Ability.AMPLITUDES:
            return (self.amplitudes() * 65535 + 0.5).astype("<u2").tobytes()
        if part == Ability.POWER:
            return round(self._probe_db() * 1e6).to_bytes(4, "little", signed=True)
        units = self._aperture_units()
        if noise_deg := self.spec.sim.readback_noise_deg:
            self._phases_read = True
            random = self._noise(_READBACK_NOISE, *filter(None, [self._measurement]))
            units = units + _to_units(random.normal(0, noise_deg, units.shape).astype(np.float32))
        return ((units + 128) >> 8).astype("<u2").tobytes()

    def tune(self, frequency_hz: int) -> None:
        design_hz = self.spec.frequency_hz or 0.0
        self.tuned_hz = min(frequency_hz, round(11 * design_hz))
        self._detuning = self.tuned_hz / design_hz - 1 if self.tuned_hz else 0.0

    def codes(self) -> Codes:
        """The code that the wiring brings to each shifter."""
        layout = self._layout
        codes = unpack_codes(self._packed, layout.nx * layout.ny, layout.bits)
        return (codes if self._channels is None else codes[self._channels]).reshape(layout.shape)

    def delays_deg(self) -> NDArray[np.float64]:
        """The true delay at each element of the aperture, in [0, 360)."""
        return (self._aperture_units() & 0xFFFFFF).astype(np.float64) / _UNITS_PER_DEG

    def amplitudes(self) -> Values:
        """Each element's field against its design value, with the strongest at 1."""
        loss_db = through_feed(self._shifters.excess_loss_db(), self.spec.feed)
        field: Values = np.exp((loss_db.min() - loss_db) * np.float32(math.log(10) / 20))
        return field * self._now.radiating

    def _aperture_units(self) -> NDArray[np.uint32]:
        now, layout = self._now, self._layout
        delay_deg = self._shifters.phase_deg(now.warming_c)
        if self._detuning:
            delay_deg = delay_deg * (
                1 + getattr(self.spec.sim.shifter, "dispersion", 0.0) * self._detuning
            )
        if now.gain:
            delay_deg = delay_deg + now.codes * np.float32(now.gain * layout.step_deg)
        if layout.sign < 0:
            delay_deg = -delay_deg
        for bit, size_deg in now.bit_deg:
            delay_deg = delay_deg + (now.codes >> bit & 1) * np.float32(size_deg)
        if self._errors:
            delay_deg = delay_deg + now.shifter_deg
        if self._detuning:
            line_deg = 360 * self.spec.line_wavelengths * self._detuning % 360
            delay_deg = delay_deg + line_deg * lines_before(layout.shape, self.spec.feed)
        units = through_feed(_to_units(delay_deg), self.spec.feed)
        if isinstance(now.aperture_deg, np.ndarray):
            units += _to_units(now.aperture_deg)
        return units

    def _probe_db(self) -> float:
        """Against the design's peak, with shifters of nominal loss."""
        assert self.spec.to_probe is not None
        x, y = self.spec.to_probe
        loss_db = through_feed(self._shifters.excess_loss_db(), self.spec.feed).astype(float)
        currents = np.exp(-loss_db * math.log(10) / 20 - 1j * np.radians(self.delays_deg()))
        field = abs(x @ (currents * self._now.radiating) @ y) / np.abs(x).sum() / np.abs(y).sum()
        noise_db = self._noise(_PROBE_NOISE).normal(0, self.spec.sim.probe.noise_db)
        return float(np.clip(20 * math.log10(field + 1e-15) + noise_db, -300, 300))

    def _noise(self, stream: int, *more: int) -> np.random.Generator:
        return self._random(stream, self._commit.dwell if self._commit else 0, *more)

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.spec.sim.seed, *stream])


def _to_units(delay_deg: Values) -> NDArray[np.uint32]:
    units: NDArray[np.int32] = np.rint(delay_deg * _UNITS_PER_DEG).astype(np.int32)
    return units.view(np.uint32)
