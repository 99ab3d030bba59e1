"""A netlist as Verilog-2005: a continuous assignment for each gate, and a module for each cone."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ...hdl.netlist import Bus, Gate, Interface, Netlist, bit_names
from ...hdl.words import pack, spell
from .attributes import ON_INSTANCE, ON_MODULE, ON_REGISTER, ON_WIRE, in_verilog
from .identifiers import Scope, plain

KEEP_REGISTER = in_verilog({"keep": True, **ON_REGISTER})
_KEEP_MODULE = in_verilog(ON_MODULE)
KEEP_INSTANCE = in_verilog(ON_INSTANCE)
KEEP_WIRE = in_verilog(ON_WIRE)
# A statement that is longer than the first is folded to the second. With their indents, of 2 and
# of 6, both make 100 columns.
_LINE_WIDTH, _FOLDED_WIDTH = 98, 94


@dataclass(frozen=True)
class Verilog:
    """The text, and the identifiers that the module, its ports and its registers were given.

    Under `--copy-pins`, `copies` has the name of each copy's port, by the design's. The clock, the
    reset and the inputs are then named as they are once the copies' ports are joined.
    """

    text: str
    top: str
    clock: str
    reset: str | None
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    registers: Mapping[str, str]
    copies: Mapping[str, tuple[str, ...]] = field(default_factory=dict, kw_only=True)


def write_verilog(netlist: Netlist, notes: Sequence[str] = (), *, protect: bool = True) -> Verilog:
    """`notes` become the opening comment. Without `protect`, synthesis may merge the copies."""
    return Writer(netlist, protect).write(notes)


def expression(gate: Gate, operands: Sequence[str]) -> str:
    if not gate.has_cover:
        terms = list(operands)
    else:
        products = [
            [
                ("" if value else "~") + operands[index]
                for index, value in cube.literals(len(operands))
            ]
            for cube in gate.cover
        ]
        terms = [f"({' & '.join(product)})" if product else "1'b1" for product in products]
    if not terms:
        return f"1'b{int(gate.kind.inverted)}"
    text = f" {gate.kind.symbol} ".join(terms)
    if not gate.kind.inverted:
        return text
    return f"~{text}" if len(terms) == 1 else f"~({text})"


def comment(text: str) -> list[str]:
    """Any text as lines of comment."""
    escaped = text.encode("unicode_escape").decode()
    return [f"// {line}".rstrip() for line in escaped.split("\\n")]


def wrap(line: str) -> str:
    """Fold a statement at its spaces. A line end closes an escaped name as a space does."""
    if len(line) <= _LINE_WIDTH:
        return "  " + line
    folded = textwrap.wrap(line, _FOLDED_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "  " + "\n      ".join(folded)


def _range(bus: Bus) -> str:
    return "" if bus.scalar else f"[{len(bus.nets) - 1}:0] "


def port_type(bus: Bus, interface: Interface) -> str:
    _, left, right, signed = interface.range_of(bus)
    text = "wire signed " if signed else "wire "
    return text if bus.scalar else f"{text}[{left}:{right}] "


def _port_bits(name: str, bus: Bus, interface: Interface) -> list[str]:
    return (
        [name] if bus.scalar else [f"{name}[{index}]" for index in interface.range_of(bus).indices]
    )


def join(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else "{" + ", ".join(parts) + "}"


def by_register(netlist: Netlist, code: str) -> str:
    """The digits of all the flip-flops, with an underscore between one register's and the next."""
    first = netlist.flop_nets.start
    parts = [code[bus.nets[0] - first : bus.nets[-1] - first + 1] for bus in netlist.registers]
    return "_".join(parts)


def reads(gate: Gate) -> Iterable[int]:
    if not gate.has_cover:
        return gate.fanin
    return {gate.fanin[index] for cube in gate.cover for index, _ in cube.literals(len(gate.fanin))}


