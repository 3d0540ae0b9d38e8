import re

import pytest

from firmware_proto import Ability, Commit, Device
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import U32, BeamRequest, Kind, Read, Stage, Status
from tests.support.banks import make_bank
from tests.support.commands import ROOT

ONE, OTHER, DARK = b"\1\2\3\4\5\6", b"\x11\x12\x13\x14\x15\x16", bytes(6)
NOW = Commit(0, 0)


class Host:
    def __init__(self):
        self.bank = make_bank()
        self.device = Device(self.bank)
        self.token = self.sequence = self.now_ms = 0
        self.hello(1)

    def send(self, kind, body=b"", version=1):
        self.sequence += 1
        self.wire = encode(Frame(kind, self.token, self.sequence, body, version))
        return self.again()

    def again(self):
        (self.reply,) = Deframer().feed(self.device.receive(self.wire, self.now_ms))
        return self.reply.body[0]

    def hello(self, nonce):
        status = self.send(Kind.HELLO, U32.pack(nonce))
        self.token = self.reply.token or self.token
        return status

    def beam(self, number, data=None, offset=0, **steps):
        stage = None if data is None else Stage(offset, data)
        return self.send(Kind.BEAM, BeamRequest(number, stage, **steps).pack())

    @property
    def held(self):
        return self.bank.read(Ability.CODES)


@pytest.fixture
def host():
    return Host()


def test_the_documented_examples_are_the_bytes_on_the_wire():
    lines = re.findall(
        r"^(host|device) +(frame|wire) +(.*)$", (ROOT / "docs/protocol.md").read_text(), re.M
    )
    pieces = [bytes.fromhex(text) for *_, text in lines]
    assert len(pieces) == 32
    device = Device(make_bank(max_frame=128))
    for at in range(0, len(pieces), 4):
        request, request_wire, reply, reply_wire = pieces[at : at + 4]
        assert device.receive(request_wire, 0) == reply_wire
        for plain, wire in ((request, request_wire), (reply, reply_wire)):
            assert Deframer().feed(wire)[0].body == plain[10:-4]


def test_a_half_received_beam_is_never_radiated(host):
    assert host.beam(1, ONE[:3], commit=NOW) == Status.INCOMPLETE
    assert host.beam(1, ONE[4:], 4, commit=NOW) == Status.INCOMPLETE
    assert host.held == DARK
    assert host.beam(1, ONE[3:], 3) == Status.OK
    assert host.held == DARK
    assert host.beam(1, commit=NOW) == Status.OK
    assert host.held == ONE


def test_a_repeated_commit_is_acknowledged_and_not_executed(host):
    host.beam(1, ONE, commit=NOW)
    assert host.again() == Status.STALE
    assert host.beam(1, OTHER, commit=NOW) == Status.OK
    assert host.held == ONE


def test_a_beam_after_a_lost_one_is_refused(host):
    assert host.beam(2, ONE, commit=NOW) == Status.OUT_OF_ORDER
    assert host.beam(1, read=Read(Ability.CODES, 0, 6)) == Status.OUT_OF_ORDER
    assert host.held == DARK


def test_the_lease_keeps_others_out_until_it_ends_and_then_voids_the_token(host):
    host.now_ms = 2000
    assert host.hello(2) == Status.BUSY
    host.now_ms = 2001
    assert host.beam(1, ONE, commit=NOW) == Status.NO_SESSION
    assert host.hello(2) == Status.OK
    assert host.held == DARK


def test_a_command_from_before_a_reboot_is_not_executed(host):
    host.beam(1, ONE, commit=NOW)
    old = host.wire
    host.bank.power_cycle()
    host.device, host.sequence = Device(host.bank), 0
    host.hello(2)
    host.wire = old
    assert host.again() == Status.NO_SESSION
    assert host.held == DARK


def test_a_goodbye_frees_the_bank_and_leaves_the_beam(host):
    host.beam(1, ONE, commit=NOW)
    host.send(Kind.GOODBYE)
    assert host.hello(2) == Status.OK
    assert host.held == ONE


def test_the_watchdog_sets_the_safe_beam_and_latches(host):
    host.beam(1, OTHER)
    assert host.send(Kind.WATCHDOG, U32.pack(3000)) == Status.OK
    host.beam(1, ONE, commit=NOW)
    host.device.tick(3000)
    assert host.held == ONE
    host.now_ms = 3001
    host.hello(2)
    assert (host.held, host.reply.body[5]) == (OTHER, 1)
    assert host.beam(1, ONE, commit=NOW) == Status.FAULTED
    host.send(Kind.WATCHDOG, U32.pack(0))
    assert host.beam(1, ONE, commit=NOW) == Status.OK


def test_what_it_cannot_understand_is_refused_by_name(host):
    assert host.send(Kind.PING, version=2) == Status.BAD_VERSION
    assert host.send(0x55) == Status.UNSUPPORTED
    assert host.send(Kind.BEAM, b"\x04") == Status.MALFORMED
    assert host.beam(1, ONE, 1) == Status.MALFORMED
    assert host.beam(0, read=Read(Ability.POWER, 0, 4)) == Status.UNSUPPORTED
    assert host.beam(0, read=Read(Ability.CODES, 1, 6)) == Status.MALFORMED
