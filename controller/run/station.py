"""A bank that is held for a measurement, which sets raw beams at one frequency."""

from collections.abc import Callable, Sequence

from controller.errors import LinkError
from controller.link.readings import Readings
from controller.rig.plan import Plan
from controller.rig.rig import Rig
from controller.run.face import Face
from controller.run.history import encoded, remembered_of
from controller.run.owner import Job, Owner
from controller.steering.encoder import Codes


class Station:
    """Its `rig` is the face's at that frequency. Once it is halted, every call raises LinkError."""

    def __init__(
        self, face: Face, owner: Owner, job: Job, rig: Rig | None = None, receives: bool = False
    ) -> None:
        self._face, self._owner, self._job, self.rig = face, owner, job, rig or face.rig
        self.link, self.shifter_model = face.link.name, face.link.capabilities.simulates
        self._way = -1 if receives and face.link.receives else 1
        self._tunes = face.link.tunes and (self.rig is not face.rig or self._way < 0)
        self.reads_phases = face.reads_phases and (self._tunes or self.rig is face.rig)

    def at(self, tuning: float | None) -> "Station":
        rig = self._face.rig.at(tuning)
        return Station(self._face, self._owner, self._job, rig, (tuning or 0) < 0)

    def steered(self, rig: Rig, plan: Plan) -> Plan:
        """With the codes that a run would send to ferrites, if its beams are the next."""
        if self._face.history is None or not plan.rows:
            return plan
        with self._owner.step(self._job):
            self.check()
            plays = self._face.state(plan, 0)
        assert plays is not None
        plan = encoded(rig, plan, 0, plays.copy())
        return plan._replace(allowed_for=remembered_of(rig, plan.codes, plan.tunings, plays))

    def can_tune(self, hertz: Sequence[float]) -> bool:
        """Whether the bank's own readings can be taken at all of those frequencies."""
        own = self._face.rig
        others = sorted(
            {round(own.at(each).readback_hz) for each in hertz} - {round(own.readback_hz)}
        )
        if others:
            self._face.link.check_band([others[0], others[-1]])
        return self._face.link.tunes or not others

    def radiate(self, codes: Codes, *, time_s: float | None = None) -> Readings:
        """Codes that are known to be in range: a whole beam's, or only its shifters'.

        With no `time_s`, a simulated bank's time stands still.
        """
        if time_s is not None:
            self._face.radiated(round(time_s * 1e9))
        if len(codes) < self.rig.encoder.planes.width:
            codes = self.rig.encoder.with_rest(codes)
        tunes_hz = [self._way * round(self.rig.readback_hz)] if self._tunes else None
        return self._step(lambda: self._face.radiate_codes(codes, tunes_hz))

    def confirm(self) -> None:
        """That the bank still holds its beam. Its next reading of power is then a new one."""
        self._step(lambda: self._face.link.read(afresh=True))

    def read_power(self) -> float | None:
        return self._face.link.read_power()

    def restarts(self) -> int:
        return self._face.link.restarts()

    def check(self) -> None:
        if self._job.halted:
            raise self._stopped()

    def _step(self, work: Callable[[], Readings | None]) -> Readings:
        with self._owner.step(self._job):
            readings = None if self._job.halted else work()
        if readings is None:
            raise self._stopped()
        if not readings.holds_codes:
            raise LinkError(f"{self.link} holds other codes than were sent.")
        return readings

    def _stopped(self) -> LinkError:
        return LinkError(f"the measurement on {self.link} was stopped.")
