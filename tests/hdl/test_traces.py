"""Traces as simulators, logic analysers and spreadsheets write them."""

import gzip
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import unflip
from unflip.hdl.formats.traces import (
    Block,
    csv_trace,
    fst_dump,
    open_trace,
    read_trace,
    vcd_dump,
)
from unflip.hdl.formats.traces.pins import Pins, connect

from ..conftest import EXAMPLES, ROOT, cli, need, write
from ..samples import source_of

CASES = ROOT / "tests/cases/traces"
WIDE = """module wide(input clk, rst_n, go, input [7:0] d, input [69:0] w, output reg [7:0] q);
  always @(posedge clk or negedge rst_n) if (!rst_n) q <= 0; else if (go) q <= d ^ w[69:62];
endmodule"""
BYTE = """module bus(input clk, rst, go, input [7:0] d, output reg [7:0] q);
  always @(posedge clk) if (rst) q <= 0; else if (go) q <= d;
endmodule"""


@pytest.fixture(scope="module")
def tick():
    return source_of(CASES / "tick.v")


@pytest.fixture(scope="module")
def bus(tmp_path_factory):
    return source_of(write(tmp_path_factory.mktemp("bus") / "bus.v", BYTE))


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return source_of(write(tmp_path_factory.mktemp("wide") / "wide.v", WIDE))


def spelled(ones, unknown, width):
    ones, unknown = (
        np.unpackbits(own, axis=1, count=width, bitorder="little") for own in (ones, unknown)
    )
    return ["".join("01x"[level] for level in row) for row in ones + 2 * unknown]


def cycles(path, netlist, **options):
    """Each cycle's inputs, outputs and reset."""
    trace = open_trace(Path(path), netlist, **options)
    block = Block.joined(list(trace.blocks()))
    inputs = spelled(block.inputs, block.unknown_inputs, len(trace.inputs))
    outputs = spelled(block.outputs, block.unknown_outputs, len(trace.outputs))
    return list(zip(inputs, outputs, block.reset.tolist(), strict=True))


def vcd(variables, steps, scope="tb"):
    """`variables` has a width, a code and a name for each; the clock, !, rises after each step."""
    lines = ["$timescale 1 ns $end", f"$scope module {scope} $end", "$var wire 1 ! clk $end"]
    lines += [own if own[0] == "$" else f"$var wire {own} $end" for own in variables]
    lines += ["$upscope $end", "$enddefinitions $end"]
    for number, step in enumerate(steps):
        lines += [f"#{10 * number}", "0!", step, f"#{10 * number + 5}", "1!"]
    return Path(write("t.vcd", "\n".join(lines) + "\n"))


@pytest.mark.parametrize("name", ["icarus", "verilator"])
def test_the_recorded_outputs_follow_from_the_recorded_inputs(name, tick):
    count, found = 0, cycles(CASES / f"{name}.vcd", tick)
    for inputs, outputs, _ in found:
        assert int(outputs, 2) == count % 4
        count += inputs[0] == "1"
    assert count > 10


@pytest.mark.parametrize(("name", "odd"), [("icarus", 0.5), ("verilator", 0.25)])
def test_the_command_line_takes_a_simulators_own_file(name, odd):
    """In Verilator's, the counter steps twice and then waits twice, so it is odd 1 cycle in 4."""
    found = cli("steady", CASES / "tick.v", "--trace", CASES / f"{name}.vcd", "--json")
    assert list(found["ones"].values()) == pytest.approx([0.5, odd])


def test_an_ascending_port_that_is_split_into_bits_keeps_its_order(tick):
    assert cycles(CASES / "bitwise.vcd", tick) == cycles(CASES / "vector.vcd", tick)
    found = unflip.latency(
        CASES / "tick.v", scheme="none", fault="n[1]/0", trace=CASES / "bitwise.vcd"
    )
    assert found.mean == pytest.approx(4.125)


@pytest.mark.parametrize(("name", "places"), [("bitwise", [1, 0]), ("vector", [0, 1])])
def test_the_bits_that_wellen_joins_are_put_back_in_order(name, places, tick):
    _, sources = connect(fst_dump.FstDump(CASES / f"{name}.vcd"), Pins.of(tick), None)
    assert [sources[bit].place for bit in ("sel[1]", "sel[0]")] == places


