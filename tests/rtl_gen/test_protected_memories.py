"""Memories under secded, and scrubbers: proved, broken on purpose, upset, and built."""

import json
import random
import re
import subprocess
from dataclasses import replace

import pytest

import unflip
from unflip.cocotb_tests.source_check.box_pins import pin_nets
from unflip.cocotb_tests.source_check.memory_model import MemoryModel
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.implement import Implementation
from unflip.flow.implementation.physical import physical_design
from unflip.flow.reading.design import load_design
from unflip.rtl_gen.formal.memory_modules import check_memories
from unflip.rtl_gen.formal.read_back import match_to_design
from unflip.rtl_gen.formal.written import read_memory, read_words
from unflip.rtl_gen.options import Hardening
from unflip.rtl_gen.targets.yosys import run_yosys

from ..conftest import ROOT, write

BUSY = ROOT / "tests" / "cases" / "designs" / "busy_ram.v"
# Eight words at three cycles each, and up to three more to wait for the cycle in four that is idle.
GUARANTEED = 8 * (3 + 3)


def hardened(memory_scheme="secded", scrub=("24",), design=BUSY, **options):
    loaded = load_design(design, {}, keep_memories=True)
    options = {"scheme": "local", "alarm": True, "memory_scrub": scrub, **options}
    return harden_design(loaded, Hardening(memory_scheme=(memory_scheme,), **options))


@pytest.mark.parametrize(
    ("scheme", "memory_scheme"),
    [("none", "secded"), ("tmr", "secded"), ("correct", "tmr"), ("detect", "store=secded")],
)
def test_a_scrubbed_memory_is_proved_under_each_scheme(scheme, memory_scheme, icarus):
    options = {"scheme": scheme, "memory_scheme": memory_scheme, "alarm": True}
    found = unflip.prove(BUSY, memory_scrub="store=25", **options)
    assert (found.proved, found.alarm_works) == (True, True)
    assert found.source_check.matches
    assert found.scrubbers == {"store": {"period": 24, "guaranteed_period": GUARANTEED}}
    assert "store.controller" in found.unprotected


def test_a_scrubber_that_can_be_starved_has_no_guarantee():
    options = {"memory_scheme": "secded", "memory_scrub": "1e3", "parameter": {"RESTS": 0}}
    starved = unflip.harden(BUSY, **options)
    assert starved.scrubbers == {"store": {"period": 1000, "guaranteed_period": None}}
    assert any("gets no credit" in text for text in starved.warnings)
    spare = unflip.harden(BUSY, memory_scrub_port="spare", **options)
    assert spare.scrubbers == {"store": {"period": 1000, "guaranteed_period": 1000}}


@pytest.mark.parametrize(
    ("change", "guaranteed"),
    [
        # A reset that is held keeps the ports busy, and so does one that comes again and again.
        (("phase <= phase + 1'b1;", "phase <= rst ? 2'd2 : phase + 1'b1;"), None),
        (
            (
                "always @(posedge clk) begin\n    phase <= phase + 1'b1;",
                "always @(posedge clk, posedge rst) if (rst) phase <= 2; else phase <= phase + 1;\n"
                "always @(posedge clk) begin",
            ),
            None,
        ),
        # The other clock may stop.
        (
            (
                "always @(posedge clk) begin\n    phase <= phase + 1'b1;",
                "always @(posedge get) phase <= phase + 1'b1;\nalways @(posedge clk) begin",
            ),
            None,
        ),
        # Each port is idle now and then, but never one just after the other.
        (("!rests && !(RESTS && phase == 1)", "phase != 2"), None),
        (("phase == 0;", "!phase[0];"), 8 * (3 + 1)),
    ],
)
def test_the_guarantee_follows_the_design(change, guaranteed):
    assert change[0] in BUSY.read_text()
    design = write("busy_ram.v", BUSY.read_text().replace(*change))
    assert hardened(design=design).memories["store"].scrub.guaranteed_period == guaranteed


def damaged(verilog, pattern, replacement):
    def change(text):
        return re.sub(pattern.replace(" ", r"\s+"), replacement, text, count=1)

    assert change(verilog.text) != verilog.text
    modules = {name: change(text) for name, text in verilog.modules.items()}
    return replace(verilog, text=change(verilog.text), modules=modules)


