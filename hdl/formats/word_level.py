"""The Yosys commands that ready a design's word-level cells, for gates and for writing back."""

from collections.abc import Mapping
from typing import Any

from ..word_design import REGISTER_MARK, Instance
from .tri_states import ALWAYS_ENABLED, has_tri_states
from .yosys_json import MARK_REGISTERS

MOST_WORDS = 256
"""The largest memory that is made of flip-flops, unless the user chooses a memory scheme."""

# All of a memory's words become one vector, and tools limit a vector to 65,536 bits.
_WIDEST_IN_LOOP = 64

FILE = "words.json"
WRITE = f"""\
opt_expr -keepdc
opt_clean
techmap -map identity.v t:$eqx t:$nex
techmap -map constant_load.v -map enabled.v t:$aldff t:$tribuf
memory_collect
select -set enables t:$mem_v2 %ci*:+$mem_v2[WR_EN]:+$mux[A,B,Y]:+$pmux[A,B,Y]
opt_reduce -fine @enables t:$mem_v2 %d
select -set loops t:$mem_v2 r:WR_PORTS>0 %i r:RD_CLK_ENABLE>0 %d r:WIDTH<={_WIDEST_IN_LOOP} %i
memory_map {{small_memories}} @loops %d
dffunmap
bmuxmap
demuxmap
bwmuxmap
opt_merge -keepdc c:$procmux$*_CMP*
opt_expr -keepdc
opt_clean
write_json {FILE}
"""
"""Leaves few kinds of cell, and writes `FILE` with the hierarchy as it is. The small memories
that it leaves are for `expand_memories`."""

# A block RAM has a register on its read port, and one enable for each byte lane. This finds both,
# as synthesis would. The address and data of a write matter only while it is enabled.
# If a read is transparent for only some of the writes that become one port, Yosys forwards those
# through new flip-flops, which need names to be hardened.
_MEMORY_PORTS = """\
memory_collect
select -set kept {kept}
opt_clean
opt_expr -mux_undef -keepdc @kept %ci*:+$mem_v2[WR_ADDR,WR_DATA]:+$mux[A,B,Y] c:$procmux$* %i
opt_expr -mux_bool -keepdc @kept %m
opt_merge -keepdc @kept %m t:$*ff* %d
opt_muxtree @kept %m
opt_reduce @kept %m
opt_clean
opt_dff -keepdc @kept %m
opt_clean
opt_mem_priority @kept
memory_dff @kept
opt_clean
memory_share -nowiden -nosat @kept
memory_narrow @kept
opt_reduce @kept %m
opt_merge -keepdc @kept %m t:$*ff* %d
dffunmap @kept %m
opt_clean
rename -enumerate -pattern forwarded_% @kept %m t:$*ff* %i %co:+[Q] w:$* %i
setattr -unset {mark} @kept %co:+[RD_DATA] w:* %i
"""
# No real signal is x, so `a === 1'bx` is false. Left alone, it would become `a == 0`.
_IDENTITY = r"""
(* techmap_celltype = "$eqx $nex" *)
module identity (A, B, Y);
  parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
  parameter _TECHMAP_CELLTYPE_ = "";
  parameter [A_WIDTH-1:0] _TECHMAP_CONSTMSK_A_ = 0, _TECHMAP_CONSTVAL_A_ = 0;
  parameter [B_WIDTH-1:0] _TECHMAP_CONSTMSK_B_ = 0, _TECHMAP_CONSTVAL_B_ = 0;
  input [A_WIDTH-1:0] A;
  input [B_WIDTH-1:0] B;
  output [Y_WIDTH-1:0] Y;
  localparam A_HAS_X = ^(_TECHMAP_CONSTMSK_A_ & _TECHMAP_CONSTVAL_A_) === 1'bx;
  localparam B_HAS_X = ^(_TECHMAP_CONSTMSK_B_ & _TECHMAP_CONSTVAL_B_) === 1'bx;
  wire _TECHMAP_FAIL_ = A_HAS_X == B_HAS_X;
  assign Y = _TECHMAP_CELLTYPE_ == "$nex";
endmodule
"""
# slang makes every asynchronous reset an asynchronous load, even of a constant.
_CONSTANT_LOAD = r"""
module \$aldff (CLK, ALOAD, AD, D, Q);
  parameter WIDTH = 1, CLK_POLARITY = 1, ALOAD_POLARITY = 1;
  parameter [WIDTH-1:0] _TECHMAP_CONSTMSK_AD_ = 0, _TECHMAP_CONSTVAL_AD_ = 0;
  input CLK, ALOAD;
  input [WIDTH-1:0] AD, D;
  output [WIDTH-1:0] Q;
  wire _TECHMAP_FAIL_ = !(&_TECHMAP_CONSTMSK_AD_);
  \$adff #(
    .WIDTH(WIDTH), .CLK_POLARITY(CLK_POLARITY),
    .ARST_POLARITY(ALOAD_POLARITY), .ARST_VALUE(_TECHMAP_CONSTVAL_AD_)
  ) _TECHMAP_REPLACE_ (.CLK(CLK), .ARST(ALOAD), .D(D), .Q(Q));
endmodule
"""
MAPS = {"identity.v": _IDENTITY, "constant_load.v": _CONSTANT_LOAD, "enabled.v": ALWAYS_ENABLED}
"""The files that these commands read."""


