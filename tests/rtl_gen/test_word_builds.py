"""Hardware made of word-level Verilog: arithmetic, memories, pads and several clocks."""

import json

import pytest

import unflip
from unflip.flow.hardening.harden import HardenedDesign
from unflip.rtl_gen.targets.arithmetic import prepare, with_references
from unflip.rtl_gen.targets.fpga import count_cells
from unflip.rtl_gen.targets.yosys import run_yosys

from ..conftest import ROOT, cli, write

DESIGNS = ROOT / "tests" / "cases" / "designs"

# One of everything that is cut out of the proof, with a register that starts with ones.
BLOCKS = """module blocks (input clk, put, input [5:0] a, b, output [5:0] y);
  reg [8:0] place = 9'h1f0;
  reg [5:0] q;
  reg [11:0] words [0:511];
  reg [11:0] word;
  always @(posedge clk) begin
    place <= place + put;
    if (put) words[place] <= a * b;
    else word <= words[place];
    q <= word[11:6] + word[5:0] + a;
  end
  assign y = q;
endmodule
"""
# `again` repeats `first`, and `count[7]` starts as 1. Its ports do not count from 0.
DOMAINS = """module domains (input fast, slow, rst_n, input [2:1] step, inout pad, output [0:1] y);
  reg [7:0] count = 128;
  reg first = 0, again = 0;
  reg [1:0] hold, seen;
  always @(posedge fast) begin count <= count + step; first <= pad; again <= pad; end
  always @(posedge slow or negedge rst_n) if (!rst_n) hold <= 0; else hold <= {hold[0], 1'b1};
  always @(posedge slow or negedge hold[1]) if (!hold[1]) seen <= 1; else seen <= seen + 1;
  assign pad = count[7] ? first : 1'bz, y = {seen[1], again ^ step[1]};
endmodule
"""


def synthesised(hardened, command, parent=""):
    """The user's own flow, which knows nothing of unflip."""
    files = {"design.v": hardened.verilog.read_text() + parent}
    script = f"read_verilog design.v; {command}; hierarchy -purge_lib; write_json out.json"
    return run_yosys("test", files, script) / "out.json"


@pytest.mark.slow
def test_carries_rams_and_multipliers_are_kept_three_for_one():
    found = unflip.build(write("blocks.v", BLOCKS), board="ulx3s-12f", memory_scheme="tmr")
    assert (found.passed, found.proof.tolerant, found.read_back) == (True, True, "synthesis")
    assert (found.plain["blocks"]["DP16KD"], found.plain["blocks"]["MULT18X18D"]) == (1, 1)
    assert (found.blocks["DP16KD"], found.blocks["MULT18X18D"]) == (3, 3)
    assert found.blocks["CCU2C"] >= 3 * found.plain["blocks"]["CCU2C"] > 0
    routed, multiplier, memory = found.not_read_back
    assert routed.endswith(f"the same {found.flip_flops} flip-flops, 3 DP16KD, 3 MULT18X18D")
    assert "multiplier with 12 input bits" in multiplier
    assert "memory words" in memory
    assert found.bitstream.stat().st_size


@pytest.mark.parametrize(("board", "carry"), [("hx8k", "SB_CARRY"), ("ulx3s-12f", "CCU2C")])
@pytest.mark.slow
def test_clocks_pads_and_carry_chains_are_proved_after_routing(board, carry):
    found = unflip.build(write("domains.v", DOMAINS), board=board)
    assert (found.passed, found.lost, found.read_back) == (True, [], "routing")
    assert (found.plain["flip_flops"], found.flip_flops) == (13, 39)
    assert carry in found.blocks
    assert found.not_read_back is None
    assert set(found.clocks) == {"fast", "slow"}
    assert found.fmax_mhz == min(clock["fmax_mhz"] for clock in found.clocks.values())
    assert any("slow must be driven through a header pin" in text for text in found.warnings)


@pytest.mark.slow
def test_each_clock_must_meet_its_own_frequency():
    pins = "set_io clk_a J3\nset_io clk_b A16\nset_io ping A15\nset_io pong B15\n"
    pins += "set_frequency clk_b 2000\n"
    words = ["build", DESIGNS / "two_clocks.v", "--board", "hx8k", "--json", "--clock", "50MHz"]
    words += ["--domain-clock", "clk_a=20MHz", "--pins"]
    found = cli(*words, write("two.pcf", pins), status=1)
    assert {name: own["target_mhz"] for name, own in found["clocks"].items()} == {
        "clk_a": 20,
        "clk_b": 2000,
    }
    assert (found["proved"], found["bitstream"]) == (True, None)
    short = write("short.pcf", pins.replace("set_io clk_b A16\n", ""))
    assert "'clk_b' is unconstrained" in cli(*words, short, status=2)["error"]


@pytest.mark.slow
def test_a_primitives_open_pin_may_be_tied_to_its_default():
    design = write(
        "pulled.v",
        """module pulled (input clk, key, output reg y = 0);
          wire level;
          SB_IO #(.PIN_TYPE(6'b000001), .PULLUP(1)) pad (.PACKAGE_PIN(key), .D_IN_0(level));
          always @(posedge clk) y <= y ^ level;
        endmodule""",
    )
    assert unflip.build(design, board="icebreaker").passed


