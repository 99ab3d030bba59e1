"""SystemVerilog that only slang reads, file lists, libraries, and whom a refusal blames."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import unflip
from unflip.cli import main
from unflip.flow.implementation.source_check import check_source
from unflip.hdl.elaborate.read_options import ReadOptions
from unflip.hdl.elaborate.refusals import Unsupported
from unflip.hdl.formats import read_design
from unflip.hdl.netlist import Range
from unflip.rtl_gen.emit.verilog import write_verilog

from ..conftest import need, write
from ..samples import behaviour

PACKAGE = """\
package steps;
  typedef logic signed [3:0] level_t;
  function automatic level_t next(level_t v, int by);
    return v + level_t'(by);
  endfunction
endpackage
"""
CLIMB = """\
module climb import steps::*; #(parameter int BY = 1) (
  output level_t level, input logic rst_n, input logic clk
);
  rung #(BY) inner (.*);
endmodule
module rung import steps::*; #(int BY = 0) (input logic clk, rst_n, output level_t level);
  always_ff @(posedge clk or negedge rst_n)
    if (!rst_n) level <= 2;
    else level <= next(level, BY);
  assert property (@(posedge clk) rst_n |=> level != $past(level));
endmodule
"""


def read(path, **options):
    reading = ReadOptions(**options)
    return read_design(path, reading), reading


@pytest.mark.slow
def test_slang_reads_packages_and_keeps_the_order_and_sign_of_ports():
    path, package = write("climb.sv", CLIMB), Path(write("steps.sv", PACKAGE))
    netlist, reading = read(path, sources=(package,), parameters={"BY": "-3"})
    assert behaviour(netlist, 4) == [2, 15, 12, 9]
    assert netlist.interface.order == ("level", "rst_n", "clk")
    assert netlist.interface.ranges == (Range("level", 3, 0, True),)
    assert (netlist.interface.reset_async, reading.warnings) == (True, [])

    top = reading.originals[0].elaboration.top
    assert list(top.module["ports"]) == ["level", "rst_n", "clk"]
    inner = top.children["inner"].module
    assert {"$adff", "$add"} <= {cell["type"] for cell in inner["cells"].values()}
    with pytest.raises(unflip.BadInput, match="climb has no parameter BYE; did you mean BY"):
        read(path, sources=(package,), parameters={"BYE": "2"})


def test_nested_file_lists_and_libraries(monkeypatch):
    monkeypatch.setenv("IP", "vendor ip")
    write("vendor ip/inc/step.vh", "`define STEP (`BASE + `MORE)\n")
    write("vendor ip/lib/adder.vlog", "module adder(input [3:0] a, b, output [3:0] y);\n"
          "  through t (a + b, y);\nendmodule\n")  # fmt: skip
    write("vendor ip/lib/unused.vlog", "not Verilog at all")
    write("vendor ip/cells.v", "module through(input [3:0] a, output [3:0] y); assign y = a; "
          "endmodule\nmodule spare(output y); assign y = 0; endmodule\n")  # fmt: skip
    write("vendor ip/ip.f", "+incdir+inc -y lib +libext+.vlog /* two\nlines */ -v cells.v\n")
    write("rtl/top.v", '`include "step.vh"\nmodule top(input clk, rst, output reg [3:0] n);\n'
          "  wire [3:0] sum;\n  adder a (n, `STEP, sum);\n"
          "  always @(posedge clk) n <= rst ? 0 : sum;\nendmodule\n")  # fmt: skip
    listing = write(
        "rtl/all.f",
        '// The design\n+define+BASE=1+MORE=9 # defaults\n-F "${IP}/ip.f"\n-sverilog\ntop.v\n',
    )
    netlist, reading = read(listing, defines={"MORE": "2"})
    assert behaviour(netlist, 4) == [0, 3, 6, 9]
    assert "rtl/all.f:4: -sverilog means nothing to unflip, and is ignored" in reading.warnings
    assert not any("spare" in warning for warning in reading.warnings)


@pytest.mark.slow
def test_what_only_slang_reads_is_checked_in_verilator():
    need("g++")
    source = PACKAGE + CLIMB.replace("assert property", "// assert property")
    hardened = unflip.harden(write("climb.sv", source))
    assert hardened.source_check.matches is None
    assert "`unflip run` checks it in Verilator" in hardened.source_check.detail
    netlist = hardened._claimed.netlist
    check = check_source(hardened._design, write_verilog(netlist), netlist, 0)
    assert (check.matches, check.simulator) == (True, "verilator")


@pytest.mark.slow
def test_ports_that_verilog_cannot_have():
    body = "import steps::*; assign y = next(d[0], 0);\nendmodule\n"
    array = write("a.sv", f"{PACKAGE}module m(input logic d [2], output logic y); {body}")
    netlist, reading = read(array)
    assert [netlist.step(0, word)[1] for word in range(4)] == [0, 0, 1, 1]
    assert "the port d is an unpacked array" in reading.warnings[0]
    bus = "interface bus; logic go; endinterface\nmodule m(bus d, output logic y);\n"
    with pytest.raises(Unsupported, match=r"i.sv:8: the top's port d is an interface"):
        read(write("i.sv", PACKAGE + bus + body.replace("d[0]", "d.go")))


@pytest.mark.slow
def test_several_files_or_only_a_list_on_the_command_line():
    write("climb.sv", CLIMB)
    write("lib/steps.sv", PACKAGE)
    write("files.txt", "climb.sv\n")
    for arguments in ("climb.sv lib/steps.sv", "-f files.txt -y lib"):
        result = CliRunner().invoke(main, ["info", *arguments.split(), "--json"])
        assert json.loads(result.stdout)["registers"] == {"inner.level": 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nlost.v", r"all.f:2: there is no file lost.v"),
        ("$UNFLIP_NOT_SET/a.v", "all.f:1: the variable UNFLIP_NOT_SET is not set"),
        ("-f all.f", "this list includes itself"),
        ("-y", "-y has nothing after it"),
        ("// nothing", "this list names no design file"),
    ],
)
def test_a_bad_file_list(text, message):
    with pytest.raises(unflip.BadInput, match=message):
        read(write("all.f", text))


def test_a_rom_whose_default_file_is_missing_and_whose_size_is_no_power_of_two():
    write("three.hex", "1\n2\n3\n")
    path = write(
        "m.v",
        "module m(input clk, output [3:0] q); reg [1:0] a = 0; always @(posedge clk) a <= a + 1;\n"
        '  rom #(.FILE("three.hex")) u (a, q);\nendmodule\n'
        'module rom #(parameter FILE = "") (input [1:0] a, output [3:0] q);\n'
        "  reg [3:0] words [0:2]; initial $readmemh(FILE, words); assign q = words[a];\n"
        "endmodule\n",
    )
    assert behaviour(read(path)[0], 5) == [1, 2, 3, 0, 1]


def test_unused_bits_of_a_register_are_not_called_undriven():
    path = write(
        "m.v",
        "module m(input clk, rst, input [3:0] d, output y); reg [3:0] r; wire [1:0] spare = r[3:2];"
        "\n  always @(posedge clk) r <= rst ? 0 : d;\n  assign y = r[0] ^ r[1];\nendmodule\n",
    )
    assert read(path)[1].warnings == []


def test_a_parameter_decides_whether_a_memory_is_flip_flops():
    path = write(
        "m.v",
        "module m #(parameter A = 9) (input clk, d, input [A-1:0] a, output q);\n"
        "  reg store [0:(1<<A)-1];\n  always @(posedge clk) store[a] <= d;\n"
        "  assign q = store[a];\nendmodule\n",
    )
    assert len(read(path, parameters={"A": "2"})[0].flops) == 4
    (memory,) = read(path)[0].surroundings.memories
    assert (memory.name, memory.description) == ("store", "memory of 512 x 1 bits")


@pytest.mark.parametrize(
    ("body", "message", "our_limit"),
    [
        ("reg [1:0] q; assign y = ^q;\nalways @* if (a) q = {b, c};", "3: .*assign q on", False),
        ("wire p;\nassign p = y ^ a; assign y = p & b;", "3: combinational loop", False),
        ("reg q; assign y = q;\nalways @(posedge a or posedge b) if (b) q <= c; else q <= ~q;",
         "3: q is loaded asynchronously with a signal", True),
        ("assign y = a; endmodule\nmodule top(input [1:0] a, input \\a[0] , output y);"
         " sub s (a[0], a[1], \\a[0] , y);", "3: the port .* has the name of a bit", True),
    ],
)  # fmt: skip
def test_a_refusal_has_the_file_and_line_and_says_whose_fault_it_is(body, message, our_limit):
    sub = write("sub.v", f"module sub(input a, b, c, output y);\n{body}\nendmodule\n")
    with pytest.raises(unflip.BadInput, match=f"^sub.v:{message}") as refusal:
        read(write("macros.v", "`define UNUSED\n"), sources=(Path(sub),))
    assert ("unflip cannot take that yet" in str(refusal.value)) == our_limit


def test_an_error_in_systemverilog_is_shown_where_it_is():
    # read_verilog stops at the valid `return`, on line 4.
    path = write("bad.sv", PACKAGE + "module m(output logic y);\n  assign y = ;\nendmodule\n")
    with pytest.raises(unflip.BadInput, match=r"^bad.sv:8: expected expression"):
        read(path)


def test_a_huge_multiplier_is_refused_before_it_is_built():
    path = write(
        "m.v", "module m(input [4095:0] a, b, output [8191:0] p);\n  assign p = a * b;\nendmodule\n"
    )
    with pytest.raises(unflip.TooLarge, match=r"m.v:2: .* past unflip's limit .* mul operator"):
        read(path)


@pytest.mark.parametrize(("define", "top"), [({}, "m"), ({"TB": 1}, "tb")])
@pytest.mark.slow
def test_a_module_that_is_switched_off_is_not_the_top(define, top):
    write("on.vh", "`ifdef TB\n`define WRAP\n`endif\n")
    source = """`include "on.vh"
    module m (input d, output q); assign q = int'(d) inside {1}; endmodule
    `ifndef SYNTHESIS
    module sim; m u (); endmodule
    `elsif WRAP
    module tb (input d, output q); m u (d, q); endmodule
    `endif
    """
    assert unflip.load(write("m.sv", source), define=define).name == top


def test_a_pulled_net_is_refused_by_its_type_and_line():
    source = "module m (input e, d, output q);\ntri1 b; assign b = e ? d : 1'bz, q = b; endmodule"
    with pytest.raises(unflip.BadInput, match=r"m\.v:2: a net has the type tri1"):
        unflip.load(write("m.v", source))
