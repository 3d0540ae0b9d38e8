"""A simulated bank: codes in, through shifters, errors and the feed, to the aperture."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_proto import Ability, Commit, Description
from firmware_proto.description import BOARD_NUMBERS
from hwsim.attenuators import Attenuators
from hwsim.errors import Conditions, Dead, Error, Level
from hwsim.faults import Faults
from hwsim.feeds import lines_before, through_feed
from hwsim.ferrite import Ideal, ShifterBank
from hwsim.fitted import FittedModel, FittedShifters
from hwsim.layout import Codes, Values, single
from hwsim.measured import MeasuredModel, MeasuredShifters, PerfectLines, Spectrum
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
_ALWAYS = Ability.SIMULATED | Ability.WATCHDOG | Ability.BLOCKS | Ability.TIMED
_BAND = 10  # It can be read within this factor of its design frequency.
_TO_UNITS, _TO_NEPERS = single(_UNITS_PER_DEG), single(math.log(10) / 20)
_FULL_SCALE, _HALF = single(65535), single(0.5)
_HALF_STEP, _STEP_BITS = np.array(128, np.uint32), np.array(8, np.uint32)


class Radiated(NamedTuple):
    """Beams in the order of their switching. Arrays are beams × nx × ny."""

    commits: Sequence[Commit | None]  # None for the watchdog's safe beam
    codes: Codes  # that the wiring brings to each shifter
    delays_deg: NDArray[np.float64]  # at each element of the aperture, in [0, 360)
    amplitudes: Values  # against what the feed gives each element, with the strongest at 1
    strongest: Values  # beams × 1 × 1: its field, on a scale that a face's boards share
    packed: Sequence[bytes]  # as they came on the wire


class SimulatedBank:
    """Runs on the schedule's time, so a seed and a schedule fix every result.

    It steps a block of beams at once, with the results that they would have one at a time.
    """

    def __init__(self, spec: BankSpec) -> None:
        self.spec = spec
        self._layout = layout = spec.layout
        sim = spec.sim
        self._faults = Faults(sim.errors, layout, spec.place, partial(self._random, _ERRORS))
        if sim.wiring is not None and sorted(sim.wiring) != list(range(spec.nx * spec.ny)):
            raise ValueError("wiring must list each channel once, counted from 0")
        self._channels = None if sim.wiring is None else np.array(sim.wiring)
        self.commits = 0
        self.changes = 0  # to what it radiates, from any cause
        self.shares = [1.0]  # of its switch, that each of the last beams had the time for
        self._let_through: Values | float = 1.0
        self.last_commit = math.inf  # A block ends at this count, for a reboot to fall there.
        self.on_beams: Callable[[Radiated], None] | None = None
        self.on_event: Callable[[float, str], object] | None = None
        self._shifters, table = self._built_shifters()
        self._attenuators = spec.attenuator and Attenuators(
            layout, spec.attenuator, spec.frequency_hz or 0.0
        )
        self._switch_ns = round(sim.shifter.switch_s * 1e9)
        self._detuning = 0.0
        self.tuned_hz = 0  # the frequency of readbacks, negative to receive; or 0 for the design's
        self._measurement, self._phases_read, self._powers_read = 0, False, 0
        self.description = self._described(table)
        self._commit: Commit | None = None
        self._untold: Sequence[Commit | None] = ()
        self._now = Conditions(0.0)
        self._packed: Sequence[bytes]
        self._zero()
        self._shifters.drive(self._codes, [1.0])

    def _built_shifters(self) -> tuple[ShifterBank, Spectrum | None]:
        """And the table that they follow, if any."""
        spec, model = self.spec, self.spec.sim.shifter
        table = spec.states
        if isinstance(model, FittedModel):
            if spec.fit is None or spec.frequency_hz is None:
                raise ValueError("fitted shifters need a rig file, to name their model")
            random = self._random(_UNITS)
            return FittedShifters(model, spec.fit, self._layout, random, spec.frequency_hz), None
        if not isinstance(model, MeasuredModel):
            if spec.delay_step_s is None:
                return model.build(self._layout, self._random(_UNITS)), None
            table = PerfectLines(spec.delay_step_s, spec.bits)
        if table is None or spec.frequency_hz is None:
            raise ValueError("measured shifters need a rig file, to name their table")
        return MeasuredShifters(self._layout, table, spec.frequency_hz), table

    def _described(self, table: Spectrum | None) -> Description:
        spec, sim, subarrays = self.spec, self.spec.sim, self.spec.subarrays
        abilities = _READBACKS[sim.readback] | _ALWAYS
        if not (spec.attenuator or subarrays):
            abilities |= Ability.RAMP
        if isinstance(sim.shifter, Ideal | MeasuredModel) and not sim.shifter.switch_s:
            abilities |= Ability.MEMORYLESS
        if spec.to_probe is not None and sim.readback in ("phases", "power"):
            abilities |= Ability.POWER
        if spec.frequency_hz and (table is None or table.has_band):
            abilities |= Ability.TUNE | Ability.HOPS | Ability.RECEIVE
        uneven = spec.injectable or any(isinstance(error, Dead | Level) for error in sim.errors)
        if (uneven or self._shifters.lossy or spec.attenuator) and sim.readback == "phases":
            abilities |= Ability.AMPLITUDES
        return Description(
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
            attenuator_bits=self._layout.attenuator_bits,
            delay_lines=int(subarrays.lines.max()) + 1 if subarrays else 0,
            delay_bits=subarrays.bits if subarrays else 0,
            shared_scale=spec.members is not None,
            board=None if spec.place is None else spec.place % BOARD_NUMBERS,
        )

    def apply(self, packed: bytes, commit: Commit | None) -> None:
        self._apply([packed], [commit])

    def apply_block(self, beams: Sequence[bytes], commits: Sequence[Commit]) -> int:
        """A block is cut before the start of a run, and where an error starts or stops."""
        count = int(min(len(beams), self.last_commit - self.commits))
        count = next((k for k in range(1, count) if commits[k].fresh), count)
        if self._faults and count > 1:
            count = self._faults.steady([commit.time_ns / 1e9 for commit in commits[:count]])
        return self._apply(beams[:count], commits[:count]) if count > 0 else 0

    def _apply(self, beams: Sequence[bytes], commits: Sequence[Commit | None]) -> int:
        self.tell()
        first = commits[0]
        if first is not None and first == self._commit and beams[0] == self._packed[-1]:
            commits = commits[:1]  # A dwell that is set again after a lost session adds no history.
        else:
            self._switch(beams, commits)
        self._measurement, self._phases_read, self._powers_read = 0, False, 0
        self.commits += len(commits) * (first is not None)
        self._untold = commits
        return len(commits)

    def tell(self) -> None:
        """Give the last beams to `on_beams`. That waits for this, so as not to hold them up."""
        commits, self._untold = self._untold, ()
        if commits and self.on_beams is not None:
            self.on_beams(self.radiated(commits))

    def _switch(self, beams: Sequence[bytes], commits: Sequence[Commit | None]) -> None:
        self._packed, self._dwells = beams, [commit.dwell if commit else 0 for commit in commits]
        times_s = [commit.time_ns / 1e9 if commit else self._now.time_s for commit in commits]
        fresh = commits[0] is not None and commits[0].fresh
        self._now = now = self._faults.conditions(times_s, fresh=fresh)
        self._load()
        for mask, code in now.stuck:
            self._codes[:, mask] = code
        shares, before = [1.0] * len(beams), self._commit
        if fresh:
            self._shifters.reset()
            before = None
        for row, commit in enumerate(commits):
            if commit and before and 0 < commit.time_ns - before.time_ns < self._switch_ns:
                shares[row] = (commit.time_ns - before.time_ns) / self._switch_ns
            before = commit
        self._shifters.drive(self._codes, shares)
        self._commit, self.shares = before, shares

    def inject(self, error: Error, number: int) -> None:
        """It acts at once, though a stuck shifter moves only with the next beam."""
        if why := self.spec.deaf_to(error):
            raise ValueError(why)
        self.tell()
        self._faults.inject(error, number, self._now.time_s)
        self._feel_faults()

    def remove(self, error: Error) -> None:
        self.tell()
        self._faults.remove(error)
        self._feel_faults()

    def _feel_faults(self) -> None:
        self._now = self._faults.conditions([self._now.time_s])
        self._attenuate()

    def mark(self, words: str) -> str:
        """Tell `on_event` of something that was done to the bank. Gives when that was."""
        self.tell()
        if self.on_event is not None:
            self.on_event(self._now.time_s, words)
        return f"after {self.commits:,} beam{'s' * (self.commits != 1)}"

    def _wired(self) -> dict[str, Codes]:
        """Each plane of the last beams, with its codes at the elements that they reach."""
        planes = self.description.planes
        codes = planes.split(planes.unpack(self._packed))
        for name, each in codes.items():
            if name == "delay":
                assert self.spec.subarrays is not None
                each = each.take(self.spec.subarrays.lines, axis=1)
            elif self._channels is not None:
                each = each.take(self._channels, axis=1)
            codes[name] = each.reshape(-1, *self._layout.shape)
        return codes

    def _load(self) -> None:
        codes = self._wired()
        self._codes, self._line_codes = codes["phase"], codes.get("delay")
        self._levels = codes.get("attenuator")
        self._attenuate()

    def _attenuate(self) -> None:
        self.changes += 1
        self._attenuated = None
        if self._attenuators is not None and self._levels is not None:
            self._attenuated = self._attenuators.drive(self._levels, self._now)

    def _zero(self) -> None:
        self._packed, self._dwells = [bytes(self.description.beam_size)], [0]
        self._commit = None
        self._load()

    def switch_channels(self, shares: NDArray[np.float64]) -> None:
        """The share of its field that a chip's own switches let through, for each channel."""
        shares = shares if self._channels is None else shares[self._channels]
        self.changes += 1
        self._let_through = shares.reshape(self._layout.shape).astype(np.float32)

    def power_cycle(self) -> None:
        """The code registers clear. Only a latching ferrite keeps its phase."""
        self.tell()
        self._zero()
        self._shifters.power_cycle()

    def read(self, part: Ability) -> bytes:
        return bytes(self.read_block(part, (-1,))[0])

    def read_block(self, part: Ability, rows: Sequence[int]) -> Sequence[Any]:
        if part == Ability.CODES:
            # A readback starts with the codes, so any phases after these are measured afresh.
            self._measurement += self._phases_read
            self._phases_read = False
            return [self._packed[row] for row in rows]
        if part == Ability.POWER:
            return [
                round(db * 1e6).to_bytes(4, "little", signed=True) for db in self._probe_db(rows)
            ]
        if part == Ability.AMPLITUDES:
            levels = self._amplitudes()
            levels *= _FULL_SCALE
            levels += _HALF
            words = levels.astype("<u2")
        else:
            words = self._measured_phases(rows)
        every, size = words.data.cast("B"), 2 * self.description.count
        return [every[row * size : (row + 1) * size or None] for row in rows]

    def _measured_phases(self, rows: Sequence[int]) -> NDArray[np.uint16]:
        units = self._aperture_units()
        if noise_deg := self.spec.sim.readback_noise_deg:
            self._phases_read = rows[-1] == -1
            for row in rows:
                again = filter(None, [self._measurement])
                random = self._random(_READBACK_NOISE, self._dwells[row], *again)
                noise = random.normal(0, noise_deg, self._layout.shape)
                units[row] += _to_units(noise.astype(np.float32))
        units += _HALF_STEP
        units >>= _STEP_BITS
        return units.astype("<u2")

    def tune(self, frequency_hz: int) -> None:
        design_hz = self.spec.frequency_hz or 0.0
        hertz = abs(frequency_hz) or design_hz
        if not design_hz / _BAND <= hertz <= design_hz * _BAND:
            raise ValueError("the frequency is out of band")
        if frequency_hz == self.tuned_hz:
            return
        self.tell()
        self.tuned_hz, self._detuning = frequency_hz, hertz / design_hz - 1
        self.changes += 1
        if isinstance(self._shifters, MeasuredShifters | FittedShifters):
            self._shifters.tune(hertz)
        if self._attenuators is not None:
            self._attenuators.tune(hertz)
            self._attenuate()

    def radiated(self, commits: Sequence[Commit | None] = (None,)) -> Radiated:
        """What is really on the aperture, for the last beams, which had these commits."""
        last = slice(-len(commits), None)
        delays_deg = (self._aperture_units()[last] & 0xFFFFFF) / _UNITS_PER_DEG
        levels = self._amplitudes()[last] * self._let_through
        strongest = np.maximum(levels.max(axis=(1, 2), keepdims=True), 1e-30)
        codes = self._wired()["phase"][last]
        return Radiated(
            commits, codes, delays_deg, levels / strongest, strongest, self._packed[last]
        )

    def holding(self) -> Radiated:
        """The beam that is set."""
        return self.radiated([self._commit])

    def _losses_db(self) -> Values:
        loss_db = through_feed(self._shifters.excess_loss_db(), self.spec.feed)
        return loss_db + self._attenuated[1] if self._attenuated else loss_db

    def _amplitudes(self) -> Values:
        """Their scale is fixed, and so is that of every board, but where a chain adds losses up."""
        loss_db, least_db = self._losses_db(), single(self._shifters.least_loss_db)
        if self.spec.feed != "parallel":
            least_db = np.minimum.reduce(loss_db, (1, 2), keepdims=True)
        field: Values = least_db - loss_db
        field *= _TO_NEPERS
        np.exp(field, field)
        if isinstance(self._now.radiating, np.ndarray):
            field *= self._now.radiating
        return field

    def _aperture_units(self) -> NDArray[np.uint32]:
        now, layout = self._now, self._layout
        delay_deg, codes = self._shifters.phase_deg(now.warming_c), self._codes
        if self.tuned_hz < 0 and self.spec.sim.shifter.reciprocal is False:
            # The wave sees the opposite remanence, as if each code counted from the other end.
            delay_deg = self._shifters.both_ends_deg(now.warming_c) - delay_deg
            codes = np.uint16((1 << layout.bits) - 1) - codes
        if self._detuning:
            delay_deg = delay_deg * (
                1 + getattr(self.spec.sim.shifter, "dispersion", 0.0) * self._detuning
            )
        if now.gain:
            step_s = self.spec.delay_step_s
            step_deg = layout.step_deg if step_s is None else 360 * self._turns(step_s)
            delay_deg = delay_deg + codes * np.float32(now.gain * step_deg)
        if (layout.sign < 0) != now.backward:
            delay_deg = -delay_deg
        for bit, size_deg in now.bit_deg:
            delay_deg = delay_deg + (codes >> bit & 1) * np.float32(size_deg)
        if self._faults:
            delay_deg = delay_deg + now.shifter_deg
        if self._detuning:
            line_deg = 360 * self.spec.line_wavelengths * self._detuning % 360
            delay_deg = delay_deg + line_deg * lines_before(layout.shape, self.spec.feed)
        units = through_feed(_to_units(delay_deg), self.spec.feed)
        if isinstance(now.aperture_deg, np.ndarray):
            units += _to_units(now.aperture_deg)
        if self._attenuated:
            units += _to_units(self._attenuated[0])
        if self.spec.subarrays is not None and self._line_codes is not None:
            turns = self._line_codes * self._turns(self.spec.subarrays.step_s) % 1
            units += _to_units((360 * turns).astype(np.float32))
        return units

    def _turns(self, delay_s: float) -> float:
        return delay_s * (abs(self.tuned_hz) or self.spec.frequency_hz or 0.0)

    def _probe_db(self, rows: Sequence[int]) -> list[float]:
        """Against the design's peak, with shifters of nominal loss."""
        spec, probe, losses_db = self.spec, self.spec.sim.probe, self._losses_db().astype(float)
        assert spec.to_probe is not None
        turn_deg = spec.stand.angle_deg() if spec.stand else 0.0
        to_probe = spec.to_probe(
            np.nan_to_num(turn_deg), abs(self.tuned_hz) or spec.frequency_hz or 0
        )
        delays = np.radians((self._aperture_units() & 0xFFFFFF) / _UNITS_PER_DEG)
        levels_db, again = [], [self._powers_read] * bool(self._powers_read)
        for row in rows:
            currents = np.exp(-losses_db[row] * math.log(10) / 20 - 1j * delays[row])
            field = (currents * self._now.radiating * self._let_through).ravel() @ to_probe
            field *= not math.isnan(turn_deg)  # An array that is nowhere is not heard.
            random = self._random(_PROBE_NOISE, self._dwells[row], *again)
            noise_db = random.normal(0, probe.noise_db)
            if probe.floor_db is not None:
                field += complex(*random.normal(0, 10 ** (probe.floor_db / 20) / 2**0.5, 2))
            levels_db.append(min(max(20 * math.log10(abs(field) + 1e-15) + noise_db, -300), 300))
        self._powers_read += 1
        return levels_db

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.spec.sim.seed, *stream])


def _to_units(delay_deg: Values) -> NDArray[np.uint32]:
    units: NDArray[np.int32] = np.rint(delay_deg * _TO_UNITS).astype(np.int32)
    return units.view(np.uint32)
