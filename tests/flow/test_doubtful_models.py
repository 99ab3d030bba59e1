"""Resets, clock gates and read registers that a design's model on one clock could get wrong."""

import math

import pytest

import unflip
from unflip import BadInput

from ..conftest import write

RATE = 1e-15

SYNCHRONISED = """
module synchronised (input clk, input {name}, input d, output y {ports});
  reg [1:0] awake;
  reg [2:0] line;
  always @(posedge clk) awake <= {{awake[0], {name}}};
  always @(posedge clk) if (!awake[1]) line <= 0; else line <= {{line[1:0], d}};
  assign y = line[2];
  {more}
endmodule"""
# An upset in `line` always shows. One in `awake` wipes three random bits, of which one is 1.
SYNCHRONISED_SITES = 3 + 2 * 7 / 8
RAM = """
module ram (input clk, input put, input get, input [8:0] at, input [1:0] d, output [1:0] q);
  reg [1:0] store [0:511];
  always @(posedge clk) if (put) store[at] <= d;
  {}
endmodule"""


def test_a_synchronised_reset_is_not_held_at_its_active_level():
    path = write("synchronised.v", SYNCHRONISED.format(name="rst_n", ports="", more=""))
    right = unflip.predict(path, upset_rate=RATE, reset="!rst_n")
    assert right.mttf == pytest.approx(1 / (SYNCHRONISED_SITES * RATE))
    assert unflip.predict(path, upset_rate=RATE).mttf == right.mttf
    assert any("rst_n (synchronous, active low)" in line for line in unflip.info(path).assumptions)
    high = write(
        "high.v", SYNCHRONISED.format(name="rst", ports="", more="").replace("!awake", "awake")
    )
    with pytest.raises(BadInput, match="stays in reset while rst is high"):
        unflip.predict(high, upset_rate=RATE, reset="!rst")


@pytest.mark.parametrize("name", ["rst_b", "rstn_rd"])
def test_a_further_reset_gets_its_level_from_what_it_does(name):
    ports = ", input other_clk, input rst, output reg x"
    more = "always @(posedge other_clk or posedge rst) if (rst) x <= 0; else x <= d;"
    path = write("synchronised.v", SYNCHRONISED.format(name=name, ports=ports, more=more))
    result = unflip.predict(path, upset_rate=RATE)
    assert result.mttf == pytest.approx(1 / ((SYNCHRONISED_SITES + 1) * RATE))


def test_the_bits_of_a_port_of_resets_are_idle():
    text = """
    module both (input [1:0] clk, input [1:0] rst_n, input d, output x, output y);
      reg [2:0] a, b;
      always @(posedge clk[0]) if (!rst_n[0]) a <= 0; else a <= {a[1:0], d};
      always @(posedge clk[1]) if (!rst_n[1]) b <= 0; else b <= {b[1:0], d};
      assign {x, y} = {a[2], b[2]};
    endmodule"""
    assert unflip.predict(write("both.v", text), upset_rate=RATE).mttf == pytest.approx(
        1 / (6 * RATE)
    )


@pytest.mark.parametrize(
    "gating",
    [
        "gate one (.I(clk), .CE(go), .O(gated));",
        "wire inner; reg open; always @(posedge clk) open <= go;"
        "gate one (.I(clk), .CE(open), .O(inner)); buffer two (.I(inner), .O(gated));",
    ],
    ids=["by an input", "behind a buffer"],
)
def test_a_black_box_may_stop_its_clock(gating):
    """With the clock stopped, two of three copies are wrong after 1 / RATE cycles on average."""
    text = f"""
    module stops (input clk, input go, input d, output reg q);
      wire gated;
      {gating}
      always @(posedge gated) q <= d;
    endmodule"""
    options = {"scheme": "local", "upset_rate": RATE, "require_mttf": 10 / RATE}
    result = unflip.predict(write("stops.v", text), **options)
    assert result.mttf_bounds == pytest.approx((1 / (3 * RATE), math.inf))
    assert result.requirement == "undecided"


def test_a_pad_that_the_design_drives_is_no_free_running_clock():
    text = """
    module master (input clk, input go, input d, inout sck, output reg q);
      reg [3:0] count;
      always @(posedge clk) count <= count + 1;
      assign sck = go ? count[3] : 1'bz;
      always @(posedge sck) q <= d;
    endmodule"""
    path, options = write("master.v", text), {"scheme": "local", "method": "floor"}
    assert unflip.predict(path, upset_rate=RATE, **options).mttf == pytest.approx(1 / (3 * RATE))
    told = unflip.predict(path, upset_rate=RATE, clock=16e6, domain_clock={"sck": 1e6}, **options)
    assert told.mttf == pytest.approx(1 / ((4 * 3 + 3 * 16) * RATE**2))


