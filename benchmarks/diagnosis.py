"""How well `diagnose` names the faults of seeded banks, with 0.3° of noise in each readback."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from controller import Controller, Schedule, diagnose, load_rig

SIDE, NOISE_DEG = 16, 0.3
FEEDS, MODELS = ("parallel", "hybrid", "series"), ("latching", "ideal", "reggia-spencer")
KINDS = ["offset", "gain", "bit", "ramp", "quadratic", "periodic", "random", "drift"]
KINDS += ["stuck", "dead", "sense", "wiring"]
SIZES = ("size_deg", "fraction", "rate_deg_per_s", "period_elements")


def draw_fault(kind, bits, random):
    def signed(low, high):
        return float(random.uniform(low, high) * random.choice([-1, 1]))

    sites = random.choice(SIDE**2, random.integers(1, 4), replace=False)
    elements = [list(divmod(int(each), SIDE)) for each in sorted(sites)]
    toward_deg = float(random.uniform(0, 360))
    keys = {
        "offset": {"size_deg": signed(2, 10)},
        "gain": {"fraction": signed(0.02, 0.1)},
        "bit": {"bit": int(random.integers(bits)), "size_deg": signed(2, 20)},
        "ramp": {"size_deg": abs(signed(1, 6)), "direction_deg": toward_deg},
        "quadratic": {"size_deg": signed(5, 40)},
        "periodic": {
            "size_deg": abs(signed(3, 15)),
            "period_elements": float(random.uniform(2.5, 10)),
            "direction_deg": toward_deg,
        },
        "random": {"size_deg": float(random.uniform(1, 5))},
        "drift": {"rate_deg_per_s": signed(0.05, 5)},
        "stuck": {"elements": elements, "code": int(random.integers(2**bits))},
        "dead": {"elements": elements},
    }
    return {"kind": kind, **keys.get(kind, {})}


def draw_bank(seed, healthy=False):
    """The keys of a rig, with one to three faults."""
    random = np.random.default_rng([seed, healthy])
    bits, kinds = int(random.choice([5, 6, 8])), random.permutation(KINDS)
    kinds = [] if healthy else kinds[: random.integers(1, 4)].tolist()
    wiring = np.arange(SIDE**2)
    if "wiring" in kinds:
        crossed = random.choice(SIDE**2, random.choice([2, 3, 8, SIDE**2]), replace=False)
        wiring[crossed] = np.roll(crossed, 1)
    return {
        **{"array.nx": SIDE, "array.ny": SIDE, "shifter.bits": bits, "feed.kind": FEEDS[seed % 3]},
        **{"sim.shifter.model": MODELS[seed // 3 % 3], "sim.seed": seed},
        **{"sim.readback_noise_deg": NOISE_DEG, "sim.wiring": wiring.tolist()},
        "sim.errors": [draw_fault(kind, bits, random) for kind in kinds if kind != "wiring"],
    }


def told_apart(errors, feed):
    """By kind. In a chain, an offset is one more ramp."""
    found = {each["kind"]: each for each in errors}
    if feed != "parallel" and {"offset", "ramp"} <= found.keys():
        ramp, offset_deg = found["ramp"], found.pop("offset")["size_deg"]
        slope = ramp["size_deg"] * np.exp(1j * np.radians(ramp["direction_deg"]))
        slope += offset_deg * (1j + (feed == "series"))
        found["ramp"] = {"size_deg": abs(slope), "direction_deg": np.angle(slope, deg=True)}
    return found


def grade(keys, found):
    """Whether it names just the faults that are there; and whether their sizes are right too."""
    truth, named = told_apart(keys["sim.errors"], keys["feed.kind"]), {}
    for each in found.errors:
        if each["kind"] in named:
            return False, False
        named[each["kind"]] = each
    crossed = keys["sim.wiring"] != sorted(keys["sim.wiring"])
    if named.keys() != truth.keys() or (found.wiring is not None) != crossed:
        return False, False
    right = not crossed or mends(keys, found.wiring, truth)
    for kind, true in truth.items():
        right &= all(abs(named[kind][key] / true[key] - 1) <= 0.1 for key in SIZES if key in true)
        right &= all(named[kind][key] == true[key] for key in ("bit", "elements") if key in true)
        if "direction_deg" in true:
            right &= (
                abs((named[kind]["direction_deg"] - true["direction_deg"] + 180) % 360 - 180) < 6
            )
        if "code" in true:
            right &= abs(named[kind]["code"] - true["code"]) <= 0.1 * true["code"]
    return True, bool(right)


def mends(keys, wiring, truth):
    """The channel of an element that is dead or stuck cannot be known."""
    lost = [
        m * SIDE + n for k in ("dead", "stuck") for m, n in truth.get(k, {}).get("elements", ())
    ]
    return np.array_equal(np.delete(wiring, lost), np.delete(keys["sim.wiring"], lost))


def beams_of(rig, directions):
    with Controller(rig) as array:
        rows = array.run(directions)
    az, el = np.radians(np.array([(row.beam_az_deg, row.beam_el_deg) for row in rows], float).T)
    beams = np.array([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)])
    return beams, np.array([row.error_deg for row in rows], float)


def twin_miss(keys, twin, seed):
    """The rms arc from the twin's beams to the bank's, against the bank's own rms error."""
    random = np.random.default_rng(seed)
    directions = Schedule.of(random.uniform(-35, 35, 12), random.uniform(20, 70, 12))
    quiet = load_rig("paper-parallel", keys | {"sim.readback_noise_deg": 0.0})
    (true, error_deg), (own, _) = (beams_of(rig, directions) for rig in (quiet, load_rig(twin)))
    seen = np.isfinite(error_deg)
    apart_deg = np.degrees(np.linalg.norm(true - own, axis=0))[seen]
    return float(np.linalg.norm(apart_deg) / np.linalg.norm(error_deg[seen]))


def trial(seed, folder, healthy=False):
    keys, twin = draw_bank(seed, healthy), Path(folder, "twin.toml")
    with Controller(load_rig("paper-parallel", keys)) as array:
        found = diagnose(array, twin)
    return (not found.faults,) if healthy else (*grade(keys, found), twin_miss(keys, twin, seed))


def main(banks):
    with tempfile.TemporaryDirectory() as folder:
        named, sized, miss = np.array([trial(seed, folder) for seed in range(banks)]).T
        clear = sum(trial(seed, folder, True)[0] for seed in range(banks // 2))
    print("| Of | Figure |\n| --- | --- |")
    print(f"| Faulty banks whose faults are named exactly | {named.sum():.0f} of {banks} |")
    print(f"| Those, with every size within 10 % too | {sized.sum():.0f} of {banks} |")
    print(f"| Healthy banks in which no fault is named | {clear} of {banks // 2} |")
    print(
        f"| Twins that point within 10 % of their bank's error | {(miss <= 0.1).sum()} of {banks} |"
    )
    print(f"| The median twin's miss, against that error | {np.median(miss):.1%} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
