"""A table's netlist as Verilog to review: named codes, vector ports, and what each module is.

It has the same gates, ports and registers as `write_verilog` gives.
"""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...hdl.netlist import Bus, Netlist, Role, wire_bit_names
from .identifiers import Scope
from .verilog import (
    KEEP_INSTANCE,
    KEEP_WIRE,
    Verilog,
    Writer,
    by_register,
    comment,
    join,
    reads,
    sink,
    wrap,
)

_COMMENT_WIDTH = 95
_BARRIER = "Wires that synthesis cannot see through, so it keeps apart the flip-flops behind them."


def write_table_verilog(
    netlist: Netlist, codes: Mapping[str, str], title: str, *, protect: bool = True
) -> Verilog:
    """`codes` has each state's bits, over all the registers. The first is the reset state's."""
    return _TableWriter(netlist, codes, protect).write(_folded(title))


class _Port(NamedTuple):
    """A port of a cone's module, and the nets on it from the top bit down."""

    name: str
    nets: Sequence[int]


class _Cone(NamedTuple):
    """A cone's ports, and its module's text after the name."""

    ports: Sequence[_Port]
    text: str


def _folded(text: str) -> list[str]:
    return textwrap.wrap(text, _COMMENT_WIDTH, break_on_hyphens=False)


def _common_start(names: Sequence[str]) -> str:
    start = names[0]
    while not all(name.startswith(start) for name in names):
        start = start[:-1]
    return start


def _range(width: int) -> str:
    return f"[{width - 1}:0] " if width > 1 else ""


