"""What both ends of the wire agree on, with no I/O and no clock. See docs/protocol.md."""

from firmware_proto.bank import Bank
from firmware_proto.description import Ability, Description
from firmware_proto.device import Device
from firmware_proto.messages import Commit
from firmware_proto.packing import pack_codes, unpack_codes

__all__ = ["Ability", "Bank", "Commit", "Description", "Device", "pack_codes", "unpack_codes"]
