import io
import json
import os
import subprocess

import pytest

from controller.cli.spelling import spell_out_on
from tests.support.commands import BEAMSTEER, ROOT


def written(text, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    spell_out_on(stream)
    stream.write(text)
    stream.flush()
    return stream.buffer.getvalue().decode(encoding)


def printed(encoding, *arguments):
    env = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([*BEAMSTEER, *arguments], env=env, capture_output=True, check=False)
    return done.stdout.decode(encoding), done.stderr.decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "text", "wanted"),
    [
        ("cp1252", "Δψ ≥ −2π at θ = 30°", "Delta psi >= -2 pi at theta = 30°"),
        ("cp1252", "λ/2 → 0.5λ, √2", "lambda/2 -> 0.5 lambda, sqrt 2"),
        ("ascii", "8 × 8, ±3°, 5 µs, 20°C…", "8 x 8, +/-3 deg, 5 us, 20 deg C..."),
        ("ascii", "élévation 北", "elevation ?"),
        ("utf-8", "Δψ ≥ −2π \udcff", "Δψ ≥ −2π ?"),
    ],
)
def test_only_what_the_encoding_lacks_is_spelled_out(encoding, text, wanted):
    assert written(text, encoding) == wanted


def test_every_symbol_in_the_source_has_a_spelling():
    files = [
        path
        for package in ("controller", "hwsim", "firmware_proto")
        for pattern in ("*.py", "*.toml")
        for path in (ROOT / package).rglob(pattern)
    ]
    symbols = {each for path in files for each in path.read_text("utf-8") if not each.isascii()}
    assert "ψ" in symbols
    assert {each for each in symbols if "?" in written(each, "ascii")} == set()


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_commands_spell_out_their_output_and_their_errors(encoding):
    out, _ = printed(encoding, "design", "--rig", "paper-parallel")
    assert "lambda" in out
    assert "?" not in out
    assert "psi-theta.toml" in printed(encoding, "design", "--rig", "ψ−θ.toml")[1]


@pytest.mark.slow
def test_json_keeps_its_symbols(tmp_path):
    schedule = tmp_path / "one.csv"
    schedule.write_text("az_deg,el_deg,label\n0,0,“ψ″\n", "utf-8")
    out, _ = printed("cp1252", "run", schedule, "--rig", "bench-8", "--json")
    assert json.loads(out)["results"][0]["label"] == "“ψ″"
