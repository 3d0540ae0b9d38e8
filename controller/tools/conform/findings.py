"""What a test of a device found."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from firmware_proto import Ability, Description

Ruling = Literal["passed", "broken", "not checked"]


@dataclass(frozen=True)
class Finding:
    """`detail` is the step that broke the rule, or why it was not checked."""

    rule: str
    result: Ruling
    detail: str | None = None
    expected: str | None = None
    seen: str | None = None

    def line(self) -> tuple[str, str]:
        text = f"{self.rule}: {self.detail}" if self.detail else self.rule
        if self.result == "broken":
            return "BROKEN", f"{text}: expected {self.expected}; saw {self.seen}"
        return self.result, text


@dataclass(frozen=True)
class Conformance:
    link: str
    about: Description | None
    rules: list[Finding]
    restored: bool
    notes: list[str]

    def counts(self) -> dict[str, int]:
        counts = Counter(finding.result for finding in self.rules)
        return {result: counts[result] for result in get_args(Ruling)}

    def _abilities(self) -> list[str]:
        return [each.name for each in Ability if self.about and self.about.offers(each)]

    def lines(self) -> list[tuple[str, str]]:
        lines = [finding.line() for finding in self.rules]
        if about := self.about:
            shape = f"{about.nx} × {about.ny}, {about.bits} bits, {about.feed} feed"
            lines.insert(0, ("device", f"{about.name or 'unnamed'} on {self.link}: {shape}"))
            lines.insert(1, ("abilities", " ".join(self._abilities()) or "none"))
        return [*lines, ("rules", ", ".join(f"{n} {word}" for word, n in self.counts().items()))]

    def as_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "link": self.link,
            "device": self.about and asdict(self.about) | {"abilities": self._abilities()},
            **{word.replace(" ", "_"): count for word, count in self.counts().items()},
            "restored": self.restored,
            "rules": [asdict(finding) for finding in self.rules],
        }
