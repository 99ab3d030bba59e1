"""Figures for designs with several clocks, resets, pads, memories and black boxes."""

import math

import pytest
from scipy import integrate

import unflip
from unflip import BadInput

from ..clocked_bench import Bench
from ..conftest import EXAMPLES, ROOT, cli, write

DESIGNS = ROOT / "tests" / "cases" / "designs"
RATE = 1e-12

SLOW = """
module slow (input fast_clk, input slow_clk, input a, input b, output reg x, output reg y);
  always @(posedge fast_clk) x <= a;
  always @(posedge slow_clk) y <= b;
endmodule
"""
DIVIDED = """
module divided (input clk, input rst, input d, output reg q);
  reg [1:0] count;
  always @(posedge clk or posedge rst) if (rst) count <= 0; else count <= count + 1;
  always @(posedge count[1] or posedge rst) if (rst) q <= 0; else q <= d;
endmodule
"""
GATED = """
module gated (input clk, input rst, input go, input d, output reg q);
  reg open;
  always @(negedge clk or posedge rst) if (rst) open <= 0; else open <= go;
  wire gated_clk = clk & open;
  always @(posedge gated_clk or posedge rst) if (rst) q <= 0; else q <= d;
endmodule
"""
# A slow clock, a reset synchroniser, a crossing, a falling edge, a ripple clock and a pad.
# Verilog, unlike hardware, keeps an upset that strikes while a reset is held; `seen` hides that.
MIXED = """
module mixed (input clk, input slow_clk, input rst_n, input d, inout pad, output y, output z);
  reg [1:0] hold;
  reg slow, first, second, late, half, ripple;
  wire seen = slow & hold[1];
  always @(posedge slow_clk or negedge rst_n) if (!rst_n) hold <= 0; else hold <= {hold[0], 1'b1};
  always @(posedge slow_clk or negedge hold[1]) if (!hold[1]) slow <= 0; else slow <= d;
  always @(posedge clk or negedge rst_n)
    if (!rst_n) {first, second, half} <= 0; else {first, second, half} <= {seen, first, d & !half};
  always @(negedge clk or negedge rst_n) if (!rst_n) late <= 0; else late <= second & d;
  always @(negedge half or negedge rst_n) if (!rst_n) ripple <= 0; else ripple <= pad;
  assign pad = late ? d : 1'bz;
  assign y = ripple & d;
  assign z = late & half;
endmodule
"""
BENCHES = {
    "divided": (DIVIDED, Bench({"clk": 1}, {"rst": 1}, ["d"], {"q": 1})),
    "gated": (GATED, Bench({"clk": 1}, {"rst": 1}, ["go", "d"], {"q": 1}, ["open"])),
    "mixed": (
        MIXED,
        Bench({"clk": 1, "slow_clk": 3}, {"rst_n": 0}, ["d"], {"y": 1, "z": 1}, ["late"], ["pad"]),
    ),
}


def clocks(**periods):
    return {name: 1e6 / period for name, period in periods.items()}


