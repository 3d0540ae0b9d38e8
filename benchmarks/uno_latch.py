"""How late the emulated Uno's latch pin is while its line is busy, and the highest rate that holds.

Run it from a checkout, as `python -m benchmarks.uno_latch`. All time is the emulator's, so the
figures do not depend on the computer.
"""

import tempfile
from pathlib import Path

from tests.firmware.stepped import Stream, stepped_uno, sweep

BEAMS, TARGET_US = 1000, 100
BANKS = [(1, 8, 200, 10), (8, 8, 100, 10), (16, 16, 70, 5), (16, 32, 20, 5)]  # first rate, step


def row(folder: Path, nx: int, ny: int, rate_hz: int, step_hz: int) -> str:
    """Raises the rate until a beam misses the target."""
    late_us, misreported_us = [], []
    with stepped_uno(folder, folder / "bus", nx=nx, ny=ny) as uno:
        while max((found := sweep(uno, rate_hz, BEAMS)).late_us) <= TARGET_US:
            late_us += found.late_us
            misreported_us += found.misreported_us
            rate_hz += step_hz
        return (
            f"| {nx} × {ny} | {Stream(uno).depth} | {rate_hz - step_hz} | {len(late_us):,} "
            f"| {min(late_us):.0f} to {max(late_us):.0f} | {max(map(abs, misreported_us))} "
            f"| {uno.stack_bytes} of {uno.stack_bytes + uno.spare_bytes} |"
        )


if __name__ == "__main__":
    print("| Bank | Depth | Highest rate, Hz | Beams | Late, µs | Report's error, µs | Stack |")
    with tempfile.TemporaryDirectory() as scratch:
        for bank in BANKS:
            print(row(Path(scratch), *bank), flush=True)