class _TableWriter(Writer):
    """Gathers the nets between cones into vectors, by what they are for.

    Attributes:
        loads: The register that loads each net.
        copies: The output that each net is, or is a copy of.
        vectors: The top module's name for each run of nets that is a whole vector there.
        purposes: What each submodule is for, by its text.
    """

    def __init__(self, netlist: Netlist, codes: Mapping[str, str], protect: bool) -> None:
        super().__init__(netlist, protect)
        self.codes = {self.scope.name(name.upper()): code for name, code in codes.items()}
        self.loads = {netlist.flop(q).d: bus for bus in netlist.registers for q in bus.nets}
        self.copies = self._output_copies()
        self.vectors = {bus.nets: self.ports[bus.name] for bus in netlist.input_ports}
        self.vectors |= {bus.nets: self.registers[bus.name] for bus in netlist.registers}
        self.described = {name: self._describe(name) for name in self.cones if name}
        self.purposes: dict[str, str] = {}

        # Equal cones share a module, which is named for what their names have in common.
        users: dict[str, list[str]] = {}
        for name, cone in self.described.items():
            users.setdefault(cone.text, []).append(name)
        for text, names in users.items():
            stem = _common_start(names).rstrip("_[") or names[0]
            self.modules[text] = self.module_scope.name(f"{self.top}_{stem}")
            self.purposes[text] = netlist.purposes.get(names[0], "Logic that is kept apart.")

    def _output_copies(self) -> dict[int, str]:
        netlist, copies = self.netlist, {}
        for bus in netlist.all_output_ports:
            for name, net in zip(bus.bit_names(), bus.nets, strict=True):
                copies[net] = name
                if net not in netlist.gate_nets:
                    continue
                gate = netlist.gate(net)
                if gate.role is Role.LAST_VOTER:
                    copies |= dict.fromkeys(self._inputs_of(gate.cone), name)
                elif not gate.cone and len(gate.fanin) == 1 and self._cone_of(gate.fanin[0]):
                    copies.setdefault(gate.fanin[0], name)
        return copies

    def _input_ports(self, cone: str, votes: bool) -> list[_Port]:
        """Each port and register that the cone reads, whole, and one vector of all else."""
        netlist, read = self.netlist, self._inputs_of(cone)
        if votes:
            return [_Port("copies", read)]
        buses = (*netlist.input_ports, *netlist.registers)
        ports = [_Port(bus.name, bus.nets) for bus in buses if not set(bus.nets).isdisjoint(read)]
        if from_gates := [net for net in read if net in netlist.gate_nets]:
            return [*ports, _Port("value", from_gates)]
        if len(ports) == 1 and ports[0].nets[0] in netlist.flop_nets:
            return [ports[0]._replace(name="word")]
        return ports

    def _output_ports(self, cone: str, votes: bool) -> list[_Port]:
        exits = {net for net in self.cones[cone] if net in self.exits}
        if votes:
            return [_Port("majority", sorted(exits))]
        loaded = [net for net in self.loads if net in exits]
        shown = [net for net in self.copies if net in exits and net not in self.loads]
        rest = sorted(exits - {*loaded, *shown})
        ports = [_Port("next", loaded), _Port("outputs", shown), _Port("result", rest)]
        return [port for port in ports if port.nets]

    def _describe(self, cone: str) -> _Cone:
        """Without the cone's own name in its text, equal cones have equal text."""
        nets, scope = self.cones[cone], Scope()
        votes = self.netlist.gate(nets[0]).role is Role.LAST_VOTER
        outputs = [p._replace(name=scope.name(p.name)) for p in self._output_ports(cone, votes)]
        inputs = [p._replace(name=scope.name(p.name)) for p in self._input_ports(cone, votes)]

        text: dict[int, str] = {}
        for name, bits in inputs:
            text |= zip(bits, wire_bit_names(name, len(bits)), strict=True)
        used = {read for net in nets for read in reads(self.netlist.gate(net))}
        idle = [bit for net, bit in text.items() if net not in used]
        if votes:
            text |= zip(
                outputs[0].nets, wire_bit_names("majority", len(outputs[0].nets)), strict=True
            )
        inner = [net for net in nets if net not in text]
        for net in inner:
            text[net] = scope.name(self._inner_name(cone, net))
        idle += [text[net] for net in inner if net not in self.read and net not in self.exits]

        declared = [f"  input  wire {_range(len(bits))}{name}" for name, bits in inputs]
        declared += [f"  output wire {_range(len(bits))}{name}" for name, bits in outputs]
        lines = ["(", ",\n".join(declared), ");"]
        if inner:
            lines.append(wrap(f"wire {', '.join(text[net] for net in inner)};"))
        lines += [self._assign(net, text) for net in nets]
        for name, bits in [] if votes else outputs:
            lines.append(wrap(f"assign {name} = {join([text[net] for net in bits])};"))
        return _Cone([*inputs, *outputs], "\n".join([*lines, *sink(scope, idle), "endmodule"]))

    def _inner_name(self, cone: str, net: int) -> str:
        if net in self.loads:
            return f"next_{self.loads[net].name}"
        return self.copies.get(net) or self.netlist.names[net].removeprefix(f"{cone}.")

    def _declarations(self) -> list[str]:
        wires = []
        for bus in self.netlist.registers:
            loads = [self.netlist.flop(q).d for q in bus.nets]
            distinct = len({net for net in loads if net not in self.text}) == len(loads)
            if distinct and all(map(self._cone_of, loads)):
                wires.append(self._vector(f"{bus.name}_next", loads))
        for cone, described in self.described.items():
            own = set(self.cones[cone])
            for port, nets in described.ports:
                if unnamed := [net for net in nets if net in own and net not in self.text]:
                    wires.append(self._vector(f"{cone}_{port}", unnamed))
        return [*self._parameters(), *super()._declarations(), *wires]

    def _vector(self, wanted: str, nets: Sequence[int]) -> str:
        name = self.vectors[tuple(nets)] = self.scope.name(wanted.replace("]", ""))
        self.text |= zip(nets, wire_bit_names(name, len(nets)), strict=True)
        return f"  {self._keep(KEEP_WIRE)}wire {_range(len(nets))}{name};"

    def _parameters(self) -> list[str]:
        registers, width = self.netlist.registers, len(self.netlist.flops)
        if not registers:
            return []
        held_in = join([self.registers[bus.name] for bus in registers])
        lines = [f"// {line}" for line in _folded(f"The states' codes, which {held_in} holds.")]
        lines.append("/* verilator lint_off UNUSED */")
        longest = max(map(len, self.codes))
        for name, code in self.codes.items():
            value = f"{width}'b{by_register(self.netlist, code)}"
            lines.append(f"localparam [{width - 1}:0] {name:{longest}} = {value};")
        lines.append("/* verilator lint_on UNUSED */")
        return [*(f"  {line}" for line in lines), ""]

    def _initial(self, bus: Bus) -> str:
        reset_state, netlist = next(iter(self.codes)), self.netlist
        if len(netlist.registers) == 1:
            return reset_state
        top = netlist.flop_nets.stop - 1
        return f"{reset_state}[{top - bus.nets[0]}:{top - bus.nets[-1]}]"

    def _value(self, nets: Sequence[int]) -> str:
        return self.vectors.get(tuple(nets)) or super()._value(nets)

    def _instance(self, cone: str, nets: list[int]) -> str:
        ports, text = self.described[cone]
        links = ", ".join(f".{name}({self._value(bits)})" for name, bits in ports)
        name = self.scope.name(f"{cone}_cone")
        instance = wrap(f"{self.modules[text]} {name} ({links});")
        return f"  {KEEP_INSTANCE}\n{instance}" if self.protect else instance

    def _module(self, name: str, text: str) -> str:
        # The only modules that are no cone's are the barriers.
        purpose = _folded(self.purposes.get(text, _BARRIER))
        notes = [line for part in purpose for line in comment(part)]
        return "\n".join([*notes, super()._module(name, text)])
