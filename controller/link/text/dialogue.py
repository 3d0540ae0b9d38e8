"""One command and its reply at a time, with a device that numbers neither."""

import re
import time
from collections import Counter

from controller.errors import LinkError
from controller.link.transports.transport import Silence, Transport
from controller.rig.text_settings import TextSettings
from firmware_proto.session import SessionLost

_PROMPT = "\n"  # stands for the prompt among the lines, since no line can hold it
_LINE_END = re.compile(r"[\r\n]")
_BLANK_LINES = re.compile(r"\A\s*[\r\n]")
_MAX_LINE = 1 << 22
_MAX_LINES = 4096  # of one reply
_QUOTED = 120


def quote(text: str) -> str:
    return ascii(text[:_QUOTED]) + ("..." if len(text) > _QUOTED else "")


class Dialogue:
    def __init__(self, transport: Transport, text: TextSettings, recover_s: float) -> None:
        self.counts: Counter[str] = Counter()
        self._transport, self._text = transport, text
        self._longest_quiet_s = max(recover_s / 3, 2 * text.timeout_s)
        self._buffer = ""
        self._command = ""
        self._sent_by_s = 0.0  # when the last byte sent will have left the wire
        self._owed_since_s: float | None = None  # A reply from then may still be on its way.

    def reopen(self) -> None:
        self._buffer = ""
        self._transport.open()
        # The time spent unplugged says nothing of how slow the device is.
        self._owed_since_s = self._owed_since_s and time.monotonic()

    def await_boot(self) -> None:
        """Ignore all that comes for `boot_s`, or until the banner."""
        until_s = time.monotonic() + self._text.boot_s
        try:
            while self._text.boot_s and self._line(until_s) is not None:
                pass
        except SessionLost:
            self.after_banner()

    def after_banner(self) -> None:
        """A device that has just started may yet print its first prompt."""
        until_s = time.monotonic() + self._text.timeout_s
        while self._text.prompt and self._line(until_s) not in (None, _PROMPT):
            pass

    def tell(self, command: str) -> None:
        """Send a command, and wait for whatever acknowledgement the device gives."""
        text = self._text
        if text.ok is not None or text.prompt or text.echo:
            self.ask(command, text.ok)
        else:
            self._send(command)

    def ask(self, command: str, wanted: str | None) -> re.Match[str]:
        reply = self._exchange(command, wanted)
        if self._owed_since_s is None:
            return reply
        # That may have been an old reply, with the true one behind it. Let the device catch up,
        # for as long as it has shown that it can take, and ask again.
        lag_s = time.monotonic() - self._owed_since_s
        quiet_s = min(lag_s + self._text.timeout_s, self._longest_quiet_s)
        limit_s = time.monotonic() + 2 * self._longest_quiet_s
        while self.listen(quiet_s) and time.monotonic() < limit_s:
            quiet_s = min(quiet_s, limit_s - time.monotonic())
        self._owed_since_s = None
        return self._exchange(command, wanted)

    def listen(self, wait_s: float) -> bool:
        """Wait until all is sent and `wait_s` more. True if anything came that was not asked."""
        until_s, heard = max(time.monotonic(), self._sent_by_s) + wait_s, False
        self._receive(0.0)
        while (line := self._line(until_s)) is not None:
            self._stray(line)
            heard = True
        return heard

    def _exchange(self, command: str, wanted: str | None) -> re.Match[str]:
        text = self._text
        self._send(command)
        owed_since_s, self._owed_since_s = self._owed_since_s, self._owed_since_s or self._sent_by_s
        due_s = self._sent_by_s + text.timeout_s
        echoes = [part.strip() for part in _LINE_END.split(command) if part.strip()]
        awaiting_echo = text.echo and bool(echoes)
        lines: list[str] = []
        # Sending again would leave two replies to tell apart, so a late one gets a second wait.
        while (line := self._line(due_s + text.timeout_s)) is not None:
            if awaiting_echo:
                awaiting_echo = not line.endswith(echoes[-1])
                if awaiting_echo:
                    self._stray(line)
                    lines += [line] * (line != _PROMPT and len(lines) < _MAX_LINES)
                    continue
                lines.clear()
            elif line != _PROMPT:
                self._refuse_error(line)
                lines += [line] * (len(lines) < _MAX_LINES)
            if text.prompt and line != _PROMPT:
                continue
            if wanted is not None and not lines and not text.prompt:
                continue
            if reply := re.search(wanted or "", "\n".join(lines), re.MULTILINE):
                if time.monotonic() > due_s:
                    self.counts["late_replies"] += 1
                self._owed_since_s = owed_since_s
                return reply
        self.counts["timeouts"] += 1
        heard = "\n".join([*lines, self._buffer]).strip()
        self._buffer = ""
        if not heard:
            raise Silence(f"no reply to {quote(command)}")
        lacks = "its echo" if awaiting_echo else " and ".join(filter(None, [wanted, text.prompt]))
        raise Silence(f"the reply to {quote(command)} was {quote(heard)}, which lacks {lacks}")

    def _send(self, command: str) -> None:
        while (line := self._line(0.0)) is not None:
            self._stray(line)
        self._command = command
        self.counts["requests"] += 1
        start_s = max(time.monotonic(), self._sent_by_s)
        self._transport.send(command.encode("latin-1"))
        self._sent_by_s = max(time.monotonic(), start_s + len(command) * self._transport.byte_s)

    def _stray(self, line: str) -> None:
        if line != _PROMPT:
            if self._command:
                self._refuse_error(line)
            self.counts["stray_replies"] += 1

    def _refuse_error(self, line: str) -> None:
        if self._text.error and re.search(self._text.error, line):
            raise self.refusal(f"it replied {quote(line)} to {quote(self._command)}")

    def refusal(self, why: str) -> LinkError:
        self.counts["error_replies"] += 1
        return LinkError(f"the device on {self._transport.name} failed: {why}.")

    def _line(self, until_s: float) -> str | None:
        """The next line that is not blank, or the prompt; None once the time is up."""
        while (line := self._cut()) is None:
            if (left_s := until_s - time.monotonic()) <= 0:
                return None
            self._receive(left_s)
        return line

    def _receive(self, timeout_s: float) -> None:
        data = self._transport.receive(timeout_s).replace(b"\0", b"")
        self._buffer = (self._buffer + data.decode("latin-1"))[-_MAX_LINE:]

    def _cut(self) -> str | None:
        text = self._text
        buffer = self._buffer = _BLANK_LINES.sub("", self._buffer)
        end = _LINE_END.search(buffer)
        line = buffer[: end.start()] if end else buffer
        if text.ready and (banner := re.search(text.ready, line)):
            self._buffer = buffer[len(line) if end else banner.end() :]
            raise SessionLost("the device keeps rebooting")
        if text.prompt and (prompt := re.search(text.prompt, line)):
            before = line[: prompt.start()].strip()
            self._buffer = buffer[prompt.start() if before else prompt.end() :]
            return before or _PROMPT
        if not end:
            return None
        self._buffer = buffer[end.end() :]
        return line.strip()
