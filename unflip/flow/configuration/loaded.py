"""The circuit in a design's bitstream, tied to the design's ports, names and registers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...hdl.table import FlowTable
from ...hdl.word_design import Json
from ...rtl_gen.bitstream.chipdb import Chip, Site, load_chip
from ...rtl_gen.bitstream.circuit import ONE, Circuit, Kind, Place, read_circuit
from ...rtl_gen.bitstream.configuration import read_configuration
from ...rtl_gen.bitstream.equivalence import prove_equal
from ...rtl_gen.bitstream.invariant import Bench, Hints, Register
from ...rtl_gen.copy_pins import copy_names
from ...rtl_gen.emit.identifiers import unescaped
from ...rtl_gen.formal.register_match import NetFinder, names_in
from ...rtl_gen.targets import fpga
from ...rtl_gen.targets.pins import bit_labels
from ...rtl_gen.targets.routed import Flattened, flattened
from ..hardening.harden import HardenedDesign
from ..implementation.routing import Routed

_MODELLED = ("ICESTORM_LC", "ICESTORM_RAM", "SB_IO", "SB_GB")
# What nextpnr adds to the name of a net for a pad, a global buffer or a PLL.
_ADDED = re.compile(r"\$SB_IO_(IN|OUT).*|_\$glb_.*|\$pll.*")
_WIRE = re.compile(r"X(\d+)/Y(\d+)/(.+)")


@dataclass(frozen=True)
class Loaded:
    """The circuit is proved to be the synthesised netlist, but for the parts that are `unread`.

    Attributes:
        text: The bitstream, unpacked.
        names: The net that a node drives, or the port that it is.
        modules: The instance that a node was synthesised in.
    """

    bitstream: bytes
    text: str
    circuit: Circuit
    bench: Bench
    hints: Hints
    names: Mapping[int, str]
    modules: Mapping[int, str]
    unread: tuple[str, ...]

    def name(self, number: int) -> str:
        """A cell that only passes a net on, or feeds its own flip-flop, goes by that net's name."""
        circuit = self.circuit
        node = circuit.nodes[number]
        if number in self.names:
            return self.names[number]
        cell = circuit.cells.get(node.place)
        if cell and cell.flop in self.names:
            return self.names[cell.flop]
        sources = {read for read in node.reads if read > ONE}
        if node.kind == Kind.LUT and len(sources) == 1:
            return self.name(sources.pop())
        if node.kind == Kind.FIXED:
            return ""
        return "X{}/Y{}/{}".format(*node.place)


class _ReadBack(NamedTuple):
    """`names` has the node of each routed net, and `nodes` that of each net of the netlist."""

    circuit: Circuit
    netlist: Flattened
    pads: Mapping[str, Place]
    names: Mapping[str, int]
    nodes: Mapping[str, int]
    unread: Sequence[str]


def _read_back(routed: Routed, text: str) -> _ReadBack:
    chip, top = load_chip(routed.board.device[0]), routed.routing.top()
    circuit = read_circuit(read_configuration(chip, text), _blocks(chip, top))
    netlist, pads = flattened(routed.synthesis), _pads(chip, routed)
    names = _routed_names(circuit, top)
    nodes = {netlist.nets[name]: node for name, node in names.items() if name in netlist.nets}
    return _ReadBack(
        circuit, netlist, pads, names, nodes, prove_equal(circuit, netlist, nodes, pads)
    )


def check_bitstream(routed: Routed) -> Sequence[str]:
    """Raises `CheckFailed` unless an iCE40's bitstream holds the netlist that was synthesised.

    Returns the parts that could not be compared in full.
    """
    return _read_back(routed, fpga.unpack(fpga.pack(routed.routing, routed.board.family))).unread


def load(hardened: HardenedDesign, routed: Routed, text: str | None = None) -> Loaded:
    """`text` stands in for the bitstream that was built, if it is given."""
    bitstream = fpga.pack(routed.routing, routed.board.family)
    text = text or fpga.unpack(bitstream)
    circuit, netlist, pads, names, nodes, unread = _read_back(routed, text)

    labels = {node: name for name, node in names.items()}
    modules = {}
    for cell in netlist.cells:
        for number in (nodes[net] for net in cell.drives if net in nodes):
            modules[number] = cell.module
            if circuit.nodes[number].kind == Kind.BOX_OUTPUT:
                labels[circuit.nodes[number].reads[0]] = cell.name
    for port in netlist.ports:
        labels |= dict.fromkeys(circuit.pads[pads[port]][1:], port)
    labels.pop(-1, None)
    bench = _bench(hardened, routed, circuit, {port: pads[port] for port in netlist.ports})
    hints = _hints(hardened, circuit, netlist, nodes)
    return Loaded(bitstream, text, circuit, bench, hints, labels, modules, tuple(unread))


