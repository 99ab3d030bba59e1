"""A memory under its scheme, as a module of its own round one or more arrays."""

from dataclasses import replace
from typing import NamedTuple

from ....hdl.memory import Memory
from ....hdl.memory_protection import MemoryProtection, padded_depth
from ...copy_pins import copy_names
from ...memory_layout import Layout
from .memory_array import ArrayText, MemoryText
from .memory_controller import ControllerText
from .parts import Parts
from .text import ModuleText, Wire


class WrittenMemory(NamedTuple):
    """`module` stands for the memory. With no protection it is `array_module` itself.

    Attributes:
        array: What the words are called in `array_module`.
        read_registers: The same for the register of each of that module's read ports, if any.
    """

    module: str
    array_module: str
    array: str
    read_registers: tuple[str | None, ...]
    layout: Layout


def write_memory(
    parts: Parts,
    name: str,
    protection: MemoryProtection,
    attributes: dict[str, str],
    *,
    copy_pins: bool,
) -> WrittenMemory:
    layout = Layout(protection, parts.copies)
    memory = _padded(layout)
    text = ArrayText(name, memory, {**attributes, **_array_attributes(layout, attributes)})
    size = f"{memory.depth:,} words of {memory.width} bits"
    module = array = parts.add(text.array, f"The memory {name}: {size}.", text.write(), kept=True)

    if protection.scheme != "none":
        comment = f"{parts.copies} copies of {array}, with voted reads."
        if protection.scheme == "secded":
            comment = f"{array} holds code words, which are corrected as they are read."
        comment += (
            " A scrubber repairs them." if protection.scrub else " Only a write repairs a word."
        )
        if copy_pins:
            comment = (
                f"{parts.copies} copies of {array}, each with its own pins and its own voters."
            )
            body = _copies_with_own_pins(parts, layout, array)
        elif protection.has_controller:
            body = ControllerText(parts, layout, array).write()
        else:
            body = _voted_copies(parts, layout, array)
        module = parts.add(f"{text.array}_{protection.scheme}", comment, body, kept=True)
    return WrittenMemory(module, array, text.array, tuple(text.read_registers), layout)


def _padded(layout: Layout) -> Memory:
    array = layout.banked_array
    if not layout.protection.has_coded_register:
        return array
    depth = padded_depth(array.depth)
    spare = ("x" * array.width,) * (depth - array.depth)
    return replace(array, depth=depth, contents=array.contents + spare)


def _array_attributes(layout: Layout, own: dict[str, str]) -> dict[str, str]:
    array, attributes = layout.array, {}
    if layout.protection.bypassed and array.writes:
        attributes["no_rw_check"] = "1"
    # Built from logic, equal columns of a ROM would share one flip-flop of its output.
    is_clocked_rom = not array.writes and all(port.clock for port in array.reads)
    if layout.protection.scheme == "secded" and is_clocked_rom and not own:
        attributes["rom_style"] = '"block"'
    return attributes


def _voted_copies(parts: Parts, layout: Layout, array: str) -> str:
    memory = layout.array
    text = MemoryText(memory)
    copies = {pin: text.wire(f"{pin.name}_copies", layout.row_width) for pin in memory.outputs}
    for copy, name in enumerate(layout.array_instances):
        connections = [(pin.name, pin.name) for pin in memory.inputs]
        for pin, wire in copies.items():
            connections.append((pin.name, wire.slice(copy * memory.width, memory.width)))
        text.instantiate(array, name, connections, parts.keep_instance)
    for pin, wire in copies.items():
        parts.vote(text, pin.name, wire.name, pin.name, memory.width)
    return text.body()


def _copies_with_own_pins(parts: Parts, layout: Layout, array: str) -> str:
    """Under `--copy-pins`, each copy of the logic drives its own array, and votes for itself."""
    memory, text = layout.array, ModuleText()
    pins = {pin: copy_names(pin.name, parts.copies) for pin in (*memory.inputs, *memory.outputs)}
    for pin, names in pins.items():
        for own in names:
            wire = Wire(text.scope.name(own), len(pin.places))
            direction = "input" if pin in memory.inputs else "output"
            text.ports.append(f"{direction} wire {wire.type}{wire.name}")
    reads = {pin: text.wire(f"{pin.name}_copies", layout.row_width) for pin in memory.outputs}
    for copy, name in enumerate(layout.array_instances):
        connections = [(pin.name, pins[pin][copy]) for pin in memory.inputs]
        for pin, wire in reads.items():
            connections.append((pin.name, wire.slice(copy * memory.width, memory.width)))
            parts.vote(text, pins[pin][copy], wire.name, pins[pin][copy], memory.width)
        text.instantiate(array, name, connections, parts.keep_instance)
    return text.body()