# The scheme, the scrubber's ports, what is changed, and what the proof must say of it.
DAMAGE = [
    ("secded", "idle", r"\^\(data & 4'd\d+\)", "^data", "wrong check bit"),
    ("secded", "idle", r"\^ flips;", "^ (flips & 4'd7);", "gives wrong data"),
    ("secded", "idle", r"!CORRECTABLE\[syndrome\]", "1'b0", "gives a wrong flag"),
    ("secded", "idle", r"\(write0_waiting_address == scrub_address\)", "1'b0", "stale word"),
    ("secded", "spare", r"(scrub_writes = .*?) & \(~scrub_overwritten\)", r"\1", "lost or spoilt"),
    ("secded", "idle", r"\(shared_address == read0_address\)", "1'b0", "wrong word"),
    ("secded", "idle", r"\| \{2\{scrub_reads\}\}", "", "wrong word"),
    ("secded", "idle", r"(assign shared_lanes =)", r"\1 2'd1 &", "leave a wrong bit"),
    ("secded", "idle", r"\(scrub_current & scrub_corrected\)", "scrub_current", "hide an unc"),
    ("secded", "idle", r"scrub_position \+ 3'd1", "scrub_position + 3'd2", "miss a word"),
    ("secded", "idle", r"copies\(scrub_wait_reg", "copies({3{scrub_wait_reg[0]}}", "be late"),
    ("secded", "idle", r"<= scrub_wait_next", "<= scrub_wait_next ^ 3'd2", "not repaired"),
    ("secded", "idle", r"posedge (write0_clock\) `ifndef)", r"negedge \1", "clock"),
    ("secded", "idle", r"\? 8'd51", "? 8'd50", "reset wrongly"),
    ("secded", "idle", r"assign alarm\[1\] = \(", "assign alarm[1] = 1'b0 & (", "alarm can be"),
    ("tmr", "idle", r"\(~scrub_overwritten\)", "2'd3", "stale word"),
    ("tmr", "idle", r"\.copies\(array_read0\)", ".copies({3{array_read0[7:0]}})", "lost or spoilt"),
]  # fmt: skip


@pytest.mark.parametrize(("scheme", "ports", "pattern", "replacement", "message"), DAMAGE)
def test_a_memory_that_is_broken_on_purpose_is_not_proved(
    scheme, ports, pattern, replacement, message
):
    verilog = damaged(hardened(scheme, memory_scrub_port=ports).verilog, pattern, replacement)
    modules = read_memory(verilog, verilog.memories["store"])
    with pytest.raises(unflip.CheckFailed, match=f"store is not proved: .*{message}"):
        check_memories(modules, verilog)


def test_a_memory_that_is_cut_off_from_the_alarm_is_not_proved():
    design = hardened()
    verilog = damaged(design.verilog, r"\|\| store_alarm\[0\]", "")
    text, _ = read_words(design.netlist, verilog)
    with pytest.raises(unflip.CheckFailed, match="do not reach the alarm"):
        match_to_design(design.claimed, text, verilog=verilog)


BENCH = """module bench;
  reg clk = 0, rst = 0, get = 0; reg [1:0] put = 0; reg [2:0] to = 0, from = 0; reg [7:0] d = 0;
  wire [7:0] wanted, got; wire [1:0] alarm;
  integer cycle, word, wrong = 0, corrected = 0, lost = 0, seed = 1;
  source plain (clk, rst, get, put, to, from, d, wanted);
  busy_ram dut (clk, rst, get, put, to, from, d, got, alarm);
  initial begin
    for (cycle = 0; cycle < 4000; cycle = cycle + 1) begin
      {{get, put, from, d}} = $random(seed);
      to = $random(seed) & 3;
      rst = $random(seed) % 16 == 0;
      {upsets}
      #1 wrong = wrong + (got !== wanted); corrected = corrected + alarm[0]; lost = lost + alarm[1];
      clk = 1; #1 clk = 0;
    end
    $display("%0d %0d %0d", wrong, corrected, lost);
  end
endmodule
"""


