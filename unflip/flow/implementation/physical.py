"""A hardened design as gates and flip-flops round plain arrays, for any engine to simulate.

The netlist that is proved has each memory as one box. Here the module that was written for that
box is read back, and put in its place: voters, codec, scrubber, alarm and all.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ...hdl.elaborate.cells import Elaborated
from ...hdl.netlist import Netlist, wire_bit_names
from ...hdl.splice import Part, splice
from ...rtl_gen.emit.words.memories import WrittenMemory
from ...rtl_gen.emit.words.writer import WordLevel
from ...rtl_gen.formal.domain_check import domains_of
from ...rtl_gen.formal.parts import array_box
from ...rtl_gen.formal.written import read_memory
from ...rtl_gen.memory_layout import ALARM_PIN
from .implement import Implementation


class Array(NamedTuple):
    """One of the arrays that hold the source's `memory`.

    Attributes:
        verilog: The hierarchical name of its words, below the top.
        read_registers: The same for each read port's register. None if the port has no clock.
    """

    memory: str
    copy: int
    verilog: str
    read_registers: tuple[str | None, ...]


class Physical(NamedTuple):
    """`netlist` is like a source's: its domains go by its own flip-flops' names.

    The implementation's flip-flops and gates keep their names, and so do the bits that a memory
    gives the logic. What is added has the memory's name and a dot before its own.

    Attributes:
        arrays: By the name of each memory of the netlist.
        flops: The hierarchical name in the Verilog of each flip-flop that was added.
    """

    netlist: Netlist
    arrays: Mapping[str, Array]
    flops: Mapping[str, str]


def physical_design(implementation: Implementation) -> Physical:
    """A design with no memory keeps its netlist, but for the names in its domains."""
    netlist = implementation.netlist
    if netlist.surroundings.plain:
        return Physical(netlist, {}, {})
    parts, arrays = {}, {}
    flops: dict[str, str] = {}
    verilog = implementation.hardened.with_one_pin_each.verilog
    assert isinstance(verilog, WordLevel)
    for path, box in verilog.boxes.items():
        if not box.memory:
            continue
        written = verilog.memories[box.name]
        layout = written.layout
        if layout.protection.scheme == "none":
            arrays[box.name] = _array(written, 0, path)
            continue
        for copy, name in enumerate(layout.array_instances):
            arrays[f"{box.name}.{name}"] = _array(written, copy, f"{path}.{name}")
        module = _read_back(verilog, written)
        registers = {}
        for name in layout.registers:
            labels = wire_bit_names(f"{name}_reg", layout.flops_in(name))
            registers[f"{name}_reg"] = [module.nets[label] for label in labels]
            flops |= {f"{box.name}.{label}": f"{path}.{label}" for label in labels}
        alarm = ALARM_PIN if layout.protection.alarm else None
        parts[box.name] = Part(module.netlist, registers, alarm)
    return Physical(splice(netlist, domains_of(implementation.claimed), parts), arrays, flops)


def memory_logic(implementation: Implementation) -> list[Netlist]:
    """What is round the arrays of each memory that is protected."""
    if not implementation.hardened.memories:
        return []
    verilog = implementation.hardened.with_one_pin_each.verilog
    assert isinstance(verilog, WordLevel)
    protected = (own for own in verilog.memories.values() if own.layout.protection.scheme != "none")
    return [_read_back(verilog, written).netlist for written in protected]


def _read_back(verilog: WordLevel, written: WrittenMemory) -> Elaborated:
    boxes = [
        array_box(name, written.layout.banked_array) for name in written.layout.array_instances
    ]
    return read_memory(verilog, written).read(written.module, boxes)


def _array(written: WrittenMemory, copy: int, path: str) -> Array:
    registers = tuple(name and f"{path}.{name}" for name in written.read_registers)
    return Array(written.layout.protection.name, copy, f"{path}.{written.array}", registers)
