"""The library's redundancy outside Amaranth: after `platform.build()`, and as Verilog."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from amaranth.hdl import Cat, ClockDomain, ClockSignal, Elaboratable, Module, Signal
from amaranth.lib import io, wiring
from amaranth_boards.arty_a7 import ArtyA7_35Platform
from amaranth_boards.icebreaker import ICEBreakerPlatform

from unflip import lib
from unflip.hdl.host import tools
from unflip.rtl_gen.targets.fpga import count_cells

from ..conftest import EXAMPLES

_STIMULUS_BITS = 32


class Board(Elaboratable):
    """Drives the inputs of some components from a shift register, and shows their parity."""

    def __init__(self, components):
        self._components = components

    def elaborate(self, platform):
        m = Module()

        def pin(name, direction):
            m.submodules[name] = buffer = io.Buffer(direction, platform.request(name, dir="-"))
            return getattr(buffer, direction)

        m.domains.sync = ClockDomain(reset_less=True)
        m.d.comb += ClockSignal().eq(pin(platform.default_clk, "i"))
        stimulus = Signal(_STIMULUS_BITS)
        m.d.sync += stimulus.eq(Cat(pin("button", "i"), stimulus))
        outputs = [stimulus[-1]]
        for component in self._components:
            m.submodules += component
            ports = list(component.signature.flatten(component))
            inputs = Cat(value for _, member, value in ports if member.flow == wiring.In)
            m.d.comb += inputs.eq(stimulus)
            outputs += [value for _, member, value in ports if member.flow == wiring.Out]
        m.d.comb += pin("led", "o").eq(Cat(outputs).xor())
        return m


@pytest.mark.slow
def test_no_flip_flop_or_ram_is_merged_and_none_is_added(monkeypatch):
    block = {"ram_style": "block"}
    one_clock = [lib.ReadPort(transparent_for=[0])]
    # Each component, with the flip-flops that it should take.
    parts = [
        (lib.Register(lib.Code.repetition(2), init=1), 6),
        # All four bits of this code are equal.
        (lib.Register(lib.Code.secded(1)), 4),
        (lib.Synchroniser(), 6),
        # Each copy's two words and its read register, and the tripled bit that says it was read.
        (lib.TmrMemory(1, 2, read_ports=one_clock), 3 * (2 + 1) + 3),
        (lib.TmrMemory(4, 256, init=range(16), write_ports=[], attrs=block), 3),
        # Built from logic, this ROM's four equal columns would share a flip-flop.
        (lib.SecdedMemory(1, 4, init=[1, 0, 1], write_ports=[]), 3),
        # A waiting and a bypassed word of 8 bits, and tripled: an address, an enable, whether to
        # bypass, and whether it was read. Left to itself, Yosys would add an address and more.
        (lib.SecdedMemory(4, 256), 2 * 8 + 3 * (8 + 1 + 1 + 1)),
        # Two banks of 2,048 words, and a tripled bit that picks one.
        (lib.SecdedMemory(4, 3000), 2 * 8 + 3 * (12 + 1 + 1 + 1 + 1)),
    ]
    voters = [lib.Voter() for _ in range(3)]
    correctors = [lib.Code.hamming(4).corrector() for _ in range(2)]
    for program in ("yosys", "nextpnr-ice40", "icepack"):
        monkeypatch.setenv(program.upper().replace("-", "_"), tools.require(program))
    design = Board([*(part for part, _ in parts), *voters, *correctors])
    ICEBreakerPlatform().build(design, build_dir="board")

    cells = count_cells(Path("board/top.json"), "top")
    flops = sum(count for kind, count in cells.items() if kind.startswith("SB_DFF"))
    assert flops == _STIMULUS_BITS + sum(count for _, count in parts)
    assert cells["SB_RAM40_4K"] == 3 + 1 + 1 + 8
    netlist = Path("board/top.json").read_text()
    # The synchroniser has a voter too.
    assert netlist.count('"type": "unflip_voter_') == 3 + 1
    assert netlist.count('"type": "unflip_corrector_') == 2
    assert Path("board/top.bin").stat().st_size > 100_000


def test_a_vendors_tool_gets_verilog_with_its_own_attributes():
    plan = ArtyA7_35Platform().build(Board([lib.Voter(), lib.Voter()]), do_build=False)
    (name,) = (name for name in plan.files if name.startswith("unflip_voter_"))
    assert name.endswith(".v")
    assert name in plan.files["top.tcl"]
    assert '(* keep_hierarchy = "yes" *)' in plan.files[name]
    assert plan.files["top.v"].count('(* dont_touch = "true" *)') == 2


@pytest.mark.parametrize(("variant", "failures"), [("protected", 0), ("plain", 1)])
@pytest.mark.slow
def test_the_example_survives_its_bench(icarus, variant, failures):
    # Under pytest, cocotb's runner would raise an error in place of counting failures.
    environment = {key: text for key, text in os.environ.items() if key != "PYTEST_CURRENT_TEST"}
    command = [sys.executable, EXAMPLES / "histogram.py", variant]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == failures, done.stdout + done.stderr
    assert f"PASS={1 - failures} FAIL={failures}" in done.stdout
    assert ("assert counts == wanted" in done.stdout) == bool(failures)
