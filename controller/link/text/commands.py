"""From codes to a device's own commands, and from its answers back to codes. No I/O."""

import contextlib
import math
import re
from collections.abc import Sequence

from controller.errors import InputError
from controller.rig.rig import Rig
from controller.rig.text_settings import ANSWER_LISTS, LIST_FIELDS, TextSettings, fields_of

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

    def __init__(self, text: TextSettings, rig: Rig) -> None:
        self._text, self._path = text, rig.path
        self.bits, self.count = rig.encoder.bits, rig.shape[0] * rig.shape[1]
        turn_s = 1 / rig.settings.array.frequency_hz
        turns = {
            "phase_deg": 360.0,
            "signed_phase_deg": 360.0,
            "phase_rad": math.tau,
            "phase_scaled": 360.0 * text.phase_scale,
            "delay_ns": turn_s * 1e9,
            "delay_s": turn_s,
        }
        self._steps = {"code": 1} | {name: turn / 2**self.bits for name, turn in turns.items()}
        self._specs = fields_of(text.set or text.set_all)
        self._raw = any(spec.endswith("c") for spec in self._specs.values())
        self._channels = range(text.first_channel, text.first_channel + self.count)
        if fault := self._misfit(rig):
            raise InputError(f"{rig.path}: link.text: {fault}.")
        self.setup = [line for command in text.setup for line in self._lines(command.format())]
        self.commit = self._lines(text.commit.format()) if text.commit else []
        asked = self._channels if fields_of(text.query) else self._channels[:1]
        self.queries = [text.query.format(channel=k) for k in asked] if text.query else []

    def _misfit(self, rig: Rig) -> str | None:
        most = {"channel": self._channels[-1], "code": 2**self.bits - 1, "codes": 2**self.bits - 1}
        for name, spec in [*self._specs.items(), *fields_of(self._text.query).items()]:
            if spec.endswith("c") and most[name] > 255:
                return f"{{{name}:c}} is one byte, but reaches {most[name]} in this rig"
            if name.startswith("delay_") and rig.encoder.sense != "delay":
                return f'{{{name}}} is a delay. Set shifter.sense = "delay"'
        for name, spec in self._specs.items() if self._text.query else ():
            field = LIST_FIELDS.get(name, name)
            if field != "code" and field in self._steps and self._blurs(field, spec):
                return (
                    f"{{{name}:{spec}}} is too coarse to read {self.bits}-bit codes back. "
                    "Give it more digits, or lower shifter.bits"
                )
        return None

    def _blurs(self, field: str, spec: str) -> bool:
        step, codes = self._steps[field], 2**self.bits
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

    def setting(self, codes: Sequence[int]) -> list[str]:
        """The commands that load one beam, for codes in channel order."""
        text, specs = self._text, self._specs
        if text.set:
            names = specs.keys() - {"channel"}
            commands = (
                text.set.format(channel=k, **{n: self._value(n, code, specs[n]) for n in names})
                for k, code in zip(self._channels, codes, strict=True)
            )
            return [line for command in commands for line in self._lines(command)]
        fields: dict[str, object] = {
            name: _Joined([self._value(field, code, specs[name]) for code in codes], text.separator)
            for name, field in LIST_FIELDS.items()
            if name in specs
        }
        if "pattern" in specs:
            fields["pattern"] = int("".join(f"{code:0{self.bits}b}" for code in codes), 2)
        return self._lines((text.set_all or "").format(**fields))

    def codes_in(self, answer: re.Match[str]) -> list[int]:
        """The codes in the answer to one query. Raises ValueError if it cannot be read."""
        ((name, found),) = answer.groupdict("").items()
        return self._codes(name, found)

    def wrong_unit(self, answers: Sequence[re.Match[str]], sent: list[int]) -> str | None:
        """What to mend, if the answers give the beam that was sent only in the other unit."""
        (name,) = answers[0].groupdict()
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
        if name not in ANSWER_LISTS:
            return [self._code(name, found)]
        items = found.replace(self._text.separator or ",", " ").replace(",", " ").split()
        if len(items) != self.count:
            raise ValueError(f"it has {len(items)} values for {self.count} channels")
        return [self._code(ANSWER_LISTS[name], item) for item in items]

    def _code(self, field: str, found: str) -> int:
        if field == "code":
            spec = self._specs.get("code") or self._specs.get("codes") or ""
            code = int(found, _BASES.get(spec[-1:], 10))
            return code if 0 <= code < 1 << self.bits else NO_CODE
        if field == "phase_rad" and abs(float(found)) > _MOST_RAD:
            return NO_CODE
        steps = float(found) / self._steps[field]
        if not abs(steps) < 1e12:  # SCPI writes "not a number" as 9.91e37.
            return NO_CODE
        return round(steps) % (1 << self.bits)
