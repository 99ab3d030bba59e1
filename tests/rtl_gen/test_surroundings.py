"""Designs with several clocks, memories, pads and black boxes."""

import re

import pytest

import unflip
from unflip.hdl.crossings import find_crossings

from ..conftest import EXAMPLES, ROOT, write

CASES = ROOT / "tests" / "cases" / "designs"
LINK = EXAMPLES / "serial_link.v"

DIVIDED = """\
module divided(input clk, input en, input d, output reg slow, output reg gated, output sck);
  reg half = 0;
  wire gate = clk & en;
  always @(posedge clk) half <= ~half;
  always @(negedge half) slow <= slow ^ d;
  always @(posedge gate) gated <= slow;
  assign sck = clk;
endmodule
"""
BOXED = """\
module pad_ring(inout pin, input drive, input value, output seen);
  PADCELL #(.STRENGTH(4), .KIND("fast")) cell0 (.PAD(pin), .OE(drive), .O(value), .I(seen));
endmodule
module boxed(input xtal, input a, inout pin, output reg [1:0] n);
  wire clk, seen;
  CLOCKMAKER maker (xtal, clk);
  pad_ring ring (pin, n[0], n[1], seen);
  always @(posedge clk) n <= n + (seen & a);
endmodule
"""


def proves(netlist_text, hardened):
    try:
        return unflip.prove(hardened, netlist=write("damaged.v", netlist_text)).proved
    except (unflip.CheckFailed, unflip.BadInput):
        return False


@pytest.mark.parametrize("scheme", ["tmr", "local", "correct", "detect"])
def test_the_example_proves_and_lists_its_crossings(scheme):
    proof = unflip.prove(LINK, scheme=scheme)
    assert proof.proved
    routes = [text.partition(",")[0] for text in proof.crossings]
    assert sorted(routes) == [
        "Between bus_clk and line_clk",
        "From bus_clk to line_clk",
        "From line_clk to bus_clk",
        "From outside to bus_clk",
        "From outside to line_clk",
    ]
    assert proof.exposed["line"] == "pad" and "line" in proof.unprotected
    assert proof.memories == {"queue.words": "none" if scheme == "detect" else "tmr"}
    # A corrector's output may glitch, so what feeds a synchroniser is in no code word.
    assert ("queue.head.gray[3]" in proof.unprotected) == (scheme in ("correct", "detect"))


@pytest.mark.parametrize("name", ["falling_edge", "reset_sync", "vendor_pll", "two_clocks"])
def test_small_cases_prove(name):
    assert unflip.prove(CASES / f"{name}.v").proved


@pytest.mark.parametrize("options", [{"scheme": "tmr"}, {"exclude": "slow"}, {"scheme": "correct"}])
def test_derived_clocks_are_listed_and_are_no_crossings(options):
    proof = unflip.prove(write("divided.v", DIVIDED), **options)
    assert proof.proved and proof.crossings is None
    exposed = {"half$falls": "derived clock", "gate$rises": "derived clock"}
    if options == {"scheme": "correct"}:
        exposed["half"] = "flip-flop that must not glitch"
    assert proof.exposed == exposed


def test_no_code_word_spans_two_clocks():
    source = """\
    module apart(input a, input b, input d, output reg [1:0] x, output reg [1:0] y);
      always @(posedge a) x <= x + d;
      always @(posedge b) y <= y + d;
    endmodule
    """
    hardened = unflip.harden(write("apart.v", source), scheme="correct")
    # Two bits take a (5, 2) code. Together, the four would take a (7, 4) one.
    assert list(hardened.registers.values()) == [5, 5]
    assert unflip.prove(hardened).proved


