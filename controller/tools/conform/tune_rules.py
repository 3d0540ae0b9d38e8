"""Rules of TUNE. A device does not say what its band is, so only absurd frequencies are outside."""

from controller.tools.conform.beams import beam, piece, put, stage, two_beams
from controller.tools.conform.clock import now_us
from controller.tools.conform.probe import Broken, Probe, Unchecked, same
from controller.tools.conform.queues import open_queue
from firmware_proto import Ability
from firmware_proto.entries import Form
from firmware_proto.messages import U64, BeamRequest, Kind, Read

_ABSURD_HZ = (1 << 64) - 1
_LIKELY_HZ = (5_800_000_000, 1_500_000_000, 24_000_000_000, 150_000_000)


def _tune(probe: Probe, frequency_hz: int) -> str:
    before = probe.committed, probe.staged
    status = probe.outcome(f"TUNE to {frequency_hz} Hz", Kind.TUNE, U64.pack(frequency_hz))
    probe.progress("after TUNE", *before)
    return status


def _untune(probe: Probe) -> None:
    same("TUNE to 0 Hz", "OK", _tune(probe, 0))


def _phases(probe: Probe) -> bytes:
    """The first of them, measured afresh after a READ of other parts."""
    beam(probe, "a READ of no parts", BeamRequest(probe.committed, read=Read(0, 0, 0)))
    first = Read(Ability.PHASES, 0, min(2 * probe.about.count, piece(probe)))
    return beam(probe, "READ", BeamRequest(probe.committed, read=first))


def tune(probe: Probe) -> None:
    probe.needs(Ability.TUNE)
    stage(probe, two_beams(probe.about)[0])
    if (status := _tune(probe, _LIKELY_HZ[0])) not in ("OK", "UNSUPPORTED"):
        raise Broken(f"TUNE to {_LIKELY_HZ[0]} Hz", "OK or UNSUPPORTED", status)
    _untune(probe)


def tune_out_of_band(probe: Probe) -> None:
    probe.needs(Ability.TUNE)
    status = _tune(probe, _ABSURD_HZ)
    _untune(probe)
    # The refusal came into the protocol with BLOCKS, so only a device with BLOCKS must know of it.
    if status != "UNSUPPORTED" and not probe.about.offers(Ability.BLOCKS):
        raise Unchecked(
            f"2^64 - 1 Hz got {status}, but a device without BLOCKS may predate the rule"
        )
    same("TUNE to 2^64 - 1 Hz", "UNSUPPORTED", status)


def tune_kept(probe: Probe) -> None:
    for ability in (Ability.TUNE, Ability.PHASES, Ability.SIMULATED):
        probe.needs(ability)
    put(probe, two_beams(probe.about)[0])
    try:
        _untune(probe)
        design = _phases(probe)
        for frequency_hz in _LIKELY_HZ:
            if _tune(probe, frequency_hz) == "OK" and (tuned := _phases(probe)) != design:
                break
        else:
            raise Unchecked("no frequency that was tried changes its phases")
        if any(_phases(probe) != tuned for _ in range(3)):
            raise Unchecked("its phases differ from one reading to the next")
        if _tune(probe, _ABSURD_HZ) == "OK":
            raise Unchecked("it refused no frequency")
        same("PHASES after a refused TUNE", tuned, _phases(probe))
    finally:
        _untune(probe)


def tune_queued(probe: Probe) -> None:
    probe.needs(Ability.HOPS)
    if not probe.about.offers(Ability.TUNE | Ability.BLOCKS):
        raise Broken("the abilities of a device with HOPS", "TUNE and BLOCKS", "not both")
    try:
        in_band = next((each for each in _LIKELY_HZ if _tune(probe, each) == "OK"), 0)
        form = Form.TUNED | Form.LABELS | Form.TIMED * probe.about.offers(Ability.TIMED)
        queue = open_queue(probe, form)
        for number, hertz in enumerate((in_band, _ABSURD_HZ, 0)):
            doing, switched = f"an entry for {hertz} Hz", hertz != _ABSURD_HZ
            queue.plan(now_us(probe) if queue.timed else 0, switched=switched, hertz=hertz)
            queue.drain(doing)
            queue.holds(f"after {doing}", number - (not switched))
    finally:
        _untune(probe)


RULES = (tune, tune_out_of_band, tune_kept, tune_queued)
