"""Signed phases in commands, and the unit of the phases in answers."""

import math
import re

import pytest

from controller.errors import InputError
from controller.link.text.commands import CommandSet
from tests.support.rigs import make_rig


def command_set(bits, **table):
    rig = make_rig(1, 4, bits=bits, link__text=table)
    return CommandSet(rig.settings.link.text, rig)


def reader(bits, group, query="{channel}?"):
    answer = f"(?P<{group}>.+)"
    commands = command_set(bits, set="{code}", query=query, answer=answer)
    return lambda reply: commands.codes_in(re.match(answer, reply))


def test_half_a_turn_is_sent_as_minus_180():
    each = command_set(2, set="{signed_phase_deg:g}")
    assert each.setting([0, 1, 2, 3]) == ["0", "90", "-180", "-90"]
    whole = command_set(2, set_all="{signed_phases_deg:+.1f}")
    assert whole.setting([0, 1, 2, 3]) == ["+0.0,+90.0,-180.0,-90.0"]


def test_a_coarse_format_does_not_round_up_to_180():
    commands = command_set(12, set_all="{signed_phases_deg:.0f}")
    assert commands.setting([2042, 2043, 2047, 2049]) == ["179,-180,-180,-180"]


def test_a_signed_phase_needs_enough_digits_to_be_read_back():
    table = {"set": "{signed_phase_deg:.0f}", "query": "{channel}?", "answer": "(?P<phase_rad>.+)"}
    assert command_set(8, **table).setting([0, 127, 128, 255]) == ["0", "179", "-180", "-1"]
    with pytest.raises(InputError, match="too coarse"):
        command_set(9, **table)


@pytest.mark.parametrize(
    ("group", "reply"),
    [
        ("phases_rad", "6.2832,1.5708,-3.1416,-1.5708"),
        ("phases_rad", "0,1.5708,3.1416,4.7124"),
        ("signed_phases_deg", "0,90,-180,-90"),
        ("phases_deg", "0,90,-180,-90"),
    ],
)
def test_a_list_of_phases_is_read_with_either_sign(group, reply):
    assert reader(6, group, query="ALL?")(reply) == [0, 16, 32, 48]


@pytest.mark.parametrize("bits", range(1, 17))
def test_no_code_but_zero_reads_back_right_in_the_wrong_unit(bits):
    as_degrees, as_radians = reader(bits, "phase_deg"), reader(bits, "phase_rad")
    for code in range(1, 2**bits):
        for turns in (code / 2**bits, code / 2**bits - 1):
            degrees, radians = str(360 * turns), str(2 * math.pi * turns)
            assert as_degrees(degrees) == as_radians(radians) == [code]
            assert [code] not in (as_degrees(radians), as_radians(degrees))
