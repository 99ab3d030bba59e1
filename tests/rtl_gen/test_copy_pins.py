"""`--copy-pins`: each copy has its own clock, reset, input and output pins."""

import re
import subprocess
from pathlib import Path

import pytest

import unflip
from unflip.hdl.host.errors import CheckFailed

from ..conftest import cli, write

# It has an odd range, an input that goes straight to an output, and a bit that starts as 1.
COUNTER = """module counter (input clk, rst_n, input [2:1] step, output [0:2] y, output same);
  reg [2:0] count;
  always @(posedge clk or negedge rst_n) if (!rst_n) count <= 4; else count <= count + step;
  assign y = count ^ step[1], same = step[2];
endmodule
"""
STORE = """module store (input clk, slow, put, input [1:0] a, output reg [1:0] word,
    output reg odd);
  reg [8:0] place = 0;
  reg [1:0] words [0:511];
  initial odd = 0;
  always @(posedge clk) begin
    place <= place + 1;
    if (put) words[place] <= a;
    else word <= words[place];
  end
  always @(posedge slow) odd <= !odd;
endmodule
"""
# One copy's pins are all noise. The other two must still act as the source does.
BENCH = """module bench;
  reg clk = 0, rst_n = 0; reg [1:0] step = 0; reg [3:0] noise = 0;
  wire [2:0] y, y0, y1, y2; wire same, same0, same1, same2;
  source golden (clk, rst_n, step, y, same);
  counter dut (.clk_copy0(clk), .clk_copy1(noise[0]), .clk_copy2(clk),
    .rst_n_copy0(rst_n), .rst_n_copy1(noise[1]), .rst_n_copy2(rst_n),
    .step_copy0(step), .step_copy1(noise[3:2]), .step_copy2(step),
    .y_copy0(y0), .y_copy1(y1), .y_copy2(y2),
    .same_copy0(same0), .same_copy1(same1), .same_copy2(same2));
  integer cycle, right = 0, spoilt = 0;
  initial begin
    #1 clk = 1; #1 clk = 0;
    for (cycle = 0; cycle < 200; cycle = cycle + 1) begin
      rst_n = cycle % 50 != 0; step = $random; noise = $random;
      #1 right = right + ({y0, y2, same0, same2} === {y, y, same, same});
      spoilt = spoilt + (y1 !== y);
      clk = 1; #1 clk = 0;
    end
    $display("%0d %0d", right, spoilt);
  end
endmodule
"""


@pytest.mark.parametrize("flat", [False, True])
def test_noise_on_one_copys_pins_leaves_the_others_right(flat, icarus):
    hardened = unflip.harden(write("counter.v", COUNTER), copy_pins=True, flat=flat)
    assert hardened.source_check.matches
    bits = ["clk", "rst_n", "step[2]", "step[1]", "y[0]", "y[1]", "y[2]", "same"]
    assert hardened.copies == {
        re.sub(r"^\w+", rf"\g<0>_copy{copy}", bit): bit for bit in bits for copy in range(3)
    }
    write("bench.v", BENCH + COUNTER.replace("module counter", "module source"))
    subprocess.run(["iverilog", "-o", "bench", "bench.v", hardened.verilog], check=True)
    output = subprocess.run(["vvp", "bench"], capture_output=True, text=True, check=True).stdout
    right, spoilt = map(int, output.split())
    assert right == 200
    assert spoilt > 50


@pytest.mark.parametrize(
    ("design", "options"),
    [("example:counter.bench", {"alarm": True}), ("example:mod4.kiss2", {"t": 2})],
)
def test_nothing_is_left_exposed(design, options):
    proof = unflip.prove(design, copy_pins=True, **options)
    assert (proof.scheme, proof.proved, proof.unprotected) == ("tmr", True, [])


@pytest.mark.slow
def test_a_build_places_every_pin_and_times_the_paths_between_copies():
    words = "build example:traffic.kiss2 --copy-pins --board hx8k --placement nextpnr --json"
    found = cli(*words.split())
    assert (found["proved"], found["proof"]["unprotected"]) == (True, [])
    placed = re.findall(r"set_io (\S+)", Path(found["pins"]).read_text())
    assert sorted(placed) == sorted(found["copies"])
    assert [found["copies"][f"clk_copy{copy}"] for copy in range(3)] == ["clk"] * 3
    log = Path(found["logs"][-1]).read_text()
    crossing = re.findall(r"Max delay posedge \S+ +-> posedge \S+ *: ([\d.]+) ns", log)[-6:]
    own = re.findall(r"Max frequency for clock .*: ([\d.]+) MHz", log)[-3:]
    slowest = min(*map(float, own), *(1e3 / float(delay) for delay in crossing))
    assert found["fmax_mhz"] == pytest.approx(slowest, rel=0.005)


@pytest.mark.slow
def test_each_copy_has_its_own_array_of_a_memory():
    design = write("store.v", STORE)
    assert unflip.prove(design, copy_pins=True).proved
    found = unflip.build(design, copy_pins=True, board="hx8k", domain_clock={"slow": "1MHz"})
    assert (found.passed, found.proof.unprotected, found.blocks["SB_RAM40_4K"]) == (True, [], 3)
    assert {name: own["target_mhz"] for name, own in found.clocks.items()} == {"clk": 12, "slow": 1}
    assert unflip.predict(design, copy_pins=True, upset_rate=1e-9).mttf_bounds[0] > 1e6
    with pytest.raises(unflip.BadInput, match="wrong word in its copy's memory"):
        unflip.predict(design, copy_pins=True, gate_error=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (".clk(clk_copy1)", ".clk(clk_copy0)", "reads the pins of several copies"),
        (".step(step_copy2)", ".step(step_copy0)", "step_copy0 reaches y_copy2"),
        ("_copy1)", "_copy0)", "share one copy's pins|reaches"),
    ],
)
def test_a_copy_on_anothers_pin_is_caught(old, new, message):
    design = write("counter.v", COUNTER)
    text = unflip.harden(design, copy_pins=True).verilog.read_text()
    assert unflip.prove(design, copy_pins=True, netlist=write("whole.v", text)).proved
    assert old in text
    with pytest.raises(CheckFailed, match=message):
        unflip.prove(design, copy_pins=True, netlist=write("bad.v", text.replace(old, new)))


def test_arrays_that_share_a_pin_are_caught():
    design = write("store.v", STORE)
    text = unflip.harden(design, copy_pins=True).verilog.read_text()
    head, tail = text.split("module store_words_tmr")
    tail, count = re.subn(r"\.(\w+)\(\1_copy1\)", r".\1(\1_copy0)", tail, count=1)
    assert count == 1
    bad = write("bad.v", f"{head}module store_words_tmr{tail}")
    with pytest.raises(CheckFailed, match="is not 3 arrays"):
        unflip.prove(design, copy_pins=True, netlist=bad)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("harden example:mod4.kiss2 --scheme hamming", "no whole copies"),
        ("harden example:uart_rx.v --scheme local", "no whole copies"),
        ("harden example:uart_rx.v --exclude data", "copies every register"),
        ("harden example:serial_link.v", "would share the pad line"),
        ("build example:uart_rx.v --board icebreaker", "needs 36 pins, but icebreaker has"),
        ("build example:mod4.kiss2 --self-test", "drop --copy-pins"),
    ],
)
def test_refusals(words, message):
    assert message in " ".join(cli(*words.split(), "--copy-pins", status=2).output.split())
