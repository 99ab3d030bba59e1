"""Our reading of a source, against that source in simulation."""

import os
import threading
from dataclasses import replace

import pytest

import unflip
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.source_check import check_source
from unflip.hdl.formats.verilog import mismatches
from unflip.hdl.host import tools
from unflip.rtl_gen.emit.verilog import write_verilog
from unflip.rtl_gen.options import Hardening
from unflip.rtl_gen.targets.yosys import run_yosys

from ..conftest import EXAMPLES, ROOT, cli, write
from ..samples import behaviour, source_of

CASES = ROOT / "tests" / "cases" / "reading"
HEAD = "module m (input clk, rst, input [31:0] a, input [11:0] e, output reg [3:0] y);\n"

pytestmark = pytest.mark.usefixtures("icarus")


def module(body):
    return f"{HEAD}{body}\nendmodule\n"


def registered(value):
    return module(f"always @(posedge clk) y <= rst ? 0 : {value};")


def misread(source, reading, name="m.v"):
    """The check of one text, as if unflip had read it as another."""
    original = unflip.load(write(name, source)).original
    design = unflip.load(write(f"read_{name}", reading))
    design = replace(design, original=replace(original, power_up=design.original.power_up))
    return check_source(design, write_verilog(design.source), design.source, 0)


def outputs_after(netlist, *steps):
    """The output word after a clock edge for each step, which gives the inputs that are not 0."""
    state = netlist.reset_word
    for ports in steps:
        word = 0
        for bus in netlist.input_ports:
            word = word << len(bus.nets) | ports.get(bus.name, 0)
        state, _ = netlist.step(state, word)
    return netlist.step(state, word)[1]


@pytest.mark.parametrize("name", ["and9.json", "and9.blif"])
def test_a_lut_of_nine_inputs_is_read_whole(name):
    netlist = source_of(CASES / name)
    assert [word for word in range(512) if netlist.step(0, word)[0]] == [511]
    assert unflip.harden(CASES / name).source_check.matches


def test_a_file_is_loaded_over_a_filled_memory():
    netlist = source_of(CASES / "rom_fill.v")
    assert [outputs_after(netlist, {"a": a}) for a in range(8)] == [1, 2, 3, 15, 15, 15, 15, 15]
    assert unflip.harden(CASES / "rom_fill.v").source_check.matches


def test_assignments_and_files_fill_a_memory_in_the_order_of_the_source():
    write("a.hex", "1 2 3 4\n")
    write("b.hex", "@2 9\n")
    body = (
        "reg [3:0] m [0:7]; integer i; always @(posedge clk) y <= m[a[2:0]];\n"
        'initial begin for (i = 0; i < 8; i = i + 1) m[i] = 15; $readmemh("a.hex", m);\n'
        'm[1] = 7; m[2] = 7;\n$readmemh("b.hex", m);\nm[7] = 0; end'
    )
    netlist = source_of(write("m.v", module(body)))
    assert [outputs_after(netlist, {"a": a}) for a in range(8)] == [1, 7, 9, 4, 15, 15, 15, 0]


def test_full_case_holds_as_in_simulation():
    hardened = unflip.harden(CASES / "full_hold.v")
    assert outputs_after(source_of(CASES / "full_hold.v"), {"a": 2}, {"s": 3}) == 2
    (warning,) = hardened.warnings
    assert "full_hold.v:6: full_case is ignored" in warning
    assert hardened.source_check.matches


@pytest.mark.parametrize(
    ("name", "head", "word"),
    [
        ("m.v", "(* parallel_case *) case (1'b1)", "parallel_case"),
        ("m.v", "(* full_case, parallel_case *) case (1'b1)", "full_case"),
        ("m.v", "case (1'b1) // synopsys full_case parallel_case", "parallel_case"),
        ("m.v", "case (1'b1) /* synthesis full_case */", "full_case"),
        ("m.sv", "unique case (1'b1)", "unique"),
        ("m.sv", "priority case (1'b1)", "priority"),
    ],
)
def test_case_hints_are_named_and_read_as_in_simulation(name, head, word):
    body = f"always @(posedge clk)\n{head}\ne[0]: y <= 1; e[1]: y <= 2; endcase"
    design = unflip.load(write(name, module(body)))
    assert outputs_after(design.source, {"e": 3}) == 1
    assert outputs_after(design.source, {"e": 2}, {"e": 0}) == 2
    assert any(f"{name}:3: {word} is ignored" in text for text in design.warnings)


