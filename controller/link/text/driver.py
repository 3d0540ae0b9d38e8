"""The driver for devices with a command set of their own. See docs/devices.md."""

import re

from controller.errors import InputError, LinkError
from controller.link.driver import Capabilities, Driver, Reading
from controller.link.text.commands import CommandSet
from controller.link.text.dialogue import Dialogue, quote
from controller.link.transports.transport import Silence, Transport
from controller.rig.boards import Board
from controller.rig.rig import Rig
from controller.steering.encoder import Codes
from firmware_proto.session import SessionLost

_COMPLAINT_S = 0.05  # how long a device that speaks only on error is given to do so
_SCPI_NO_ERROR = re.compile(r"\+?0+\s*(,|$)")


class TextDriver(Driver):
    def __init__(self, transport: Transport, rig: Rig, board: Board | None = None) -> None:
        link, planes = (
            (board.link, board.planes) if board else (rig.settings.link, rig.encoder.planes)
        )
        if link.text is None:
            raise InputError(f"{rig.path}: there is no [link.text] table. Add one.")
        self._transport, self._text = transport, link.text
        self._commands = commands = CommandSet(link.text, rig, planes)
        self._loads_early = board is not None and bool(link.text.commit)
        self._dialogue = Dialogue(transport, link.text, link.recover_s)
        self.counts, self.first_channel = self._dialogue.counts, link.text.first_channel
        self.checklist = (
            f"{transport.checklist} Then check [link.text]: the line endings, boot_s and timeout_s."
        )
        self._levels, self._delays = [0] * commands.count, [0] * planes.delay_lines
        loading = commands.setting([0] * commands.count, self._levels, self._delays)
        texts = [*loading, *commands.commit, *commands.queries]
        self.capabilities = Capabilities(
            reads="codes" if commands.queries else "none",
            beam_s=min(sum(map(len, texts)) * transport.byte_s, 3600),
        )
        self._staged: list[int] = []
        self._sent: list[int] = []
        self._booting = True

    @property
    def name(self) -> str:
        return self._transport.name

    def open(self) -> None:
        self._dialogue.reopen()

    def check(self) -> None:
        """With no query to ask, all that shows is a port that has gone, or a banner."""
        if self._booting:
            self._booting = False
            self._dialogue.await_boot()
            self._tell(self._commands.setup)
        else:
            self._dialogue.listen(0.0)

    def stage_attenuators(self, codes: Codes) -> None:
        self._levels = codes.tolist()

    def stage_delays(self, codes: Codes) -> None:
        self._delays = codes.tolist()

    def stage(self, codes: Codes) -> None:
        """A text device may act on a command at once, so only a board among others loads now."""
        self._staged = codes.tolist()
        if self._loads_early:
            self._load()

    def commit(self) -> None:
        self._sent = self._staged
        if not self._loads_early:
            self._load()
        self._tell(self._commands.commit)

    def _load(self) -> None:
        self._tell(self._commands.setting(self._staged, self._levels, self._delays))

    def read(self) -> Reading:
        held: list[int] = []
        levels: list[int] = []
        answers = []
        for query in self._commands.queries:
            answer = self._dialogue.ask(query, self._text.answer)
            answers.append(answer)
            try:
                held += self._commands.codes_in(answer)
                levels += self._commands.levels_in(answer)
            except ValueError as error:
                self.counts["bad_answers"] += 1
                raise Silence(
                    f"cannot read {quote(answer.string)}, the reply to {quote(query)}: {error}"
                ) from None
        if held != self._sent and (fix := self._commands.wrong_unit(answers, self._sent)):
            raise LinkError(f"the device on {self.name} {fix}.")
        return Reading(codes=held, attenuator_codes=levels or None)

    def close(self) -> None:
        self._transport.close()

    def recover(self, trouble: Exception) -> None:
        if isinstance(trouble, SessionLost):
            self.counts["reboots"] += 1
            self._dialogue.after_banner()
        else:
            # Opening a port resets an Arduino, so one that is merely silent is left open.
            if not isinstance(trouble, Silence):
                self._dialogue.reopen()
                self.counts["reconnects"] += 1
            self._dialogue.await_boot()
        self._tell(self._commands.setup)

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
