"""Shifter models. Their default magnitudes are typical values, not measurements of a part.

A model turns codes into phase magnitudes and losses, and remembers what it was driven to.
Each driver is linearised for the nominal curve at the nominal temperature, so what a model
adds to the code's own phase is the systematic error of the paper's section V.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, Protocol

import numpy as np
from pydantic import Field

from hwsim.fitted import FittedModel
from hwsim.layout import BankLayout, Codes, Values, single
from hwsim.measured import MeasuredModel
from hwsim.section import Section


class ShifterBank(Protocol):
    """Arrays have a leading axis of beams: those of the last `drive`."""

    @property
    def lossy(self) -> bool: ...

    @property
    def least_loss_db(self) -> float:
        """No `excess_loss_db` anywhere in the face is lower."""

    def reset(self) -> None:
        """Forget all history."""

    def power_cycle(self) -> None: ...

    def drive(self, codes: Codes, shares: Sequence[float]) -> None:
        """Switch to each beam in turn; a share below 1 is a switch that had too little time."""

    def phase_deg(self, warming_c: Values | float) -> Values:
        """How far each shifter turns the phase, in the sense of its codes."""

    def both_ends_deg(self, warming_c: Values | float) -> Values | float:
        """Twice the phase at mid-range, where a toroid is the same in both directions."""

    def excess_loss_db(self) -> Values:
        """Each shifter's loss less the nominal loss, which the feed makes up."""


class Ideal(Section):
    model: Literal["ideal"] = "ideal"
    switch_s: float = Field(0.0, ge=0, le=1)
    reciprocal: bool | None = None

    def build(self, layout: BankLayout, random: np.random.Generator) -> ShifterBank:
        return _IdealShifters(layout)


class _Ferrite(Section):
    span_spread: float = Field(0.005, ge=0, le=0.2)
    spans: list[Annotated[float, Field(ge=0, le=4)]] | None = None  # in place of a draw
    loss_ripple_db: float = Field(0.05, ge=0, le=3)
    loss_spread_db: float = Field(0.02, ge=0, le=3)


class Latching(_Ferrite):
    """A toroid, set by a reset pulse and then a metered pulse of flux."""

    model: Literal["latching"] = "latching"
    switch_s: float = Field(5e-6, ge=0, le=1)
    reciprocal: bool = False
    dispersion: float = Field(-0.3, ge=-20, le=20)
    saturation_deg: float = Field(600.0, ge=380, le=3600)
    hysteresis_deg: float = Field(1.0, ge=0, le=60)
    span_per_c: float = Field(-0.002, ge=-0.02, le=0.02)

    def build(self, layout: BankLayout, random: np.random.Generator) -> ShifterBank:
        return _LatchingShifters(self, layout, random)


class ReggiaSpencer(_Ferrite):
    """A rod in a held coil field (Reggia and Spencer, Proc. IRE, 1957)."""

    model: Literal["reggia-spencer"] = "reggia-spencer"
    switch_s: float = Field(2e-4, ge=0, le=1)
    reciprocal: bool = True
    dispersion: float = Field(2.0, ge=-20, le=20)
    saturation_deg: float = Field(480.0, ge=380, le=3600)
    hysteresis_deg: float = Field(10.0, ge=0, le=60)
    deg_per_c: float = Field(-1.0, ge=-10, le=10)

    def build(self, layout: BankLayout, random: np.random.Generator) -> ShifterBank:
        return _ReggiaSpencerShifters(self, layout, random)


ShifterModel = Annotated[
    Latching | ReggiaSpencer | Ideal | MeasuredModel | FittedModel, Field(discriminator="model")
]


class _IdealShifters:
    lossy, least_loss_db = False, 0.0

    def __init__(self, layout: BankLayout) -> None:
        self._layout = layout
        self._step_deg = np.float32(layout.step_deg)
        self.reset()

    def reset(self) -> None:
        self._phase_deg: Values = np.zeros((1, *self._layout.shape), np.float32)

    def power_cycle(self) -> None:
        self.reset()

    def drive(self, codes: Codes, shares: Sequence[float]) -> None:
        phase_deg = codes.astype(np.float32) * self._step_deg
        for row, share in enumerate(shares):
            if share < 1:
                before = phase_deg[row - 1] if row else self._phase_deg[-1]
                phase_deg[row] = _toward(before, phase_deg[row], share)
        self._phase_deg = phase_deg

    def phase_deg(self, warming_c: Values | float) -> Values:
        return self._phase_deg

    def both_ends_deg(self, warming_c: Values | float) -> float:
        return 360.0

    def excess_loss_db(self) -> Values:
        return np.zeros_like(self._phase_deg)