def simulated(design):
    """Every word is upset once in each guaranteed period, and a voted flip-flop in every cycle.
    Half the words are never written. Returns the cycles with wrong data, and with each alarm."""
    physical = physical_design(Implementation.as_emitted(design))
    width = design.memories["store"].stored_width
    words = [f"dut.{array.verilog}[word]" for array in physical.arrays.values()]
    flips = [f"{n}: {w} = {w} ^ 1 << {{$random(seed)}} % {width};" for n, w in enumerate(words)]
    voted = [f"dut.{name}" for name in physical.flops.values() if "_row_" not in name]
    upsets = [
        f"if (cycle % {GUARANTEED + 2} == 0) for (word = 0; word < 8; word = word + 1)",
        f"case ({{$random(seed)}} % {len(words)}) {' '.join(flips)} endcase",
        f"case (cycle % {len(voted)})",
        *(f"{number}: {name} = !{name};" for number, name in enumerate(voted)),
        "endcase",
    ]
    files = [
        write("bench.v", BENCH.format(upsets="\n".join(upsets))),
        write("source.v", BUSY.read_text().replace("module busy_ram", "module source")),
        write("hardened.v", design.verilog.text),
    ]
    subprocess.run(["iverilog", "-o", "bench", *files], check=True)
    printed = subprocess.run(["vvp", "bench"], check=True, capture_output=True, text=True).stdout
    return [int(count) for count in printed.split()]


@pytest.mark.parametrize("scheme", ["secded", "tmr"])
def test_upsets_pile_up_in_the_verilog_only_if_it_is_not_scrubbed(scheme, icarus):
    wrong, corrected, lost = simulated(hardened(scheme))
    assert (wrong, corrected, lost) == (0, 4000, 0)
    wrong, _, lost = simulated(hardened(scheme, scrub=()))
    assert wrong > 100
    assert (lost > 100) == (scheme == "secded")


class Machine:
    """A netlist on one clock, with its plain memories, all of whose reads have a clock."""

    def __init__(self, netlist):
        self.netlist, self.state = netlist, [flop.init for flop in netlist.flops]
        boxes = netlist.surroundings.memories
        self.memories = [MemoryModel(box.memory, pin_nets(netlist, box), 0) for box in boxes]

    def cycle(self, **given):
        netlist, inputs = self.netlist, [0] * len(self.netlist.inputs)
        for bus in netlist.input_ports:
            for place, net in enumerate(reversed(bus.nets)):
                inputs[net] = given.get(bus.name, 0) >> place & 1
        for memory in self.memories:
            for net, value in memory.outputs(()):
                inputs[net] = value
        values = netlist.evaluate(inputs + self.state, 1)
        for memory in self.memories:
            memory.act(memory.triggers, values)
        self.state = [values[net] for net in netlist.next_nets]
        return {bus.name: [values[net] for net in bus.nets] for bus in netlist.all_output_ports}


@pytest.mark.parametrize("scheme", ["secded", "tmr"])
def test_the_physical_netlist_is_the_source_and_repairs_a_word_in_time(scheme):
    design, generator = hardened(scheme), random.Random(0)
    source = Machine(design.design.source)
    physical = Machine(physical_design(Implementation.as_emitted(design)).netlist)
    words = physical.memories[-1].words
    right, age, ages, alarms = words[7], 0, [], set()
    for _ in range(6 * GUARANTEED):
        if words[7] == right:
            words[7] ^= 1 << generator.randrange(8)
            ages.append(age)
            age = 0
        inputs = {"to": generator.randrange(7), "from": generator.randrange(8), "get": 1, "put": 3}
        inputs["d"] = generator.randrange(256)
        outputs = physical.cycle(**inputs)
        assert outputs["q"] == source.cycle(**inputs)["q"]
        alarms.add(tuple(outputs["alarm"]))
        age += 1
    # The ports are as busy as they can be, so each word takes one round of four cycles.
    assert set(ages[2:]) == {8 * 4}
    assert alarms == {(0, 0), (0, 1)}


@pytest.mark.slow
def test_a_build_keeps_the_ram_and_every_flip_flop():
    options = {"memory_scheme": "secded", "memory_scrub": "1024", "alarm": True, "scheme": "local"}
    parameter = {"WIDTH": 8, "ADDRESS_BITS": 8}
    design = unflip.harden("example:fifo.v", parameter=parameter, **options)
    built = unflip.build(design, board="hx8k")
    assert (built.proved, built.lost, built.blocks["SB_RAM40_4K"]) == (True, [], 1)
    assert "words.ram" not in built.proof.unprotected
    # Two pointers, the waiting write's address and enable, two flags of the read port, and the
    # scrubber's position, wait and two flags are tripled. Two code words of 13 bits are not.
    # Synthesis adds none.
    assert built.flip_flops == 3 * (2 * 9 + 9 + 2 + 8 + 2 + 2) + 2 * 13


