"""Verilog in and out."""

import random
import subprocess
from dataclasses import replace

import pytest

import unflip
from unflip.hdl.host import tools
from unflip.rtl_gen.claim import ClaimedNetlist
from unflip.rtl_gen.formal import proof

from ..conftest import EXAMPLES, write
from ..samples import behaviour, random_kiss2, source_of

MODULE = (
    "module m (input [1:0] x, output [2:0] y, input {reset}, input ck, "
    "input en);\n{body}\nendmodule\n"
)
STEP = "if (en) q <= q + x;"
STYLES = {
    "synchronous": (
        "rst",
        f"reg [2:0] q; assign y = q; always @(posedge ck) if (rst) q <= 5; else {STEP}",
    ),
    "asynchronous low": (
        "nreset",
        "reg [2:0] q; assign y = ~q; always @(negedge ck or negedge nreset) if (!nreset) q <= "
        f"2; else {STEP}",
    ),
    "partial": (
        "rst_n",
        "reg [2:0] q; reg p = 1; assign y = q ^ p; always @(posedge ck) if (!rst_n) q <= 0; "
        f"else begin p <= x[0]; {STEP} end",
    ),
    "beside a register that ignores it": (
        "rst",
        "reg [2:0] q; reg p = 0; assign y = q ^ p; always @(posedge ck) begin p <= x[0]; "
        f"if (rst) q <= 6; else {STEP} end",
    ),
    "gating": (
        "i_rst",
        "reg [2:0] q = 0; assign y = i_rst ? 7 : q; always @(posedge ck) if (i_rst) q <= 0; "
        f"else {STEP}",
    ),
    "none": ("spare", f"reg [2:0] q = 3; assign y = q; always @(posedge ck) {STEP}"),
}