class _FerriteShifters:
    """What the two ferrites share: a spread between units, and a loss that follows the state."""

    def __init__(self, settings: _Ferrite, layout: BankLayout, random: np.random.Generator) -> None:
        self._shape = shape = (1, *layout.shape)
        spans = random.normal(1, settings.span_spread, layout.face.count)
        layout.face.check_each("spans", settings.spans)
        spans = np.array(settings.spans or spans)
        loss_db = random.normal(0, settings.loss_spread_db, layout.face.count)
        self._span, self._first_loss_db = (
            layout.own(each)[None].astype(np.float32)
            for each in (spans, loss_db - settings.loss_ripple_db / 2)
        )
        # Hysteresis can leave a phase below 0°, though by far less than half a turn.
        self.least_loss_db = float(loss_db.min()) - settings.loss_ripple_db
        self._loss_db_per_deg = single(settings.loss_ripple_db / 360)
        self._phase_deg: Values = np.zeros(shape, np.float32)
        self.lossy = bool(settings.loss_ripple_db or settings.loss_spread_db)

    def excess_loss_db(self) -> Values:
        loss_db: Values = self._first_loss_db + self._phase_deg * self._loss_db_per_deg
        return loss_db


class _LatchingShifters(_FerriteShifters):
    """phase = saturation · tanh(flux). The reset leaves a trace of the last state."""

    def __init__(self, settings: Latching, layout: BankLayout, random: np.random.Generator) -> None:
        super().__init__(settings, layout, random)
        self._settings = settings
        asked_deg = np.arange(1 << layout.bits) * layout.step_deg
        self._flux_of_code = np.arctanh(asked_deg / settings.saturation_deg).astype(np.float32)
        self._trace = single(settings.hysteresis_deg / 360 / settings.saturation_deg)
        self._middle_deg, self._saturation_deg = single(180), single(settings.saturation_deg)
        self.reset()

    def reset(self) -> None:
        # The driver is trimmed for a previous state in mid-range, so that is where runs start.
        self._phase_deg = np.full(self._shape, 180, np.float32)

    def power_cycle(self) -> None:
        """Remanence needs no power."""

    def drive(self, codes: Codes, shares: Sequence[float]) -> None:
        middle_deg, trace, saturation_deg = self._middle_deg, self._trace, self._saturation_deg
        before = self._phase_deg[-1]
        # Each row starts as its flux, and is worked into its phase where it lies.
        self._phase_deg = self._flux_of_code.take(codes)
        for row, share in enumerate(shares):
            state, left = self._phase_deg[row], before - middle_deg
            left *= trace
            state += left
            np.tanh(state, state)
            state *= saturation_deg
            if share < 1:
                state[:] = _toward(before, state, share)
            before = state

    def phase_deg(self, warming_c: Values | float) -> Values:
        phase_deg = self._phase_deg * self._span
        if isinstance(warming_c, np.ndarray) or warming_c:
            phase_deg *= 1 + self._settings.span_per_c * warming_c
        return phase_deg

    def both_ends_deg(self, warming_c: Values | float) -> Values:
        return np.asarray(
            360 * self._span * (1 + self._settings.span_per_c * warming_c), np.float32
        )


class _ReggiaSpencerShifters(_FerriteShifters):
    """Play operators (Prandtl-Ishlinskii) under a curve that is flat, steep, then saturating.

    phase = 180° + saturation / 2 · tanh(magnetisation), and the magnetisation is the mean of
    the play operators. Their radii open the major loop to `hysteresis_deg` at 180°.
    """

    _OPERATORS = 8

    def __init__(
        self, settings: ReggiaSpencer, layout: BankLayout, random: np.random.Generator
    ) -> None:
        super().__init__(settings, layout, random)
        self._settings = settings
        self._half_deg = settings.saturation_deg / 2
        asked_deg = np.arange(1 << layout.bits) * layout.step_deg
        self._field_of_code = np.arctanh((asked_deg - 180) / self._half_deg).astype(np.float32)
        widest = settings.hysteresis_deg / self._half_deg
        self._radii = np.linspace(0, widest, self._OPERATORS, dtype=np.float32)[:, None, None]
        self.reset()

    def reset(self) -> None:
        self._plays = np.full((self._OPERATORS, *self._shape[1:]), self._field_of_code[0])
        self.power_cycle()

    def power_cycle(self) -> None:
        self.drive(np.zeros(self._shape, np.uint16), [1.0])

    def drive(self, codes: Codes, shares: Sequence[float]) -> None:
        plays, fields = self._plays, self._field_of_code.take(codes)
        for row, share in enumerate(shares):
            # The first operator has no play, so it is the coil's present field.
            field = _toward(plays[0], fields[row], share)
            np.maximum(plays, field - self._radii, out=plays)
            np.minimum(plays, field + self._radii, out=plays)
            np.add.reduce(plays, 0, out=fields[row])
        self._phase_deg = np.tanh(fields / single(self._OPERATORS)) * self._half_deg + 180

    def phase_deg(self, warming_c: Values | float) -> Values:
        return self._phase_deg * self._span + self._settings.deg_per_c * warming_c

    def both_ends_deg(self, warming_c: Values | float) -> Values:
        return np.asarray(360 * self._span + 2 * self._settings.deg_per_c * warming_c, np.float32)


def _toward(start: Values, goal: Values, share: float) -> Values:
    return goal if share >= 1 else start + (goal - start) * share
