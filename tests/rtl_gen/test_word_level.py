"""Hardened RTL in its source's hierarchy: what it keeps, and that it is the design."""

import random
import re
import subprocess
from pathlib import Path

import pytest

import unflip
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.source_check import check_source
from unflip.hdl.host import tools
from unflip.rtl_gen.options import Hardening

from ..conftest import ROOT, need, write

CASES = ROOT / "tests" / "cases" / "designs"

NESTED = """\
`timescale 1us / 1ns
module accumulator #(parameter W = 2) (
  input clk, input rst, input [W-1:0] d, output reg [W-1:0] sum);
  always @(posedge clk) sum <= rst ? 1 : sum + d;
endmodule
module nested #(parameter N = 5, parameter NAME = "left") (
  output signed [N:1] total, input clk, input [0:N-1] d, input rst, output [2:0] other);
  (* mark_debug = "true" *) wire [N-1:0] mixed = d * d;
  (* max_fanout = 4 *) reg [2:0] delayed;
  always @(posedge clk) delayed <= d[0:2];
  accumulator #(N) wide (clk, rst, mixed, total);
  accumulator #(3) narrow (clk, rst, delayed, other);
endmodule
"""


def icarus_run(*files):
    need("iverilog")
    built = subprocess.run(["iverilog", "-o", "sim", *files], capture_output=True, text=True)
    if built.returncode:
        return built.stderr
    return subprocess.run(["vvp", "-n", "sim"], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("scheme", ["tmr", "local", "correct", "detect"])
def test_names_operators_attributes_timescale_and_ports_are_kept(scheme):
    hardened = unflip.harden(write("nested.v", NESTED), scheme=scheme)
    text = hardened.verilog.read_text()
    assert "`timescale 1us / 1ns" in text
    assert 'module nested #(parameter N = 5, parameter NAME = "left") (' in text
    ports = text[text.index("module nested #") :].split(");")[0].splitlines()[1:6]
    assert [port.strip(" ,") for port in ports] == [
        "output wire signed [5:1] total",
        "input wire clk",
        "input wire [0:4] d",
        "input wire rst",
        "output wire [2:0] other",
    ]
    assert re.search(r"nested_accumulator\w* wide \(", text)
    assert "sum + d" in text and "assign mixed = d * d;" in text
    assert '(* mark_debug = "true" *) wire [4:0] mixed;' in text
    if scheme in ("tmr", "local"):
        assert re.search(r"max_fanout = 4[^;]*delayed_reg", text)
        assert ("copy2." if scheme == "tmr" else "") + "wide.sum_reg" in hardened.registers
    assert sum(hardened.registers.values()) == hardened.flip_flops
    proof = unflip.prove(hardened)
    assert proof.proved and proof.source_check.matches


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "tmr", "t": 2, "voter": "pos", "alarm": True},
        {"scheme": "tmr", "unvoted": True},
        {"scheme": "tmr", "exclude": "wide.*"},
        {"scheme": "local", "alarm": True, "exclude": "delayed"},
        {"scheme": "correct", "alarm": True, "register": "*.sum"},
        {"scheme": "detect", "exclude": "narrow.sum"},
    ],
    ids=str,
)
def test_options_are_written_at_word_level(options):
    hardened = unflip.harden(write("nested.v", NESTED), **options)
    assert "sum + d" in hardened.verilog.read_text()
    assert unflip.prove(hardened).proved


def test_flat_gates_are_still_to_be_had():
    hardened = unflip.harden(write("nested.v", NESTED), flat=True)
    assert "sum + d" not in hardened.verilog.read_text()
    assert set(hardened.registers.values()) == {3}


@pytest.mark.slow
def test_another_value_of_a_parameter_stops_elaboration():
    bench = CASES / "dropped_parameter_tb.v"
    source = CASES / "dropped_parameter.v"
    assert "was_hardened_with_another_PERIOD" in icarus_run(bench, unflip.harden(source).verilog)
    fitting = unflip.harden(source, parameter={"PERIOD": 10})
    assert icarus_run(bench, fitting.verilog) == icarus_run(bench, source) != ""


def test_verilator_lints_it_beside_a_timed_parent():
    hardened = unflip.harden(CASES / "timed_child.v")
    files = [str(hardened.verilog), str(CASES / "timed_parent.v")]
    tools.run("verilator", ["--lint-only", *files], Path.cwd(), "lint.log")
    assert "`timescale 1ns/1ps" in hardened.verilog.read_text()


@pytest.mark.slow
def test_marks_in_the_source_choose_what_is_hardened():
    source = """\
    module stage(input clk, input d, output reg q); always @(posedge clk) q <= ~d; endmodule
    (* unflip = "leave" *)
    module spare(input clk, input d, output y);
      reg bare; (* unflip = "harden" *) reg vital;
      always @(posedge clk) {bare, vital} <= {d, bare ^ d};
      assign y = vital;
    endmodule
    module marked(input clk, input d, output [3:0] y);
      (* unflip = "leave" *) reg own;
      always @(posedge clk) own <= own ^ d;
      assign y[0] = own;
      stage hardened (clk, d, y[1]);
      (* unflip = "leave" *) stage left (clk, d, y[2]);
      spare inner (clk, d, y[3]);
    endmodule
    """
    proof = unflip.prove(write("marked.v", source), scheme="local")
    flops = {"own", "hardened.q", "left.q", "inner.bare", "inner.vital"}
    assert proof.proved and flops & set(proof.unprotected) == {"own", "left.q", "inner.bare"}
    with pytest.raises(unflip.BadInput, match='write "harden" or "leave"'):
        unflip.load(write("wrong.v", source.replace('"harden"', '"yes"')))


