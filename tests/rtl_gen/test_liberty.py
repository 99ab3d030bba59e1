"""Cell libraries that have no plain D flip-flop, and those with tie cells."""

import re
from pathlib import Path

import pytest

import unflip

from ..conftest import ROOT, cli, write
from ..samples import behaviour

CASES = ROOT / "tests" / "cases"
GATES = (CASES / "edges" / "onlyreset.lib").read_text().partition("  cell(dfr)")[0]
TIES = """
  cell(tiehi) { area : 1; pin(HI) { direction : output; function : "1"; } }
  cell(tielo) { area : 1; pin(LO) { direction : output; function : "0"; } }
"""
BOTH = 'clear : "!RN"; preset : "!SN"; clear_preset_var1 : L; clear_preset_var2 : L;'
# Each has its next state, its other attributes, its inputs, and its outputs with their functions.
FLOPS = {
    "clear": ("D", 'clear : "RN\'";', "D RN", "Q=IQ QN=IQN"),
    "active high": ("D", 'clear : "R";', "D R", "Q=IQ"),
    "preset": ("D", 'preset : "!SN";', "D SN", "Q=IQ"),
    "set and reset": ("D", BOTH, "D RN SN", "Q=IQ QN=IQN"),
    "QN": ("D", 'clear : "!RN";', "D RN", "QN=IQN"),
    "inverting": ("!D", BOTH, "D RN SN", "QN=IQ"),
    "scan": ("(SI & SE) | (D & !SE)", 'clear : "!RN";', "SE SI D RN", "Q=IQ"),
    "scan and enable": ("SI SE + SE' (D E + IQ E')", BOTH, "D E SE SI RN SN", "Q=IQ"),
}
# One register is cleared asynchronously, one is set so, and one has no reset.
MIXED = """
module mixed(input clk, input rst_n, input d, output reg a, output reg b, output reg c);
  always @(posedge clk or negedge rst_n)
    if (!rst_n) {a, b} <= 2'b01; else {a, b} <= {d ^ b, a};
  always @(posedge clk) c <= a & d;
endmodule
"""


def library(kind, more=""):
    following, attributes, inputs, outputs = FLOPS[kind]
    pins = [f"pin({name}) {{ direction : input; }}" for name in ["CK", *inputs.split()]]
    for name, function in (output.split("=") for output in outputs.split()):
        pins.append(f'pin({name}) {{ direction : output; function : "{function}"; }}')
    flop = f'ff(IQ, IQN) {{ clocked_on : "CK"; next_state : "{following}"; {attributes} }}'
    return write(
        "cells.lib", f"{GATES}{more} cell(flop) {{ area : 6; {flop} {' '.join(pins)} }} }}"
    )


def test_a_synchronous_reset_on_flip_flops_that_all_have_a_clear():
    words = ("--scheme", "tmr", "--liberty", CASES / "edges" / "onlyreset.lib", "--json")
    found = cli("build", CASES / "traces" / "tick.v", *words)
    assert (found["proved"], found["cells"]["dfr"]) == (True, 6)


@pytest.mark.parametrize(
    "kind",
    [k if k in ("inverting", "scan") else pytest.param(k, marks=pytest.mark.slow) for k in FLOPS],
)
@pytest.mark.slow
def test_each_kind_of_flip_flop_is_built_read_back_and_proved(kind):
    design, cells = write("mixed.v", MIXED), library(kind, TIES)
    found = unflip.build(design, scheme="tmr", liberty=cells)
    assert (found.proved, found.flip_flops, found.cells["flop"]) == (True, 9, 9)
    assert behaviour(found.bench) == behaviour(design)
    text = found.verilog.read_text()
    assert re.search(r"\btie(hi|lo) ", text)
    assert not re.search(r"\(1'[hb][01]\)", text)
    # A pin that is tied the other way resets the flip-flop for ever, or selects its scan input.
    wrong = re.sub(
        r"tiehi (\S+ +\(\s*)\.HI|tielo (\S+ +\(\s*)\.LO",
        lambda m: f"tielo {m[1]}.LO" if m[1] else f"tiehi {m[2]}.HI",
        text,
    )
    words = ("--scheme", "tmr", "--liberty", cells, "--netlist", write("wrong.v", wrong))
    assert not cli("prove", design, *words, "--json", status=1)["proved"]