@pytest.mark.slow
def test_flip_flops_that_the_users_synthesis_has_merged_are_found():
    design = unflip.harden(BUSY, memory_scheme="secded", scheme="local")
    script = (
        "read_verilog in.v; hierarchy -top busy_ram; setattr -unset keep; "
        "setattr -mod -unset keep_hierarchy *barrier*; "
        "synth -flatten -top busy_ram; write_json out.json"
    )
    netlist = run_yosys("test", {"in.v": design.verilog.read_text()}, script) / "out.json"
    assert "busy_ram_store_secded" in json.loads(netlist.read_text())["modules"]
    with pytest.raises(unflip.CheckFailed, match=r"store is not proved: .*flip-flops"):
        unflip.prove(design, netlist=netlist)


def deep(words, first=0):
    text = f"""module m (input clk, put, get, input [12:0] a, b, input [3:0] d, output reg [3:0] q);
      reg [3:0] store [{first}:{first + words - 1}];
      always @(posedge clk) begin if (put) store[a] <= d; if (get) q <= store[b]; end endmodule"""
    return write("m.v", text)


def ice40_netlist(design):
    script = "read_verilog in.v; synth_ice40 -top m; hierarchy -purge_lib; write_json out.json"
    script += "; write_verilog out.v"
    return run_yosys("test", {"in.v": design.verilog.read_text()}, script) / "out.json"


def on_ice40(design):
    return unflip.prove(design, netlist=ice40_netlist(design))


def test_an_array_is_padded_so_that_no_flip_flop_picks_among_rams():
    verilog = hardened(design=deep(1536), scrub=()).verilog
    assert "reg [7:0] store [0:2047];" in verilog.text


@pytest.mark.slow
def test_a_deep_array_is_read_in_banks_so_that_no_flip_flop_picks_among_rams():
    """An iCE40's RAM has 2,048 words at most."""
    design = unflip.harden(deep(4096), memory_scheme="secded", scheme="none")
    found = on_ice40(design)
    assert (found.proved, "store.ram" in found.unprotected) == (True, False)
    assert not any("deeper than one block RAM" in text for text in design.warnings)


@pytest.mark.slow
def test_a_flip_flop_that_picks_among_rams_is_reported():
    design = unflip.harden(deep(4096, first=4096), memory_scheme="secded", scheme="none")
    assert any("deeper than one block RAM" in text for text in design.warnings)
    found = on_ice40(design)
    assert (found.proved, "store.ram" in found.unprotected) == (True, True)
    assert any("has added 1 flip-flop to" in text for text in found.warnings)
    # Verilog does not say which of a primitive's pins are outputs.
    found = unflip.prove(design, netlist=ice40_netlist(design).with_suffix(".v"))
    assert any("has added 1 flip-flop to" in text for text in found.warnings)

    rates = {"upset_rate": 1e-12, "memory_rate": 1e-24, "method": "floor"}
    assert any("to count them" in text for text in unflip.predict(design, **rates).warnings)
    built = unflip.predict(design, netlist=ice40_netlist(design), **rates)
    assert built.mttf == pytest.approx(1e12, rel=1e-3)


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"copies\(read0_bank_reg", "copies({3{read0_bank_reg[1:0]}}"),
        (r"\? array_read01 : array_read00", "? array_read00 : array_read01"),
        (r"\? array_read11 : array_read10", "? array_read10 : array_read11"),
    ],
)
def test_a_wrong_or_unvoted_choice_of_bank_is_not_proved(pattern, replacement):
    verilog = hardened(design=deep(5000), scrub=("1e4",), memory_scrub_port="spare").verilog
    verilog = damaged(verilog, pattern, replacement)
    with pytest.raises(unflip.CheckFailed, match="store is not proved"):
        check_memories(read_memory(verilog, verilog.memories["store"]), verilog)


def run_bench(bench, design):
    files = [write("bench.v", bench), write("hardened.v", design.verilog.text)]
    subprocess.run(["iverilog", "-o", "bench", *files], check=True)
    return subprocess.run(["vvp", "bench"], check=True, capture_output=True, text=True).stdout


