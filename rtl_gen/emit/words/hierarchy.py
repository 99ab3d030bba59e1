"""Writing each instance as a module, with the ports that lead to and from the top.

The *outer* module is the one that the user instantiates. A scheme may keep things there that were
deep in the source. A link carries such a wire through every module on the way.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ....hdl.elaborate.primitives import is_modelled
from ....hdl.memory import Bit
from ....hdl.netlist import wire_bit_names
from ....hdl.surroundings import Box, BoxPort
from ....hdl.word_design import FLIP_FLOPS, Instance, Json, value_text
from ...memory_layout import ALARM_PIN
from ..identifiers import Scope, plain, unescaped
from . import operators
from .logic import LogicText
from .memories import WrittenMemory, write_memory
from .parts import Parts, module_stem
from .plan import Plan
from .registers import Register, registers_of
from .text import (
    ModuleText,
    Ref,
    Unwritable,
    Wire,
    assigned,
    association,
    attribute_text,
    attributes_of,
    literal,
)

# They have no hardware, or hold nothing that an output depends on: a live latch is never read in.
_LEFT_OUT = (
    *("$print", "$check", "$scopeinfo", "$assert", "$assume", "$cover", "$live", "$fair"),
    *("$specify2", "$specify3", "$specrule", "$dlatch", "$aldff", "$dffsr"),
)


class Link(NamedTuple):
    """A module's own port for a wire of the outer module."""

    port: Wire
    outer: Wire
    is_output: bool


class Written(NamedTuple):
    """A module's name, and its ports: the source's, by their names there, and the links."""

    module: str
    ports: Mapping[str, Wire]
    links: list[Link]


class Stored(NamedTuple):
    """A flip-flop of the Verilog: its hierarchical name, and whether it holds the inverse."""

    name: str
    inverted: bool = False


@dataclass
class Contents:
    """Where things are in the Verilog, by their hierarchical names.

    Attributes:
        flops: Those that hold each parity of the source's flip-flops, copy by copy.
        registers: The width of each `reg`.
        boxes: The source's box for each instance of one.
        memories: The modules of each, by its name in the source.
    """

    flops: dict[tuple[str, ...], list[Stored]] = field(default_factory=dict)
    registers: dict[str, int] = field(default_factory=dict)
    boxes: dict[str, Box] = field(default_factory=dict)
    memories: dict[str, WrittenMemory] = field(default_factory=dict)

    def add_register(self, name: str, flops: Sequence[str], inverse: str) -> None:
        """`flops` has the source's flip-flop for each bit from bit 0. `inverse` has a digit for
        each from the top bit down, which is 1 if it is stored inverted."""
        self.registers[name] = len(flops)
        labels = wire_bit_names(name, len(flops))
        for flop, label, digit in zip(flops, labels[::-1], inverse[::-1], strict=True):
            self.flops.setdefault((flop,), []).append(Stored(label, digit == "1"))


class InstanceText(LogicText):
    """`path` is its hierarchical name in the Verilog, with a dot after it, or empty."""

    def __init__(self, instance: Instance, writer: "HierarchyWriter", path: str) -> None:
        self.is_outer = writer.top_is_outer and instance.parent is None
        super().__init__(instance, writer.from_elsewhere, is_top=self.is_outer)
        self.path = path
        self.links: list[Link] = []

    def receive(self, outer: Wire, hint: str) -> Wire:
        """This module's wire for one that the outer module drives."""
        if self.is_outer:
            return outer
        for link in self.links:
            if link.outer == outer and not link.is_output:
                return link.port
        return self._link(outer._replace(name=self.scope.name(hint)), outer, "input wire")

    def send(self, outer: Wire, hint: str, width: int) -> Wire:
        """The wire that this module drives for the outer one."""
        if self.is_outer:
            return outer
        return self._link(Wire(self.scope.name(hint), width), outer, "output wire")

    def send_reg(self, outer: Wire, hint: str, first: str, attributes: Mapping[str, str]) -> Wire:
        wire = Wire(self.scope.name(hint), len(first))
        self.links.append(Link(wire, outer, True))
        self.added_ports.append(f"{attribute_text(attributes)}output reg {wire.type}{wire.name}")
        self.start(wire, first)
        return wire

    def _link(self, port: Wire, outer: Wire, kind: str) -> Wire:
        self.links.append(Link(port, outer, kind.startswith("output")))
        self.added_ports.append(f"{kind} {port.type}{port.name}")
        return port