class Writer:
    """Writes one netlist. Names are handed out as the text is made, so the steps' order matters.

    A self-test's stored frames are tagged with a digest of this text, so it must not change.

    Attributes:
        text: Each net's expression in the top module.
        cones: The gates of each cone. Those of the cone with no name stay in the top module.
        read: The nets that anything reads.
        exits: The nets that something outside their cone reads.
        modules: The name of each submodule, by its text, so that equal cones share one.
    """

    def __init__(self, netlist: Netlist, protect: bool) -> None:
        self.netlist, self.protect = netlist, protect
        self.top = plain(netlist.name)
        self.scope = Scope()
        interface = netlist.interface
        self.clock = self.scope.port(interface.clock)
        self.reset = None if interface.reset is None else self.scope.port(interface.reset)
        self.ports: dict[str, str] = {}
        for bus in netlist.input_ports:
            if self.reset and bus is netlist.reset_port:
                self.ports[bus.name] = self.reset
            else:
                self.ports[bus.name] = self.scope.port(bus.name)
        # A .bench input may also be an output; in Verilog that takes a second name.
        self.out_ports = {bus.name: self.scope.port(bus.name) for bus in netlist.all_output_ports}
        if self.top in {self.clock, self.reset, *self.ports.values(), *self.out_ports.values()}:
            self.top += "_top"
        self.scope.name(self.top)
        self.registers = {bus.name: self.scope.name(bus.name) for bus in netlist.registers}

        self.text: dict[int, str] = {}
        for bus in netlist.input_ports:
            self.text |= zip(
                bus.nets, _port_bits(self.ports[bus.name], bus, interface), strict=True
            )
        for bus in netlist.registers:
            self.text |= zip(bus.nets, bit_names(self.registers[bus.name], bus.width), strict=True)
        self.cones: dict[str, list[int]] = {}
        self.read: set[int] = {*netlist.next_nets}
        self.read |= {net for bus in netlist.all_output_ports for net in bus.nets}
        self.exits = set(self.read)
        for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
            self.cones.setdefault(gate.cone, []).append(net)
            self.read.update(reads(gate))
            self.exits.update(n for n in gate.fanin if self._cone_of(n) != gate.cone)
        self.modules: dict[str, str] = {}
        self.module_scope = Scope()

    def write(self, notes: Sequence[str]) -> Verilog:
        netlist = self.netlist
        body = [
            *self._declarations(),
            "",
            *(self._assign(net, self.text) for net in self.cones.get("", ())),
            *(self._instance(cone, nets) for cone, nets in self.cones.items() if cone),
            *(
                wrap(f"assign {self.out_ports[bus.name]} = {self._value(bus.nets)};")
                for bus in netlist.all_output_ports
            ),
            *(self._process(bus) for bus in netlist.registers),
            *self._unused(),
        ]
        waivers = ["DECLFILENAME", "SYMRSVDWORD"]
        if any(declared.left < declared.right for declared in netlist.interface.ranges):
            waivers.append("ASCRANGE")
        lines = [
            *(line for note in notes for line in comment(note)),
            "`default_nettype none",
            *(f"/* verilator lint_off {waiver} */" for waiver in waivers),
            "",
            f"module {self.top} (",
            ",\n".join(self._port_list()),
            ");",
            *body,
            "endmodule",
            *(f"\n{self._module(name, text)}" for text, name in self.modules.items()),
            "`default_nettype wire",
            "",
        ]
        return Verilog(
            "\n".join(lines),
            self.top,
            self.clock,
            self.reset,
            self.ports,
            self.out_ports,
            self.registers,
        )

    def _declarations(self) -> list[str]:
        """The registers, and the wires of the top module, which get their names here."""
        netlist = self.netlist
        wires = [net for net in netlist.gate_nets if net in self.exits or not self._cone_of(net)]
        wires = [net for net in wires if net not in self.text]
        self.text |= {net: self.scope.name(netlist.names[net]) for net in wires}
        return [*map(self._declare, netlist.registers), *map(self._declare_wire, wires)]

    def _module(self, name: str, text: str) -> str:
        return f"{self._keep(_KEEP_MODULE, '')}\nmodule {name} {text}"

    def _initial(self, bus: Bus) -> str:
        word = pack(self.netlist.flop(net).init for net in bus.nets)
        return f"{len(bus.nets)}'b{spell(word, len(bus.nets))}"

    def _keep(self, attribute: str, after: str = " ") -> str:
        return attribute + after if self.protect else ""

    def _cone_of(self, net: int) -> str:
        return self.netlist.gate(net).cone if net in self.netlist.gate_nets else ""

    def _inputs_of(self, cone: str) -> list[int]:
        nets = self.cones[cone]
        return sorted({read for net in nets for read in reads(self.netlist.gate(net))} - {*nets})

    def _value(self, nets: Sequence[int]) -> str:
        return join([self.text[net] for net in nets])

    def _port_list(self) -> list[str]:
        interface = self.netlist.interface
        ports = {self.clock: (interface.clock, "input  wire ")}
        if self.reset and interface.reset:
            ports[self.reset] = (interface.reset, "input  wire ")
        for bus in self.netlist.input_ports:
            ports[self.ports[bus.name]] = (bus.name, "input  " + port_type(bus, interface))
        for bus in self.netlist.all_output_ports:
            ports[self.out_ports[bus.name]] = (bus.name, "output " + port_type(bus, interface))
        rank = {name: index for index, name in enumerate(interface.order)}
        ordered = sorted(ports, key=lambda port: rank.get(ports[port][0], len(rank)))
        return [f"  {ports[port][1]}{port}" for port in ordered]

    def _declare(self, bus: Bus) -> str:
        # For iCE40, Yosys stores bits that start at 1 inverted. If their wire is kept, it shorts
        # the inverters' outputs together. The barrier or the cones keep such a register whole.
        starts_with_ones = any(self.netlist.flop(net).init for net in bus.nets)
        attribute = in_verilog(ON_REGISTER) if starts_with_ones else KEEP_REGISTER
        keep = self._keep(attribute, "\n  ")
        return f"  {keep}reg {_range(bus)}{self.registers[bus.name]};"

    def _declare_wire(self, net: int) -> str:
        keep = self._keep(KEEP_WIRE) if self._cone_of(net) else ""
        return f"  {keep}wire {self.text[net]};"

    def _assign(self, net: int, text: Mapping[int, str]) -> str:
        gate = self.netlist.gate(net)
        return wrap(
            f"assign {text[net]} = {expression(gate, [text.get(n, '') for n in gate.fanin])};"
        )

    def _instance(self, cone: str, nets: list[int]) -> str:
        inputs = self._inputs_of(cone)
        outputs = [net for net in nets if net in self.exits]
        scope = Scope()
        text = {net: scope.name(self.netlist.names[net]) for net in inputs}
        for net in nets:
            # Without the cone's name in its nets' names, equal cones have equal text.
            name = self.netlist.names[net]
            named = name.startswith(f"{cone}.") and (len(outputs) > 1 or net not in self.exits)
            text[net] = scope.name(name.removeprefix(f"{cone}.") if named else "out")
        ports = [f"  input  wire {text[n]}" for n in inputs] + [
            f"  output wire {text[n]}" for n in outputs
        ]
        inner = [text[net] for net in nets if net not in self.exits]
        idle = [text[net] for net in nets if net not in self.read and net not in self.exits]
        lines = ["(", ",\n".join(ports), ");"]
        if inner:
            lines.append(wrap(f"wire {', '.join(inner)};"))
        lines += [self._assign(net, text) for net in nets]
        body = "\n".join([*lines, *sink(scope, idle), "endmodule"])
        if body not in self.modules:
            self.modules[body] = self.module_scope.name(f"{self.top}_{cone}")
        links = ", ".join(f".{text[net]}({self.text[net]})" for net in inputs + outputs)
        name = self.scope.name(f"{cone}_cone")
        return wrap(f"{self._keep(KEEP_INSTANCE)}{self.modules[body]} {name} ({links});")

    def _process(self, bus: Bus) -> str:
        name, init = self.registers[bus.name], self._initial(bus)
        barrier, value = self._barrier(bus)
        reset = self.reset if self.netlist.flop(bus.nets[0]).resets else None
        return barrier + self._always(name, init, value, self.clock, reset)

    def _always(self, name: str, init: str, value: str, clock: str, reset: str | None) -> str:
        interface = self.netlist.interface
        load = f"{name} <= {value};"
        edges = f"{'negedge' if interface.falling_edge else 'posedge'} {clock}"
        steps = [load]
        if reset:
            if interface.reset_async:
                edges += f" or {'negedge' if interface.reset_low else 'posedge'} {reset}"
            in_reset = f"!{reset}" if interface.reset_low else reset
            steps = [f"if ({in_reset}) {name} <= {init};", f"else {load}"]
        head = f"\n  initial {name} = {init};\n  always @({edges})"
        return "\n".join([head, *("  " + wrap(step) for step in steps)])

    def _barrier(self, bus: Bus) -> tuple[str, str]:
        """What a register loads, and any lines that this takes.

        Yosys merges flip-flops that it sees loading one value, whatever their attributes. Unless
        each has a cone of its own, they load through a kept module of wires, which costs nothing.
        """
        loads = [self.netlist.flop(net).d for net in bus.nets]
        if not bus.redundant or len({self._cone_of(d) for d in loads} - {""}) == len(loads):
            return "", self._value(loads)
        ports = f"  input  wire {_range(bus)}a,\n  output wire {_range(bus)}y"
        body = f"(\n{ports}\n);\n  assign y = a;\nendmodule"
        if body not in self.modules:
            self.modules[body] = self.module_scope.name(f"{self.top}_barrier{len(loads)}")
        wire, name = (self.scope.name(f"{bus.name}_{end}") for end in ("next", "barrier"))
        links = f".a({self._value(loads)}), .y({wire})"
        instance = wrap(f"{self._keep(KEEP_INSTANCE)}{self.modules[body]} {name} ({links});")
        return f"\n  wire {_range(bus)}{wire};\n{instance}", wire

    def _unused(self) -> list[str]:
        idle = [text for net, text in self.text.items() if net not in self.read]
        if not self.netlist.flops:
            idle.append(self.clock)
        if self.reset and not any(flop.resets for flop in self.netlist.flops):
            idle.append(self.reset)
        return sink(self.scope, idle)


def sink(scope: Scope, idle: list[str]) -> list[str]:
    """Linters take a signal called `unused` as a statement that the rest are not needed."""
    return [wrap(f"wire {scope.name('unused')} = &{{1'b0, {', '.join(idle)}}};")] if idle else []
