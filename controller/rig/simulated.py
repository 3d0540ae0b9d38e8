"""The simulated bank that a rig describes. Nothing else in the controller looks inside it."""

from collections.abc import Iterator

import numpy as np

from controller.antenna.frames import ground_vector, to_array
from controller.rig.boards import check_channels, check_wiring
from controller.rig.complaints import Key, Misfit
from controller.rig.rig import Rig
from controller.rig.section import optional_section
from controller.rig.settings import Settings
from hwsim.attenuators import AttenuatorSpec
from hwsim.ferrite import Ideal
from hwsim.layout import FacePlan
from hwsim.measured import MeasuredModel
from hwsim.spec import BankSpec, SimSettings, SubarraySpec


class RigFile(Settings):
    sim: SimSettings = optional_section()


def simulation_clashes(settings: RigFile) -> Iterator[tuple[Key, str]]:
    sim, lines = settings.sim, settings.shifter.delay_step_s is not None
    measured = isinstance(sim.shifter, MeasuredModel)
    if isinstance(sim.shifter, MeasuredModel) and not (sim.shifter.table or settings.shifter.table):
        yield ("sim", "shifter", "model"), "needs a table, here or under [shifter]"
    perfect = isinstance(sim.shifter, Ideal) and not sim.shifter.switch_s
    if lines and "shifter" in sim.model_fields_set and not (measured or perfect):
        yield (
            ("sim", "shifter"),
            'delay lines are no ferrites, and switch at once. Use model = "ideal" or "measured"',
        )
    for place, error in enumerate(sim.errors):
        if error.kind == "thermal" and (measured or lines):
            why = "a measured table holds one temperature" if measured else "lines feel no heat"
            yield (
                ("sim", "errors", place),
                f"{why}, so thermal would change nothing. "
                "Use a ferrite model, or a gain or drift error",
            )


def bank_spec_of(rig: Rig, sim: SimSettings) -> BankSpec:
    settings, encoder = rig.settings, rig.encoder
    check_channels("sim.wiring", sim.wiring, rig.aperture.count)
    check_wiring("sim.wiring", sim.wiring, rig.boards)
    if sim.wiring is None:
        sim = sim.model_copy(update={"wiring": settings.wiring.channels})
    if settings.shifter.delay_step_s and "shifter" not in sim.model_fields_set:
        model = MeasuredModel if rig.table else Ideal
        sim = sim.model_copy(update={"shifter": model.model_validate({})})
    states = None
    if isinstance(sim.shifter, MeasuredModel):
        how = sim.shifter.table_columns, sim.shifter.table_select
        states = (
            rig.parts.read_shifters("sim.shifter.table", *how) if sim.shifter.table else rig.table
        )
    toward = np.array([0.0, 0.0, 1.0])
    if sim.probe.direction_deg:
        toward = to_array(rig.mount, ground_vector(*sim.probe.direction_deg))
    attenuator, lines = settings.attenuator, settings.subarrays
    spec = BankSpec(
        *rig.shape,
        encoder.bits,
        rig.feed.kind,
        encoder.sense,
        sim,
        states,
        rig.fields_toward(toward),
        settings.array.frequency_hz,
        settings.feed.line_wavelengths,
        FacePlan(rig.arrangement.places, rig.arrangement.sites),
        delay_step_s=settings.shifter.delay_step_s,
        attenuator=AttenuatorSpec(attenuator.bits, attenuator.step_db, rig.parts.attenuator_table)
        if attenuator
        else None,
        subarrays=SubarraySpec(encoder.subarrays.lines, lines.delay_bits, lines.delay_step_s)
        if lines and encoder.subarrays
        else None,
    )
    for place, error in enumerate(sim.errors):
        try:
            error.check(spec.layout)
        except ValueError as fault:
            raise Misfit(f"sim.errors.{place}", str(fault)) from None
    return spec