def test_a_full_case_that_prevents_a_latch_is_obeyed_and_the_difference_fails():
    body = (
        "reg [3:0] n; always @(posedge clk) y <= n; always @*\n"
        "(* full_case *) case (e[1:0]) 0: n = 1; 1: n = 2; 2: n = 4; endcase"
    )
    result = cli("harden", write("m.v", module(body)), "--json", status=1)
    assert any("m.v:3: full_case is obeyed" in text for text in result["warnings"])
    assert result["source_check"]["matches"] is False
    assert result["source_check"]["difference"]["port"] == "y"


def test_nothing_is_identical_to_x():
    hardened = unflip.harden(write("m.v", registered("{e[0] === 1'bx, e[1:0] !== 2'bx1}")))
    assert set(behaviour("m.v")[1:]) == {0b01}
    assert hardened.warnings == [
        "m.v:2: a comparison with x means nothing in hardware, which has none; remove it"
    ]
    assert hardened.source_check.matches


def test_the_roles_of_x():
    text = (
        "casex (s) 2'b1x, 2'bx1: y = 4'hx; // 1'bx\n"
        "2'b0x: y = s ? 'x : 0; endcase\n"
        "case (s) 2'bxx: y = 1'bx == s; endcase\n"
        "y = s ==? 2'b1x;\n"
    )
    assert [(found.line, found.name) for found in mismatches.x_literals(text)] == [
        (1, "x assignment"),
        (2, "x assignment"),
        (3, "comparison with x"),
        (3, "comparison with x"),
    ]


def test_bits_that_are_x_are_counted_and_not_compared():
    hardened = unflip.harden(write("m.v", registered("{e[2:0], 1'bx}")))
    check = hardened.source_check
    assert hardened.warnings == ["m.v: undefined values (x) are taken as 0; x is assigned at m.v:2"]
    assert check.matches
    assert check.compared_bits + check.unknown_bits == 2 * 4 * check.cycles
    assert check.cycles < check.unknown_bits < 2 * check.cycles


def test_a_run_that_compares_nothing_is_not_a_match():
    source = "module m (input a, output y); assign y = a ^ 1'bx; endmodule"
    check = cli("harden", write("m.v", source), "--json")["source_check"]
    assert (check["matches"], check["compared_bits"]) == (None, 0)
    assert check["detail"].startswith("not checked")


def test_a_branch_on_an_assigned_x_is_told_from_a_misreading():
    body = "wire u = e[0] ? 1'bx : e[1]; always @(posedge clk) if (!u) y <= 1; else y <= 2;"
    check = unflip.harden(write("m.v", module(body))).source_check
    assert check.matches
    assert "with each x that it assigns taken as 0" in check.detail


@pytest.mark.parametrize(
    "body",
    [
        # Left at x, these would take the else branch.
        "reg r; reg k [0:1]; always @(posedge clk) begin r <= r ^ &e; k[e[0]] <= k[!e[0]];\n"
        "if (!r && !k[e[1]]) y <= 1; else y <= 2; end",
        # y keeps for good what r was before its first reset.
        "reg r = 0, once = 0; initial y = 0; always @(posedge clk) begin r <= rst ? 1 : e[0];\n"
        "once <= 1; if (!once) y[0] <= r; y[1] <= r; end",
        "if (1) begin reg r; always @(posedge clk) begin r <= #1 e[0]; y <= #2 r; end end",
    ],
)
def test_power_up_values_and_delays_make_no_false_difference(body):
    assert unflip.harden(write("m.v", module(body))).source_check.matches


@pytest.mark.parametrize(
    ("source", "reading"),
    [
        pytest.param(registered("&e"), registered("0"), id="a wide AND that the reading lacks"),
        pytest.param(
            registered("a == 32'hdead_beef"), registered("0"), id="a constant that it lacks"
        ),
        pytest.param(
            registered("a < 123456789"), registered("a <= 123456789"), id="a bound, by one"
        ),
        pytest.param(
            *(
                module(
                    "reg [31:0] p; reg armed; always @(posedge clk) begin p <= a;\n"
                    "armed <= (p ^ 32'hf0f_0f0f) == 32'h1234_5678 && p + a == 32'h9abc_def1;"
                    f"y <= rst ? 0 : armed ? {value} : 0; end"
                )
                for value in (5, 6)
            ),
            id="behind a sequence that only the solver finds",
        ),
        pytest.param(
            *(
                module(
                    "reg [3:0] n = 0; always @(posedge clk) begin y <= &n;\n"
                    f"n <= rst || e != 0 ? 0 : n + {step}; end"
                )
                for step in (1, 0)
            ),
            id="behind an input that is held",
        ),
        pytest.param(
            module("initial y = 0; always @(posedge clk) y <= rst ? 0 : y + e[0];"),
            module("initial y = 0; always @(posedge clk) y <= rst ? y & 8 : y + e[0];"),
            id="a bit that only a reset in mid-run shows",
        ),
        pytest.param(
            module("always @(posedge clk, posedge rst) if (rst) y <= 0; else y <= e;"),
            registered("e"),
            id="an asynchronous reset",
        ),
        pytest.param(
            registered("e").replace("posedge", "negedge"), registered("e"), id="the clock's edge"
        ),
        pytest.param(
            module("initial y = 1; always @(posedge clk) y <= y + e;"),
            module("always @(posedge clk) y <= y + e;"),
            id="an initial value",
        ),
    ],
)
@pytest.mark.slow
def test_a_misreading_is_found(source, reading):
    check = misread(source, reading)
    assert check.matches is False
    assert check.difference.port == "y"
    assert check.difference.source != check.difference.hardened
    assert 1 <= check.difference.cycle <= check.cycles
    assert misread(source, source).matches


