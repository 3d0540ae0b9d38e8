"""Rigs made in a line."""

from controller import Controller, load_rig


def make_rig(nx=8, ny=8, *, bits=16, feed="parallel", tilt=0.0, errors=(), model="ideal", **more):
    """Further keys have __ for a dot: array__taper="taylor"."""
    keys = {
        "array.nx": nx,
        "array.ny": ny,
        "shifter.bits": bits,
        "feed.kind": feed,
        "mount.tilt_deg": tilt,
        "sim.shifter.model": model,
        "sim.errors": list(errors),
    }
    return load_rig("paper-parallel", keys | {k.replace("__", "."): v for k, v in more.items()})


def steer_once(rig, az_deg, el_deg):
    with Controller(rig) as array:
        return array.steer(az_deg, el_deg)


def ramp(size_deg, direction_deg=0.0):
    return {"kind": "ramp", "size_deg": size_deg, "direction_deg": direction_deg}