@pytest.mark.parametrize("scheme", ["tmr", "local"])
def test_a_synchroniser_keeps_its_mark_and_has_no_voter_inside(scheme):
    hardened = unflip.harden(CASES / "synchroniser.v", scheme=scheme)
    text = hardened.verilog.read_text()
    assert len(re.findall(r'ASYNC_REG = "TRUE"[^;]*?(first|second)_reg', text)) == 2
    assert "second_voter" in text and "first_voter" not in text
    assert any("settle a cycle apart" in warning for warning in hardened.warnings)
    assert unflip.prove(hardened).proved


def test_an_excluded_synchroniser_keeps_its_mark():
    hardened = unflip.harden(CASES / "async_reg.v", exclude="sync")
    text = hardened.verilog.read_text()
    assert '(* ASYNC_REG = "TRUE" *) reg [1:0] sync_reg;' in text and "sync_next" not in text


def test_a_stage_that_something_else_reads_ends_the_synchroniser():
    source = unflip.load(CASES / "two_clocks.v").source
    (crossing,) = find_crossings(source)
    assert [source.names[q] for q in crossing.stages] == ["s[0]", "s[1]"]
    assert [source.names[q] for q in crossing.launchers] == ["t"]


@pytest.mark.slow
def test_memories_stay_memories_under_the_scheme_that_is_asked_for():
    ram = CASES / "big_ram.v"
    assert unflip.harden(ram).memories == {"store": "tmr"}
    for options in ({"exclude": "store"}, {"memory_scheme": "none"}):
        proof = unflip.prove(ram, **options)
        assert proof.proved and proof.exposed == {"store": "memory of 512 x 8 bits"}
    small = unflip.load(ram, parameter={"A": 2})
    as_flops = unflip.harden(small)
    assert as_flops.flip_flops == 3 * (4 * 8 + 8 + 2 + 2)
    assert any("made of flip-flops" in warning for warning in as_flops.warnings)
    assert unflip.harden(small, memory_scheme="store=tmr").flip_flops == 3 * (2 + 2)
    with pytest.raises(unflip.BadInput, match="no memory called stor; did you mean store"):
        unflip.harden(ram, memory_scheme="stor=tmr")


@pytest.mark.parametrize("scheme", ["tmr", "local"])
@pytest.mark.slow
def test_black_boxes_pass_through_once_with_their_parameters(scheme):
    hardened = unflip.harden(write("boxed.v", BOXED), scheme=scheme)
    text = hardened.verilog.read_text()
    assert text.count('PADCELL #(.KIND("fast"), .STRENGTH(4))') == text.count("CLOCKMAKER") == 1
    assert hardened.exposed == {"pin": "pad", "maker": "CLOCKMAKER", "ring.cell0": "PADCELL"}
    assert unflip.prove(hardened).proved
    assert proves(text, hardened)
    for old, new in ((".STRENGTH(4)", ".STRENGTH(8)"), (".PAD(pin)", ".PAD(a)")):
        assert old in text and not proves(text.replace(old, new), hardened)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (".line_clk(line_clk)", ".line_clk(bus_clk)"),
        ("posedge clk or negedge async_n", "negedge clk or negedge async_n"),
        ("posedge clk or negedge async_n", "posedge clk"),
        (".write0_clock(bus_clk)", ".write0_clock(line_clk)"),
        ("assign line = line_enable ?", "assign line = !line_enable ?"),
        ("assign first = first_reg;", "assign first = first_reg | second;"),
    ],
)
def test_a_wrong_clock_reset_or_pin_is_not_proved(old, new):
    hardened = unflip.harden(LINK)
    text = hardened.verilog.read_text()
    assert proves(text, hardened)
    assert old in text and not proves(text.replace(old, new, 1), hardened)


@pytest.mark.parametrize("options", [{"scheme": "hamming"}, {"flat": True}, {"unvoted": True}])
def test_what_needs_one_clock_says_so(options):
    with pytest.raises(unflip.BadInput, match="two_clocks has more than one clock edge"):
        unflip.harden(CASES / "two_clocks.v", **options)