def test_an_asynchronous_event_is_not_taken_to_be_idle():
    """While `hit` is 1, all three upsets in `line` show. While it is 0, only half of `seen`'s."""
    text = """
    module catcher (input clk, input d, output y);
      wire hit;
      reg seen;
      reg [2:0] line;
      detector source (.hit(hit));
      always @(posedge clk or posedge hit) if (hit) seen <= 1; else seen <= 0;
      always @(posedge clk) line <= {line[1:0], d};
      assign y = seen & line[2];
    endmodule"""
    path, options = write("catcher.v", text), {"upset_rate": RATE, "require_mttf": 1 / RATE}
    result = unflip.predict(path, **options)
    assert result.mttf_bounds == pytest.approx((1 / (4 * RATE), math.inf))
    assert result.requirement == "undecided"

    idle = unflip.predict(path, input_bit={"source.hit": 0}, **options)
    assert (idle.method, idle.mttf) == ("exact", pytest.approx(2 / RATE))
    assert "the reset source.hit is idle" in idle.inputs
    with pytest.raises(BadInput, match="can only be held idle"):
        unflip.predict(path, input_bit={"source.hit": 0.5}, **options)


def test_a_ripple_counter_that_clears_itself_is_refused():
    text = """
    module thirds (input clk, output reg low, output reg high);
      wire clear = low & high;
      always @(negedge clk or posedge clear) if (clear) low <= 0; else low <= !low;
      always @(negedge low or posedge clear) if (clear) high <= 0; else high <= !high;
    endmodule"""
    with pytest.raises(BadInput, match="ends itself as it clocks high"):
        unflip.predict(write("thirds.v", text))


@pytest.mark.slow
def test_the_register_of_a_read_port_is_upset_as_flip_flops_are():
    def floor(reading, **options):
        path = write("ram.v", RAM.format(reading))
        return unflip.predict(path, upset_rate=RATE, memory_rate=1e-25, **options).mttf

    on_data = "reg [1:0] read; always @(posedge clk) if (get) read <= store[at]; assign q = read;"
    assert floor(on_data) == pytest.approx(1 / (2 * RATE), rel=1e-3)
    # If it never loads, the mean is the integral of (3 r^2 - 2 r^3)^2, for r = exp(-RATE t).
    held = floor(on_data, scheme="tmr", input_bit={"get": 0})
    assert held == pytest.approx((9 / 4 - 12 / 5 + 4 / 6) / RATE, rel=1e-2)
    # If it loads in every other cycle, each of 6 flip-flops meets 2 that are 2 cycles old.
    assert floor(on_data, scheme="tmr") <= 1 / (6 * 2 * 2 * RATE**2)
    assert floor(on_data, scheme="tmr") > 1000 * held

    # Each of the nine flip-flops can change the data.
    on_address = "reg [8:0] last; always @(posedge clk) last <= at; assign q = store[last];"
    assert 0.49 / (9 * RATE) < floor(on_address) <= 1 / (9 * RATE)


SWITCHED = """
module switched (input clk, input {other}, input choice, input d, output reg p, output reg q);
  wire chosen = choice ? {other} : clk;
  always @(posedge clk) p <= d;
  always @(posedge chosen) q <= d;
endmodule"""


def test_the_second_clock_of_a_multiplexer_is_no_data():
    """Both flip-flops load in every cycle, so each upset shows, and both clocks must be named."""
    path = write("switched.v", SWITCHED.format(other="spare_clk"))
    result = unflip.predict(path, upset_rate=RATE)
    assert any("clk, spare_clk" in warning.replace(" and", ",") for warning in result.warnings)
    assert result.mttf == pytest.approx(1 / (2 * RATE))

    path = write("unnamed.v", SWITCHED.format(other="tck"))
    with pytest.raises(BadInput, match="made from clk and choice, tck"):
        unflip.predict(path, upset_rate=RATE)
    told = unflip.predict(path, upset_rate=RATE, clock=1e6, domain_clock={"tck": 1e6})
    assert told.mttf == pytest.approx(1 / (2 * RATE))


@pytest.mark.parametrize(
    "change", [("choice", "use_clk"), ("@(posedge clk) p", "@(posedge chosen) p")]
)
def test_a_second_clock_is_asked_for_whatever_the_select_is_called_and_the_first_clocks(change):
    path = write("unnamed.v", SWITCHED.format(other="tck").replace(*change))
    with pytest.raises(BadInput, match=r"made from clk and .*tck"):
        unflip.predict(path, upset_rate=RATE)
    told = unflip.predict(path, upset_rate=RATE, clock=1e6, domain_clock={"tck": 1e6})
    assert told.mttf == pytest.approx(1 / (2 * RATE))


@pytest.mark.parametrize(("name", "warns"), [("hit", True), ("aclr", False), ("nreset", False)])
def test_a_lone_asynchronous_event_is_said_to_be_taken_for_the_reset(name, warns):
    text = f"""
    module catcher (input clk, input {name}, output reg seen);
      always @(posedge clk or posedge {name}) if ({name}) seen <= 1; else seen <= 0;
    endmodule"""
    path = write("catcher.v", text)
    assert any("hold it idle" in warning for warning in unflip.info(path).warnings) == warns
    assert not unflip.info(path, reset=name).warnings
