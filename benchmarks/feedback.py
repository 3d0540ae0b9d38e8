"""A warming series line of 64 Reggia-Spencer shifters, in open and in closed loop."""

import numpy as np

from controller import Controller, Schedule, load_rig

KEYS = {
    "array.taper": "uniform",
    "mount.tilt_deg": 0,
    "shifter.bits": 10,
    "sim.shifter.model": "reggia-spencer",
    "sim.errors": [{"kind": "thermal", "rise_c": 20, "time_constant_s": 30}],
}


def main() -> None:
    print(
        "| Track | Loop | Failed, of 1,000 | Failed after the first ten | Worst error after them |"
    )
    print("| --- | --- | --- | --- | --- |")
    for first, last in ((10, 40), (45, -45)):
        track = Schedule.of(0, 90 - np.linspace(first, last, 1000), time_s=np.arange(1000) / 10)
        for closed in (False, True):
            with Controller(
                load_rig("linear-series", KEYS | {"steering.closed_loop": closed})
            ) as array:
                rows = array.run(track)
            failed = [row.status != "pass" for row in rows]
            worst_deg = max(row.error_deg for row in rows[10:])
            loop = "closed" if closed else "open"
            print(
                f"| {first}° to {last}° | {loop} | {sum(failed)} | {sum(failed[10:])} | "
                f"{worst_deg:.3f}° |"
            )


if __name__ == "__main__":
    main()