def test_a_synchronous_use_of_an_asynchronous_reset_is_described():
    assumed = unflip.info(CASES / "mixed_reset.v").assumptions
    assert "The reset also loads these, on the clock: on to 1." in assumed


@pytest.mark.parametrize(
    "body",
    [
        "assign p = r[0] ? r[1] : r[2] ? 1'b0 : 1'bz;",
        "reg o; always @* case (r) 0: o = 1'bz; 1: o = 0; default: o = d[0]; endcase assign p = o;",
        "reg o; always @(posedge clk) if (r[0]) o <= r[1]; else if (r[2]) o <= 1'bz; assign p = o;",
        "reg o = 1'bz; always @(posedge clk) if (&r) o <= d[0] ? 1'b1 : 1'bz; assign p = o;",
        "assign p = 1'bz;",
        "wire o; bufif1 (o, r[0], r[1]); assign p = r[2] ? o : d[0];",
        "wire [1:0] o = {r[0] ? r[1] : 1'bz, d[0]}; assign p = o[r[2]];",
    ],
)
def test_a_z_reaches_its_pad_through_choices_and_registers(body):
    """Icarus runs the source and the hardened Verilog, and compares z like 0 and 1."""
    source = "module m #(parameter K = 5) (input clk, input [2:0] d, inout p, output reg q);\n"
    source += f"reg [2:0] r; {body} always @(posedge clk) {{q, r}} <= {{p, d ^ K[2:0]}}; endmodule"
    hardened = unflip.harden(write("m.v", source))
    assert hardened.source_check.matches
    assert "parameter K = 5" in hardened.verilog.read_text()
    assert unflip.prove(hardened).proved


@pytest.mark.slow
def test_a_pad_that_synthesis_would_drive_by_mistake_is_not_built():
    source = "module m(input clk, input e, inout [2:0] p, output reg [2:0] q);\n"
    source += "always @(posedge clk) q <= ~p; assign p = {2'bz, e ? q[1] : 1'bz}; endmodule"
    with pytest.raises(unflip.BadInput, match="the chip would drive those pins"):
        unflip.build(write("m.v", source), board="hx8k")


def test_buffers_that_drive_a_port_in_turn_are_a_multiplexer():
    source = """\
    module turns(input clk, input [2:0] d, output q);
      reg [2:0] r; always @(posedge clk) r <= d;
      assign q = r[0] ? r[1] : 1'bz;
      assign q = !r[0] ? r[2] : 1'bz;
    endmodule
    """
    assert unflip.prove(write("turns.v", source)).proved


def test_boxes_that_nothing_reads_stay_with_their_signs_and_decimals():
    source = """\
    (* blackbox *) module analyser(input clk, input probe, output idle); endmodule
    module sinks(input clk, input d, input boot, output reg q);
      reg spare;
      always @(posedge clk) {q, spare} <= {q ^ d, ~spare};
      analyser watch (.clk(clk), .probe(spare), .idle());
      REBOOT #(.PHASE(-90), .DELAY(1e-9), .PERIOD(83.3333333)) restart (.BOOT(boot));
    endmodule
    """
    hardened = unflip.harden(write("sinks.v", source))
    assert hardened.exposed == {"restart": "REBOOT", "watch": "analyser"}
    assert hardened.flip_flops == 6
    text = hardened.verilog.read_text()
    assert "REBOOT #(.DELAY(1e-9), .PERIOD(83.3333333), .PHASE(-90))" in text
    assert unflip.prove(hardened).proved