def lint(path):
    done = subprocess.run(
        [
            tools.require("verilator"),
            "--lint-only",
            "-Wall",
            "--default-language",
            "1364-2005",
            path,
        ],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")


def simulate(path, stimulus, more_ports=0):
    """Ports are connected by position, and the reset also moves between clock edges."""
    steps = "".join(
        f"#1 {{x, r, en}} = {word}; #1 $display(y); #1 ck = !ck; #1 $display(y);\n"
        for word in stimulus
    )
    write(
        "tb.v",
        "module tb; reg [1:0] x; reg r, en, ck = 0; wire [2:0] y; m dut (x, y, r, ck, "
        f"en{', ' * more_ports});\ninitial begin\n{steps} end endmodule",
    )
    subprocess.run(["iverilog", "-g2005", "-o", "tb.vvp", "tb.v", path], check=True)
    return subprocess.run(
        ["vvp", "-n", "tb.vvp"], capture_output=True, text=True, check=True
    ).stdout.split()


def test_a_proof_fails_if_the_reset_is_lost():
    reset, body = STYLES["beside a register that ignores it"]
    netlist, claim = unflip.harden(write("m.v", MODULE.format(reset=reset, body=body)))._claimed
    assert proof.prove(ClaimedNetlist(netlist, claim)).proved
    for resets in (False, True):
        flops = tuple(flop._replace(resets=resets) for flop in netlist.flops)
        assert not proof.prove(ClaimedNetlist(replace(netlist, flops=flops), claim)).equivalent


@pytest.mark.parametrize("scheme", ["tmr", "correct", "hamming", "front", "components"])
@pytest.mark.parametrize("style", STYLES)
def test_the_hardened_module_is_a_drop_in_replacement(icarus, style, scheme):
    reset, body = STYLES[style]
    source = write("m.v", MODULE.format(reset=reset, body=body))
    if scheme == "components" and style not in ("synchronous", "asynchronous low", "none"):
        with pytest.raises(unflip.BadInput, match="cannot copy m's reset"):
            unflip.decompose(source, components=2)
        return
    if scheme in ("front", "components"):
        hardened = unflip.decompose(source, **{"components": 2} if scheme == "components" else {})
        assert hardened.proved
    else:
        hardened = unflip.harden(source, scheme=scheme, search=0)
        assert unflip.prove(hardened).proved
    rng, active = random.Random(0), int("n" not in reset)
    stimulus = [
        rng.getrandbits(2) << 2
        | (active ^ (step > 3 and rng.random() > 0.1)) << 1
        | (step > 3 and rng.random() > 0.2)
        for step in range(400)
    ]
    wanted = simulate(source, stimulus)[8:]
    assert len(set(wanted)) == 8
    assert simulate(hardened.verilog, stimulus, 3 * (scheme == "components"))[8:] == wanted
    lint(hardened.verilog)


@pytest.mark.parametrize(
    ("style", "found"),
    [
        ("synchronous", ("rst", False, False)),
        ("asynchronous low", ("nreset", True, True)),
        ("partial", ("rst_n", True, False)),
        ("none", (None, False, False)),
    ],
)
def test_the_reset_is_found_and_is_inactive_in_analysis(style, found):
    reset, body = STYLES[style]
    path = write("m.v", MODULE.format(reset=reset, body=body))
    interface = source_of(path).interface
    assert (interface.clock, interface.reset, interface.reset_low, interface.reset_async) == (
        "ck",
        *found,
    )
    assert unflip.info(path).inputs == 3 + (found[0] is None)
    # Every upset in q shows in the next cycle.
    if style != "partial":
        assert unflip.predict(path, upset_rate=1e-9).mttf == pytest.approx(1 + 1 / 3e-9)


def test_the_reset_can_be_overridden():
    path = write(
        "m.v", MODULE.format(reset="go", body=STYLES["synchronous"][1].replace("rst", "!go"))
    )
    assert "no reset was found" in unflip.load(path).warnings[0]
    assert source_of(path, reset="go").interface.reset_low
    assert (
        unflip.info(
            write("n.v", MODULE.format(reset="rst", body=STYLES["synchronous"][1])), reset="none"
        ).inputs
        == 4
    )
    with pytest.raises(unflip.BadInput, match="en puts no flip-flop in a fixed state"):
        unflip.load(path, reset="en")


def test_several_files_includes_defines_and_parameters_in_paths_with_spaces(tmp_path):
    write("my inc/width's.vh", "`define WIDTH (`BASE + 1)\n")
    top = (
        '`include "width\'s.vh"\nmodule top #(parameter MORE = 0) (input clk, rst, '
        "output logic [`WIDTH+MORE-1:0] n);\ncount #(`WIDTH+MORE) c (.*);\nendmodule\n"
    )
    (tmp_path / "my top; x.sv").write_bytes(top.replace("\n", "\r\n").encode("utf-16"))
    write(
        "a b/count.v",
        "module count #(parameter W = 1) (input clk, rst, output reg [W-1:0] n);\nalways "
        "@(posedge clk) n <= rst ? 0 : n + 1;\nendmodule\nmodule other (output y); "
        "assign y = 0; endmodule\n",
    )
    design = unflip.load(
        "my top; x.sv",
        source=["a b/count.v"],
        include=["my inc"],
        define={"BASE": 2},
        parameter={"MORE": 1},
    )
    assert behaviour(design.source, 20) == [n % 16 for n in range(20)]
    assert unflip.info(design).registers == {"c.n": 4}
    assert "other left out" in design.warnings[0]
    with pytest.raises(unflip.BadInput, match="cannot set"):
        unflip.load("a b/count.v", parameter={"W": "1; shell"})


def test_systemverilog_enum_names_survive():
    body = (
        "typedef enum logic [2:0] {OFF, WARM = 5, ON = 6} s_t; s_t s; assign y = s;\nalways_ff "
        "@(posedge ck) if (rst) s <= OFF; else if (en) s <= s == OFF ? WARM : ON;"
    )
    assert list(
        unflip.harden(
            write("m.sv", MODULE.format(reset="rst", body=body)), scheme="hamming"
        ).state_codes
    ) == ["OFF", "WARM", "ON"]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("reg [2:0] q; assign y = q; always @* if (en) q = x;", r"q\[\d\] is a latch"),
        (
            "wire p, q; assign p = q ^ en; assign q = p & x[0]; assign y = p;",
            "combinational loop through .*q",
        ),
        ("assign y = 3'bz;", "y is tri-state"),
        ("wire lost; assign y = lost & en;", "nothing drives lost"),
        ("\nassign y = = x;", r"m.v:3: syntax error"),
    ],
)
def test_what_cannot_be_hardened_is_refused_by_name(body, message):
    with pytest.raises(unflip.BadInput, match=message):
        unflip.load(write("m.v", MODULE.format(reset="rst", body=body)))


