"""What a rig says of its shifters, attenuators and delay lines, as an encoder for any frequency."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from controller.antenna.coupling import Embedded
from controller.antenna.feed import Feed
from controller.antenna.geometry import Geometry
from controller.antenna.words import to_words
from controller.rig.arrangement import Arrangement
from controller.rig.calibration.blend import Calibration
from controller.rig.calibration.file import made_for, read_calibration
from controller.rig.calibration.point import Point, attenuator_of, response_of, uncalibrated
from controller.rig.complaints import Misfit
from controller.rig.ferrite_file import FerriteModel, read_model
from controller.rig.files import source_of
from controller.rig.origin import Origin
from controller.rig.settings import Settings
from controller.rig.shifter_table import read_attenuator_table, read_shifter_table
from controller.rig.state_table import StateTable, fields_of
from controller.steering.attenuator import Attenuator
from controller.steering.delay_lines import Subarrays
from controller.steering.encoder import Encoder
from controller.steering.ferrite import Ferrite
from controller.steering.response import Response

# In turns of the design frequency. Outside these, a delay's unit is surely wrong.
_FINEST_STEP, _COARSEST_STEP = 1e-6, 10.0
_HOW_WARM = (
    "is for {:g} to {:g} °C. Say how warm the shifters are, with --temperature or "
    "shifter.temperature_c"
)
_MOST_FITTED = 64  # frequencies at which a ferrite is kept worked out


class Parts:
    def __init__(self, settings: Settings, origin: Origin, arrangement: Arrangement) -> None:
        self._settings, self._origin, self._arrangement = settings, origin, arrangement
        self.design_hz, shifter = settings.array.frequency_hz, settings.shifter
        self.feed = Feed(settings.feed.kind, arrangement.shape)
        self.files: list[Path] = []
        self.notes: list[str] = []
        self._check_delays()
        self.table = self.attenuator_table = self._subarrays = None
        if shifter.table:
            self.table = self.read_shifters(
                "shifter.table", shifter.table_columns, shifter.table_select
            )
        self.model = self.read_model("shifter.model") if shifter.model else None
        self._fitted: dict[float, tuple[Ferrite, Response]] = {}
        self._unfitted = False  # whether the model has been used outside its range
        if self.model and self.model.delay_deg_per_c and shifter.temperature_c is None:
            raise Misfit("shifter.model", _HOW_WARM.format(*self.model.temperature_range_c or ()))
        if self.model and (way := self.model.sense) != shifter.sense:
            raise Misfit(
                "shifter.model",
                f'its codes {way} the phase, and shifter.sense is "{shifter.sense}". Correct that '
                "key, or else the sweep's sign, which would mirror every beam: S21's phase falls "
                "as the delay grows",
            )
        if (attenuator := settings.attenuator) and attenuator.table:
            key = "attenuator.table"
            source = source_of(
                origin.file(key), key, attenuator.table_columns, attenuator.table_select
            )
            size, linear = (arrangement.count, attenuator.bits), attenuator.law == "linear"
            self.attenuator_table = self._noted(
                read_attenuator_table(source, self.design_hz, *size, linear=linear)
            )
        if lines := settings.subarrays:
            step_turns = lines.delay_step_s * self.design_hz
            self._subarrays = Subarrays(
                arrangement.subarrays(lines.size), lines.delay_bits, step_turns
            )
        self.calibration: Calibration | None = None
        if shifter.calibration:
            self.files.append(path := origin.file("shifter.calibration"))
            self.calibration = self.read_calibration(path)
            if (
                len(known_c := self.calibration.temperatures_c) > 1
                and shifter.temperature_c is None
            ):
                raise Misfit("shifter.calibration", _HOW_WARM.format(known_c[0], known_c[-1]))
        self._outside = False  # whether it has been used outside its range

    def read_calibration(self, path: Path) -> Calibration:
        levels = self.attenuator(self.design_hz)
        sizes = self.uncalibrated(self.design_hz).states, levels.states if levels else 0
        return read_calibration(path, self.made_for(), self._arrangement.count, *sizes)

    def read_model(self, key: str) -> FerriteModel:
        self.files.append(path := self._origin.file(key))
        return read_model(path, self._settings.shifter.bits)

    def read_shifters(self, key: str, columns: str | None, select: str | None) -> StateTable:
        shifter, source = (
            self._settings.shifter,
            source_of(self._origin.file(key), key, columns, select),
        )
        size = self._arrangement.count, shifter.bits
        return self._noted(read_shifter_table(source, self.design_hz, *size, shifter.delay_step_s))

    def made_for(self) -> dict[str, Any]:
        table = None if self.model else self._tabled(self.design_hz)
        keys = made_for(self._settings, self._arrangement, table, self.attenuator(self.design_hz))
        return keys | ({"shifter.model": self.model.digest()} if self.model else {})

    def uncalibrated(self, frequency_hz: float) -> Response:
        """Each phase code's delay."""
        return uncalibrated(self._settings, self._tabled(frequency_hz))

    def attenuator(self, frequency_hz: float) -> Attenuator | None:
        """As it is before any calibration."""
        settings, count = self._settings.attenuator, self._arrangement.count
        if settings is None:
            return None
        if self.attenuator_table is None:
            return Attenuator.stepped(count, settings.bits, settings.step_db)
        delay_deg, loss_db = self.attenuator_table.at(frequency_hz)
        delays = to_words(np.radians(delay_deg)) if np.ptp(delay_deg) else None
        linear = settings.law == "linear"
        return Attenuator(count, settings.bits, fields_of(loss_db), delays, linear=linear)

    def encoder(
        self,
        geometry: Geometry,
        frequency_hz: float,
        patterns: Embedded | None,
        calibration: Calibration | None,
    ) -> Encoder:
        """`geometry` is the array at that frequency."""
        settings, ratio = self._settings, frequency_hz / self.design_hz
        response, attenuator = self._tabled(frequency_hz), self.attenuator(frequency_hz)
        if calibration is not None:
            point = self._point(calibration, frequency_hz)
            response = response_of(point, settings, response, geometry.count)
            attenuator = attenuator and attenuator_of(point, attenuator)
        feed_delays = None
        if self.feed.chained and ratio != 1:
            feed_delays = self.feed.line_delays(settings.feed.line_wavelengths * (ratio - 1))
        return Encoder(
            geometry,
            settings.shifter.bits,
            self.feed,
            settings.shifter.sense,
            settings.steering.rounding,
            response,
            self._line_turns(frequency_hz),
            attenuator,
            self._subarrays and self._subarrays.scaled(ratio),
            feed_delays,
            patterns,
            self._ferrite(self.model, frequency_hz)[0] if self.model else None,
        )

    def _ferrite(self, model: FerriteModel, frequency_hz: float) -> tuple[Ferrite, Response]:
        shifter = self._settings.shifter
        if not self._unfitted and (gap := model.lacks(frequency_hz, shifter.temperature_c)):
            self._unfitted = True
            warnings.warn(f"shifter.model {gap}, so it may be far off there.", stacklevel=1)
        key = frequency_hz * bool(model.delay_deg_per_ghz)
        if key not in self._fitted:
            if len(self._fitted) >= _MOST_FITTED:
                self._fitted.clear()
            ferrite = model.at(shifter.bits, frequency_hz, shifter.temperature_c)
            self._fitted[key] = ferrite, model.response(ferrite)
        return self._fitted[key]

    def _point(self, calibration: Calibration, frequency_hz: float) -> Point:
        conditions = frequency_hz, self._settings.shifter.temperature_c
        if not self._outside and (gap := calibration.lacks(*conditions)):
            self._outside = True
            warnings.warn(f"the calibration {gap}. Its nearest point stands in.", stacklevel=1)
        return calibration.at(*conditions, self.feed)

    def _tabled(self, frequency_hz: float) -> Response | None:
        if self.table is not None:
            return self.table.response(frequency_hz)
        if self.model is not None:
            return self._ferrite(self.model, frequency_hz)[1]
        turns = self._line_turns(frequency_hz)
        return None if turns is None else Response(to_words(2 * np.pi * turns))

    def _line_turns(self, frequency_hz: float) -> Any:
        shifter = self._settings.shifter
        if shifter.delay_step_s is None:
            return None
        if self.table is not None:
            return self.table.at(frequency_hz)[0] / 360
        return np.arange(1 << shifter.bits)[None] * shifter.delay_step_s * frequency_hz

    def _noted(self, table: StateTable) -> StateTable:
        self.files += table.files
        self.notes += table.notes
        return table

    def _check_delays(self) -> None:
        settings, shifter, subarrays = (
            self._settings,
            self._settings.shifter,
            self._settings.subarrays,
        )
        # No line in front of a subarray has a use for a step that is longer than the array.
        span = float(np.linalg.norm(self._arrangement.span_wavelengths))
        steps = {
            "shifter": (shifter.delay_step_s, _COARSEST_STEP),
            "subarrays": (subarrays and subarrays.delay_step_s, max(_COARSEST_STEP, span)),
        }
        for table, (step_s, coarsest) in steps.items():
            if not isinstance(step_s, float):
                continue
            if not _FINEST_STEP <= (turns := step_s * self.design_hz) <= coarsest:
                advice = (
                    f"is {turns:.3g} periods of array.frequency_hz. Give seconds, as in 435e-12"
                )
                raise Misfit(f"{table}.delay_step_s", advice)
            if settings.feed.kind != "parallel":
                advice = (
                    "a chain would need negative delays for half of the sky. Use a parallel feed"
                )
                if table == "subarrays":
                    advice = "a chain runs through all of a row's groups. Use a parallel feed"
                raise Misfit(f"{table}.delay_step_s", advice)
        if shifter.delay_step_s and subarrays:
            raise Misfit("subarrays", "the shifters are delay lines already. Remove one of the two")
        if shifter.delay_step_s and shifter.sense != "delay":
            raise Misfit("shifter.sense", 'a delay line can only delay. Set it to "delay"')
