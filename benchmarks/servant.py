"""servant boots Zephyr in Verilator: as its source, under tmr, and under tmr with upsets."""

import re
import tempfile
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from unflip.cocotb_tests.source_check.playback import BENCH, build_in_verilator
from unflip.flow.hardening.harden import HardenedDesign, harden_design
from unflip.hdl.host import tools
from unflip.rtl_gen.emit.words.writer import WordLevel
from unflip.rtl_gen.options import Hardening

from .common import Target
from .real_designs import DESIGNS, install, load

CYCLES = 600_000
_RESET_CYCLES = 4
_CYCLES_PER_BIT = 280  # 57,600 baud, with the 62 ns clock of servant's own bench.
_MEMORY_UPSET_EVERY = 100  # Cycles.
_GREETING = "Hello World! service"


class Boot(NamedTuple):
    """`changes` has each cycle in which the pin takes a new level, and that level."""

    changes: list[tuple[int, int]]
    flip_flop_upsets: int
    memory_upsets: int

    def level(self, cycle: int) -> int:
        return self.changes[bisect_right(self.changes, (cycle, 1)) - 1][1]

    @property
    def text(self) -> str:
        """What a UART receives."""
        letters, free = [], 0
        for start, level in self.changes[1:]:
            if level == 0 and start >= free:
                middles = [start + _CYCLES_PER_BIT * (2 * bit + 3) // 2 for bit in range(9)]
                letters.append(chr(sum(self.level(middles[bit]) << bit for bit in range(8))))
                free = middles[-1]
        return "".join(letters)


def _upsets(hardened: HardenedDesign) -> str:
    """One flip-flop of any copy in every cycle, and now and then a bit of each memory.

    Nothing repairs a word that is not written, so each address is only ever hit in one copy.
    """
    verilog = hardened.verilog
    assert isinstance(verilog, WordLevel)
    flops = [f"dut.{stored.name}" for stored in verilog.flops.values()]
    lines = [f"address = $urandom % {len(flops)};", "case (address)"]
    lines += [f"{number}: {name} <= !{name};" for number, name in enumerate(flops)]
    lines += ["endcase", "flip_flop_upsets++;", f"if (cycle % {_MEMORY_UPSET_EVERY} == 0) begin"]
    for path, box in verilog.boxes.items():
        if box.memory and hardened.memory_schemes[box.name] == "tmr":
            array = box.name.rpartition(".")[2]
            lines.append(f"address = {box.memory.first} + $urandom % {box.memory.depth};")
            for copy in range(3):
                word = f"dut.{path}.copy{copy}.{array}[address]"
                flipped = f"{word} ^ 1 << $urandom % {box.memory.width}"
                lines.append(f"if (address % 3 == {copy}) {word} <= {flipped};")
            lines.append("memory_upsets++;")
    return "\n".join([*lines, "end"])


def _boot(
    files: Mapping[str, str], units: Sequence[str], parameters: Mapping[str, str], upsets: str = ""
) -> Boot:
    settings = ", ".join(f".{name}({value})" for name, value in parameters.items())
    bench = f"""\
module {BENCH};
  reg clock = 0, last = 0;
  wire q;
  integer cycle = 0, flip_flop_upsets = 0, memory_upsets = 0, address, file;
  servant #({settings}) dut (.wb_clk(clock), .wb_rst(cycle < {_RESET_CYCLES}), .q(q));
  always #31 clock = !clock;
  initial file = $fopen("pin.txt", "w");
  always @(negedge clock) begin
    if (cycle == 0 || q != last) $fdisplay(file, "%0d %0d", cycle, q);
    last <= q;
    cycle <= cycle + 1;
    if (cycle == {CYCLES}) begin
      $fdisplay(file, "%0d %0d", flip_flop_upsets, memory_upsets);
      $fclose(file);
      $finish;
    end
    {upsets}
  end
endmodule
"""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in {**files, "bench.v": bench}.items():
            (folder / file).write_text(text, "utf-8")
        model = build_in_verilator(["bench.v", *units], True, folder)
        tools.execute("verilator", [str(model), "+verilator+seed+1"], folder, "run.log")
        rows = re.findall(r"(\d+) (\d+)", (folder / "pin.txt").read_text())
    *changes, counts = [(int(first), int(second)) for first, second in rows]
    return Boot(changes, *counts)


def measure() -> Iterator[Target]:
    install()
    design = load(next(design for design in DESIGNS if design.name == "servant"))
    original = design.original
    assert original is not None
    source = _boot(original.files, original.units, original.parameters)
    print(source.text)
    yield Target(
        f"servant's source greets in {CYCLES:,} cycles",
        f"{len(source.text)} characters; the pin changes {len(source.changes) - 1} times",
        _GREETING in source.text,
    )
    for scheme, is_upset in (("tmr", False), ("tmr", True), ("none", True)):
        hardened = harden_design(design, Hardening(scheme=scheme))
        upsets = _upsets(hardened) if is_upset else ""
        boot = _boot({"hardened.v": hardened.verilog.text}, ["hardened.v"], {}, upsets)
        is_same = boot.changes == source.changes
        measured = (
            f"{'the same' if boot.text == source.text else 'another'} text, and the pin "
            f"{'is the same in every cycle' if is_same else 'differs'}, with "
            f"{boot.flip_flop_upsets:,} upsets in flip-flops and {boot.memory_upsets:,} in memories"
        )
        if scheme == "none":
            yield Target("the same rate of upsets stops it with no scheme", measured, not is_same)
        else:
            what = f"under tmr it boots as the source does{', with upsets' if is_upset else ''}"
            yield Target(what, measured, is_same and _GREETING in boot.text)