class HierarchyWriter(ABC):
    """What all schemes do alike. Each says how it writes a register and a box."""

    top_is_outer: bool

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.top_name = plain(plan.source.name)
        self.parts = Parts(self.top_name, plan.copies, plan.protect, plan.options.voter == "pos")
        self.contents = Contents()
        self.memory_alarms: list[Wire] = []
        self.registers = {own: registers_of(own, plan.treatments) for own in plan.top.walk()}
        found = {name for own in self.registers.values() for reg in own for name in reg.flops}
        if missing := plan.treatments.keys() - found:
            raise Unwritable(f"the flip-flop {min(missing)} is no register of the source")

    @abstractmethod
    def write(self) -> tuple[ModuleText, Mapping[str, Wire]]:
        """The outer module, and its ports by their names in the netlist."""

    @abstractmethod
    def from_elsewhere(self, text: LogicText, bit: Bit) -> Ref:
        """What is read for a bit that nothing in its module drives."""

    @abstractmethod
    def direction(self, text: InstanceText, port: Json) -> str:
        """Of an inout port that no logic in its module drives."""

    @abstractmethod
    def name_register(self, text: InstanceText, register: Register) -> None:
        """Give a register's outputs their wires."""

    @abstractmethod
    def write_register(self, text: InstanceText, register: Register) -> None:
        """Load it."""

    @abstractmethod
    def name_boxes(self, text: InstanceText) -> None:
        """Give wires to what the instance's boxes drive."""

    @abstractmethod
    def write_boxes(self, text: InstanceText) -> None:
        """Connect them."""

    def fill(self, text: InstanceText) -> None:
        """Write an instance's contents, and a module for each of its children."""
        instance, plan = text.instance, self.plan
        self._check_cells(instance)
        labels = {label: text.scope.name(label) for label in instance.children}
        for name in text.port_wires:
            text.declare_port(name, self.port_direction(text, name))
        for bit, flop in instance.flops.items():
            if flop in plan.constants:
                text.tie(bit, str(plan.constants[flop]))
        for register in self.registers[instance]:
            self.name_register(text, register)

        children = {}
        driven: dict[tuple[str, str], list[Ref]] = {}
        for label, child in instance.children.items():
            inner = InstanceText(child, self, f"{text.path}{labels[label]}.")
            self.fill(inner)
            children[label] = self.add_module(inner, module_stem(child.type))
            for pin, bits in child.cell["connections"].items():
                if bits and self.port_direction(inner, pin) == "output":
                    driven[label, pin] = text.drive(bits, f"{label}_{pin}")
        self.name_boxes(text)

        for label, written in children.items():
            cell, connections = instance.children[label].cell, []
            for pin, port in written.ports.items():
                if (label, pin) in driven:
                    connections.append((port.name, assigned(driven[label, pin])))
                elif bits := cell["connections"].get(pin):
                    connections.append((port.name, text.value(bits)))
                else:
                    is_input = instance.children[label].module["ports"][pin]["direction"] == "input"
                    connections.append((port.name, literal("0" * port.width) if is_input else ""))
            for link in written.links:
                hint = f"{label}_{link.port.name}"
                if link.is_output:
                    own = text.send(link.outer, hint, link.port.width)
                else:
                    own = text.receive(link.outer, hint)
                connections.append((link.port.name, own.name))
            text.instantiate(written.module, labels[label], connections, attributes_of(cell))
        for register in self.registers[instance]:
            self.write_register(text, register)
        self.write_boxes(text)

    def add_module(self, text: InstanceText, stem: str, *, kept: bool = False) -> Written:
        text.finish()
        module = text.instance.module
        values = module.get("parameter_default_values", {})
        comment = f"The source's {module_stem(text.instance.type)}"
        if values:
            settings = (f"{name} = {value_text(value)}" for name, value in values.items())
            comment += f", with {', '.join(settings)}"
        name = self.parts.add(stem, f"{comment}.", text.body(), attributes_of(module), kept=kept)
        return Written(name, text.port_wires, text.links)

    def port_direction(self, text: InstanceText, name: str) -> str:
        port = text.instance.module["ports"][name]
        if port["direction"] != "inout":
            return str(port["direction"])
        if all(drives_with_logic(text.instance, bit) for bit in port["bits"]):
            return "output"
        return self.direction(text, port)

    def input_bit(self, ports: Mapping[str, Wire], name: str) -> Ref | None:
        """The outer module's bit for an input of the netlist, if that is a port's."""
        for port, wire in ports.items():
            labels = wire_bit_names(port, wire.width)
            if name in labels:
                return wire.bits[::-1][labels.index(name)]
        return None

    def live_boxes(self, instance: Instance) -> list[tuple[str, Json, Box]]:
        """An instance's memories and black boxes that an output depends on, with their cells."""
        found = []
        for label, cell in instance.module["cells"].items():
            is_memory = cell["type"] == "$mem_v2"
            name = instance.memory_name(cell) if is_memory else instance.prefix + label
            if name in self.plan.boxes:
                found.append((name.removeprefix(instance.prefix), cell, self.plan.boxes[name]))
        return found

    def alarm_of(self, outer: ModuleText, box: Box) -> Wire | None:
        """A new wire of the outer module, if the box is a memory that reports its errors."""
        if not (box.memory and self.plan.memories[box.name].alarm):
            return None
        self.memory_alarms.append(outer.wire(f"{box.name}_alarm", 2))
        return self.memory_alarms[-1]

    def drive_alarm(
        self, outer: ModuleText, alarm: Wire, wrong: Sequence[str], lost: Sequence[str]
    ) -> None:
        """From the logic's tests for each kind of error, and from the memories'."""
        any_lost = " || ".join([*lost, *(own.slice(1, 1) for own in self.memory_alarms)])
        any_wrong = " || ".join([*wrong, *(own.slice(0, 1) for own in self.memory_alarms)])
        any_lost, any_wrong = any_lost or "1'b0", any_wrong or "1'b0"
        outer.add(f"assign {alarm.slice(alarm.width - 1, 1)} = {any_lost};")
        if alarm.width == 2:
            outer.add(f"assign {alarm.slice(0, 1)} = !({any_lost}) && ({any_wrong});")

    def place_box(
        self, text: ModuleText, path: str, label: str, cell: Json, box: Box, pins: Mapping[str, str]
    ) -> None:
        """Instantiate a box in a module whose own hierarchical name is `path`."""
        name = text.scope.name(label)
        attributes = attributes_of(cell)
        if box.memory:
            stem = label.rpartition(".")[2]
            protection, copy_pins = self.plan.memories[box.name], self.plan.options.copy_pins
            memory = write_memory(self.parts, stem, protection, attributes, copy_pins=copy_pins)
            self.contents.memories[box.name] = memory
            module, attributes = memory.module, {}
            if ALARM_PIN in pins:
                alarm = BoxPort(f"{box.name}.{ALARM_PIN}", ALARM_PIN, 2, drives=True)
                box = box._replace(ports=(*box.ports, alarm))
        else:
            module = Scope().port(box.type)
            if box.parameters:
                written = self.plan.elaboration.box_parameters
                values = ((key, written[box.name, key]) for key, _ in box.parameters)
                module += f" #({association(values)})"
        named = {pin if pin.startswith("$") else Scope().port(pin): v for pin, v in pins.items()}
        text.instantiate(module, name, named.items(), {**attributes, "keep": "1"})
        self.contents.boxes[path + unescaped(name)] = box

    def _check_cells(self, instance: Instance) -> None:
        known = {*operators.OPERATORS, *FLIP_FLOPS, *_LEFT_OUT, "$mem_v2", "$tribuf"}
        for label, cell in instance.module["cells"].items():
            kind = cell["type"]
            is_box = instance.prefix + label in self.plan.boxes
            is_unused_box = not is_modelled(kind)
            if not (kind in known or label in instance.children or is_box or is_unused_box):
                raise Unwritable(f"it is partly a netlist already, with a {kind}")


def pins_of(cell: Json, box: Box) -> dict[str, list[Bit]]:
    """The bits on each of a box's pins that is not open."""
    if box.memory:
        return box.memory.connections(cell)
    connected = {port.pin for port in box.ports}
    return {pin: bits for pin, bits in cell["connections"].items() if pin in connected}


def drives_with_logic(instance: Instance, bit: Bit) -> bool:
    """Whether a bit is a constant, an input, or driven by an operator, a flip-flop or a child's."""
    if isinstance(bit, str):
        return bit != "z"
    for port in instance.module["ports"].values():
        if port["direction"] == "input" and bit in port["bits"]:
            return True
    for label, cell in instance.module["cells"].items():
        if child := instance.children.get(label):
            for pin, bits in cell["connections"].items():
                port = child.module["ports"][pin]
                is_output = port["direction"] != "input" and bit in bits
                if is_output and drives_with_logic(child, port["bits"][bits.index(bit)]):
                    return True
        elif bit in operators.driven_bits(cell):
            return True
    return False
