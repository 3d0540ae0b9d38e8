"""How wide a band one setting serves, with phase shifters alone and with true time delay.

Phase shifters are ideal here, and hold their phase at any frequency. Delay lines have their steps.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.excitation import Excitation
from controller.antenna.frames import arc_deg
from controller.antenna.loss import loss_db
from controller.antenna.peak import highest_peak
from controller.antenna.words import to_words
from controller.rig.rig import Rig
from controller.steering.wanted import Wanted

_HALF_POWER_DB = 10 * math.log10(2)
_NARROWEST, _WIDEST = 1e-6, 1.0  # bands, over the design frequency


class _Setting(NamedTuple):
    """In turns at the design frequency, for one target."""

    rig: Rig
    target: Floats
    fixed: Floats  # what each element has at every frequency
    growing: Floats  # and what grows in proportion to it

    def off(self, band: float) -> tuple[float, float]:
        """The squint in degrees, and the loss at the target in dB, at the band's worse edge."""
        (centre, _), *edges = (self._beam(way * band / 2) for way in (0, 1, -1))
        squints = [float(arc_deg(centre, beam)) for beam, _ in edges]
        return float(np.max(squints)), max(loss for _, loss in edges)

    def widest(self, figure: int, most: float) -> float:
        """The band in which one of `off`'s figures stays within a limit, up to the whole."""
        from scipy.optimize import brentq

        def excess(band: float) -> float:
            return float(np.nan_to_num(self.off(band)[figure], nan=180.0)) - most

        band = _NARROWEST
        if excess(band) > 0:
            return 0.0
        while excess(wider := min(4 * band, _WIDEST)) <= 0:
            if (band := wider) == _WIDEST:
                return _WIDEST
        return float(brentq(excess, band, wider, rtol=1e-5))

    def _beam(self, detuning: float) -> tuple[Floats, float]:
        aperture = self.rig.aperture.scaled(1 + detuning)
        t = aperture.t_plane(self.target)
        turns = self.fixed + self.growing * (1 + detuning) - aperture.turns(t)
        excitation = Excitation(aperture.toward(t), to_words(2 * np.pi * turns))
        peak_t = t + highest_peak(excitation).swing * aperture.t_per_swing
        at_target = math.hypot(excitation.as_aimed[0], excitation.as_aimed[6]) / excitation.in_phase
        return aperture.direction(peak_t, self.target), float(loss_db(at_target))


def squint_figures(
    rig: Rig, target: Floats, band: float, pointing_deg: float
) -> dict[str, dict[str, float]]:
    """For the rig's own feed. It has "with_delays" only if it has delay lines."""
    aperture, encoder = rig.aperture, rig.encoder
    t = aperture.t_plane(target)
    turns = aperture.turns(t)
    lines = rig.feed.totals(rig.feed.follows * float(rig.settings.feed.line_wavelengths))
    settings = {"phase_only": _Setting(rig, target, turns - lines, lines)}
    if encoder.subarrays is not None:
        held = encoder.subarrays.turns_of(encoder.subarrays.codes(turns))
        settings["with_delays"] = _Setting(rig, target, turns - held, held)
    elif encoder.line_turns is not None:
        states = encoder.codes(Wanted.of(aperture, t))[0, : aperture.count]
        held = encoder.line_turns[np.arange(aperture.count) % len(encoder.line_turns), states]
        settings["with_delays"] = _Setting(rig, target, 0 * held, held)
    figures = {}
    for name, setting in settings.items():
        values = [
            *setting.off(band),
            setting.widest(0, pointing_deg),
            setting.widest(1, _HALF_POWER_DB),
        ]
        if name == "with_delays" and not encoder.reaches(t):
            values = [math.nan] * len(values)
        keys = ("squint_deg", "loss_db", "goal_band", "half_power_band")
        figures[name] = dict(zip(keys, values, strict=True))
    return figures
