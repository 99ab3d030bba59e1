"""The whole file of a hardened design at word level."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ....hdl.surroundings import Box
from ....hdl.word_design import REAL
from ...copy_pins import copy_names, with_copy_ports
from ..identifiers import Scope, plain, unescaped
from ..verilog import Verilog
from .hierarchy import Contents, HierarchyWriter, Stored
from .in_place import InPlaceWriter
from .memories import WrittenMemory
from .plan import Plan
from .text import ModuleText, Wire, attribute_text, attributes_of, folded, on_lines
from .triplicated import TriplicatedWriter

# What Verilator's lint says of any netlist that is written back, whatever its source was like.
_WAIVERS = ("DECLFILENAME", "SYMRSVDWORD", "UNUSED", "WIDTH", "UNOPTFLAT", "PINCONNECTEMPTY")


@dataclass(frozen=True)
class WordLevel(Verilog):
    """Its `clock` is empty if it has no such port, and its `registers` are in `regs` instead.

    Attributes:
        flops: For each flip-flop of the hardened netlist, by name, the one that it is here. Those
            that never change are not here.
        regs: The width of each `reg`, by its hierarchical name.
        boxes: The source's box for each instance of one, and for each tri-state buffer.
        memories: The modules of each, by its name in the source.
        modules: The text of every module but the top, by its name.
    """

    flops: Mapping[str, Stored]
    regs: Mapping[str, int]
    boxes: Mapping[str, Box]
    memories: Mapping[str, WrittenMemory]
    modules: Mapping[str, str]


def write_words(plan: Plan, notes: Sequence[str]) -> WordLevel:
    """Raises `Unwritable` if the design has no word-level form."""
    netlist, claim = plan.claimed
    writer = TriplicatedWriter(plan) if claim.covers_gates else InPlaceWriter(plan)
    top, ports = writer.write()
    lines = [f"// {line}" for note in notes for line in ascii(note)[1:-1].split("\\n")]
    if plan.elaboration.timescale:
        lines.append(f"`timescale {plan.elaboration.timescale}")
    waivers = list(_WAIVERS)
    wires = (wire for own in plan.top.walk() for wire in own.module["netnames"].values())
    if any(wire.get("upto") for wire in wires):
        waivers.append("ASCRANGE")
    lines += [
        "`default_nettype none",
        on_lines((f"/*verilator lint_off {name}*/" for name in waivers), 0, " "),
        "",
        _top_module(writer, top),
        *(f"\n{text}" for text in writer.parts.texts.values()),
        "`default_nettype wire",
        "",
    ]

    def identifiers(names: Sequence[str]) -> dict[str, str]:
        return {name: ports[name].name for name in names if name in ports}

    interface = netlist.interface
    own = identifiers([interface.clock, interface.reset or ""]) if interface.has_own_clock else {}
    outputs = netlist.extra_ports if plan.options.unvoted else netlist.all_output_ports
    buffers = {box.name: box for box in netlist.surroundings.boxes if box.name not in plan.boxes}
    written = WordLevel(
        text="\n".join(lines),
        top=writer.top_name,
        clock=own.get(interface.clock, ""),
        reset=own.get(interface.reset or ""),
        inputs=identifiers([bus.name for bus in netlist.input_ports]),
        outputs=identifiers([bus.name for bus in outputs]),
        registers={},
        flops=_flops(plan, writer.contents),
        regs=writer.contents.registers,
        boxes={**writer.contents.boxes, **buffers},
        memories=writer.contents.memories,
        modules=writer.parts.texts,
    )
    return _with_copies(written, plan, ports) if plan.options.copy_pins else written


def _with_copies(written: WordLevel, plan: Plan, ports: Mapping[str, Wire]) -> WordLevel:
    """Each copy has its own pins on a memory too, and those are joined like the module's."""
    count, netlist = plan.copies, plan.claimed.netlist
    copies = {
        name: tuple(unescaped(ports[own].name) for own in copy_names(name, count))
        for name in plan.top.module["ports"]
        if name in ports
    }
    copies |= {name: copy_names(name, count) for name in sorted(netlist.surroundings.cut_ports)}
    return replace(
        written,
        outputs={bus.name: bus.name for bus in netlist.extra_ports} | dict(written.outputs),
        boxes={name: with_copy_ports(box, count) for name, box in written.boxes.items()},
        copies=copies,
    )


def _top_module(writer: HierarchyWriter, text: ModuleText) -> str:
    """It takes the source's parameters. Any other value names a module that does not exist."""
    name, values = writer.top_name, writer.plan.elaboration.parameters
    head = f"{attribute_text(attributes_of(writer.plan.top.module))}module {name} "
    if values:
        identifiers = {key: Scope().port(key) for key in values}
        declared = ", ".join(f"parameter {identifiers[key]} = {values[key]}" for key in values)
        head = folded(f"{head}#({declared})", 0) + " "
        checks = ["  generate"]
        for key, value in values.items():
            missing, label = plain(f"{name}_was_hardened_with_another_{key}"), f"check_{key}"
            block = f"begin : {text.scope.name(label)} {missing} stop (); end"
            checks.append(folded(f"if ({_differs(identifiers[key], value)}) {block}", 4))
        text.statements[:0] = [*checks, "  endgenerate"]
    return head + text.body()


def _differs(parameter: str, value: str) -> str:
    """The parameter is declared with no range, so a negative number is not cut down to its size."""
    if re.fullmatch(REAL, value):
        return f"{parameter} != {value}"
    test = f"{parameter} !== {value}"
    if sized := re.fullmatch(r"(\d+)'h([0-9a-f]+)", value):
        width, number = int(sized[1]), int(sized[2], 16)
        if number >> (width - 1) and width != 32:
            test += f" && {parameter} !== -{max(width + 1, 32)}'sd{(1 << width) - number}"
    return test


def _flops(plan: Plan, contents: Contents) -> dict[str, Stored]:
    """Flip-flops that hold the same are paired in order."""
    netlist, claim = plan.claimed
    seen: Counter[tuple[str, ...]] = Counter()
    flops = {}
    for index, q in enumerate(netlist.flop_nets):
        held = plan.held_by(index)
        if seen[held] < len(contents.flops.get(held, ())):
            stored = contents.flops[held][seen[held]]
            inverted = stored.inverted != claim.holds[index].inverted
            flops[netlist.names[q]] = Stored(stored.name, inverted)
        seen[held] += 1
    return flops