@pytest.mark.parametrize("declaration", ["reg a;", "struct packed {logic b;} [0:0] a;"])
def test_a_box_s_parameters_keep_their_own_signs(declaration):
    """In a parameter of 64 bits, -1 and 32'hffffffff are different numbers.

    Only slang reads the second declaration.
    """
    source = f"""\
    (* blackbox *) module vendor #(parameter MASK = 0, OFFSET = 0) (input I, output O); endmodule
    module inner(input d, output y);
      vendor #(.MASK(-1), .OFFSET(32'hffffffff)) two (.I(d), .O(y));
    endmodule
    module signs(input clk, input d, output y, output z, output [5:0] w);
      {declaration}
      always @(posedge clk) a <= d;
      vendor #(.MASK(32'hffffffff), .OFFSET(-1)) one (.I(a), .O(y));
      inner below (a, z);
      vendor #(.MASK(32'd5), .OFFSET(8'sd5)) two (.I(a), .O(w[0]));
      vendor #(.MASK(5), .OFFSET(8'd5)) three (.I(a), .O(w[1]));
      if (1) begin : g vendor #(.MASK(-2)) u (.I(a), .O(w[2])); end
      if (1) begin : h vendor #(.MASK(32'hfffffffe)) \\u.u (.I(a), .O(w[3])); end
      for (genvar i = 0; i < 2; i++) begin : loop
        if (i == 0) vendor #(.MASK(-3)) u (.I(a), .O(w[4]));
        else vendor #(.MASK(8'hff)) u (.I(a), .O(w[5]));
      end
    endmodule
    """
    text = unflip.harden(write("signs.sv", source)).verilog.read_text()
    assert "vendor #(.MASK(32'hffffffff), .OFFSET(-1)) one " in text
    assert "vendor #(.MASK(-1), .OFFSET(32'hffffffff)) below_two " in text
    assert "vendor #(.MASK(32'd5), .OFFSET(8'sd5)) two " in text
    assert "vendor #(.MASK(5), .OFFSET(8'h5)) three " in text
    assert re.search(r"MASK\(-2\).* g_u ", text)
    assert re.search(r"MASK\(32'hfffffffe\).* h_u_u ", text)
    assert re.search(r"MASK\(-3\).* loop_0", text)
    assert re.search(r"MASK\(8'hff\).* loop_1", text)


def test_a_vendor_cell_s_parameters_are_told_from_another_s():
    source = """\
    module pll(input clk, output reg q);
      wire [1:0] lock;
      EHXPLLL #(.CLKOS_FPHASE(1'b1)) one (.CLKI(clk), .LOCK(lock[0]));
      EHXPLLL #(.CLKOS_CPHASE(1'sb1)) two (.CLKI(clk), .LOCK(lock[1]));
      always @(posedge clk) q <= &lock;
    endmodule
    """
    text = unflip.harden(write("pll.v", source)).verilog.read_text()
    assert ".CLKOS_FPHASE(1'b1)" in text
    assert ".CLKOS_CPHASE(-1'sd1)" in text


def test_a_box_in_amaranth_keeps_its_real_and_signed_parameters():
    source = """\
from amaranth import Const, Instance, Module, Signal, signed
from amaranth.lib.wiring import Component, In, Out

class Top(Component):
    d: In(1)
    y: Out(1)

    def elaborate(self, platform):
        m, a = Module(), Signal()
        m.d.sync += a.eq(self.d)
        values = {"p_A": 5, "p_B": Const(5, signed(8)), "p_C": 1.5, "p_D": "1.5"}
        m.submodules.one = Instance("vendor", **values, i_I=a, o_O=self.y)
        return m
"""
    text = unflip.harden(f"{write('top.py', source)}:Top").verilog.read_text()
    assert """vendor #(.A(5), .B(8'sd5), .C(1.5), .D("1.5"))""" in text


def test_a_second_reset_to_another_value_than_at_power_up_is_kept_under_a_code():
    source = """\
    module second(input clk, input rst, input kick, input d, output reg [1:0] a, b);
      initial b = 0;
      always @(posedge clk or posedge rst) if (rst) a <= 0; else a <= a + d;
      always @(posedge clk or posedge kick) if (kick) b <= 2; else b <= b + d;
    endmodule
    """
    hardened = unflip.harden(write("second.v", source), scheme="correct")
    assert hardened.registers["b_reg"] == 1
    assert unflip.prove(hardened).proved