def test_a_z_that_enters_an_instance_is_refused():
    source = """module inner (input a, output y); assign y = a; endmodule
    module outer (input enable, d, output y);
      inner passing (.a(enable ? d : 1'bz), .y(y));
    endmodule"""
    with pytest.raises(unflip.BadInput, match=r"m\.v:3: a z passes through more logic"):
        unflip.load(write("m.v", source))


def test_small_memories_and_unread_registers():
    body = (
        "reg [2:0] ram [0:3]; reg idle; assign y = ram[x]; "
        "always @(posedge ck) begin idle <= en; if (en) ram[~x] <= x; end"
    )
    found = unflip.info(write("m.v", MODULE.format(reset="rst", body=body)))
    assert found.flip_flops == 12
    assert any("no output reads the registers idle" in text for text in found.warnings)


def test_too_many_states_names_the_schemes_that_work_and_one_register_can_be_hardened():
    write("big.v", (EXAMPLES / "uart_rx.v").read_text().replace("= 4", "= 104"))
    with pytest.raises(unflip.TooLarge, match=r"too many states.*tmr, correct or detect"):
        unflip.harden("big.v", scheme="hamming")
    hardened = unflip.harden("big.v", scheme="hamming", register="state")
    assert hardened.flip_flops == unflip.info("big.v").flip_flops + 3
    assert unflip.prove(hardened).proved


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "none"},
        {"alarm": True},
        {"scheme": "tmr", "unvoted": True},
        {"scheme": "correct", "alarm": True},
        {"scheme": "detect"},
        {"scheme": "element"},
        {"scheme": "tmr", "front_only": True},
    ],
)
def test_the_verilog_lints_clean(options):
    lint(unflip.harden(random_kiss2(1), **options).verilog)


@pytest.mark.slow
def test_awkward_names_stay_text(icarus):
    write(
        "end module; `x.kiss2",
        ".i 4\n.o 3\n.ilb wire clk a[0] é`*/\n.ob state 1st module\n1--- */ \\n` 101\n---1 \\n` "
        "*/ 010\n",
    )
    hardened = unflip.harden("end module; `x.kiss2")
    lint(hardened.verilog)
    assert hardened.verilog.parent.parent.name == hardened.top == "end_module_x"
    assert unflip.inject(hardened, sim=icarus, upset_rate=0.1, trials=200).agrees
    assert unflip.build(hardened).proved


@pytest.mark.slow
def test_ports_named_like_bits_of_a_vector_are_found_after_routing():
    write(
        "bits.kiss2",
        ".i 3\n.o 2\n.ilb a[3] b[2] a[1]\n.ob q[1] q[4]\n"
        "1-0 s t 10\n0-- s s 00\n1-1 s s 01\n-1- t s 01\n-0- t t 11\n",
    )
    assert unflip.build("bits.kiss2").proved


RANGES = """\
module r (input clk, rst, input [0:2] up, input [5:4] mid,
  output reg signed [2:1] s, output [1:3] z);
always @(posedge clk) s <= rst ? 0 : s + up[0:1] + mid[4];
assign z = {up[2] ^ s[1], mid[5] & s[2], up[0] | s[2]};
endmodule
"""


