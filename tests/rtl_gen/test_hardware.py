"""Bitstreams and gate netlists, through the real Yosys and nextpnr."""

import json
from pathlib import Path

import pytest
from amaranth.hdl import Elaboratable, Module
from amaranth_boards.icebreaker import ICEBreakerPlatform
from pytest import approx

import unflip
from unflip.cocotb_tests.self_test import frames
from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import scenario_of
from unflip.flow.measurement.self_test import plan_self_test, simulate_self_test
from unflip.hdl.host import tools
from unflip.rtl_gen.targets.fpga import count_cells
from unflip.rtl_gen.targets.yosys import run_yosys

from .. import oracle
from ..conftest import ROOT, cli, write
from ..samples import behaviour, random_kiss2

DESIGN = "example:mod4.kiss2"
CODES = {"S0": "11011", "S1": "11100", "S2": "00111", "S3": "00000"}
SYNC_WORDS = {
    "icebreaker": b"\x7e\xaa\x99\x7e",
    "hx8k": b"\x7e\xaa\x99\x7e",
    "ulx3s": b"\xff\xff\xbd\xb3",
}


@pytest.mark.parametrize(
    ("board", "scheme", "flops"),
    [
        ("icebreaker", "hamming", 5),
        ("icebreaker", "none", 2),
        ("icebreaker", "detect", 3),
        ("icebreaker", "element", 6),
        ("hx8k", "correct", 5),
        ("ulx3s", "tmr", 6),
    ],
)
@pytest.mark.slow
def test_a_bitstream_keeps_its_redundancy(board, scheme, flops):
    result = cli("build", DESIGN, "--board", board, "--scheme", scheme, "--json")
    assert result["proved"] is True
    assert result["flip_flops"] == flops
    assert result["lost"] == []
    assert result["plain"]["flip_flops"] == 2
    assert result["luts"] >= result["plain"]["luts"] > 0
    # A cell holds a LUT, a flip-flop or both. nextpnr adds up to two, to drive constants.
    assert max(result["luts"], flops) <= result["logic_cells"] <= result["luts"] + flops + 2
    assert result["fmax_mhz"] > result["target_mhz"]
    assert SYNC_WORDS[board] in Path(result["bitstream"]).read_bytes()[:100]
    assert result["program"].endswith(result["bitstream"])
    assert "PINS WERE PICKED" in result["warnings"][0]
    assert all(Path(log).stat().st_size for log in result["logs"])


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "correct", "codes": CODES},
        {"scheme": "tmr", "codes": {"S0": "11", "S1": "01", "S2": "10", "S3": "00"}},
        {"scheme": "tmr", "t": 2},
        {"scheme": "tmr", "unvoted": True, "alarm": True},
    ],
)
@pytest.mark.slow
def test_options_survive_routing(options):
    found = unflip.build(DESIGN, **options)
    assert (found.proved, found.proof.tolerant) == (True, True)
    assert (len(found.proof.unprotected) == 3) == ("unvoted" in options)


@pytest.mark.parametrize("example", ["uart_rx.v", "jtag_tap.csv", "arbiter.py"])
@pytest.mark.slow
def test_the_examples_run_and_build(example):
    found = unflip.run(f"example:{example}", trials=1000, jobs=1)
    assert found.agrees is True
    assert found.proved is True
    assert found.gain > 1e6
    assert unflip.build(f"example:{example}").proved


@pytest.mark.parametrize("scheme", ["hamming", "tmr"])
@pytest.mark.slow
def test_a_build_without_the_attributes_fails_and_names_the_cells(scheme):
    found = cli("build", DESIGN, "--scheme", scheme, "--no-protection", "--json", status=1)
    assert found["proved"] is False
    assert found["bitstream"] is None
    assert found["proof"]["equivalent"] is True
    assert found["proof"]["culprits"]
    assert not list(Path("build").rglob("*.bin"))