@pytest.mark.parametrize("form", ["vcd", "fst"])
def test_a_waveform_from_icarus_has_what_the_bench_printed(form, wide, icarus, monkeypatch):
    monkeypatch.setattr(vcd_dump, "_CHUNK", 300)
    monkeypatch.setattr(fst_dump, "_BATCH", 7)
    bench = f"""module tb;
      reg clk = 0, rst_n = 0, go; reg [7:0] d; reg [69:0] w; wire [7:0] q; real r; integer n = 0;
      wide \\dut$1 (clk, rst_n, go, d, w, q);
      always #5 clk = !clk;
      initial begin $dumpfile("t.{form}"); $dumpvars; end
      always @(posedge clk) begin
        $display("> %b%b%b %b %b", go, d, w, q, !rst_n);
        n <= n + 1; r <= n / 3.0; rst_n <= n > 1 && n != 100; go <= $random;
        d <= n % 17 == 3 ? 8'b0x1z : n % 19 == 4 ? 8'bx1 : $random;
        if (n % 3) w <= {{$random, $random, $random}} >> (n % 90);
      end
      initial #2002 $finish;
    endmodule"""
    subprocess.run(["iverilog", write("tb.v", f"{bench}\n{WIDE}")], check=True)
    printed = subprocess.run(["vvp", "a.out", f"-{form}"], check=True, capture_output=True).stdout
    rows = [line.split()[1:] for line in printed.decode().replace("z", "x").splitlines()]
    rows = [(*row[:2], row[2] == "1") for row in rows if row and len(row[0]) == 79]
    assert cycles(f"t.{form}", wide) == rows[3:]
    assert [reset for *_, reset in rows].count(True) == 4
    trace = open_trace(Path(f"t.{form}"), wide)
    assert trace.lead.times.tolist() == [5, 15, 25]
    assert trace.scope.startswith("tb.")


@pytest.mark.parametrize("form", ["vcd", "fst"])
def test_a_waveform_from_ghdl_has_nine_values_and_no_letter_case(form):
    need("ghdl")
    design = "module t(input Clk, input [0:3] Sel, output reg Q); always @(posedge Clk) Q <= ^Sel;"
    bench = """library ieee; use ieee.std_logic_1164.all;
    entity tb is end;
    architecture a of tb is
      type words is array (0 to 3) of std_logic_vector(0 to 3);
      constant steps : words := ("1000", "HL01", "UXZW", "-110");
      signal Clk : std_logic := '0';
      signal Sel : std_logic_vector(0 to 3);
    begin
      process begin
        for i in steps'range loop
          Sel <= steps(i); wait for 5 ns; Clk <= '1'; wait for 5 ns; Clk <= '0';
        end loop;
        wait;
      end process;
    end;"""
    command = ["ghdl", "-c", write("tb.vhd", bench), "-r", "tb", f"--{form}=t.{form}"]
    subprocess.run(command, check=True)
    found = cycles(f"t.{form}", source_of(write("t.v", design + " endmodule")))
    assert [inputs for inputs, *_ in found] == ["1000", "1001", "xxxx", "x110"]


def received(path):
    found = cycles(path, source_of(EXAMPLES / "uart_rx.v"))
    assert 175 <= len(found) <= 176
    return bytes(int(outputs[:8], 2) for _, outputs, _ in found if outputs[8] == "1")


def test_a_verilog_bench_records_a_workload(icarus):
    subprocess.run(["iverilog", EXAMPLES / "uart_rx_tb.v", EXAMPLES / "uart_rx.v"], check=True)
    subprocess.run(["vvp", "a.out"], check=True)
    assert received("uart_rx.vcd") == b"flip"


def test_a_cocotb_bench_records_a_workload(icarus, monkeypatch):
    monkeypatch.delenv("PYTEST_CURRENT_TEST")
    subprocess.run([sys.executable, EXAMPLES / "record_bench.py"], check=True)
    assert received("sim_build/uart_rx.fst") == b"flip"


@pytest.mark.parametrize(
    ("variables", "steps"),
    [
        # Questa splits a port into bits, and its codes look like values and times.
        (
            ["1 b go", *(f"1 #{bit} d [{bit}]" for bit in reversed(range(8)))],
            ["$dumpvars 1b 1#7 0#6 0#5 0#4 0#3 0#2 1#1 0#0 $end", "0b 0#7"],
        ),
        # Vivado gives a range to a vector, and pads no value.
        (["1 $ go", "8 b d [7:0]"], ["1$ b10000010 b", "$comment 1$ #3 $end 0$ b10 b"]),
        (["1 r GO", "4 s D[7:4]", "4 B D[3:0]"], ["Hr b1000 s B10 B", "b0 r b0 s"]),
        (
            ["1 % \\go", "8 & d[0:7]", "$var real 64 ' x $end"],
            ["1% b10000010 &", "r1.5 ' 0% b10 &"],
        ),
    ],
)
@pytest.mark.parametrize("chunk", [1, 1 << 20])
def test_vectors_in_any_form(variables, steps, chunk, bus, monkeypatch):
    monkeypatch.setattr(vcd_dump, "_CHUNK", chunk)
    assert read_trace(vcd(variables, steps, "gen[0]/u(1)"), bus) == ["110000010", "000000010"]


