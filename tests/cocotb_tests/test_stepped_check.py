"""The source check of designs that have more than logic on one clock."""

from dataclasses import replace

import pytest

import unflip
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.source_check import check_source
from unflip.rtl_gen.options import Hardening

from ..conftest import write

pytestmark = pytest.mark.usefixtures("icarus")

HEAD = "module m (input clk, clk2, rst, rst2_n, input [3:0] a, inout p, output reg [3:0] y);\n"


def module(body):
    return f"{HEAD}reg [3:0] r;\n{body}\nendmodule\n"


def check(source, simulated=None, scheme="tmr"):
    """The check of a source. If `simulated` is given, unflip has misread that as the source."""
    design = unflip.load(write("m.v", source))
    assert not design.source.surroundings.plain
    hardened = harden_design(design, Hardening(scheme=scheme))
    verilog, original = hardened.verilog, design.original
    if simulated:
        files = {name: text.replace(*simulated) for name, text in original.files.items()}
        assert files != original.files
        design = replace(design, original=replace(original, files=files))
    return check_source(design, verilog, hardened.netlist, 0, quick=True)


TWO_CLOCKS = """\
always @(posedge clk or posedge rst) if (rst) r <= 5; else r <= r + a;
always @(negedge clk2 or negedge rst2_n) if (!rst2_n) y <= 0; else y <= y ^ r;"""
PAD = "assign p = r[0] ? r[1] : 1'bz; always @(posedge clk) begin r <= a; y <= {y, p}; end"
BOX = """\
wire [3:0] q; wire fast, locked;
ip #(.MODE("x")) u (.clk(clk), .d(r), .e(a[0]), .q(q), .unused());
pll v (.refclk(clk), .out(fast), .locked(locked));
always @(posedge clk) r <= a;
always @(posedge fast or negedge locked) if (!locked) y <= 0; else y <= y + q;"""
VENDOR = """\
wire in;
SB_IO #(.PIN_TYPE(6'b101001)) io (.PACKAGE_PIN(p), .OUTPUT_ENABLE(r[0]), .D_OUT_0(r[1]),
  .D_IN_0(in));
always @(posedge clk) begin r <= a; y <= {y, in}; end"""


@pytest.mark.parametrize(
    ("body", "misreadings", "note"),
    [
        pytest.param(
            TWO_CLOCKS,
            [
                ("negedge clk2", "posedge clk2"),
                ("negedge clk2", "negedge clk"),
                (" or negedge rst2_n", ""),
                ("negedge rst2_n) if (!rst2_n)", "posedge rst) if (rst)"),
            ],
            "",
            id="clocks and resets",
        ),
        pytest.param(
            PAD, [("r[1] : 1'bz", "r[1] : p"), ("{y, p}", "{y, r[1]}")], "", id="a pad"
        ),
        pytest.param(
            BOX, [(".e(a[0])", ".e(a[1])"), (".d(r)", ".d({r, r[3]})")], "stand-in for ip, pll",
            id="black boxes",
        ),
        pytest.param(VENDOR, [("101001", "011001")], "Yosys' model of SB_IO", id="a vendor's cell"),
    ],
)  # fmt: skip
def test_a_design_matches_and_its_misreadings_do_not(body, misreadings, note):
    result = check(module(body))
    assert result.matches, result.detail
    assert result.coverage > 0.8
    assert note in result.detail
    for misreading in misreadings:
        assert check(module(body), misreading).matches is False, misreading


def test_a_tri_state_output_is_compared_with_its_z():
    source = "module m (input e, a, output y); assign y = e ? a : 1'bz; endmodule"
    assert check(source).matches
    difference = check(source, ("e ? a : 1'bz", "e && a ? a : 1'bz")).difference
    assert (difference.source, difference.hardened) == ("z", "0")


@pytest.mark.parametrize("scheme", ["tmr", "local"])
def test_derived_clocks_do_not_race_with_the_data(scheme):
    body = """\
reg half = 0, open = 0; reg [3:0] g; wire gated = clk & open; wire [3:0] sum = (r + 4'd3) ^ g;
always @(posedge clk) begin half <= !half; r <= a; end
always @(negedge clk) open <= a[0];
generate if (1) always @(posedge gated) g <= r; else always @(posedge clk) g <= 0; endgenerate
always @(posedge half) y <= sum;"""
    result = check(module(body), scheme=scheme)
    assert (result.matches, result.simulator) == (True, "icarus"), result.detail
    assert "derived clock" in result.detail


def test_a_run_in_which_no_output_changes_is_no_match():
    body = """\
reg [39:0] n = 0; initial y = 0;
always @(posedge clk) n <= n + 1; always @(posedge clk2) y <= n[39:36];"""
    result = check(module(body).replace("inout p, ", ""))
    assert result.matches is None
    assert "no output of the source in icarus changes" in result.detail


def test_a_memory_that_is_never_read_back_is_named():
    body = """\
reg [3:0] words [0:511];
always @(posedge clk) begin if (rst2_n) words[{1'b1, a, a}] <= a; y <= words[a] + a; end"""
    assert "nothing that was written to words was read" in check(module(body)).detail