@pytest.mark.parametrize(
    ("design", "periods", "bare", "voted"),
    [
        # Each bit is outvoted at 3 N rate^2, and n stages together at 3 n^2 N rate^2.
        ("synchroniser.v", {}, 2, 3 * 2**2),
        ("falling_edge.v", {}, 2, 2 * 3),
        ("vendor_pll.v", {}, 4, 4 * 3),
        ("two_clocks.v", {"clk_a": 5, "clk_b": 1}, 4, 3 * 5 + 3 * 2**2 + 3),
        (SLOW, {"fast_clk": 1, "slow_clk": 7}, 2, 3 + 3 * 7),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_the_floor_and_the_chain_count_upsets_that_pile_up(design, periods, bare, voted):
    path = DESIGNS / design if design.endswith(".v") else write("slow.v", design)
    options = {"upset_rate": RATE, "domain_clock": clocks(**periods)}
    for scheme, rate in (("none", bare * RATE), ("local", voted * RATE**2)):
        floor = unflip.predict(path, scheme=scheme, method="floor", **options)
        chain = unflip.predict(path, scheme=scheme, method="chain", **options)
        assert floor.mttf_at_worst == pytest.approx(1 / rate, rel=1e-6)
        assert floor.mttf_at_worst <= chain.mttf <= floor.mttf_bounds[1]
        assert chain.method == "exact"
        assert chain.mttf == pytest.approx(1 / rate, rel=1e-6)


def test_a_burst_reaches_from_a_rising_edge_s_register_into_a_falling_edge_s():
    """Only the pair at the border changes the parity of `n`, which shows in the next cycle."""
    design = """
    module border (input clk, input d, input shown, output y, output parity);
      reg a = 0;
      reg [7:0] n = 0;
      always @(negedge clk) n <= {8{d}};
      always @(posedge clk) a <= d;
      assign y = a & shown;
      assign parity = ^n;
    endmodule
    """
    options = {"upset_rate": 0, "burst": {"2": 1e-3}, "input_bit": {"shown": 0}}
    found = unflip.predict(write("border.v", design), **options)
    assert (found.method, found.mttf) == ("exact", pytest.approx(1 + 1 / 1e-3, rel=1e-9))


def test_episodes_count_the_stages_of_a_synchroniser_together():
    options = {"scheme": "tmr", "upset_rate": RATE, "method": "sampled", "precision": 0.1}
    low, high = unflip.predict(DESIGNS / "synchroniser.v", **options).mttf_bounds
    assert low == pytest.approx(1 / (12 * RATE**2), rel=1e-9)
    assert high < 1.1 * low


def test_one_wrong_copy_of_an_unvoted_stage_is_a_wrong_state():
    options = {"scheme": "tmr", "upset_rate": RATE, "fail_on": "state"}
    floor = unflip.predict(DESIGNS / "synchroniser.v", method="floor", **options).mttf
    assert floor <= unflip.predict(DESIGNS / "synchroniser.v", **options).mttf < 1.001 * floor


def test_a_period_need_not_be_whole():
    """Gaps of 2 and 3 cycles alternate, so the slow bit is outvoted at 3 (4 + 9) / 5 rate^2."""
    options = {
        "scheme": "local",
        "upset_rate": RATE,
        "domain_clock": clocks(fast_clk=1, slow_clk=2.5),
    }
    path = write("slow.v", SLOW)
    assert unflip.predict(path, **options).mttf == pytest.approx(1 / (10.8 * RATE**2))
    assert unflip.predict(path, method="floor", **options).mttf == pytest.approx(1 / (12 * RATE**2))


@pytest.mark.slow
def test_a_divided_clock_repairs_its_registers_and_a_gated_one_may_not():
    options = {"scheme": "local", "upset_rate": RATE}
    divided = unflip.predict(write("divided.v", DIVIDED), method="floor", **options)
    assert divided.mttf == pytest.approx(1 / ((2 * 3 + 3 * 4) * RATE**2))

    path = write("gated.v", GATED)
    stopped = unflip.predict(path, input_bit={"go": 0}, **options)
    # Two upsets take 2 / (3 rate), and one time in three the second undoes the first.
    assert stopped.mttf == pytest.approx(1 / RATE, rel=1e-6)
    assert unflip.predict(path, method="floor", **options).mttf == pytest.approx(1 / (3 * RATE))


def test_a_black_box_that_the_logic_steers_may_stop_its_clock():
    text = """
    module stops (input clk, input go, input d, output reg q);
      reg open;
      wire gated_clk;
      clock_gate gate (.clk(clk), .enable(open), .out(gated_clk));
      always @(posedge clk) open <= go;
      always @(posedge gated_clk) q <= d;
    endmodule"""
    path, options = write("stops.v", text), {"scheme": "local", "method": "floor"}
    assert unflip.predict(path, **options).mttf == pytest.approx(1 / (3 * RATE))
    told = unflip.predict(path, clock=4e6, domain_clock={"gate.out": 1e6}, **options)
    assert told.mttf == pytest.approx(1 / ((3 + 3 * 4) * RATE**2))


def test_a_derived_reset_acts_at_once():
    text = """
    module thirds (input clk, output reg [1:0] count);
      wire clear = &count;
      always @(posedge clk or posedge clear) if (clear) count <= 0; else count <= count + 1;
    endmodule"""
    shares = unflip.steady(write("thirds.v", text)).states
    assert shares == pytest.approx(dict.fromkeys(["00", "01", "10"], 1 / 3))


def test_a_pad_matters_only_while_it_is_driven():
    """An upset in its data shows half of the time, and in its enable or its reader always."""
    assert unflip.predict(DESIGNS / "inout_pad.v").mttf == pytest.approx(1 / (2.5 * RATE))
    shares = unflip.steady(
        DESIGNS / "inout_pad.v", input_bit={"bit_out": 1, "pad": 0, "talk": 0.25}
    )
    assert shares.ones["heard"] == pytest.approx(0.25)


def test_a_pad_needs_no_clock():
    text = "module pin (input on, input d, inout pad, output y); assign pad = on ? d : 1'bz;"
    path = write("pin.v", f"{text} assign y = pad; endmodule")
    assert unflip.steady(path, input_bit={"d": 1, "pad": 0}).ones["y"] == pytest.approx(0.5)


def test_every_reset_is_idle_and_loads_the_start():
    text = """
    module resets (input a_clk, input b_clk, input rst, input b_rst_n, output reg x, output y);
      reg [1:0] held;
      always @(posedge a_clk) if (rst) x <= 0; else x <= !x;
      always @(posedge b_clk) if (!b_rst_n) held <= 2'b11;
      assign y = &held;
    endmodule"""
    path = write("resets.v", text)
    assert unflip.steady(path).ones == pytest.approx({"x": 0.5, "y": 1})
    assert unflip.latency(path, fault=["y/0"]).mean == pytest.approx(1)
    result = unflip.predict(path)
    assert "the resets rst, b_rst_n are idle" in result.inputs
    assert not [warning for warning in result.warnings if "hold it idle" in warning]


def test_a_stuck_net_is_held_at_every_edge():
    """The falling edge loads the stuck value in cycle 1, where 0 is right."""
    assert unflip.latency(DESIGNS / "falling_edge.v", fault=["s/1"]).mean == pytest.approx(1)
    ranked = {
        row["fault"]: row["mean"] for row in unflip.latency(DESIGNS / "falling_edge.v").faults
    }
    assert ranked["s/0"] == pytest.approx(3)
    assert ranked["d/1"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "scheme", "rate"),
    [("mixed", "tmr", 0.025), ("gated", "none", 0.03), ("divided", "local", 0.05)],
)
@pytest.mark.slow
def test_the_model_agrees_with_upsets_in_the_real_verilog(name, scheme, rate, icarus):
    text, bench = BENCHES[name]
    path = write(f"{name}.v", text)
    times = bench.times_to_failure(unflip.harden(path, scheme=scheme, output="out"), rate, 1000)
    predicted = unflip.predict(
        path, scheme=scheme, upset_rate=rate, domain_clock=clocks(**bench.clocks), precision=0.01
    )
    error = times.std() / math.sqrt(len(times))
    assert abs(times.mean() - (predicted.logic or predicted).mttf) < 4 * error


@pytest.mark.slow
def test_the_bounds_take_in_glitches_of_a_reset_synchroniser(icarus):
    path, options = DESIGNS / "reset_sync.v", {"scheme": "local", "method": "chain"}
    result = unflip.predict(path, **options)
    assert result.logic.mttf == pytest.approx(1 / ((3 * 2**2 + 4 * 3) * RATE**2))
    assert result.mttf == pytest.approx(1 / ((9 * 2**2 + 4 * 3) * RATE**2))

    hardened = unflip.harden(path, scheme="local", output="out")
    times = Bench({"clk": 1}, {"por_n": 0}, [], {"ticks": 4}).times_to_failure(hardened, 0.03, 1000)
    raised = unflip.predict(path, upset_rate=0.03, **options)
    assert raised.mttf_bounds[0] < times.mean() < raised.logic.mttf


@pytest.mark.parametrize("scheme", ["none", "tmr"])
def test_the_bounds_take_in_the_worst_case_of_a_memory(scheme):
    """512 words of 8 bits, and the register of the read port."""
    bits, rate = 513 * 8, 1e-15

    def reliability(upsets):
        kept = math.exp(-upsets)
        return (kept if scheme == "none" else 3 * kept**2 - 2 * kept**3) ** bits

    mean = integrate.quad(reliability, 0, 0.1, points=[1e-3, 1e-2])[0] / rate
    result = unflip.predict(
        DESIGNS / "big_ram.v",
        scheme="tmr",
        memory_scheme=[scheme],
        upset_rate=rate,
        method="floor",
        mission=10**11,
        require_mttf=2 * mean,
    )
    assert 0.999 * mean < result.mttf == result.mttf_bounds[0] <= mean
    assert result.mttf_is_bound
    assert result.requirement == "undecided"
    assert result.mission.failure_bounds[1] == pytest.approx(1 - reliability(1e-4), rel=1e-6)
    assert result.logic.mttf == pytest.approx(1 / (18 * 3 * rate**2))


def test_a_memory_that_is_left_out_is_named():
    options = {"scheme": "tmr", "upset_rate": RATE, "method": "floor"}
    result = unflip.predict(DESIGNS / "big_ram.v", memory_rate=0, **options)
    assert result.mttf == pytest.approx(1 / (18 * 3 * RATE**2))
    assert result.leaves_out == ["all faults in memories (store)"]


@pytest.mark.slow
def test_no_requirement_rests_on_what_a_black_box_does():
    """With random data the mask hides nearly all upsets. The real box may never give those."""
    text = """
    module masked (input clk, input d, output y);
      wire [7:0] key;
      reg q;
      sensor source (.key(key));
      always @(posedge clk) q <= d;
      assign y = q & (key == 0);
    endmodule"""
    path = write("masked.v", text)
    result = unflip.predict(path, upset_rate=RATE, require_mttf=10 / RATE)
    assert result.logic.mttf == pytest.approx(256 / RATE)
    assert result.mttf_bounds == pytest.approx((1 / RATE, math.inf))
    assert result.requirement == "undecided"

    verdict = cli("run", path, "--sim", "native", "--trials", 2000, "--json")["verdict"]
    assert "black boxes (source)" in verdict
    assert verdict.endswith("for the logic alone.")


def test_a_verdict_names_pads_and_crossings():
    result = unflip.predict(EXAMPLES / "serial_link.v", method="floor")
    assert "pads (line)" in result.leaves_out[1]
    assert "metastability" in result.leaves_out[-1]
    assert any("--domain-clock" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain_clock": {"clk_c": "1MHz"}}, "no input .* clk_c"),
        ({"domain_clock": {"clk_a": "1MHz"}}, "clk_b has no frequency"),
        ({"domain_clock": {"clk_a": 1, "clk_b": 2}, "clock": 3}, "faster than every clock"),
        ({"memory_rate": 1e-9}, "has no memory"),
    ],
)
def test_clocks_and_rates_that_make_no_sense_are_refused(options, message):
    with pytest.raises(BadInput, match=message):
        unflip.predict(DESIGNS / "two_clocks.v", **options)