def test_parameters_defines_includes_and_memory_files_reach_the_simulator():
    write("inc dir/w.vh", "`define STEP (`BASE + 1)\n")
    write("rtl/data.hex", "3 1 4 1\n")
    write("rtl/add.v", "module add (input [3:0] a, b, output [3:0] s); assign s = a + b; endmodule")
    write(
        "rtl/m.v",
        '`include "w.vh"\nmodule m #(parameter K = 1, L = 1, F = "none.hex")\n'
        "(input clk, input signed [3:0] a, output reg [3:0] y, output below, above);\n"
        "reg [3:0] rom [0:3]; initial $readmemh(F, rom); wire [3:0] s;\n"
        "assign below = a < K, above = a > L;\n"
        "add u (rom[a[1:0]], 4'd0 + `STEP, s); always @(posedge clk) y <= s; endmodule\n",
    )
    write("rtl/none.hex", "0 0 0 0\n")
    check = unflip.harden(
        "rtl/m.v",
        source=["rtl/add.v"],
        include=["inc dir"],
        define={"BASE": 2},
        parameter={"K": 3, "L": -2, "F": '"data.hex"'},
    ).source_check
    assert (check.matches, check.unknown_bits) == (True, 0), check.detail


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("example:uart_rx.v", {"unvoted": True}),
        ("example:uart_rx.v", {"scheme": "correct", "alarm": True}),
        ("example:counter.bench", {"scheme": "hamming"}),
        ("example:arbiter.py", {}),
    ],
)
def test_the_examples_match(design, options):
    check = unflip.harden(design, **options).source_check
    assert check.matches, check.detail
    assert check.coverage > 0.9


@pytest.mark.parametrize(
    ("commands", "suffix"),
    [
        ("proc; write_json", "json"),
        ("synth; write_blif", "blif"),
        ("synth_ice40; write_json", "json"),
        ("synth_ecp5; write_json", "json"),
    ],
)
@pytest.mark.slow
def test_netlists_match_what_yosys_makes_of_them(commands, suffix):
    files = {"u.v": (EXAMPLES / "uart_rx.v").read_text().replace("= 4", "= 2")}
    script = f"read_verilog u.v; hierarchy -top uart_rx; {commands} out.{suffix}"
    check = unflip.harden(run_yosys("test", files, script) / f"out.{suffix}").source_check
    assert check.matches, check.detail


@pytest.mark.parametrize(
    "text",
    [
        ".model c\n.inputs x\n.outputs y\n.latch n y 1\n.names x y n\n01 1\n10 1\n.end\n",
        "INPUT(x)\nOUTPUT(y)\ny = DFF(n)\nn = XOR(x, y)\n",
    ],
)
def test_netlists_with_no_clock_port(text):
    assert misread(text, text, "m.txt").matches
    other = text.replace("10 1", "11 1").replace("XOR", "OR")
    assert misread(text, other, "m.txt").matches is False


@pytest.mark.slow
def test_verilator_takes_what_icarus_cannot():
    body = (
        "always_ff @(posedge clk) if (rst) y <= 0; else y <= {e[0] ? 1'bx : e[1], f(e[2:0])};\n"
        "function automatic [2:0] f(input [2:0] v); f = v + 3'(K); endfunction\n"
        "typedef struct packed { logic [1:0] k; } t; localparam t P = 2'd3; localparam K = P.k;"
    )
    hardened = unflip.harden(write("m.sv", module(body)))
    assert hardened.source_check.matches is None
    netlist = hardened._claimed.netlist
    check = check_source(hardened._design, write_verilog(netlist), netlist, 0)
    assert (check.matches, check.simulator) == (True, "verilator"), check.detail
    assert check.unknown_bits > 0


def test_a_flow_table_is_not_checked():
    assert cli("harden", "example:traffic.kiss2", "--json")["source_check"]["matches"] is None


