"""Results as JUnit XML, with a test case for each dwell."""

import mmap
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from controller.files.output import replacing
from controller.report.wording import ADVICE, describe
from controller.verify.result import Result, Results

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_WHOLE = "the run as a whole"


class JunitResults:
    """Holds the cases on disk until the counts that go before them are known.

    CI servers follow a case from build to build by its names, so those say nothing of the run.
    """

    def __init__(self, path: Path, suite: str) -> None:
        self._path, self._suite = path, _NOT_XML.sub("?", suite)
        self._cases = tempfile.SpooledTemporaryFile(1 << 20, "w+", encoding="utf-8")  # noqa: SIM115
        self._counts = Counter[str]()
        self.close = self._cases.close

    def add(self, results: Results) -> None:
        for row in results.rows():
            name = f"dwell {row.index}" + f" {row.label}" * bool(row.label)
            self._case(
                name, {"pass": "", "fail": "failure"}.get(row.status, "skipped"), *_told(row)
            )

    def write(self, objections: Sequence[str], summary: str) -> None:
        """Its last case fails if the run does for any other reason than a dwell that failed."""
        self._case(_WHOLE, "failure" * bool(objections), "; ".join(objections), "")
        counts = (
            f'tests="{self._counts.total()}" failures="{self._counts["failure"]}" errors="0" '
            f'skipped="{self._counts["skipped"]}"'
        )
        self._cases.seek(0)
        with replacing(self._path) as scratch, scratch.open("w", encoding="utf-8") as file:
            file.write(f'<?xml version="1.0" encoding="utf-8"?>\n<testsuites {counts}>\n')
            file.write(f"<testsuite name={quoteattr(self._suite)} {counts}>\n")
            shutil.copyfileobj(self._cases, file)
            file.write(f"<system-out>{escape(_NOT_XML.sub('?', summary))}</system-out>\n")
            file.write("</testsuite>\n</testsuites>\n")

    def _case(self, name: str, kind: str, message: str, details: str) -> None:
        self._counts[kind] += 1
        inner = f"<{kind} message={quoteattr(message)}>{escape(details)}</{kind}>" * bool(kind)
        line = f'<testcase classname="beamsteer" name={quoteattr(name)}>{inner}'
        self._cases.write(_NOT_XML.sub("?", f"{line}</testcase>\n"))


def _told(row: Result) -> tuple[str, str]:
    if row.status == "pass":
        return "", ""
    advice = (f"{flag}: {ADVICE.get(flag, flag)}" for flag in row.flags.split())
    return f"{row.status}: {describe(row)}", "\n".join(advice)


def withdraw(path: Path) -> None:
    """Remove an earlier run's report, which a run that cannot start would leave to speak for it."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with (
                path.open("rb") as file,
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
            ):
                ours = text[:5] == b"<?xml" and text.rfind(f'name="{_WHOLE}"'.encode()) > 0
            if ours:
                path.unlink()