def test_bits_that_never_change_take_no_flip_flops():
    hardened = unflip.harden(CASES / "constant_bits.v")
    assert sum(hardened.registers.values()) == 2 * 3
    assert unflip.prove(hardened).proved


def test_a_flaw_in_the_written_text_fails_the_proof(monkeypatch):
    from unflip.rtl_gen.emit.words import parts

    voter = parts.Parts._voter
    monkeypatch.setattr(parts.Parts, "_voter", lambda self: voter(self).replace(" | (b & c)", ""))
    proof = unflip.prove(write("nested.v", NESTED), scheme="local")
    assert not proof.proved and "lacks some of the protection" in proof.detail


def random_expression(rng, depth):
    if not depth:
        name = rng.choice("abcs")
        return rng.choice([name, name, f"{name}[2:1]", f"a[{name} +: 2]", "3'sd5", "2'd2"])
    left, right, third = (random_expression(rng, rng.randrange(depth)) for _ in range(3))
    binary = [
        "+",
        "-",
        "*",
        "&",
        "|",
        "^",
        "~^",
        "<<",
        ">>",
        ">>>",
        "<",
        "<=",
        ">",
        ">=",
        "==",
        "!=",
        "&&",
        "||",
    ]
    return rng.choice(
        [
            *(f"({left} {operator} {right})" for operator in binary),
            *(f"({operator}{left})" for operator in ("~", "-", "!", "&", "|", "^", "~^")),
            f"({left} / ({right} | 2'sd1))",
            f"({left} % ({right} | 2'sd1))",
            f"({left} ? {right} : {third})",
            f"{{{left}, {right}}}",
            f"$signed({left})",
            f"$unsigned({left})",
        ]
    )


@pytest.mark.parametrize(("seed", "suffix"), [(0, "v"), (1, "v"), (2, "sv")])
@pytest.mark.slow
def test_random_expressions_keep_their_widths_and_signs(seed, suffix, icarus):
    """Icarus runs the source as it was written, so it is independent of both reading and proof."""
    rng = random.Random(seed)
    widths = [rng.randint(1, 7) for _ in range(40)]
    ports = "".join(f", output reg [{width - 1}:0] y{n}" for n, width in enumerate(widths))
    lines = [f"y{n} <= {random_expression(rng, 3)};" for n in range(len(widths))]
    # Only slang reads a function that returns, and its cells have other widths.
    head = "function automatic int one(); return 1; endfunction" if suffix == "sv" else ""
    source = (
        "module mixed(input clk, input [3:0] a, input signed [2:0] b, input [0:3] c_, "
        f"input signed [3:0] s{ports});\n{head}\nwire [4:1] c = c_;\n"
        "always @(posedge clk) begin\n" + "\n".join(lines) + "\nend\nendmodule\n"
    )
    hardened = unflip.harden(write(f"mixed.{suffix}", source), scheme="none")
    assert not any("flat" in warning for warning in hardened.warnings)
    proof = unflip.prove(hardened)
    assert proof.proved, proof.detail
    # `prove` leaves out a source that needs Verilator.
    built = harden_design(hardened._design, Hardening(scheme="none"))
    check = check_source(built.design, built.verilog, built.netlist, seed=0)
    assert check.matches, check.detail


@pytest.mark.slow
def test_wide_products_are_proved_however_their_operands_are_extended(monkeypatch):
    source = """\
    module products(input clk, input signed [15:0] a, input signed [11:0] b, input [7:0] c,
                    output reg signed [27:0] p, output reg [27:0] q);
      reg [11:0] narrow;
      always @(posedge clk) begin
        narrow <= c;
        p <= a * b;
        q <= $unsigned(a) * narrow;
      end
    endmodule
    """
    monkeypatch.setenv("UNFLIP_PROOF_SECONDS", "20")
    proof = unflip.prove(write("products.v", source))
    assert proof.proved and proof.source_check.matches


def test_negative_and_real_parameters_are_taken_at_their_own_values_only():
    source = """\
    module tuned #(parameter signed [7:0] G = -2, parameter real F = 12.5e6, parameter N = -3)
      (input clk, output reg [7:0] q);
      always @(posedge clk) q <= q + G + N + $rtoi(F / 1e6);
    endmodule
    """
    verilog = unflip.harden(write("tuned.v", source)).verilog
    bench = 'module tb; tuned #({}) dut (1\'b0, ); initial $display("ran"); endmodule'
    assert icarus_run(write("tb.v", bench.format("-2, 12.5e6, -3")), verilog) == "ran\n"
    assert "another_F" in icarus_run(write("tb.v", bench.format(".F(25e6)")), verilog)
    assert "another_G" in icarus_run(write("tb.v", bench.format(".G(-1)")), verilog)


def test_a_register_that_has_lost_a_bit_is_still_excluded_by_its_name():
    source = """\
    module gap(input clk, input [2:0] d, output y);
      reg [2:0] r; always @(posedge clk) r <= d;
      assign y = r[0] ^ r[2];
    endmodule
    """
    assert unflip.harden(write("gap.v", source), exclude="r").flip_flops == 2
