"""The registers of Analog Devices' ADAR1000 beamformer, from its data sheet."""

from typing import Literal, NamedTuple

Mode = Literal["receive", "transmit"]

PORT = 30431  # of iiod, the server on the board's computer
BITS, CHANNELS = 7, 4
STEP_DEG = 360 / 2**BITS
FULL_GAIN = 0x80  # in a gain register, above the code. Without it, a step attenuator is in.
LATCH, SWITCHES, MEMORIES = 0x28, 0x31, 0x38


class Side(NamedTuple):
    """The receive or the transmit half of a chip."""

    name: str  # as its attributes start
    output: bool  # whether iiod lists its channels as outputs
    first_gain: int
    first_vector: int
    enables: int
    latch_bit: int
    first_memory: int

    def registers(self, channel: int) -> tuple[int, int, int]:
        """Those of its gain, and of the two parts of its phase, I and Q."""
        vector = self.first_vector + 2 * channel
        return self.first_gain + channel, vector, vector + 1


SIDES: dict[Mode, Side] = {
    "receive": Side("rx", False, 0x10, 0x14, 0x2E, 1, 0x1000),
    "transmit": Side("tx", True, 0x1C, 0x20, 0x2F, 2, 0x1800),
}

# Bit 5 is set for a positive part. The sizes keep the gain level, and are no rounded circle.
_I = bytes.fromhex(
    "3F3F3F3F3F3E3E3D3D3C3C3B3A393837 3635343332302F2E2C2B2A2827252422"
    "210103040607080A0B0D0E0F11121314 16171819191A1B1C1C1D1E1E1E1F1F1F"
)
_Q = bytes.fromhex(
    "202123242627282A2B2D2E2F30313334 3536373838393A3A3B3C3C3C3D3D3D3D"
    "3D3D3D3D3D3C3C3C3B3A3A3938383736 35343331302F2E2D2B2A282726242321"
)
VECTORS = [*zip(_I, _Q, strict=True), *((i ^ 0x20, q ^ 0x20) for i, q in zip(_I, _Q, strict=True))]
VECTORS[64] = 0x1F, 0x20
CODE_OF = {vector: code for code, vector in enumerate(VECTORS)}