def small_memories(keep_memories: bool) -> str:
    """Yosys' selection of those that are made of flip-flops, or of gates if they are ROMs."""
    selection = f"t:$mem_v2 r:SIZE<={MOST_WORDS} %i"
    return f"{selection} r:WR_PORTS=0 %i" if keep_memories else selection


def stays_memory(memory: Mapping[str, Any], keep_memories: bool) -> bool:
    return keep_memories or memory["size"] > MOST_WORDS


def preparation(modules: Mapping[str, Any], keep_memories: bool) -> str:
    """What these modules need, straight after `proc`."""
    cells = [cell for module in modules.values() for cell in module["cells"].values()]
    memories = [m for module in modules.values() for m in module.get("memories", {}).values()]
    script = f"{MARK_REGISTERS}\n"
    if has_tri_states(modules):
        script += "tribuf -logic\n"
    if any(cell["type"] == "$shiftx" for cell in cells):
        # Past the end of a vector it gives x, which tools would each fill in their own way.
        script += "chtype -map $shiftx $shift\n"
    if any(cell["type"] == "$mem_v2" for cell in cells) or any(
        stays_memory(memory, keep_memories) for memory in memories
    ):
        script += "".join(f"flatten c:{label}\n" for label in _wrappers(modules, keep_memories))
        script += _MEMORY_PORTS.format(
            kept=f"t:$mem_v2 {small_memories(keep_memories)} %d", mark=REGISTER_MARK
        )
    return script


def _wrappers(modules: Mapping[str, Any], keep_memories: bool) -> list[str]:
    """The instances that are just a memory, read at an address that their parent has in a register.

    That register is a block RAM's own, which is found only if the two are in one module.
    """
    labels = set()
    for parent in modules.values():
        flops = (cell for cell in parent["cells"].values() if cell["type"] == "$dff")
        registered = {"0", "1", *(bit for cell in flops for bit in cell["connections"]["Q"])}
        for label, cell in parent["cells"].items():
            inner = modules.get(cell["type"])
            if inner is None or not label.isidentifier() or not _is_wrapper(inner, keep_memories):
                continue
            if {"unflip", "keep_hierarchy"} & {*cell["attributes"], *inner["attributes"]}:
                continue
            outside = {
                inside: bit
                for pin, bits in cell["connections"].items()
                for inside, bit in zip(inner["ports"][pin]["bits"], bits, strict=False)
            }
            for read in inner["cells"].values():
                if read["type"].startswith("$memrd"):
                    address = (outside.get(bit, bit) for bit in read["connections"]["ADDR"])
                    is_port = {"0", "1", *outside}.issuperset(read["connections"]["ADDR"])
                    if is_port and registered.issuperset(address):
                        labels.add(label)
    return sorted(labels)


def _is_wrapper(module: Mapping[str, Any], keep_memories: bool) -> bool:
    memories = module.get("memories", {}).values()
    kinds = [cell["type"] for cell in module["cells"].values()]
    has_more = any("dff" in kind or not kind.startswith("$") for kind in kinds)
    return not has_more and any(stays_memory(memory, keep_memories) for memory in memories)


def mapped_memories(modules: Mapping[str, Any], top: Instance) -> tuple[str, ...]:
    """The memories of the `modules` as they were read that now are flip-flops of the design."""
    names = []
    for instance in top.walk():
        registers = {name for bit in instance.flops for name, _ in instance.wires_of[bit]}
        arrays = {name.rpartition("[")[0] for name in registers}
        declared = modules.get(instance.type, {}).get("memories", {})
        names += [instance.prefix + name for name in declared if name in arrays]
    return tuple(names)


def mapped_roms(modules: Mapping[str, Any], top: Instance) -> tuple[str, ...]:
    """The memories of the `modules` as they were read that now are gates of the design."""
    names = []
    for instance in top.walk():
        module = modules.get(instance.type, {})
        cells = module.get("cells", {}).values()
        writes = (cell for cell in cells if cell["type"].startswith("$memwr"))
        written = {cell["parameters"]["MEMID"].removeprefix("\\") for cell in writes}
        for name, memory in module.get("memories", {}).items():
            if name not in written and memory["size"] <= MOST_WORDS:
                names.append(instance.prefix + name)
    return tuple(names)
