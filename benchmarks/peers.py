"""Verilator and kyupy, each set up to run as fast as it can."""

import os
import re
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path

from kyupy import bench as kyupy_bench
from kyupy.circuit import Line, Node
from kyupy.logic_sim import LogicSim

from unflip.cocotb_tests.rtl_sim.compare_top import compare_top
from unflip.cocotb_tests.saboteur import FaultPlan
from unflip.cocotb_tests.source_check.run_plan import data_ports
from unflip.hdl.formats import bench
from unflip.hdl.host import tools
from unflip.hdl.netlist import Netlist
from unflip.hdl.passes import without_covers

# An upset rate at which the harness strikes nothing.
_NEVER = 1e-15
# With its inputs in registers, Verilator evaluates the logic once a cycle, not twice.
_TOP = """\
module top (input clk, rst, input [{words}*64-1:0] x, input [{LINES}-1:0] strike, output wrong);
  reg [{INPUTS}-1:0] held_x;
  reg [{LINES}-1:0] held_strike;
  wire [{OUTPUTS}-1:0] expected, seen;
  always @(posedge clk) begin held_x <= x; held_strike <= strike; end
  unflip_twin pair (.clk(clk), .rst(rst), .x(held_x), .strike(held_strike),
    .expected(expected), .seen(seen), .word(), .wrong_state());
  assign wrong = expected != seen;
endmodule
"""
# One copy and no faults. The harness starts it again whenever `wrong` is high.
_SOURCE_TOP = """\
module top (input clk, rst, input [{words}*64-1:0] x, input strike, output wrong,
    output [{outputs}-1:0] seen);
  reg [{words}*64-1:0] held_x;
  reg [11:0] age;
  always @(posedge clk) begin held_x <= x; age <= rst ? 0 : age + 1; end
  {top} design_ ({connections});
  assign wrong = &age;
endmodule
"""


def verilator(netlist: Netlist, injection: FaultPlan, seconds: float) -> tuple[float, float, int]:
    """Cycles a second, the mean time to failure and the trials, under upsets at one rate."""
    pair = compare_top(netlist, injection.lines, {}, probes=False)
    top = _TOP.format(words=-(-pair.widths["INPUTS"] // 64), **pair.widths)
    files = pair.files | {"top.v": top}
    cycles, trials, took = _run(files, pair.widths["LINES"], injection.sources[0].rate, seconds)
    return cycles / took, cycles / trials, int(trials)


def verilator_on_source(source: Netlist, files: Mapping[str, str], seconds: float) -> float:
    """Cycles a second of one fault-free copy, on random inputs. `files` gave `source`."""
    interface = source.interface
    connections = [
        f".{interface.clock}(clk)",
        f".{interface.reset}({'!rst' if interface.reset_low else 'rst'})",
    ]
    widths = {"held_x": 0, "seen": 0}
    for wire, ports in (("held_x", data_ports(source)), ("seen", source.output_ports)):
        for port in ports:
            connections.append(f".{port.name}({wire}[{widths[wire]} +: {len(port.nets)}])")
            widths[wire] += len(port.nets)
    top = _SOURCE_TOP.format(
        words=-(-widths["held_x"] // 64),
        outputs=widths["seen"],
        top=source.name,
        connections=", ".join(connections),
    )
    cycles, _, took = _run({**files, "top.v": top}, 1, _NEVER, seconds)
    return cycles / took


def _run(verilog: Mapping[str, str], lines: int, rate: float, seconds: float) -> list[float]:
    """What harness.cpp prints: the cycles, the trials and the seconds."""
    files = {**verilog, "harness.cpp": Path(__file__).with_name("harness.cpp").read_text()}
    speed = "-O3 -march=native"
    flags = [
        *("--cc", "--exe", "--build", "--top-module", "top", "-O3", "--no-assert", "--no-timing"),
        *("--x-assign", "fast", "--x-initial", "fast", "-Wno-fatal", "-Wno-lint", "-Wno-style"),
        *("-CFLAGS", f"-DLINES={lines}", "-MAKEFLAGS", f"OPT_FAST='{speed}'"),
        *("-MAKEFLAGS", f"OPT_GLOBAL='{speed}'", "-MAKEFLAGS", "CFG_CXXFLAGS_PCH_I=-include"),
    ]

    def make(folder: Path) -> None:
        for name, text in files.items():
            (folder / name).write_text(text)
        tools.run("verilator", [*flags, *files], folder, "build.log")

    folder = tools.cached("peers", [*flags, *files.values()], make)
    command = [os.fspath(folder / "obj_dir" / "Vtop"), str(rate), str(seconds)]
    return [float(word) for word in subprocess.check_output(command).split()]


def kyupy(netlist: Netlist) -> float:
    """Fault-free cycles a second at its best batch size. It is not asked to draw any inputs."""
    text = bench.write(without_covers(netlist, most=4))
    # Its names cannot hold brackets, dots or dollars.
    circuit = kyupy_bench.parse(re.sub(r"[][.]", "_", text).replace("$", "__"))
    # It reads inputs as forks with no driver, which it then cannot strip.
    for node in list(circuit.io_nodes):
        if not node.ins:
            port = Node(circuit, f"port {node.name}", "input")
            Line(circuit, port, node)
            circuit.io_nodes[circuit.io_nodes.index(node)] = port
    speeds = []
    for lanes in (2**12, 2**15, 2**18):
        simulator = LogicSim(circuit, sims=lanes, m=2, c_reuse=True, strip_forks=True)
        simulator.cycle(1)
        began, cycles = time.perf_counter(), 0
        while (seconds := time.perf_counter() - began) < 1:
            simulator.cycle(2)
            cycles += 2 * lanes
        speeds.append(cycles / seconds)
    return max(speeds)
