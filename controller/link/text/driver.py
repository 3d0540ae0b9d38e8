"""The driver for devices with a command set of their own. See docs/text-devices.md."""

import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from controller.errors import InputError, LinkError
from controller.link.readings import NOTHING, Reading
from controller.link.text.commands import NO_CODE, CommandSet
from controller.link.text.dialogue import Dialogue, Rebooted, quote
from controller.link.transports.transport import LinkDown, Patience, Silence, Transport
from controller.rig.rig import Rig
from firmware_proto import pack_codes, unpack_codes
from firmware_proto.delivery import Beam

_COMPLAINT_S = 0.05  # how long a device that speaks only on error is given to do so
_REOPEN_S = 0.1
_SCPI_NO_ERROR = re.compile(r"\+?0+\s*(,|$)")
_T = TypeVar("_T")


class TextDriver:
    """Sends every beam whole, and again from its start after any trouble."""

    memoryless = reads_phases = wants_ramps = False
    switch_s = lead_s = applied_s = 0.0
    simulates = None

    def __init__(self, transport: Transport, rig: Rig, patience: Patience | None = None) -> None:
        link = rig.settings.link
        if link.text is None:
            raise InputError(f"{rig.path}: there is no [link.text] table. Add one.")
        self.name = transport.name
        self._transport, self._text = transport, link.text
        self._patience = patience or Patience(link.recover_s)
        self._commands = CommandSet(link.text, rig)
        self._dialogue = Dialogue(transport, link.text, link.recover_s)
        self._lock = threading.RLock()
        self._closed = False
        self._set_up = False
        self._radiated: list[str] = []  # the commands of the last beam
        self._sent: list[int] = []
        self._in_place = False  # whether the device should still hold that beam
        try:
            self._dialogue.reopen()
        except LinkDown as error:
            raise LinkError(f"cannot open {self.name}: {error}.") from None
        try:
            self._persist(lambda: None, booting=True)
        except BaseException:
            self.close()
            raise

    @property
    def counts(self) -> Counter[str]:
        return self._dialogue.counts

    @property
    def dwell_cost_s(self) -> float:
        commands = self._commands
        texts = [*commands.setting([0] * commands.count), *commands.commit, *commands.queries]
        return sum(map(len, texts)) * self._transport.byte_s

    def burst(self, beam: Beam) -> int:
        return 1

    def stage(self, beam: Beam) -> None:
        """A text device may act on a command at once, so nothing is sent early."""

    def set_beams(self, beams: Sequence[Beam], *, read: bool, ahead: Beam | None = None) -> Reading:
        commands, reading = self._commands, NOTHING
        for place, beam in enumerate(beams, 1):
            codes = unpack_codes(beam.packed, commands.count, commands.bits).tolist()
            self._sent = codes
            ask = read and place == len(beams)
            held = self._persist(partial(self._radiate, commands.setting(codes), ask=ask))
            if held:
                reading = Reading("codes", held == codes)
        return reading

    def confirm(self) -> None:
        """With no query to ask, all that shows is a port that has gone, or a banner."""

        def attempt() -> list[int]:
            self._dialogue.listen(0.0)
            return self._restore_and_query()

        held = self._persist(attempt, patience=Patience(0.0))
        if held and self._sent and held != self._sent:
            raise LinkError(f"{self.name} holds other codes than were sent.")

    def read_back(self, *, afresh: bool = False) -> Reading:
        if not self._commands.queries:
            return NOTHING
        held = self._persist(self._restore_and_query)
        return Reading("codes", not self._sent or held == self._sent)

    def read_power(self) -> None:
        """A text device has no probe of its own."""

    def held_codes(self) -> bytes | None:
        """The packed codes that the device says it holds; None if it cannot tell."""
        if not self._commands.queries:
            return None
        held = self._persist(self._restore_and_query)
        if NO_CODE in held:
            raise self._dialogue.refusal(
                f"channel {held.index(NO_CODE) + self._text.first_channel} holds a value "
                f"that is no {self._commands.bits}-bit code"
            )
        return pack_codes(held, self._commands.bits)

    def close(self) -> None:
        self._closed = True
        with self._lock:
            self._transport.close()

    def _radiate(self, setting: list[str], *, ask: bool) -> list[int]:
        self._in_place = False
        self._tell(setting)
        self._tell(self._commands.commit)
        self._radiated, self._in_place, self.applied_s = setting, True, time.perf_counter()
        return self._query() if ask else []

    def _restore_and_query(self) -> list[int]:
        if self._radiated and not self._in_place:
            return self._radiate(self._radiated, ask=True)
        return self._query()

    def _tell(self, commands: list[str]) -> None:
        """Send commands, and learn of any error before going on."""
        text, dialogue = self._text, self._dialogue
        if not commands:
            return
        for command in commands:
            dialogue.tell(command)
        if text.error_query:
            query = text.error_query.format()
            reply = dialogue.ask(query, r".+")[0]
            if not _SCPI_NO_ERROR.match(reply):
                span = " to ".join(dict.fromkeys(map(quote, (commands[0], commands[-1]))))
                raise dialogue.refusal(f"after {span}, it replied {quote(reply)} to {quote(query)}")
        elif text.ok is None and not text.prompt:
            dialogue.listen(_COMPLAINT_S if text.error else 0.0)

    def _query(self) -> list[int]:
        held: list[int] = []
        answers = []
        for query in self._commands.queries:
            answer = self._dialogue.ask(query, self._text.answer)
            answers.append(answer)
            try:
                held += self._commands.codes_in(answer)
            except ValueError as error:
                self.counts["bad_answers"] += 1
                raise Silence(
                    f"cannot read {quote(answer.string)}, the reply to {quote(query)}: {error}"
                ) from None
        if held and held != self._sent and (fix := self._commands.wrong_unit(answers, self._sent)):
            raise LinkError(f"the device on {self.name} {fix}.")
        return held

    def _persist(
        self, attempt: Callable[[], _T], *, booting: bool = False, patience: Patience | None = None
    ) -> _T:
        """Try until patience has run out, counted from the first trouble."""
        trouble: Exception | None = None
        down_since_s, patience = None, patience or self._patience
        with self._lock:
            while not self._closed:
                try:
                    self._prepare(trouble, booting=booting)
                    return attempt()
                except (LinkDown, Rebooted) as error:
                    trouble, booting = error, False
                self._set_up = self._in_place = False
                down_since_s = down_since_s or time.monotonic()
                if time.monotonic() - down_since_s >= patience.limit_s:
                    raise self._failure(trouble, patience.limit_s)
                self.counts["retries"] += 1
        raise LinkError(f"the link to {self.name} is closed.")

    def _prepare(self, trouble: Exception | None, *, booting: bool) -> None:
        dialogue = self._dialogue
        if isinstance(trouble, Rebooted):
            self.counts["reboots"] += 1
            dialogue.after_banner()
        elif trouble or booting:
            # Opening a port resets an Arduino, so one that is merely silent is left open.
            if trouble and not isinstance(trouble, Silence):
                time.sleep(_REOPEN_S)
                dialogue.reopen()
                self.counts["reconnects"] += 1
            dialogue.await_boot()
        if not self._set_up:
            self._tell(self._commands.setup)
            self._set_up = True

    def _failure(self, trouble: Exception, waited_s: float) -> LinkError:
        why, advice = str(trouble) or "the device keeps rebooting", self._transport.checklist
        if isinstance(trouble, Silence):
            advice += " Then check [link.text]: the line endings, boot_s and timeout_s."
        return LinkError(f"gave up on {self.name} after {waited_s:g} s: {why}. {advice}")
