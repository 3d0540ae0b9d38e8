"""From codes to a device's own commands, and from its answers back to codes. No I/O."""

import contextlib
import math
import re
from collections.abc import Sequence

from controller.errors import InputError
from controller.rig.rig import Rig
from controller.rig.text_settings import (
    ANSWER_LISTS,
    LEVEL_FIELDS,
    LEVEL_LISTS,
    LIST_FIELDS,
    TextSettings,
    fields_of,
)
from firmware_proto.planes import Planes

NO_CODE = -1  # what a device holds if its answer is outside the shifter's range
_BASES = {"x": 16, "X": 16, "b": 2, "o": 8}
_MOST_RAD = 6.3  # a turn, rounded up. An answer in degrees could wrap onto the right code.
# Each name for a phase in an answer, and its name if the device answers in the other unit.
_OTHER_UNIT = {
    "phase_deg": "phase_rad",
    "signed_phase_deg": "phase_rad",
    "phase_rad": "phase_deg",
    "phases_deg": "phases_rad",
    "signed_phases_deg": "phases_rad",
    "phases_rad": "phases_deg",
}


class _Joined:
    """A list whose format spec applies to each item."""

    def __init__(self, values: Sequence[float], separator: str) -> None:
        self._values, self._separator = values, separator

    def __format__(self, spec: str) -> str:
        return self._separator.join(format(value, spec) for value in self._values)


