"""Word-level Verilog that unflip wrote, read back as gates so that it can be proved."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from ...hdl.elaborate.cells import Elaborated
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ...hdl.formats.multipliers import AS_ADDERS
from ...hdl.formats.run_yosys import SECONDS, run_yosys
from ...hdl.netlist import Netlist
from ..emit.verilog import Verilog
from ..emit.words.memories import WrittenMemory
from ..emit.words.writer import WordLevel
from .budget import Undecided
from .parts import Modules

# The copies of the logic stay one module, so Yosys breaks that down only once.
_LOWER = """\
read_verilog hardened.v
hierarchy -top {top}
proc -norom
tribuf
setattr -mod -unset keep_hierarchy {flattened}
flatten
opt_expr -keepdc
opt_clean
opt_expr t:$shiftx %ci1:+[B] w:* %i %ci1:+[Y] t:$add %i
opt_clean
techmap -map word_select.v t:$shiftx
{multipliers}techmap
opt_expr -keepdc
opt_clean
setattr -unset src
write_json netlist.json
"""
# A small memory's read, as a tree of multiplexers. Yosys would first shift all of its words.
_WORD_SELECT = r"""
module \$shiftx (A, B, Y);
  parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
  parameter [B_WIDTH-1:0] _TECHMAP_CONSTMSK_B_ = 0, _TECHMAP_CONSTVAL_B_ = 0;
  input [A_WIDTH-1:0] A;
  input [B_WIDTH-1:0] B;
  output [Y_WIDTH-1:0] Y;
  localparam LOW = $clog2(Y_WIDTH), HIGH = $clog2(A_WIDTH), WORDS = A_WIDTH >> LOW;
  localparam [B_WIDTH-1:0] OTHERS = ~((1 << HIGH) - (1 << LOW));
  localparam FITS = A_WIDTH == 1 << HIGH && HIGH > LOW && B_WIDTH >= HIGH + B_SIGNED
    && (OTHERS & ~_TECHMAP_CONSTMSK_B_) == 0 && (OTHERS & _TECHMAP_CONSTVAL_B_) === 0;
  wire _TECHMAP_FAIL_ = !FITS;
  genvar n;
  if (FITS) begin : fits
    for (n = 2 * WORDS - 1; n > 0; n = n - 1) begin : node
      wire [Y_WIDTH-1:0] word;
      if (n >= WORDS) assign word = A[(n - WORDS) << LOW +: Y_WIDTH];
      else assign word = B[HIGH - $clog2(n + 1)] ? node[2 * n + 1].word : node[2 * n].word;
    end
    assign Y = node[1].word;
  end
endmodule
"""


class ReadWords(NamedTuple):
    """The design with its memories as boxes, and all its modules but the arrays."""

    design: Elaborated
    modules: Modules


def hardware_options(design: Netlist, verilog: Verilog) -> ReadOptions:
    """How to read any netlist that was made of a design's Verilog."""
    if design.surroundings.plain or not isinstance(verilog, WordLevel):
        return ReadOptions(as_built=True, copies=verilog.copies)
    pads = design.surroundings.pads
    return ReadOptions(as_built=True, boxes=verilog.boxes, pads=pads, copies=verilog.copies)


def read_words(design: Netlist, verilog: Verilog) -> ReadWords:
    modules = _lowered(verilog, verilog.text, verilog.top)
    reading = hardware_options(design, verilog)
    whole = yosys_json.from_design({"modules": modules.json}, modules.path, reading)
    return ReadWords(whole, modules)


def read_memory(verilog: WordLevel, memory: WrittenMemory) -> Modules:
    """The module of one memory, and those that it uses but for its arrays."""
    used, stack = {}, [memory.module]
    while stack:
        name = stack.pop()
        used[name] = verilog.modules[name]
        stack += sorted(set(re.findall(r"\w+", used[name])) & verilog.modules.keys() - used.keys())
    return _lowered(verilog, "\n".join(used.values()), memory.module)


def _lowered(verilog: Verilog, text: str, top: str) -> Modules:
    if isinstance(verilog, WordLevel):
        for memory in verilog.memories.values():
            text = text.replace(verilog.modules[memory.array_module], "")
    script = _LOWER.format(
        top=top,
        multipliers=AS_ADDERS,
        flattened=f"*{verilog.top}_voter* *{verilog.top}_barrier*",
    )
    path = Path(f"{verilog.top}.v")
    folder = _run(script, {"hardened.v": text, "word_select.v": _WORD_SELECT}, path.name)
    return Modules(json.loads((folder / "netlist.json").read_text("utf-8"))["modules"], path)


def _run(script: str, files: dict[str, str], title: str) -> Path:
    try:
        return run_yosys(script, files, title)
    except TimeoutError:
        raise Undecided(
            f"the proof is undecided: Yosys took over {SECONDS} s to read {title} back; give "
            "--memory-scheme if it has small memories, or a smaller part with --top"
        ) from None