@pytest.mark.parametrize(
    ("design", "scheme"), [("example:counter.kiss2", "hamming"), ("wide.v", "tmr")]
)
@pytest.mark.slow
def test_no_inverter_after_a_flip_flop_feeds_all_the_voters(design, scheme):
    """In wide.v the register is in an inner module, and only some of its bits need a preset."""
    write(
        "wide.v",
        """module part(input clk, input rst_n, input d, output reg [2:0] q);
          always @(posedge clk or negedge rst_n) if (!rst_n) q <= 3'b010; else q <= {q[1:0], d};
        endmodule
        module wide(input clk, input rst_n, input d, output [2:0] y);
          wire [2:0] q;
          part a(clk, rst_n, d, q), b(clk, rst_n, ^q, y);
        endmodule""",
    )
    cells = library("QN" if scheme == "hamming" else "clear")
    found = unflip.build(design, scheme=scheme, liberty=cells)
    assert found.proved
    assert unflip.prove(design, scheme=scheme, liberty=cells, netlist=found.verilog).proved


def test_a_table_on_scan_flip_flops_with_no_tie_cells():
    design, cells = "example:counter.kiss2", library("scan")
    found = unflip.build(design, liberty=cells)
    assert found.proved
    assert unflip.prove(design, netlist=found.verilog, liberty=cells).proved
    mapped = unflip.predict(design, liberty=cells, upset_rate=1e-9).mttf
    assert mapped == pytest.approx(unflip.predict(design, upset_rate=1e-9).mttf)


def test_a_flip_flop_that_is_both_set_and_cleared_is_not_the_design():
    netlist = """
    module m(input clk, input rst_n, input d, output q);
      flop f(.CK(clk), .D(d), .RN(rst_n), .SN({}), .Q(q));
    endmodule"""
    source = "module m(input clk, rst_n, d, output reg q);\n"
    source += "always @(posedge clk or negedge rst_n) if (!rst_n) q <= 0; else q <= d;\nendmodule\n"
    words = (
        "prove",
        write("m.v", source),
        "--scheme",
        "none",
        "--liberty",
        library("set and reset"),
    )
    assert cli(*words, "--netlist", write("n.v", netlist.format("1'b1")), "--json")["proved"]
    # In one cycle this loads just the same, but d now acts without the clock.
    found = cli(*words, "--netlist", write("n.v", netlist.format("~d")), "--json", status=1)
    assert "both set and cleared" in found["error"]


@pytest.mark.slow
def test_a_coded_memory_on_flip_flops_that_have_only_qn():
    design = """module mem(input clk, rst, we, input [1:0] d, output reg [1:0] q);
      reg [1:0] m [0:3];
      reg [1:0] a;
      always @(posedge clk) begin a <= rst ? 0 : a + 1; if (we) m[a] <= d; q <= m[a]; end
    endmodule"""
    options = {"scheme": "tmr", "memory_scheme": ["secded"], "liberty": library("QN")}
    assert unflip.build(write("mem.v", design), **options).proved


@pytest.mark.slow
def test_a_coded_memory_whose_register_is_cleared_by_a_preset():
    design = """module mem(input clk, rst_n, we, input [1:0] a, d, output reg [1:0] q);
      reg [1:0] m [0:3];
      always @(posedge clk) if (we) m[a] <= d;
      always @(posedge clk or negedge rst_n) if (!rst_n) q <= 0; else q <= m[a];
    endmodule"""
    options = {"scheme": "tmr", "memory_scheme": ["secded"], "liberty": library("preset")}
    found = unflip.build(write("mem.v", design), **options)
    assert found.proved
    # The same netlist is wrong if that pin clears its flip-flops.
    cells = Path(options["liberty"])
    cells.write_text(cells.read_text().replace("preset :", "clear :"))
    with pytest.raises(unflip.CheckFailed, match="the memory m is not proved"):
        unflip.prove("mem.v", netlist=found.verilog, **options)


def test_a_large_memory_is_refused_before_it_becomes_flip_flops():
    with pytest.raises(unflip.TooLarge, match=r"32,768 bits of memory .* SRAM as a black box"):
        unflip.build("example:fifo.v", scheme="none", liberty=library("clear"))