class CommandSet:
    """Commands are text in which each character stands for one byte."""

    def __init__(self, text: TextSettings, rig: Rig, planes: Planes | None = None) -> None:
        """`planes` are those of one board, if the device is not the whole face."""
        self._text, self._path, settings = text, rig.path, rig.settings
        self._planes = planes = planes or rig.encoder.planes
        self.bits, self.count = planes.bits, planes.elements
        turn_s, line_s = 1 / settings.array.frequency_hz, settings.shifter.delay_step_s
        turn_s = line_s * 2**self.bits if line_s else turn_s
        self._in_time = bool(line_s)
        self._line_s = settings.subarrays.delay_step_s if settings.subarrays else 0.0
        self._step_db = (settings.attenuator and settings.attenuator.step_db) or None
        turns = {
            "phase_deg": 360.0,
            "signed_phase_deg": 360.0,
            "phase_rad": math.tau,
            "phase_scaled": 360.0 * text.phase_scale,
            "delay_ns": turn_s * 1e9,
            "delay_s": turn_s,
        }
        self._steps = {"code": 1} | {name: turn / 2**self.bits for name, turn in turns.items()}
        self._steps |= {"attenuator": 1, "attenuation_db": self._step_db or 1}
        self._specs = fields_of(text.set or text.set_all)
        self._raw = any(spec.endswith("c") for spec in self._specs.values())
        self._channels = range(text.first_channel, text.first_channel + self.count)
        if fault := self._missing_plane(rig) or self._misfit(rig):
            raise InputError(f"{rig.path}: link.text: {fault}.")
        self.setup = [line for command in text.setup for line in self._lines(command.format())]
        self.commit = self._lines(text.commit.format()) if text.commit else []
        asked = self._channels if fields_of(text.query) else self._channels[:1]
        self.queries = [text.query.format(channel=k) for k in asked] if text.query else []

    def _missing_plane(self, rig: Rig) -> str | None:
        text, names = self._text, self._specs.keys()
        levels = names & {*LEVEL_FIELDS, *LEVEL_LISTS}
        read = re.compile(text.answer or "").groupindex.keys() & {*LEVEL_FIELDS, *LEVEL_LISTS}
        if self._planes.attenuator_bits and not levels:
            fields = LEVEL_FIELDS if text.set else LEVEL_LISTS
            return f"sets no attenuator. Add {{{'} or {'.join(fields)}}}"
        for name in levels | read:
            if not self._planes.attenuator_bits:
                return f"has {name}, and the rig has no [attenuator] table. Add one"
            if name.endswith("_db") and self._step_db is None:
                return f"{name} needs attenuator.step_db. Use the attenuator's code"
        if bool(self._planes.delay_lines) != bool(text.set_delay):
            return "give set_delay and a [subarrays] table together, or neither"
        if rig.settings.shifter.delay_step_s and any("phase" in name for name in names):
            return "the shifters are delay lines, so send their codes, or {delay_ns}"
        if fields_of(text.set_delay).get("code", "").endswith("c") and self._planes.delay_bits > 8:
            return "{code:c} is one byte, and the delay lines have more bits"
        return None

    def _misfit(self, rig: Rig) -> str | None:
        most = {"channel": self._channels[-1], "code": 2**self.bits - 1, "codes": 2**self.bits - 1}
        most |= dict.fromkeys(("attenuator", "attenuators"), 2**self._planes.attenuator_bits - 1)
        for name, spec in [*self._specs.items(), *fields_of(self._text.query).items()]:
            if spec.endswith("c") and most[name] > 255:
                return f"{{{name}:c}} is one byte, but reaches {most[name]} in this rig"
            if name.startswith("delay_") and rig.encoder.sense != "delay":
                return f'{{{name}}} is a delay. Set shifter.sense = "delay"'
        for name, spec in self._specs.items() if self._text.query else ():
            field = LIST_FIELDS.get(name, name)
            phase = field in self._steps and field not in ("code", *LEVEL_FIELDS)
            if phase and self._blurs(field, spec):
                return (
                    f"{{{name}:{spec}}} is too coarse to read {self.bits}-bit codes back. "
                    "Give it more digits, or lower shifter.bits"
                )
        for name in {"attenuation_db", "attenuations_db"} & self._specs.keys():
            if self._blurs("attenuation_db", self._specs[name]):
                return f"{{{name}:{self._specs[name]}}} is too coarse for attenuator.step_db"
        return None

    def _blurs(self, field: str, spec: str) -> bool:
        step = self._steps[field]
        codes = 2 ** (self._planes.attenuator_bits if field in LEVEL_FIELDS else self.bits)
        with contextlib.suppress(ValueError):  # A spec may pad with something that is no digit.
            return any(
                round(float(format(self._value(field, code, spec), spec)) / step) % codes != code
                for code in range(codes)
            )
        return False

    def _value(self, field: str, code: int, spec: str) -> float:
        value = code * self._steps[field]
        if field != "signed_phase_deg":
            return value
        if value >= 180:
            return value - 360
        with contextlib.suppress(ValueError):
            if float(format(value, spec)) >= 180:  # A coarse format rounds 179.9 out of range.
                return -180.0
        return value

    def _lines(self, command: str) -> list[str]:
        """A device that replies does so to each line."""
        text = self._text
        if self._raw or (text.ok is None and not text.prompt):
            return [command]
        return re.findall(r"[\r\n]*[^\r\n]+[\r\n]*", command) or [command]

    def setting(
        self, codes: Sequence[int], levels: Sequence[int] = (), delays: Sequence[int] = ()
    ) -> list[str]:
        """The commands that load one beam: the codes of its shifters and of any attenuators, in
        channel order, and of any subarrays' lines."""
        lines = [
            line
            for place, code in enumerate(delays, self._text.first_channel)
            for line in self._lines(
                (self._text.set_delay or "").format(
                    channel=place,
                    code=code,
                    delay_s=code * self._line_s,
                    delay_ns=code * self._line_s * 1e9,
                )
            )
        ]
        return self._elements(codes, levels) + lines

    def _elements(self, codes: Sequence[int], levels: Sequence[int]) -> list[str]:
        text, specs = self._text, self._specs

        def values(name: str, field: str) -> list[float]:
            own = levels if field in LEVEL_FIELDS else codes
            return [self._value(field, code, specs[name]) for code in own]

        if text.set:
            columns = {name: values(name, name) for name in specs.keys() - {"channel"}}
            commands = (
                text.set.format(channel=channel, **{n: each[k] for n, each in columns.items()})
                for k, channel in enumerate(self._channels)
            )
            return [line for command in commands for line in self._lines(command)]
        fields: dict[str, object] = {
            name: _Joined(values(name, field), text.separator)
            for name, field in (LIST_FIELDS | LEVEL_LISTS).items()
            if name in specs
        }
        if "pattern" in specs:
            fields["pattern"] = int("".join(f"{code:0{self.bits}b}" for code in codes), 2)
        return self._lines((text.set_all or "").format(**fields))

    def codes_in(self, answer: re.Match[str]) -> list[int]:
        """The codes in the answer to one query. Raises ValueError if it cannot be read."""
        name = _phase_group(answer)
        return self._codes(name, answer[name] or "")

    def levels_in(self, answer: re.Match[str]) -> list[int]:
        """The same for the attenuators; none if the answer has no group for them."""
        groups = answer.groupdict("")
        name = next((name for name in (*LEVEL_FIELDS, *LEVEL_LISTS) if name in groups), None)
        return [] if name is None else self._codes(name, groups[name])

    def wrong_unit(self, answers: Sequence[re.Match[str]], sent: list[int]) -> str | None:
        """What to mend, if the answers give the beam that was sent only in the other unit."""
        name = _phase_group(answers[0])
        other = _OTHER_UNIT.get(name)
        if other is None or not any(sent):  # Zero is the same in both units.
            return None
        if [code for answer in answers for code in self._codes(other, answer[name])] != sent:
            return None
        return (
            f"answers in {'radians' if other.endswith('_rad') else 'degrees'}. In {self._path}, "
            f"change (?P<{name}> to (?P<{other}> in link.text.answer"
        )

    def _codes(self, name: str, found: str) -> list[int]:
        if name == "pattern":
            pattern = int(found, _BASES.get(self._specs.get(name, "x")[-1:], 10))
            if not 0 <= pattern < 1 << self.count * self.bits:
                return [NO_CODE] * self.count
            digits = f"{pattern:0{self.count * self.bits}b}"
            return [int(digits[k : k + self.bits], 2) for k in range(0, len(digits), self.bits)]
        if name not in (lists := ANSWER_LISTS | LEVEL_LISTS):
            return [self._code(name, found)]
        items = found.replace(self._text.separator or ",", " ").replace(",", " ").split()
        if len(items) != self.count:
            raise ValueError(f"it has {len(items)} values for {self.count} channels")
        return [self._code(lists[name], item) for item in items]

    def _code(self, field: str, found: str) -> int:
        count = 1 << (self._planes.attenuator_bits if field in LEVEL_FIELDS else self.bits)
        if field in ("code", "attenuator"):
            spec = self._specs.get(field) or self._specs.get(f"{field}s") or ""
            code = int(found, _BASES.get(spec[-1:], 10))
            return code if 0 <= code < count else NO_CODE
        if field == "phase_rad" and abs(float(found)) > _MOST_RAD:
            return NO_CODE
        steps = float(found) / self._steps[field]
        if not abs(steps) < 1e12:  # SCPI writes "not a number" as 9.91e37.
            return NO_CODE
        if field == "attenuation_db" or self._in_time:  # Nothing wraps.
            return round(steps) if 0 <= round(steps) < count else NO_CODE
        return round(steps) % count


def _phase_group(answer: re.Match[str]) -> str:
    return next(name for name in answer.groupdict() if name not in (*LEVEL_FIELDS, *LEVEL_LISTS))
