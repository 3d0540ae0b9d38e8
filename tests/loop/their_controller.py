"""A small controller that uses none of beamsteer's packages, with bugs that can be planted.

Usage: their_controller.py LINK SCHEDULE [BUG]. It steers 4 × 6 elements, tilted 30°, at 6 bits.
"""

import csv
import math
import os
import struct
import sys
import zlib

from cobs import cobs

NX, NY, BITS = 4, 6, 6


def codes_for(az_deg, el_deg, bug=None):
    az, el = math.radians(az_deg), math.radians(el_deg)
    if bug == "radians":
        az, el = az_deg, el_deg
    if bug == "anticlockwise":
        az = -az
    tilt = math.radians(28.5 if bug == "tilt" else 30)
    north, west, up = math.cos(el) * math.cos(az), -math.cos(el) * math.sin(az), math.sin(el)
    x, y = north * math.cos(tilt) - up * math.sin(tilt), west
    if bug == "swap":
        x, y = y, x
    scale = 2**BITS * 0.5 * (-1 if bug == "sign" else 0.95 if bug == "frequency" else 1)
    x, y = x * scale, y * scale
    if bug == "step":
        x, y = round(x), round(y)
    whole = {"floor": math.floor, "truncate": int}.get(bug, lambda steps: math.floor(steps + 0.5))
    sites = [(m, n) for m in range(NX) for n in range(NY)]
    if bug == "columns":
        sites.sort(key=lambda site: site[::-1])
    codes = [whole(m * x + n * y) % 2**BITS for m, n in sites]
    if bug == "element":
        codes[9] ^= 1
    return codes


class Link:
    def __init__(self, address, size=18):
        self.size = size  # of a beam, in bytes
        self.token = self.sequence = self.beams = 0
        if "://" in address:
            import zmq

            socket = zmq.Context().socket(zmq.DEALER)
            socket.linger, socket.rcvtimeo = 0, 20_000
            socket.connect(address)
            self.send, self.receive = socket.send, socket.recv
        else:
            import serial

            port = serial.Serial(address, 115200, timeout=20)
            self.send, self.receive = port.write, lambda: port.read_until(b"\0")

    def ask(self, kind, body=b""):
        self.sequence += 1
        frame = struct.pack("<BBII", 1, kind, self.token, self.sequence) + body
        self.send(b"\0" + cobs.encode(frame + struct.pack("<I", zlib.crc32(frame))) + b"\0")
        while (reply := self.receive()) == b"\0":
            pass
        reply = cobs.decode(reply.strip(b"\0"))
        assert reply[10] == 0, f"refused with status {reply[10]}"
        (self.token,) = struct.unpack_from("<I", reply, 2)

    def hello(self):
        self.ask(1, os.urandom(4))
        self.beams = 0

    def commit(self, dwell, codes):
        self.beams += 1
        packed = sum(code << BITS * k for k, code in enumerate(codes)).to_bytes(self.size, "little")
        self.ask(2, struct.pack("<BIIqI", 0x05, self.beams, dwell, dwell * 10**6, 0) + packed)


def play(address, schedule, bug=None):
    with open(schedule) as file:
        targets = [(float(row["az_deg"]), float(row["el_deg"])) for row in csv.DictReader(file)]
    beams = [(dwell, codes_for(*target, bug)) for dwell, target in enumerate(targets)]
    beams = {
        "skip": beams[:3] + beams[4:],
        "repeat": beams[:4] + beams[3:],
        "extra": [*beams, (len(beams), beams[0][1])],
        "late": [(dwell, beams[max(dwell - 1, 0)][1]) for dwell, _ in beams],
        "shuffled": beams[::-1],
        "crash": beams[:5],
    }.get(bug, beams)
    link = Link(address)
    link.hello()
    for beam in beams:
        link.commit(*beam)
    if bug not in ("crash", "rude"):
        link.ask(4)


if __name__ == "__main__":
    play(*sys.argv[1:])
