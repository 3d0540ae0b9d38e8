"""A table whose lines arrive one by one, as from a pipe."""

import codecs
import os
import queue
import re
import threading
import time
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from controller.errors import InputError
from controller.files.delimited import HEAD_ROWS, IsHeader, Line, is_comment, rows_of_lines
from controller.files.records import is_json, json_line_rows
from controller.files.sheets import Sheet
from controller.files.text import MAX_LINE, decoding_of

_NAP_S = 0.05
_CHUNKS_AHEAD = 16  # Past these, the writer has to wait.


class Arriving:
    """Its lines end early, and with no error, once `halted` says so."""

    def __init__(self, descriptor: int, name: str) -> None:
        self.path, self._descriptor = Path(name), descriptor
        self.halted: Callable[[], bool] = lambda: False
        self._chunks: queue.Queue[bytes] = queue.Queue(_CHUNKS_AHEAD)
        # A read cannot be cut short on every system, so it has a thread that nobody waits for.
        threading.Thread(target=self._read, name="beamsteer input", daemon=True).start()

    def sheet(self, is_header: IsHeader) -> Sheet:
        """It waits for the first row."""
        lines, head = self._lines(), list[Line]()
        for line in lines:
            head += [line] * (not is_comment(line[1]))
            if len(head) > HEAD_ROWS or (head and re.search(r"(?<![\w\[])\d", head[-1][1])):
                break
        if not head:
            raise InputError(f"{self.path}: ended with nothing in it.")
        if is_json(head[0][1]):
            rows = json_line_rows(self.path, chain(head, lines))
            return Sheet(self.path, "JSON", "", "line", rows, is_header, head_rows=2)
        form, rows = rows_of_lines(self.path, head, lines, is_header, lambda comment: None)
        return Sheet(self.path, form, "", "line", rows, is_header, head_rows=len(head))

    def _read(self) -> None:
        chunk = b" "
        while chunk:
            try:
                chunk = os.read(self._descriptor, 1 << 16)
            except BlockingIOError:  # A pipe that is set not to block is only empty for now.
                time.sleep(_NAP_S / 10)
                continue
            except OSError:
                chunk = b""
            self._chunks.put(chunk)

    def _lines(self) -> Iterator[Line]:
        decoder, rest, number, chunk = None, "", 0, b" "
        while chunk and not self.halted():
            try:
                chunk = self._chunks.get(timeout=_NAP_S)
            except queue.Empty:
                continue
            if decoder is None:
                encoding, errors = decoding_of(chunk)
                decoder = codecs.getincrementaldecoder(encoding)(errors)
            # The last line counts with no end, as it does in a file.
            *whole, rest = (rest + decoder.decode(chunk) + "\n" * (not chunk)).split("\n")
            for line in whole:
                number += 1
                if text := line.rstrip("\r\x1a\0"):
                    yield number, text
            if len(rest) > MAX_LINE:
                raise InputError(f"{self.path}, line {number + 1}: has no end. Give rows of text.")