def _blocks(chip: Chip, top: Json) -> list[Site]:
    cells = (cell for cell in top["cells"].values() if cell["type"] not in _MODELLED)
    used = {cell["attributes"]["NEXTPNR_BEL"] for cell in cells}
    return [site for site in chip.sites if f"X{site.x}/Y{site.y}/{site.name}" in used]


def _pads(chip: Chip, routed: Routed) -> dict[str, Place]:
    """From the pin file, in which a port of one bit may be named with its index."""
    pins = routed.board.family.read_pins(routed.pins).pins
    pads = {port: chip.pads[pin] for port, pin in pins.items() if pin in chip.pads}
    return {port.rpartition("[")[0]: pad for port, pad in pads.items()} | pads


def _routed_names(circuit: Circuit, top: Json) -> dict[str, int]:
    """The node at the root of each routed net. nextpnr lists a net as wire, pip and strength."""
    chip, names = circuit.configuration.chip, dict[str, int]()
    for name, net in sorted(top["netnames"].items()):
        parts = net["attributes"].get("ROUTING", "").split(";")
        for wire, pip in zip(parts[::3], parts[1::3], strict=False):
            if not pip and (found := _WIRE.fullmatch(wire)):
                node = circuit.node_on(chip.wire(int(found[1]), int(found[2]), found[3]))
                if circuit.nodes[node].kind != Kind.FIXED:
                    names.setdefault(_ADDED.sub("", name), node)
    return names


def _bench(
    hardened: HardenedDesign, routed: Routed, circuit: Circuit, places: Mapping[str, Place]
) -> Bench:
    netlist, verilog = hardened.netlist, hardened.verilog
    ports = routed.synthesis.top()["ports"]
    joined = dict(hardened.copies)
    if hardened.options.unvoted and not joined:
        for bus in netlist.output_ports:
            for copy in copy_names(bus.name, 2 * hardened.options.t + 1):
                port = unescaped(verilog.outputs[copy])
                for label in bit_labels(port, ports[port]):
                    joined[label] = bus.name + label.removeprefix(port)
    alarms = [unescaped(verilog.outputs[bus.name]) for bus in netlist.extra_ports if bus.alarm]
    uncompared = {label for port in alarms for label in bit_labels(port, ports[port])}

    inputs: dict[str, tuple[int, ...]] = {}
    outputs: dict[str, tuple[int, ...]] = {}
    for port, place in places.items():
        pad, own = circuit.pads[place], joined.get(port, port)
        if pad.input >= 0:
            inputs[own] = (*inputs.get(own, ()), pad.input)
        for name, node in ((own, pad.output), (f"{own} enable", pad.enable)):
            if node >= 0 and port not in uncompared:
                outputs[name] = (*outputs.get(name, ()), node)
    domains = netlist.surroundings.domains.values()
    resets = {domain.clear: int(not domain.clear_low) for domain in domains if domain.clear}
    if verilog.reset:
        resets[unescaped(verilog.reset)] = int(not netlist.interface.reset_low)
    return Bench(inputs, outputs, {name: resets[name] for name in inputs if name in resets})


def _hints(
    hardened: HardenedDesign, circuit: Circuit, built: Flattened, nodes: Mapping[str, int]
) -> Hints:
    netlist, claim = hardened.claimed
    finder = NetFinder({name: nodes[net] for name, net in built.nets.items() if net in nodes}, {})
    flops: dict[int, int] = {}
    for q, (name, _) in names_in(hardened.verilog, netlist).items():
        number = finder.find(name)
        # A flip-flop that starts at 1 is stored inverted, behind a gate.
        while number is not None and circuit.nodes[number].kind == Kind.LUT:
            sources = {read for read in circuit.nodes[number].reads if read > ONE}
            number = sources.pop() if len(sources) == 1 else None
        if number is not None and circuit.nodes[number].kind == Kind.FLOP:
            flops.setdefault(number, q)

    states = len(claim.source.states) if isinstance(claim.source, FlowTable) else 0
    sums = {}
    for number, q in flops.items():
        holds = claim.holds[q - netlist.flop_nets.start]
        if holds.when is None:
            ones = sum(1 << source for source in holds.sources)
            sums[number] = ones ^ ((1 << states) - 1) if states and ones & 1 else ones
    node_of = {q: number for number, q in flops.items()}
    registers = [
        Register(tuple(node_of[q] for q in bus.nets if q in node_of), bus.radius)
        for bus in netlist.registers
    ]
    return Hints(sums, states, [register for register in registers if register.flops])