def test_a_packed_or_cut_or_wide_file(tick):
    data, right = (CASES / "icarus.vcd").read_bytes(), cycles(CASES / "icarus.vcd", tick)
    for same in (gzip.compress(data), data.decode().replace("\n", "\r\n").encode("utf-16")):
        Path("same").write_bytes(same)
        assert cycles("same", tick) == right
    for end in range(len(data) - 80, len(data)):
        Path("cut").write_bytes(data[:end])
        found = cycles("cut", tick)
        assert found == right[: max(len(found), len(right) - 4)]


def test_the_scope_is_the_design_and_two_of_them_need_a_choice(bus):
    def instance(name, code):
        own = [f"$scope module {name} $end", "1 ! clk", f"1 {code} go", "8 d d", "8 q q"]
        return [*own, "$upscope $end"]

    steps = ["0a 1b b0 d"]
    assert read_trace(vcd(["1 a go", "8 d d", *instance("u", "b")], steps), bus) == ["100000000"]
    two = vcd([*instance("left", "a"), *instance("right", "b")], steps)
    with pytest.raises(unflip.BadInput, match=r"tb\.left or tb\.right; choose one with --scope"):
        read_trace(two, bus)
    assert [read_trace(two, bus, scope)[0][0] for scope in ("left", "/tb/right")] == ["0", "1"]
    with pytest.raises(unflip.BadInput, match=r"did you mean tb\.right"):
        read_trace(two, bus, "tb.rihgt")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("xr", "rst_n is x or z at 15 ns"),
        ("#11 0r #12 1r", "rst_n came and went before the edge of clk at 15 ns"),
        ("#11 $dumpoff x! $end #12 $dumpon 0! $end", "clk was x or z before its edge at 15 ns"),
        ("#3", "time runs backwards after #10"),
        ("b111111111 d", "a value of d is not 8 binary digits"),
        ("?d", "'\\?d' is no change"),
    ],
)
def test_a_run_that_cycles_cannot_describe_is_refused(step, message, wide):
    path = vcd(["1 r rst_n", "1 g go", "8 d d", "70 w w"], ["0r #1 1r", step, ""])
    with pytest.raises(unflip.BadInput, match=message):
        cycles(path, wide)


def test_other_clocks_tick_in_the_cycles_in_which_they_rise():
    design = """module two(input clk, slow, d, output reg a, b);
      always @(posedge clk) a <= d; always @(posedge slow) b <= a; endmodule"""
    netlist = source_of(write("two.v", design))
    steps = ["0s 0d", "#12 1s", "0s", "#35 1s", "0s", "1s", "0s", "1s", "0s"]
    path = vcd(["1 s slow", "1 d d"], steps)
    trace = open_trace(path, netlist, clock="clk")
    assert (trace.inputs, trace.clocks) == (("d",), ("slow",))
    assert Block.joined(list(trace.blocks())).ticks[:, 0].tolist() == [0, 1, 0, 1, 0, 1, 0, 1, 0]
    with pytest.raises(unflip.BadInput, match="clk rose more than once"):
        cycles(path, netlist, clock="slow")


def test_a_design_on_the_falling_edge_is_sampled_there():
    design = "module f(input clk, d, output reg q); always @(negedge clk) q <= d; endmodule"
    path = vcd(["1 d d"], ["1d", "0d", "1d"])
    assert read_trace(path, source_of(write("f.v", design))) == ["1", "0"]


