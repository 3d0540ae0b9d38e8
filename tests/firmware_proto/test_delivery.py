"""The host's and the device's state machines, joined by a spiteful line, with no clock."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_proto import Ability, Commit, Device
from firmware_proto.channel import Channel, Request
from firmware_proto.delivery import Delivery, PackedBeam
from firmware_proto.messages import U32, Kind
from firmware_proto.session import Session
from hwsim.bank import SimulatedBank
from tests.support.banks import make_bank


class WatchedBank(SimulatedBank):
    def __init__(self, spec):
        super().__init__(spec)
        self.radiated = []

    def apply(self, packed, commit):
        self.radiated.append(packed)
        super().apply(packed, commit)


class Line:
    def __init__(self, device, seed):
        self.device, self.random, self.channel = device, random.Random(seed), Channel(2**32 - 20)
        self.now_s, self.late = 0.0, ([], [])

    def carry(self, data, late):
        fate = self.random.random()
        if fate < 0.05:
            return b""
        if fate < 0.1:
            late.append(data)
            return b""
        if fate < 0.15:
            return data[:5] + b"?" + data[5:]
        return data * (2 if fate < 0.2 else 1) + (late.pop() if late and fate > 0.8 else b"")

    def round(self, requests):
        channel = self.channel
        channel.begin(requests)
        while not channel.finished:
            replies = b""
            while frame := channel.outgoing(self.now_s):
                reply = self.device.receive(self.carry(frame, self.late[0]), 0)
                replies += self.carry(reply, self.late[1])
            self.now_s = self.now_s if replies else channel.deadline_s
            channel.receive(replies, self.now_s)
        return channel.answers


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_every_beam_is_radiated_whole_once_and_in_order(seed):
    bank = make_bank(10, 10, bits=8, max_frame=64, kind=WatchedBank)
    line = Line(Device(bank), seed)
    while not (answers := line.round([Request(Kind.HELLO, U32.pack(5))])):
        pass
    session = Session(answers[0][1], 5)
    line.channel.token, line.channel.window = session.token, 1000
    beams = [PackedBeam(line.random.randbytes(100), Commit(dwell, dwell)) for dwell in range(12)]
    decoy = PackedBeam(bytes(100), Commit(99, 99))
    for start in range(0, 12, 2):
        group = beams[start : start + 2]
        ahead = line.random.choice([None, decoy, beams[(start + 2) % 12]])
        delivery = Delivery(session, group, Ability.CODES, ahead)
        while not delivery.done:
            delivery.take(line.round(delivery.requests()))
        assert delivery.readback == group[-1].packed
    assert bank.radiated == [beam.packed for beam in beams]
