import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_proto import pack_codes, unpack_codes
from firmware_proto.framing import Deframer, Frame, encode, wire_size
from firmware_proto.messages import BeamRequest, Commit, Read, Stage
from firmware_proto.packing import pack_beams, unpack_beams

u32 = st.integers(0, 2**32 - 1)
bodies = st.binary(max_size=40) | st.integers(200, 600).map(lambda size: b"\x01" * size)
frames = st.builds(Frame, st.integers(0, 255), u32, u32, bodies, st.just(1))


@given(frames)
def test_a_frame_comes_back_whole(frame):
    wire = encode(frame)
    assert Deframer().feed(wire) == [frame]
    assert 0 not in wire[1:-1]
    assert len(wire) <= wire_size(14 + len(frame.body))


@given(st.lists(frames, min_size=1, max_size=3))
def test_frames_split_at_any_byte_come_back_whole(sent):
    wire = b"".join(map(encode, sent))
    for cut in range(len(wire)):
        deframer = Deframer()
        assert deframer.feed(wire[:cut]) + deframer.feed(wire[cut:]) == sent
    deframer = Deframer()
    assert [frame for byte in wire for frame in deframer.feed(bytes([byte]))] == sent


def test_no_flipped_bit_goes_unseen():
    wire = encode(Frame(2, 7, 9, bytes(range(30))))
    for bit in range(8, 8 * len(wire) - 8):
        spoiled = bytearray(wire)
        spoiled[bit // 8] ^= 1 << bit % 8
        assert set(Deframer().feed(bytes(spoiled))) == {None}


def test_noise_and_an_endless_frame_cost_one_damaged_frame():
    deframer, frame = Deframer(64), Frame(3, 1, 2)
    for _ in range(100):
        assert deframer.feed(b"booting...\r\n" * 100) == []
    assert deframer.feed(encode(frame)) == [None, frame]


def test_the_length_cap_is_exact():
    assert Deframer(64).feed(encode(Frame(2, 1, 1, bytes(50)))) != [None]
    assert Deframer(64).feed(encode(Frame(2, 1, 1, bytes(51)))) == [None]


@given(st.integers(1, 16), st.lists(st.integers(0, 65535), min_size=1, max_size=40))
def test_codes_pack_as_one_long_integer_and_come_back(bits, values):
    codes = [value % 2**bits for value in values]
    number = sum(code << bits * place for place, code in enumerate(codes))
    packed = pack_codes(codes, bits)
    assert packed == number.to_bytes((len(codes) * bits + 7) // 8, "little")
    assert np.array_equal(unpack_codes(packed, len(codes), bits), codes)


@given(
    u32,
    st.none() | st.builds(Stage, u32, st.binary(max_size=9)),
    st.none() | st.builds(Commit, u32, st.integers(-(2**63), 2**63 - 1), st.booleans()),
    st.none() | st.builds(Read, st.integers(0, 31), u32, st.integers(0, 65535)),
)
def test_a_beam_request_comes_back(number, stage, commit, read):
    request = BeamRequest(number, stage, None, commit, read)
    assert BeamRequest.unpack(request.pack()) == request


@pytest.mark.parametrize("bits", range(1, 17))
@pytest.mark.parametrize("count", [1, 7, 403, 1024])
def test_a_block_of_beams_packs_as_each_does_alone(bits, count):
    codes = np.random.default_rng(bits).integers(
        0, 1 << bits, (1100 // count + 2, count), np.uint16
    )
    numbers = [sum(code << bits * k for k, code in enumerate(row)) for row in codes.tolist()]
    packed = [number.to_bytes((count * bits + 7) // 8, "little") for number in numbers]
    assert pack_beams(codes, bits) == packed
    assert np.array_equal(unpack_beams(packed, count, bits), codes)
