"""Test vectors, and playing someone else's codes from a file."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from controller import Capabilities, Controller, Driver, InputError, load_rig
from tests.loop.their_controller import codes_for
from tests.support.boards import require_tool
from tests.support.commands import read_rows
from tests.support.loop import AZ, EL, write_inputs

FORMS = ["csv", "npy", "npz", "h", "mem", "coe", "mat"]
CROSSED = f"[wiring]\nchannels = {np.roll(range(24), 5).tolist()}\n"
LIMITED = "[steering]\nmax_scan_deg = 22.0\n"
BENCH = """
module bench;
  reg [31:0] inputs [0:131];
  reg [5:0] wanted [0:287], codes [0:287];
  reg [31:0] phase;
  integer k, wrong = 0;
  initial begin
    $readmemh("v.inputs.mem", inputs);
    $readmemh("v.mem", wanted);
    for (k = 0; k < 288; k = k + 1) begin
      phase = k % 24 / 6 * inputs[k / 24 * 11 + 8] + k % 6 * inputs[k / 24 * 11 + 9] + HALF;
      codes[k] = phase[31:26];
      wrong = wrong + (codes[k] !== wanted[k]);
    end
    $writememh("dump.mem", codes);
    $display("%0d", wrong);
  end
endmodule
"""


def theirs(bug=None):
    return np.array([codes_for(az, el, bug) for az, el in zip(AZ, EL, strict=True)])


def played(cli, file, *more, rig=""):
    rig, scan = write_inputs(rig)
    return cli("run", scan, "--rig", rig, "--codes", file, "--out", "r.csv", *more)


@pytest.mark.parametrize(
    "more",
    ["", CROSSED + LIMITED, "[attenuator]\nbits = 9\nstep_db = 0.1\n"],
    ids=["plain", "crossed", "levels"],
)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_plan_plays_back_exactly(cli, form, more):
    rig, scan = write_inputs(more)
    planned = cli("plan", scan, "--rig", rig, "--out", f"p.{form}", "--skip-unreachable")
    if form == "npy" and "attenuator" in more:
        assert planned.status == 2
        return
    done = played(cli, f"p.{form}", "--exact-codes", "--skip-unreachable", rig=more)
    assert done.status == 0, done
    found = {(row["status"], row["codes_differ"]) for row in read_rows("r.csv")}
    assert found == {("pass", "0"), *[("unreachable", "")] * (LIMITED in more)}


@pytest.mark.parametrize(("half", "status"), [("32'h02000000", 0), ("0", 1)])
def test_a_verilog_simulation_reads_the_vectors_and_its_dump_is_judged(cli, half, status):
    require_tool("iverilog")
    rig, scan = write_inputs()
    cli("plan", scan, "--rig", rig, "--out", "v.mem")
    Path("bench.v").write_text(BENCH.replace("HALF", half))
    subprocess.run(["iverilog", "-o", "bench", "bench.v"], check=True)
    wrong = subprocess.run(
        ["vvp", "-n", "bench"], check=True, capture_output=True, text=True
    ).stdout
    done = played(cli, "dump.mem", "--exact-codes")
    assert (done.status, "truncated" in done.out) == (status, bool(status))
    assert int(wrong) == sum(int(row["codes_differ"]) for row in read_rows("r.csv"))


def test_the_inputs_and_psi_words_stand_beside_the_codes(cli):
    rig, scan = write_inputs()
    for form in ("mat", "coe"):
        cli("plan", scan, "--rig", rig, "--set", "shifter.sense=advance", "--out", f"v.{form}")
    arrays = loadmat("v.mat")
    assert np.array_equal(arrays["phase"], theirs("sign"))
    west = -np.cos(np.radians(EL)) * np.sin(np.radians(AZ))
    assert arrays["psi"][:, 1].astype(np.int32) / 2**32 == pytest.approx(-west / 2, abs=1e-9)
    body = Path("v.inputs.coe").read_text().partition("vector=")[2]
    words = np.array([int(word, 16) for word in body.strip(";\n").split(",")]).reshape(12, 11)
    assert np.array_equal(words[:, 8:10], arrays["psi"])
    assert words[:, 2] / 2**32 * 360 == pytest.approx(arrays["az_deg"].ravel() % 360, abs=1e-6)
    assert (words[:, 0].tolist(), words[3, 1], words[0, 7]) == (list(range(12)), 3000, 10**7)


def test_their_codes_are_what_is_radiated(cli):
    savemat("c.mat", {"phase": theirs("sign") * 1.0})
    done = played(cli, "c.mat", "--junit", "j.xml")
    assert (done.status, "flipped" in done.out, "<failure" in Path("j.xml").read_text()) == (
        1,
        True,
        True,
    )
    assert [float(row["error_deg"]) for row in read_rows("r.csv")] == pytest.approx(
        [2 * float(row["scan_deg"]) for row in read_rows("r.csv")], abs=0.4
    )


@pytest.mark.parametrize("pace", [[], ["--speed", 0.2]])
def test_missing_extra_and_repeated_rows_count(cli, pace):
    index = [1, 2, 2, *range(4, 12), 40]
    np.savez("c.npz", index=index, phase=theirs()[np.array(index) % 12])
    assert played(cli, "c.npz", *pace).status == 1
    rows = read_rows("r.csv")
    failed = {int(r["index"]): r["flags"].split()[-1] for r in rows if r["status"] != "pass"}
    assert (len(rows), failed) == (12, {0: "missing", 2: "repeated", 3: "missing", 11: "extra"})


@pytest.mark.parametrize(
    ("name", "text", "why"),
    [
        ("c.mem", "00 01 xx", "line 1: 'xx' is no number of base 16. An x or a z"),
        ("c.mem", "00 " * 25, "no whole number of beams of 24"),
        ("c.mem", "40 " * 24, "beam 0 has 64 as one of its phase codes"),
        ("c.mem", "@10\n00", "jumps to @10"),
        ("c.mem", "// nothing", "has no codes"),
        ("c.coe", "1, 2, 3;", "needs memory_initialization_radix"),
        ("c.csv", "c0,c1\n1,2", "needs a row of 24"),
        ("c.csv", "1,2\n3,4", "Give the file a header such as index,c0,c1,c2."),
        ("c.mem", f"-{'f' * 20} " * 24, "as one of its phase codes"),
        ("c.h", "int a_codes[2][2] = {{1, 2}, {x}};", "not even rows"),
        ("c.npz", "text", "is not a numpy archive"),
        ("c.npy", "text", "is not a numpy array"),
        ("c.mat", "text", "is not a MATLAB file"),
        ("c.bin", "text", "end the name in"),
    ],
)
def test_a_bad_file_moves_no_beam(cli, switches, name, text, why):
    Path(name).write_text(text)
    done = played(cli, name)
    assert (done.status, why in done.err, name in done.err, switches) == (2, True, True, [])


def test_foreign_codes_never_reach_real_hardware_beside_a_keep_out_sector():
    class Real(Driver):
        capabilities = Capabilities()

        def stage(self, codes):
            pytest.fail("a beam was sent")

        def commit(self):
            pass

    rig, scan = write_inputs(
        "[[steering.keep_out]]\naz_deg = [170.0, 190.0]\nel_deg = [0.0, 9.0]\n"
    )
    np.save("c.npy", theirs())
    with (
        Controller(load_rig(rig), driver=Real()) as array,
        pytest.raises(InputError, match="keep_out"),
    ):
        array.run(scan, codes="c.npy")


def test_our_own_codes_come_back_after_a_run_of_theirs():
    rig, scan = write_inputs()
    np.save("c.npy", theirs("swap"))
    with Controller(rig) as array:
        assert {row.status for row in array.run(scan, codes="c.npy")} == {"fail"}
        assert {(row.status, row.codes_differ) for row in array.run(scan)} == {("pass", None)}
