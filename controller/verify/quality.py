"""Whether a beam is usable, wherever it points: its losses and its other lobes."""

from typing import NamedTuple

import numpy as np

from controller.antenna.beam import Beam
from controller.antenna.columns import (
    Column,
    Floats,
    Singles,
    across,
    filled,
    larger,
    length,
    no,
    one_by_one,
    parts,
    picked,
    unknown,
    where,
    with_value,
)
from controller.antenna.coupling import Embedded
from controller.antenna.elements import Element
from controller.antenna.excitation import Excitation
from controller.antenna.loss import gain_loss_db, loss_db, scatter
from controller.antenna.peak import climb, field_at
from controller.antenna.sidelobes import TOPS_THE_BEAM, LobeSearch, may_matter
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.steering.nulls import in_beam, in_front

_EQUAL = 10 ** (-1 / 20)


class Quality(NamedTuple):
    """NaN marks what is not known. The last five are marks."""

    gain_loss_db: Column
    pointing_loss_db: Column
    sidelobe_db: Column
    null_db: Column
    high_lobe: Column
    image: Column
    grating_lobe: Column
    null_in_beam: Column
    null_behind: Column


def quality_of(
    rig: Rig, aim: Aim, excitation: Excitation, beam: Beam, expected: Singles | None
) -> Quality:
    """`expected` is the field that each element's code should leave, where codes differ in loss."""
    aperture, element, summit = excitation.geometry, rig.element, beam.peak.level
    lit = excitation.in_phase > 0  # An aperture that is wholly dead has no beam.
    seen = lit & no(unknown(parts(beam.direction)[2]))

    def factor_at(direction: Floats) -> Column:
        return _factor_at(excitation, element, aim, direction)

    target_field, beam_field = element.field(aim.target), element.field(beam.direction)
    at_target, at_beam = length(excitation.as_aimed[0], excitation.as_aimed[6]), summit
    if not element.pulls:  # The beam's flank may lie across a step in the element's pattern.
        beam_field = larger(beam_field, target_field)
    else:
        at_beam = factor_at(beam.direction)
        if rig.settings.steering.element_correction or isinstance(element, Embedded):
            at_target = factor_at(aim.target)
    level = at_beam * beam_field + 1e-30

    image, twin_t = seen & False, beam.t
    if rig.encoder.bits == 1:
        image, twin_t = _image(excitation, aim.t, beam)
    searched, limit_db = seen, rig.settings.verify.max_sidelobe_db
    if limit_db is None:
        left, element_field = scatter(excitation, beam.peak), level / (summit + 1e-30)
        searched = seen & may_matter(aperture, element, beam.t, left, element_field)
    sidelobe_db, high_lobe = filled(beam.t, np.nan), seen & False
    for row in one_by_one(searched):
        currents = excitation.currents[row]
        lobes = LobeSearch(aperture, element, currents, aim.t[row], aim.target[row]).lobes(
            aperture.t_plane(beam.direction[row]),
            picked(level, row),
            np.array([beam.t[row], twin_t[row]]),
            picked(summit, row),
        )
        lobe_db = 20 * np.log10(lobes.highest)
        high = lobes.stray or lobes.highest > TOPS_THE_BEAM
        sidelobe_db = with_value(sidelobe_db, row, lobe_db)
        high_lobe = with_value(high_lobe, row, high if limit_db is None else lobe_db > limit_db)
    null_db, on_beam, behind = filled(beam.t, np.nan), seen & False, seen & False
    if aim.nulls is not None:
        nulls, front = np.moveaxis(aim.nulls, -2, 0), in_front(aim.nulls)
        fields = np.stack([factor_at(each) * element.field(each) for each in nulls], axis=-1)
        shallowest = np.where(front, np.maximum(fields, 1e-15 * across(level)), 0.0).max(axis=-1)
        known = seen & front.any(axis=-1)
        null_db = where(known, 20 * np.log10(np.maximum(shallowest / level, 1e-15)), np.nan)
        on_beam = in_beam(rig.aperture, aim.t, aim.nulls).any(axis=-1)
        behind = ~front.all(axis=-1)
    attenuated = rig.encoder.attenuator is not None
    return Quality(
        where(lit, gain_loss_db(excitation, beam.peak, expected, attenuated), np.nan),
        where(seen, loss_db(at_target * target_field / level), np.nan),
        sidelobe_db,
        null_db,
        high_lobe,
        image & seen,
        aperture.grating_lobe_in_view(beam.t),
        on_beam,
        behind,
    )


def _factor_at(excitation: Excitation, element: Element, aim: Aim, direction: Floats) -> Column:
    """Eq. 1, and what any coupling makes of it."""
    aperture, currents = excitation.geometry, excitation.currents
    if not isinstance(element, Embedded):
        return field_at(aperture, currents, aim.t, direction)
    t = aperture.t_plane(direction)[..., None, :]
    return element.factors(aperture, currents, aim.t, t, direction)[0][..., 0]


def _image(excitation: Excitation, aimed: Floats, beam: Beam) -> tuple[Column, Floats]:
    """One-bit currents are real, so eq. 1 is as high at −T as at T: is that a beam, and where?"""
    geometry = excitation.geometry
    twin = climb(geometry, excitation.currents, (-beam.t - aimed) * geometry.swing_per_t)
    apart = length(*parts(geometry.nearest_replica(twin.swing - beam.peak.swing)))
    equal = twin.level >= _EQUAL * beam.peak.level
    twin_t = aimed + twin.swing * geometry.t_per_swing
    return equal & (apart > 1), np.where(across(equal), twin_t, beam.t)