def test_ports_keep_their_signs_and_ranges(icarus):
    hardened = unflip.harden(write("r.v", RANGES))
    assert "up[0:2] is up[2:0], so its bit 2 is called up[0]" in "".join(hardened.warnings)
    lint(hardened.verilog)
    write(
        "tb.v",
        "module tb; reg clk = 0, rst = 1; reg [4:0] x = 0; wire signed [7:0] s; wire [2:0] z;\n"
        "r dut (clk, rst, x[4:2], x[1:0], s, z); initial repeat (64) begin\n"
        '#1 clk = 1; #1 clk = 0; rst = 0; $display("%0d %b %b", s, z, dut.z[1]); x = x + 7;\n'
        "end endmodule",
    )
    seen = []
    for path in ("r.v", hardened.verilog):
        subprocess.run(["iverilog", "-o", "tb.vvp", "tb.v", path], check=True, capture_output=True)
        seen.append(subprocess.check_output(["vvp", "-n", "tb.vvp"], text=True))
    assert "-2" in seen[0]
    assert seen[1] == seen[0]
    again = source_of(unflip.convert("r.v", to="json").path)
    assert again.interface.ranges == source_of("r.v").interface.ranges


@pytest.mark.parametrize("board", ["icebreaker", "ulx3s"])
@pytest.mark.slow
def test_pins_go_by_the_declared_ranges(board):
    built = unflip.build(write("r.v", RANGES), board=board)
    assert built.proved
    assert all(pin in built.pins.read_text() for pin in ("mid[5]", "s[2]", "z[3]"))


@pytest.mark.parametrize("name", ["rst_n", "HRESETn", "iRst", "i_reset_n", "aresetn", "coreReset"])
def test_reset_names(name):
    body = STYLES["synchronous"][1].replace("rst", name)
    assert source_of(write("m.v", MODULE.format(reset=name, body=body))).interface.reset == name


def test_the_plainest_name_is_the_reset_and_the_other_is_named():
    body = (
        "reg a; reg [1:0] b; assign y = {a, b}; "
        "always @(posedge ck) begin a <= rst_n & ~a; b <= cnt_reset ? 0 : b + x; end"
    )
    design = unflip.load(write("m.v", MODULE.format(reset="rst_n, cnt_reset", body=body)))
    assert "rst_n is taken as the reset, and cnt_reset as ordinary" in design.warnings[0]


def test_a_power_up_flag_is_not_taken_for_a_reset_register():
    body = (
        "reg up = 0; reg [1:0] q; assign y = {up, q}; "
        "always @(posedge ck) begin up <= 1; q <= rst ? 0 : q; end"
    )
    assert behaviour(write("m.v", MODULE.format(reset="rst", body=body)), 3) == [0, 4, 4]


@pytest.mark.parametrize(("last", "warnings"), [("0", 0), ("3'bx", 1)])
def test_only_the_authors_own_x_is_warned_of(last, warnings):
    body = (
        "reg [2:0] q, n; assign y = q; always @(posedge ck) q <= rst ? 0 : n; "
        f"always @* begin n = q; case (q) 0: if (en) n = 1; 1: n = 2; default: n = {last}; "
        "endcase end"
    )
    design = unflip.load(write("m.v", MODULE.format(reset="rst", body=body)))
    assert len(design.warnings) == warnings


def test_a_package_in_a_later_file_and_a_rom_named_by_a_parameter():
    write("rtl/p.sv", "package p; localparam W = 2; endpackage\n")
    write("rtl/next.hex", "2\n0\n3\n1\n")
    write("rtl/other.hex", "1\n2\n3\n0\n")
    top = write(
        "rtl/top.sv",
        'module top #(parameter F = "next.hex") (input clk, rst, output logic [p::W-1:0] s);\n'
        "logic [1:0] rom [0:3]; initial $readmemh(F, rom);\n"
        "always @(posedge clk) s <= rst ? 0 : rom[s];\nendmodule\n",
    )
    assert behaviour(source_of(top, source=["rtl/p.sv"]), 5) == [0, 2, 3, 1, 0]
    other = source_of(top, source=["rtl/p.sv"], parameter={"F": '"other.hex"'})
    assert behaviour(other, 5) == [0, 1, 2, 3, 0]


def test_a_port_that_cannot_keep_its_name_is_warned_of():
    body = STYLES["synchronous"][1].replace("rst", "\\rst! ")
    hardened = unflip.harden(write("m.v", MODULE.format(reset="\\rst! ", body=body)))
    assert "port rst! is called rst_ in the Verilog" in hardened.warnings