@pytest.mark.parametrize(
    "text",
    [
        "go,d\n1,11001000\n0,1010\n",
        "Run 7\n\nTime;GO;D\ns;-;bits\n0,5;TRUE;11001000\n\n1,0;false;1010\n;;\n",
        "go\td\n1.0\t200.0\n0.0\t10.0\n",
        "go,d\n1,0xC8\n0,0x0a\n",
        "go,d\n1,C8\n0,A\n",
        "go,d\n1'b1,8'hc8\n0,8'd10\n",
        "go,d\n1,0b11001000\n0,0b1010\n",
        "go,d\uff08dec\uff09\n\uff11,200\n0,\uff11\uff10\n",
        "go,d\n1,-56\n0,10\n",
        "go,d\n1,200,the first word\n0,10,,\n",
        '# go, d (dec)\n"1", 200\n# later\n0, 10',
        "Sample,u/go,u/d[7:0]\nRadix - UNSIGNED,HEX,HEX\n0,1,c8\n1,0,0a\n",
        "go,d[7:4],d[3],d[2],d[1],d[0]\n1,c,1,0,0,0\n0,0,1,0,1,0\n",
        "rst,go,d\n1,x,x\n0,1,200\n1,1,1\n0,0,10\n",
        "clk,go,d\n0,1,200\n1,0,0\n1,0,0\n0,0,10\n1,0,0\n",
    ],
)
@pytest.mark.parametrize("rows", [1, 4096])
def test_a_csv_as_people_write_it(text, rows, bus, monkeypatch):
    monkeypatch.setattr(csv_trace, "_ROWS", rows)
    assert read_trace(Path(write("t.csv", text)), bus) == ["111001000", "000001010"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("go,d\n1,7\n0,25\n", r"t.csv:3: column d holds '25', which may be decimal or hex"),
        ("go,d\n1,200\n0,ff\n", r"t.csv:\d: column d holds"),
        ("go,d\n1,256\n", "t.csv:2: column d holds '256'"),
        ("go,d\n0,1\n2,1\n", "t.csv:3: column go holds '2'; write 0 or 1"),
        ("go,d\n0.5,1\n", "t.csv:2: column go holds '0.5'"),
        ("go,d\n1,1\n1\n", "t.csv:3: column d is empty"),
        ("go,d\n1,1.1E+07\n", "t.csv:2: column d holds"),
        ("go,d,d\n1,1,0\n", "columns 2 and 3 are both d"),
        ("go,data\n1,1\n", "line 1 has no column d"),
        ("go,d\n1,1\n#N/A,1\n", "t.csv:3: column go holds '#N/A'"),
        ("time,go,d\n0,0,1,0\n0,1,0,1\n", "t.csv:2: this row has 4 cells, but the header has 3"),
        ("go,d\n1,1\n0,1,000\n", "t.csv:3: this row has 3 cells"),
        ("go,d\n", "no cycles"),
        ("rst,go,d\n1,1,1\n", "rst is never inactive"),
        ("go,d\n1,1\nx,1\n", "go is x or z in cycle 2, on line 3"),
    ],
)
def test_a_csv_that_is_not_certain_is_refused(text, message, bus):
    with pytest.raises(unflip.BadInput, match=message):
        read_trace(Path(write("t.csv", text)), bus)


@pytest.mark.parametrize("option", ["trace", "workload"])
def test_bare_digits_that_need_not_be_binary_are_pointed_out(option):
    design = unflip.load(write("bus.v", BYTE))
    for cells, is_doubtful in ("1\n1,10", True), ("1\n1,00000010", False), ("1\n1,0", False):
        found = unflip.predict(design, **{option: write("t.csv", f"go,d\n1,{cells}\n")})
        said = "t.csv:3: column d has only the digits 0 and 1, so 10 is read as binary"
        assert any(said in warning for warning in found.warnings) == is_doubtful


def test_a_csv_for_ports_that_differ_only_in_case():
    design = "module m(input c, input [3:0] d, input D, output reg q);\n"
    design += "always @(posedge c) q <= ^d ^ D;\nendmodule\n"
    path = Path(write("t.csv", "D,d\n1,0011\n0,1000\n"))
    assert read_trace(path, source_of(write("m.v", design))) == ["00111", "10000"]


def test_junit_does_not_overwrite_a_trace():
    trace = write("t.csv", "go,d\n1,200\n")
    words = ("predict", write("bus.v", BYTE), "--trace", trace, "--junit", trace, "--json")
    assert "would overwrite the file of --trace" in cli(*words, status=2)["error"]
    assert Path(trace).read_text() == "go,d\n1,200\n"


def test_a_csv_has_outputs_and_resets_too(bus):
    text = "rst,go,d (hex),q (hex)\n1,0,0,\n0,1,25,0\n1,0,0,25\n0,0,0,x\n0,0,0,1x\n"
    assert cycles(write("t.csv", text), bus) == [
        ("100100101", "00000000", False),
        ("000000000", "00100101", True),
        ("000000000", "xxxxxxxx", False),
        ("000000000", "0001xxxx", False),
    ]


@pytest.mark.parametrize("form", ["vcd", "csv"])
def test_a_damaged_trace_is_read_or_refused(form, tick):
    data = (CASES / "verilator.vcd").read_bytes()[:900]
    if form == "csv":
        data = b"time,rst,sel,n\nns,-,hex,-\n0,1,0,x\n1,0,2,00\n2,0,3,01\n3,0,1,10\n"
    rng, refused = random.Random(0), 0
    for _ in range(300):
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(data)), rng.randrange(len(data))
            patch = rng.choice([b"", rng.randbytes(1), data[other : other + 9]])
            damaged[at : at + rng.choice((0, 1, 9))] = patch
        Path("t").write_bytes(damaged)
        try:
            cycles("t", tick)
        except unflip.BadInput:
            refused += 1
    assert 30 < refused < 300


def test_a_workload_that_lacks_the_reset_says_so():
    path = write("t.vcd", (CASES / "vector.vcd").read_text().replace(" rst ", " reset "))
    found = unflip.inject(CASES / "tick.v", workload=path, all_upsets=True, jobs=1)
    assert any("has no signal rst in tb" in warning for warning in found.warnings)
