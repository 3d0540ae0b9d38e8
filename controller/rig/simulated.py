"""The simulated bank that a rig describes. Nothing else in the controller looks inside it."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from controller.antenna.columns import Complexes
from controller.antenna.elements import Isotropic
from controller.antenna.frames import ground_angles, ground_vector, to_array, to_ground
from controller.rig.boards import check_channels, check_wiring
from controller.rig.complaints import Key, Misfit
from controller.rig.rig import Rig
from controller.rig.section import optional_section
from controller.rig.settings import Settings
from hwsim.attenuators import AttenuatorSpec
from hwsim.ferrite import Ideal
from hwsim.fitted import FittedModel
from hwsim.layout import FacePlan
from hwsim.measured import MeasuredModel
from hwsim.spec import BankSpec, SimSettings, SubarraySpec
from hwsim.turntable import Rotator, Turntable

_BACK_LOBE = 0.03  # of the field in front, for an element that is not isotropic


class RigFile(Settings):
    sim: SimSettings = optional_section()


def simulation_clashes(settings: RigFile) -> Iterator[tuple[Key, str]]:
    sim, lines = settings.sim, settings.shifter.delay_step_s is not None
    measured = isinstance(sim.shifter, MeasuredModel)
    if isinstance(sim.shifter, MeasuredModel) and not (sim.shifter.table or settings.shifter.table):
        yield ("sim", "shifter", "model"), "needs a table, here or under [shifter]"
    if isinstance(sim.shifter, FittedModel) and not (sim.shifter.file or settings.shifter.model):
        yield ("sim", "shifter", "model"), "needs a model: give file here, or model under [shifter]"
    perfect = isinstance(sim.shifter, Ideal) and not sim.shifter.switch_s
    if lines and "shifter" in sim.model_fields_set and not (measured or perfect):
        yield (
            ("sim", "shifter"),
            'delay lines have no hysteresis or switching time. Use model = "ideal" or "measured"',
        )
    for place, error in enumerate(sim.errors):
        if error.board is not None and error.board >= len(settings.boards):
            yield ("sim", "errors", place), f"there is no board {error.board}. They count from 0"
        if error.kind == "thermal" and (measured or lines):
            why = (
                "a measured table holds one temperature"
                if measured
                else "simulated delay lines do not warm up"
            )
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
    if settings.shifter.model and "shifter" not in sim.model_fields_set:
        sim = sim.model_copy(update={"shifter": FittedModel.model_validate({})})
    if settings.shifter.delay_step_s and "shifter" not in sim.model_fields_set:
        model = MeasuredModel if rig.table else Ideal
        sim = sim.model_copy(update={"shifter": model.model_validate({})})
    states = fit = None
    unsaid: dict[str, object] = {"reciprocal": settings.shifter.reciprocal}
    if isinstance(sim.shifter, FittedModel):
        fit = rig.parts.read_model("sim.shifter.file") if sim.shifter.file else rig.parts.model
        unsaid["temperature_c"] = settings.shifter.temperature_c
    unsaid = {key: value for key, value in unsaid.items() if getattr(sim.shifter, key) is None}
    sim = sim.model_copy(update={"shifter": sim.shifter.model_copy(update=unsaid)})
    if isinstance(sim.shifter, MeasuredModel):
        how = sim.shifter.table_columns, sim.shifter.table_select
        states = (
            rig.parts.read_shifters("sim.shifter.table", *how) if sim.shifter.table else rig.table
        )
    positioner = settings.bench.positioner
    stand = Turntable(sim.turntable) if positioner in (None, "sim") else Rotator(str(positioner))
    attenuator, lines = settings.attenuator, settings.subarrays
    spec = BankSpec(
        *rig.shape,
        encoder.bits,
        rig.feed.kind,
        encoder.sense,
        sim,
        states,
        partial(_to_probe, rig, sim.probe.direction_deg or settings.bench.probe_deg),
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
        stand=stand,
        fit=fit,
    )
    try:
        spec.layout.face.check_each("it", getattr(sim.shifter, "spans", None))
    except ValueError as fault:
        raise Misfit("sim.shifter.spans", str(fault)) from None
    for place, error in enumerate(sim.errors):
        try:
            error.check(spec.layout)
            if (why := spec.deaf_to(error)) and fit is not None:
                raise ValueError(why)
            if why:
                warnings.warn(f"sim.errors.{place} changes nothing: {why}.", stacklevel=1)
        except ValueError as fault:
            raise Misfit(f"sim.errors.{place}", str(fault)) from None
    return spec


def _to_probe(rig: Rig, probe_deg: list[float] | None, turn_deg: float, hertz: float) -> Complexes:
    """With no direction given, the probe is at broadside while the array is not turned."""
    az_deg, el_deg = probe_deg or ground_angles(to_ground(rig.mount, np.array([0.0, 0.0, 1.0])))
    direction = to_array(rig.mount, ground_vector(az_deg - turn_deg, el_deg))
    tuned, behind = rig.read_at(hertz), direction[2] < 0
    direction[2] = abs(direction[2])
    level = float(tuned.element.field(direction))
    if behind and not isinstance(tuned.element, Isotropic):
        level *= _BACK_LOBE
    scale = rig.aperture.count if rig.encoder.attenuator else rig.aperture.weights.sum()
    return np.asarray(tuned.fields_toward(direction) * level / scale)
