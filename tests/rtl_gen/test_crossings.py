"""Which clocks are related, and what counts as a synchroniser."""

import pytest

import unflip
from unflip.hdl.crossings import find_crossings

from ..conftest import write

HEAD = """\
module top(input clk, clkb, tck, rst, en, x, input [7:0] d, output [2:0] q);
  reg a = 0, on = 0, half = 0;
  always @(posedge clk) begin a <= a ^ d[0]; on <= d[7]; half <= ~half; end
"""
MARKED = '(* ASYNC_REG = "TRUE" *) reg s1 = 0, s2 = 0; assign q = s2;\n'


def design(body):
    return write("top.v", f"{HEAD}{body}\nendmodule\n")


def chains(body):
    source = unflip.load(design(body)).source
    return [[source.names[q] for q in own.stages] for own in find_crossings(source)]


def routes(result):
    return [text.partition(":")[0] for text in result.crossings]


@pytest.mark.parametrize(
    ("clock", "crosses"),
    [
        ("clkb & on", True),
        ("tck & on", True),
        ("on ? clkb : clk", True),
        ("x ? tck : clk", True),
        ("clk & x", False),
        ("clk & (on | x)", False),
        ("half & en", False),
    ],
)
def test_a_clock_made_from_another_pin_is_unrelated(clock, crosses):
    body = f"""wire g = {clock}; reg s1 = 0, s2 = 0; assign q = s2;
    always @(posedge g) begin s1 <= a; s2 <= s1; end"""
    assert chains(body) == ([["s1", "s2"]] if crosses else [])


def test_a_multiplexed_clock_is_related_to_its_divider_and_not_to_another_multiplexer():
    body = """wire m = on ? clkb : clk, n = half ? clkb : clk;
    reg b = 0, slow = 0, near = 0, far = 0; assign q = {near, far};
    always @(posedge m) begin b <= b ^ x; slow <= ~slow; end
    always @(posedge slow) near <= b;
    always @(posedge n) far <= b;"""
    assert chains(body) == [["far"]]


@pytest.mark.parametrize("read", ["reg r; always @(posedge clkb) r <=", "wire r ="])
def test_crossings_into_and_out_of_a_memory(read):
    body = f"""reg m [0:3]; always @(posedge clkb) m[d[3:2]] <= a;
    {read} m[d[5:4]];
    reg s1 = 0, s2 = 0; always @(posedge clk) begin s1 <= r; s2 <= s1; end assign q = {{r, s2}};"""
    hardened = unflip.harden(design(body), memory_scheme="tmr")
    assert routes(hardened) == ["From clkb to clk, in s1, s2", "From clk to clkb, in the memory m"]
    assert "s1_voter" not in hardened.verilog.read_text()


@pytest.mark.parametrize("scheme", ["tmr", "local"])
def test_a_wide_clear_leaves_no_voter_in_a_synchroniser(scheme):
    body = f"""{MARKED}reg [3:0] c = 0; always @(posedge clkb) c <= c + x;
    always @(posedge clkb) if (rst | &c) {{s1, s2}} <= 0; else {{s1, s2}} <= {{a, s1}};"""
    hardened = unflip.harden(design(body), scheme=scheme)
    assert routes(hardened) == ["From clk to clkb, in s1, s2"]
    text = hardened.verilog.read_text()
    assert "s2_voter" in text and "s1_voter" not in text
    assert unflip.prove(hardened).proved


@pytest.mark.parametrize("scheme", ["tmr", "local"])
def test_a_synchroniser_with_an_enable_keeps_its_voter_and_says_so(scheme):
    body = MARKED + "always @(posedge clkb) if (en) begin s1 <= a; s2 <= s1; end"
    hardened = unflip.harden(design(body), scheme=scheme)
    (line,) = hardened.crossings
    assert line.startswith("From clk to clkb, in s1, s2: 2 stages, with a voter between")
    assert any("s1, s2 is copied, with voters between" in text for text in hardened.warnings)
    assert "s1_voter" in hardened.verilog.read_text()
    assert unflip.prove(hardened).proved


def test_what_clears_a_later_stage_from_another_clock_is_a_crossing():
    body = MARKED + "always @(posedge clkb) begin s1 <= a; s2 <= on ? 0 : s1; end"
    assert sorted(chains(body)) == [["s1", "s2"], ["s2"]]


def test_local_refuses_a_synchroniser_across_modules_and_advises_tmr():
    body = """wire m; stage one (clkb, a, m); stage two (clkb, m, q[0]); assign q[2:1] = 0;
    endmodule
    module stage(input c, d, output reg r = 0); always @(posedge c) r <= d;"""
    with pytest.raises(unflip.BadInput, match=r"synchroniser's stage two\.\w+; use --scheme tmr"):
        unflip.harden(design(body), scheme="local")
