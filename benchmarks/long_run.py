"""Time and memory of a million dwells beside a hundred thousand, with a CSV and a record."""

import tempfile
from pathlib import Path

from harness import cost_of, rig_options, square


def main() -> None:
    costs = {}
    for count in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            schedule, out, record = (Path(folder, name) for name in ("s.csv", "r.csv", "r.db"))
            with schedule.open("w") as file:
                file.write("time_s,az_deg,el_deg,label\n")
                file.writelines(
                    f"{i / 1000},{i % 81 - 40},{20 + i % 59},b{i}\n" for i in range(count)
                )
            options = [*rig_options(square(16)), "--out", out, "--record", record]
            costs[count] = cost_of("run", schedule, *options)
    print("| Dwells on 16 × 16 | Seconds | Peak MB |\n| --- | --- | --- |")
    for count, (seconds, megabytes) in costs.items():
        print(f"| {count:,} | {seconds:.1f} | {megabytes:.0f} |")
    (short_s, small_mb), (long_s, large_mb) = costs.values()
    print(f"| Ratio | {long_s / short_s:.1f} | {large_mb / small_mb:.2f} |")


if __name__ == "__main__":
    main()