@pytest.mark.slow
def test_a_primitive_passes_through_on_its_own_family_alone():
    found = unflip.prove(DESIGNS / "vendor_pll.v", board="hx8k")
    assert found.proved
    assert any(text.startswith("not read back: the routed netlist") for text in found.warnings)
    with pytest.raises(unflip.BadInput, match="SB_PLL40_CORE, which is no cell of the FPGA"):
        unflip.prove(DESIGNS / "vendor_pll.v", board="ulx3s")


@pytest.mark.parametrize("scheme", ["tmr", "local", "correct"])
def test_a_constant_bit_does_not_fail_a_build(scheme):
    found = unflip.build(DESIGNS / "constant_bits.v", scheme=scheme, gates=True)
    assert (found.proved, found.lost, found.plain["flip_flops"]) == (True, [], 2)


def test_a_register_that_is_merged_with_an_unprotected_one_is_lost():
    head = "module m (input clk, a, output y, z); reg p = 0, q = 0; assign y = p"
    design = write("m.v", f"{head}, z = q; always @(posedge clk) {{p, q}} <= {{a, a}}; endmodule")
    merged = write("merged.v", f"{head}, z = p; always @(posedge clk) p <= a; endmodule")
    found = unflip.prove(design, scheme="local", register="q", netlist=merged)
    assert (found.equivalent, found.tolerant, found.culprits) == (True, False, ["p"])
    assert any("merged or removed" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("command", "flop", "scheme"),
    [
        ("synth_ice40", "SB_DFF", "tmr"),
        ("synth_ecp5", "TRELLIS_FF", "local"),
        ("synth -flatten", "$_", "tmr"),
    ],
)
@pytest.mark.slow
def test_redundancy_survives_the_users_own_synthesis_inside_a_parent(command, flop, scheme):
    options = {"scheme": scheme, "memory_scheme": "tmr", "parameter": {"A": "3"}}
    hardened = unflip.harden(DESIGNS / "big_ram.v", **options)
    parent = """module top (input clk, rst, put, get, input [7:0] d, output [7:0] q);
      big_ram inner (clk, rst, put, get, d, q); endmodule"""
    netlist = synthesised(hardened, f"{command} -top top", parent)
    cells = count_cells(netlist, "top")
    # Two pointers of three bits. The memory's own flip-flops come on top of them.
    assert sum(n for kind, n in cells.items() if kind.startswith(flop) and "FF" in kind) >= 18
    found = unflip.prove(hardened, netlist=netlist)
    assert (found.proved, found.tolerant) == (True, True)
    assert not any("merged" in text for text in found.warnings)

    design = json.loads(netlist.read_text())
    arrays = design["modules"]["big_ram_store_tmr"]["cells"]
    voter = arrays["read0_data_voter"]["connections"]
    voter["copies"][:8] = voter["copies"][8:16]
    with pytest.raises(unflip.CheckFailed, match="not 3 arrays whose reads are voted"):
        unflip.prove(hardened, netlist=write("outvoted.json", json.dumps(design)))


@pytest.mark.slow
def test_a_design_with_a_memory_and_a_pad_maps_to_library_cells():
    options = {"parameter": {"ADDRESS_BITS": "2"}, "memory_scheme": "tmr"}
    found = unflip.build("example:serial_link.v", gates=True, **options)
    assert (found.proved, found.blif) == (True, None)
    assert found.flip_flops == 3 * found.plain["flip_flops"]
    assert ": 1'bz;" in found.verilog.read_text()


@pytest.mark.slow
def test_a_multiplier_that_is_mapped_wrongly_is_found():
    text = "module m (input [11:0] a, b, output [23:0] y); assign y = a * b; endmodule"
    written = unflip.harden(write("m.v", text))
    hardened = HardenedDesign(written._design, written._options, written._claimed)
    operators = prepare(hardened.verilog).operators
    script = "read_json in.json; techmap; opt_clean; write_json out.json"
    folder = run_yosys("test", {"in.json": json.dumps({"modules": operators})}, script)
    modules = json.loads((folder / "out.json").read_text())["modules"]
    assert "on 65,536 inputs" in with_references(modules, operators)[1][0]
    (module,) = modules.values()
    product = module["ports"]["y"]["bits"]
    product[-1] = "0"
    with pytest.raises(unflip.CheckFailed, match="cells that compute another value"):
        with_references(modules, operators)


@pytest.mark.slow
def test_a_proof_that_runs_out_of_time_is_undecided(monkeypatch):
    text = "module m (input [15:0] a, b, output [31:0] y); assign y = a * b; endmodule"
    design = write("m.v", text)
    script = "read_verilog m.v; booth; techmap; opt_clean; write_json out.json"
    netlist = run_yosys("test", {"m.v": text}, script) / "out.json"
    monkeypatch.setenv("UNFLIP_PROOF_SECONDS", "1")
    found = cli("prove", design, "--scheme", "none", "--netlist", netlist, "--json", status=1)
    assert found["proved"] is False
    assert "the proof is undecided" in found["error"]