@pytest.mark.slow
def test_the_users_pins_and_clock_target():
    pins = "set_io clk 35\nset_io rst 10\nset_io x 4\nset_io y[0] 11\nset_io y[1] 37\n"
    found = unflip.build(DESIGN, pins=write("my pins.pcf", pins), clock="20MHz")
    assert found.passed is True
    assert found.target_mhz == 20
    assert found.warnings == []
    late = cli("build", DESIGN, "--clock", "900MHz", status=1).stderr
    assert "timing: it runs at" in late
    assert "mod4.bin is left from an earlier build" in late
    with pytest.raises(unflip.BadInput, match=r"short.pcf: IO 'rst' is unconstrained"):
        unflip.build(DESIGN, pins=write("short.pcf", pins.replace("set_io rst 10\n", "")))
    with pytest.raises(
        unflip.BadInput, match="33 port bits besides its clock, but icebreaker has 24"
    ):
        unflip.build(random_kiss2(1, outputs=30), scheme="none")


def test_the_users_own_tools(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "your own yosys was asked for" in cli("build", DESIGN, "--system-tools", status=3).stderr
    (tmp_path / "yosys").symlink_to(tools.find("yosys"))
    monkeypatch.setenv("UNFLIP_TOOLS", "system")
    assert tools.version("yosys").startswith("Yosys ")


@pytest.mark.parametrize("scheme", ["hamming", "tmr", "correct"])
@pytest.mark.parametrize(("family", "flop"), [("ice40", "SB_DFF"), ("ecp5", "TRELLIS_FF")])
@pytest.mark.slow
def test_the_verilog_keeps_its_redundancy_in_a_users_own_flow(family, flop, scheme):
    hardened = unflip.harden(DESIGN, scheme=scheme)
    top = (
        "module top (input clk, rst, x, output [1:0] y);\n  mod4 inner (.clk(clk), .rst(rst), "
        ".x(x), .y(y));\nendmodule\n"
    )
    script = (
        f"read_verilog top.v mod4.v; synth_{family} -top top -json out.json; "
        "write_verilog -noattr out.v"
    )
    folder = run_yosys("test", {"top.v": top, "mod4.v": hardened.verilog.read_text()}, script)
    assert (
        sum(
            n
            for kind, n in count_cells(folder / "out.json", "top").items()
            if kind.startswith(flop)
        )
        == hardened.flip_flops
    )
    for name in ("out.json", "out.v"):
        assert unflip.prove(hardened, netlist=folder / name).proved


@pytest.mark.slow
def test_a_netlist_that_the_user_flattened_fails_its_proof():
    hardened = unflip.harden(DESIGN)
    script = (
        "read_verilog d.v; setattr -mod -unset keep_hierarchy; setattr -unset keep c:*_cone; "
        "synth_ice40 -top mod4 -json out.json"
    )
    found = unflip.prove(
        hardened,
        netlist=run_yosys("test", {"d.v": hardened.verilog.read_text()}, script) / "out.json",
    )
    assert found.equivalent is True
    assert found.tolerant is False
    assert found.replayed is True


@pytest.mark.slow
def test_the_component_keeps_its_redundancy_in_a_platform_build(monkeypatch):
    hardened = unflip.harden("example:counter.kiss2", scheme="tmr")

    class Top(Elaboratable):
        def elaborate(self, platform):
            m = Module()
            m.submodules.inner = inner = hardened.component()
            m.d.comb += [
                inner.x.eq(platform.request("button").i),
                platform.request("led").o.eq(inner.y),
            ]
            return m

    for program in ("yosys", "nextpnr-ice40", "icepack"):
        monkeypatch.setenv(program.upper().replace("-", "_"), tools.require(program))
    ICEBreakerPlatform().build(Top(), build_dir="board")
    modules = json.loads(Path("board/top.json").read_text())["modules"]
    cells = modules["top"]["cells"].values()
    flops = [
        cell
        for cell in cells
        if cell["type"].startswith("SB_DFF") and "counter_" in cell["attributes"].get("src", "")
    ]
    assert (len(flops), sum("_copy" in cell["type"] for cell in cells)) == (3, 3)
    assert Path("board/top.bin").stat().st_size > 100_000


@pytest.mark.slow
def test_the_routed_netlist_is_predicted_and_injected(simulator):
    options = {"scheme": "tmr", "board": "icebreaker"}
    assert unflip.predict(DESIGN, upset_rate=1e-9, **options).mttf == approx(
        unflip.predict(DESIGN, scheme="tmr", upset_rate=1e-9).mttf
    )
    # Each output's voter is one LUT, and those two are all that is exposed.
    assert unflip.predict(DESIGN, gate_error=1e-12, **options).mttf == approx(0.5e12)
    assert unflip.inject(DESIGN, gate_error=0.005, sim=simulator, trials=1000, **options).agrees


def test_configuration_upsets_in_a_masked_design():
    """Only the voter's entries 000 and 111 are ever read, and each fails as soon as it is."""
    options = {"scheme": "tmr", "board": "icebreaker", "clock": "12MHz", "scrub": "1s"}
    found = unflip.predict(
        "example:counter.kiss2", config_rate="1e-7/bit-day", mission="5y", **options
    )
    assert found.lut_bits["harmful"] == ["y[0]@0", "y[0]@7"]
    assert found.device.causes["lut_bits"]["fit"] == approx(2e9 / 24e7)
    # Those two alone would give this mean, but the routing has far more.
    assert (found.method, found.mttf_hours < 24e7 / 2 / 20) == ("bounded", True)


@pytest.mark.slow
def test_configuration_upsets_are_checked_by_injection():
    found = unflip.inject(
        "example:counter.kiss2", scheme="none", board="icebreaker", config_rate=0.002, scrub=5
    )
    assert (found.agrees, found.decisive) == (True, True)


@pytest.mark.parametrize(("design", "scheme"), [(DESIGN, "hamming"), ("example:uart_rx.v", "tmr")])
@pytest.mark.slow
def test_gate_hardware(design, scheme):
    found = unflip.build(design, scheme=scheme, gates=True)
    assert (found.proved, found.area > 2 * found.plain["area"]) == (True, True)
    assert behaviour(found.bench) == behaviour(found.blif) == behaviour(design)
    assert sum(n for name, n in found.cells.items() if name.startswith("DFF")) == len(
        oracle.Circuit(found.blif.read_text()).latches
    )


@pytest.mark.slow
def test_the_users_own_liberty_file():
    cells = (ROOT / "rtl_gen" / "targets" / "generic.lib").read_text().split("  cell ")
    mine = "  cell ".join(
        cell.replace("(NAND2)", "(my_nand)")
        for cell in cells
        if cell.startswith(("/*", "(INV)", "(BUF)", "(NAND2)", "(NOR2)", "(DFF)", "(DFFS)"))
    )
    found = unflip.build(DESIGN, liberty=write("my cells.lib", mine))
    assert found.proved
    assert found.area == approx(
        sum({"INV": 0.67, "DFF": 4.67}.get(name, 1) * n for name, n in found.cells.items())
    )
    assert "my_nand" in found.verilog.read_text()
    assert unflip.prove(DESIGN, netlist=found.verilog, liberty="my cells.lib").proved
    # Upsets do not depend on the gates, but gate errors do.
    for rate, same in (("upset_rate", True), ("gate_error", False)):
        mapped = unflip.predict(DESIGN, liberty="my cells.lib", **{rate: 1e-9}).mttf
        assert (mapped == approx(unflip.predict(DESIGN, **{rate: 1e-9}).mttf)) == same
    wrong = write("wrong.v", found.verilog.read_text().replace("my_nand", "NOR2"))
    assert not unflip.prove(DESIGN, netlist=wrong, liberty="my cells.lib").equivalent
    with pytest.raises(unflip.BadInput, match=r"cannot read it with my cells\.lib"):
        unflip.prove(DESIGN, netlist=found.bench, liberty="my cells.lib")
    assert not unflip.build(DESIGN, liberty="my cells.lib", no_protection=True).proved
    with pytest.raises(unflip.BadInput, match="cannot map to it"):
        unflip.build(DESIGN, liberty=write("empty.lib", "library (x) { }"))


@pytest.mark.slow
def test_the_self_tests_uart_agrees_with_the_prediction(simulator):
    found = unflip.inject(
        "example:counter.kiss2",
        self_test=True,
        sim=simulator,
        upset_rate=0.125,
        input_prob=0.75,
        trials=1500,
    )
    assert (found.agrees, found.trials) == (True, 1500)
    assert found.ci[0] < found.predicted < found.ci[1] < 1.25 * found.predicted


@pytest.mark.slow
def test_the_hosts_reader_finds_whole_frames_in_a_capture(tmp_path):
    options = {"upset_rate": 0.125, "input_prob": 0.75}
    longer = options | {"trials": 1500}
    with open_request("inject", "example:counter.kiss2", longer, "always") as request:
        plan = plan_self_test(scenario_of(request), request.sampling, 4, request.workspace)
    frame = simulate_self_test(plan.gateware, "verilator")
    damaged = frame[:100] + bytes([frame[100] ^ 4]) + frame[101:]
    assert len(frame) == frames.FRAME
    (tmp_path / "capture").write_bytes(frame[-77:] + frame + damaged + frame[:300])
    found = unflip.inject("example:counter.kiss2", uart="capture", **options)
    assert (found.agrees, found.trials) == (True, 1500)
    with pytest.raises(unflip.BadInput, match="from another build"):
        unflip.inject("example:counter.kiss2", uart="capture", upset_rate=0.25)


@pytest.mark.slow
def test_the_self_test_builds():
    found = unflip.build("example:counter.kiss2", self_test=True, upset_rate=0.125)
    assert (found.passed, found.pins.read_text()) == (True, "set_io clk 35\nset_io tx 9\n")
    assert "--upset-rate 0.125" in found.read_with
    assert found.bitstream.stat().st_size > 100_000


def test_a_users_netlist_with_a_broken_reset_fails_in_json_too():
    text = unflip.harden("example:counter.kiss2", scheme="tmr").verilog.read_text()
    write("broken.v", text.replace("if (rst)", "if (rst & x)"))
    words = ["prove", "example:counter.kiss2", "--scheme", "tmr", "--netlist", "broken.v"]
    found = cli(*words, "--json", status=1)
    assert found["proved"] is False
    assert "reset does not put" in found["error"]


PARTLY_RESET = """module m (input clk, rst, a, output y, z);
  reg p = 0, q = 0;
  always @(%s) if (rst) p <= 0; else p <= p ^ a;
  always @(%s clk) q <= a ^ p;
  assign y = q, z = p & ~rst;
endmodule
"""


@pytest.mark.parametrize(
    ("events", "old", "new", "message"),
    [
        ("posedge clk", "posedge clk", "negedge clk", "not clocked on the rising edge"),
        ("posedge clk", "(posedge clk) if", "(posedge clk, posedge rst) if", "has an asynchronous"),
        ("posedge clk, posedge rst", ", posedge rst", "", "lacks the asynchronous reset"),
        ("posedge clk", "if (rst) p <= 0; else", "", "reset does not put p"),
    ],
)
def test_a_netlist_must_be_clocked_and_reset_as_its_design_is(events, old, new, message):
    text = PARTLY_RESET % (events, "posedge")
    design = write("m.v", text)
    assert unflip.prove(design, scheme="none", netlist=design).proved
    with pytest.raises(unflip.CheckFailed, match=message):
        unflip.prove(design, scheme="none", netlist=write("other.v", text.replace(old, new)))


@pytest.mark.parametrize(("old", "new"), [("q <= a ^ p", "q <= ~rst & (a ^ p)"), ("p & ~rst", "p")])
def test_a_netlist_that_differs_only_during_reset_has_a_counter_example(old, new):
    text = PARTLY_RESET % ("posedge clk", "posedge")
    other = write("other.v", text.replace(old, new))
    found = unflip.prove(write("m.v", text), scheme="none", netlist=other)
    assert (found.equivalent, found.replayed) == (False, True)
    assert "from reset" in found.detail


@pytest.mark.parametrize(
    ("events", "options"),
    [
        ("negedge clk", {"scheme": "hamming", "board": "ulx3s"}),
        ("negedge clk, posedge rst", {"scheme": "tmr", "board": "icebreaker"}),
    ],
)
@pytest.mark.slow
def test_a_falling_clock_and_a_partial_reset_survive_routing(events, options):
    assert unflip.build(write("m.v", PARTLY_RESET % (events, "negedge")), **options).proved


@pytest.mark.slow
def test_a_netlist_that_names_no_clock_is_proved_with_a_warning():
    netlist = unflip.build(DESIGN, gates=True).bench
    found = unflip.prove(DESIGN, netlist=netlist)
    assert found.equivalent
    assert "clock and reset are not checked" in found.warnings[0]


@pytest.mark.slow
def test_a_module_with_no_flip_flop_builds():
    found = unflip.build(
        write("m.v", "module m (input a, b, output y); assign y = a ^ b; endmodule")
    )
    assert found.proved is True
    assert found.luts == 4
    assert found.fmax_mhz is None
    assert found.pins.read_text().count("set_io") == 3


def test_synthesis_may_remove_flip_flops_that_protect_nothing():
    """s1 and s3 are never reached, so one state bit is constant. Then `b` repeats `a`, or not."""
    table = write("t.kiss2", ".i 0\n.o 1\ns0 s2 0\ns1 s1 0\ns2 s2 0\ns3 s2 1\n")
    codes = {"s0": "00", "s1": "11", "s2": "01", "s3": "10"}
    found = unflip.build(table, scheme="none", codes=codes, gates=True)
    assert found.proved is True
    assert found.flip_flops == 1
    assert found.lost == []

    hardware = write("hardware.bench", "INPUT(d)\nOUTPUT(y)\na = DFF(d)\ny = BUF(a)\n")
    for source, same in (("d", True), ("a", False)):
        text = f"INPUT(d)\nOUTPUT(y)\na = DFF(d)\nb = DFF({source})\ny = AND(a, b)\n"
        assert unflip.prove(write("m.bench", text), scheme="none", netlist=hardware).proved == same


@pytest.mark.slow
def test_a_timers_flip_flops_are_told_apart_without_their_names():
    """Yosys renames a register that resets to ones, and the top bits change only after ages."""
    design = write(
        "timer.v",
        """module timer (input clk, rst, go, output reg busy);
          reg [15:0] left;
          always @(posedge clk)
            if (rst) begin busy <= 0; left <= 50000; end
            else if (busy) begin left <= left - 1; busy <= left != 0; end
            else begin left <= 50000; busy <= go; end
        endmodule""",
    )
    found = unflip.build(design, scheme="tmr", register="busy", board="icebreaker")
    assert (found.proved, found.flip_flops) == (True, 19)


@pytest.mark.slow
def test_nameless_flip_flops_that_always_agree_may_be_matched_either_way():
    design = write(
        "m.v",
        """module m (input clk, a, b, output y, z);
          reg [2:0] r = 7;
          always @(posedge clk) r <= {r[0], r[0], (b & r[0]) ^ (r[1] ? r[2] : a)};
          assign y = r[0], z = b ? r[0] : r[2];
        endmodule""",
    )
    assert unflip.build(design, scheme="detect").proved


def test_a_rate_has_no_effect_on_a_build_of_cells():
    found = unflip.build(DESIGN, gates=True, upset_rate=1e-9)
    assert found.proved and found.cells == unflip.build(DESIGN, gates=True).cells
    assert "faults and their rates have no effect on a build of cells" in found.warnings