def test_a_synchronous_reset_beside_an_asynchronous_one_is_warned_of():
    (warning,) = unflip.load(CASES / "soft_reset.v").warnings
    assert "--input-bit soft_rst=0" in warning
    # With that remedy, each of the six flip-flops' upsets reaches the output.
    idle = unflip.predict(CASES / "soft_reset.v", upset_rate=1e-9, input_bit={"soft_rst": 0})
    assert idle.mttf == pytest.approx(1 / 6e-9, rel=1e-6)


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        ("flush ? 5 : y + d", "flush=0"),
        ("flush ? {y, d[0]} : 0", "flush=1"),
        ("mode[1] ? 15 : y ^ d", "mode[1]=0"),
        ("flush ? y + d : y", None),
        ("flush ? d : y", None),
        ("{4{flush}} & d", None),
    ],
)
def test_a_second_reset_is_known_by_what_it_does(value, remedy):
    source = (
        "module m (input clk, rst, flush, input [1:0] mode, input [2:0] d, output reg [3:0] y);\n"
        f"always @(posedge clk) y <= rst ? 0 : {value}; endmodule"
    )
    warnings = unflip.load(write("m.v", source)).warnings
    assert [f"--input-bit {remedy}," in text for text in warnings] == ([True] if remedy else [])


def test_a_check_for_illegal_states_is_not_dropped_in_silence():
    (warning,) = unflip.harden(CASES / "own_error_flag.v", scheme="hamming").warnings
    assert warning.startswith("err is now constant 0")
    assert "--alarm" in warning
    assert unflip.harden(CASES / "own_error_flag.v", scheme="tmr").warnings == []
    tied = (CASES / "own_error_flag.v").read_text().replace("s != IDLE && s != RUN", "0")
    assert unflip.harden(write("tied.v", tied), scheme="hamming").warnings == []


def test_the_choice_of_tools_stays_in_its_thread():
    wheel, before, seen = tools.find("yosys"), dict(os.environ), []
    with tools.from_system(True):
        assert tools.find("yosys") != wheel
        assert dict(os.environ) == before
        other = threading.Thread(target=lambda: seen.append(tools.find("yosys")))
        other.start()
        other.join()
    assert seen == [wheel]


@pytest.mark.slow
def test_ports_that_are_unpacked_arrays():
    source = (
        "module m (input clk, input logic [2:0] a [2], output logic [2:0] y [1:0]);\n"
        "always_ff @(posedge clk) begin y[0] <= a[0] + a[1]; y[1] <= ~a[1]; end endmodule"
    )
    design = unflip.load(write("m.sv", source))
    check = check_source(design, write_verilog(design.source), design.source, 0)
    assert check.matches, check.detail


FLOATS = "module m (input clk, s, d, output y, w); reg r = 0; always @(posedge clk) r <= d;\n"


@pytest.mark.parametrize(
    ("driver", "matches"),
    [
        ("assign y = s ? r : 1'bz;", False),
        ("bufif1 (y, r, s);", False),
        ("wire open; assign y = s ? r : open;", True),
        ("wire open; wire unused = s ? r : 1'bz; assign y = s ? r : open;", True),
    ],
)
def test_a_z_that_the_reading_drives_is_a_difference_unless_it_has_no_driver(driver, matches):
    design = unflip.load(write("m.v", f"{FLOATS}assign w = r, y = s & r; endmodule"))
    (name,) = (name for name, text in design.original.files.items() if "module" in text)
    files = {**design.original.files, name: f"{FLOATS}assign w = r; {driver} endmodule"}
    design = replace(design, original=replace(design.original, files=files))
    check = check_source(design, write_verilog(design.source), design.source, 0, quick=True)
    assert check.matches is matches, check.detail


@pytest.mark.slow
def test_a_black_box_that_only_shares_a_vendors_name_gets_the_stand_in():
    source = FLOATS + "assign w = r; BB b (.a(r), .y(y)); endmodule"
    check = unflip.harden(write("m.v", source)).source_check
    assert check.matches and "stand-in for BB" in check.detail, check.detail


def test_a_lost_z_is_not_excused_as_a_glitch_of_a_derived_clock():
    body = FLOATS + "reg t = 0; always @(posedge r) t <= ~t; assign w = t, y = s ? r : 1'b0;"
    design = unflip.load(write("m.v", f"{body} endmodule"))
    files = {name: text.replace("1'b0", "1'bz") for name, text in design.original.files.items()}
    floating = replace(design, original=replace(design.original, files=files))
    verilog = harden_design(design, Hardening(scheme="tmr")).verilog
    check = check_source(floating, verilog, design.source, 0, quick=True)
    assert (check.matches, check.difference.source) == (False, "z"), check.detail