BANKS_BENCH = """module bench;
  reg clk = 0, put = 0, get = 0; reg [12:0] a = 0, b = 0; reg [3:0] d = 0;
  wire [3:0] q; wire [1:0] alarm;
  integer word, wrong = 0;
  m dut (clk, put, get, a, b, d, q, alarm);
  task tick; begin #1 clk = 1; #1 clk = 0; end endtask
  initial begin
    for (word = 0; word < 16; word = word + 1) begin
      {put, a, d} = {1'b1, word[12:0], word[3:0]}; tick;
    end
    put = 0; tick;
    for (word = 0; word < 16; word = word + 1) begin
      {get, b} = {1'b1, word[12:0]}; tick;
      {get, b} = {1'b0, ~b};
      repeat (3) begin
        dut.store.read0_bank_reg = dut.store.read0_bank_reg ^ 2'b11 << 2 * (word % 3);
        #1 wrong = wrong + (q !== word[3:0] || alarm !== 2'b01); tick;
      end
    end
    $display("%0d", wrong);
  end
endmodule
"""


def test_an_upset_in_the_choice_of_bank_is_outvoted(icarus):
    design = hardened(design=deep(5000), scrub=("1e4",))
    check_memories(read_memory(design.verilog, design.verilog.memories["store"]), design.verilog)
    assert run_bench(BANKS_BENCH, design).split() == ["0"]


UNDRIVEN_BENCH = """module bench;
  reg clk = 0, put, get; reg [12:0] a, b; reg [3:0] d; wire [3:0] q; wire [1:0] alarm;
  m dut (clk, put, get, a, b, d, q, alarm);
  task ticks(input integer count); repeat (count) begin #1 clk = 1; #1 clk = 0; end endtask
  initial begin
    ticks(5);
    {put, get, a, b, d} = {2'b11, 13'd3, 13'd3, 4'd9}; ticks(2);
    {put, get} = 0; ticks(2);
    dut.store.ram.store[3] = dut.store.ram.store[3] ^ 1; ticks(20);
    dut.store.ram.store[3] = dut.store.ram.store[3] ^ 2; ticks(20);
    get = 1; ticks(1);
    get = 0; ticks(4);
    #1 $display("%0d %0d", q, alarm);
  end
endmodule
"""


def test_the_scrubber_outlives_a_bench_that_starts_with_unknown_inputs(icarus):
    """As the source does. The word has two upsets, with time for a sweep between them."""
    design = hardened(design=deep(4), scrub=("12",))
    assert run_bench(UNDRIVEN_BENCH, design).split() == ["9", "0"]


@pytest.mark.slow
def test_a_read_that_is_given_only_some_of_the_lanes_being_written_is_hardened(icarus):
    text = """module m (input clk, input [1:0] put, a, b, input [3:0] d, output reg [3:0] q);
      reg [3:0] store [0:3];
      always @(posedge clk) begin
        if (put[0]) store[a][1:0] <= d[1:0];
        if (put[1]) store[a][3:2] <= d[3:2];
        q <= store[b];
        if (put[0] && a == b) q[1:0] <= d[1:0];
      end
    endmodule"""
    found = unflip.prove(write("m.v", text), memory_scheme="secded")
    assert (found.proved, found.source_check.matches) == (True, True)


def test_a_memory_with_negative_addresses_is_refused():
    with pytest.raises(unflip.BadInput, match="store has addresses that are negative"):
        unflip.harden(deep(8, first=-4), memory_scheme="tmr")


TWO_WRITERS = """module m (input a, b, input [1:0] x, y, input [3:0] d, output [3:0] q);
  reg [3:0] store [0:3]; assign q = store[x];
  always @(posedge a) store[x] <= d;
  always @(posedge b) store[y] <= ~d;
endmodule"""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory_scrub": "15"}, "give --memory-scrub 16 or more"),
        ({"memory_scrub": "1ms"}, "give the cycles for a sweep"),
        ({"memory_scrub": "nan"}, "give the cycles for a sweep"),
        ({"memory_scrub": "stor=100"}, "no memory called stor"),
        ({"memory_scrub": "100", "memory_scheme": "none"}, "no memory under tmr or secded"),
        ({"memory_scrub_port": "spare"}, "add --memory-scrub"),
        ({"scheme": "none", "memory_scheme": "none", "alarm": True}, "nothing raises --alarm"),
        ({"copy_pins": True}, "--copy-pins"),
        ({"memory_scrub": "100", "design": TWO_WRITERS}, "might undo a write"),
    ],
)
def test_what_cannot_be_protected_is_refused_with_the_reason(options, message):
    options = {"memory_scheme": "secded", **options}
    design = write("m.v", options.pop("design")) if "design" in options else BUSY
    with pytest.raises(unflip.BadInput, match=message):
        unflip.harden(design, **options)
