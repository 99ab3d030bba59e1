"""A copy of a design with an input line for each fault. What users ship has none of this."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from ..hdl.builder import Builder
from ..hdl.cubes import Cube
from ..hdl.faults import Faults, Rate, StuckAt, net_to_hold, real_flops
from ..hdl.host.errors import BadInput
from ..hdl.netlist import Gate, Kind, Netlist


class Line(NamedTuple):
    """While a line is 1, it inverts a gate or what a flip-flop loads, or holds a net at `value`.

    An inversion with a `pattern` acts only on that pattern of the gate's inputs, or that value at
    the flip-flop's input.
    """

    action: Literal["invert", "hold"]
    net: int
    pattern: int | None = None
    value: int = 0


class FaultSource(NamedTuple):
    """With probability `rate` in each cycle: raise these lines for a cycle, set or clear them."""

    rate: float
    lines: tuple[int, ...]
    effect: Literal["pulse", "set", "clear"] = "pulse"


class FaultPlan(NamedTuple):
    """A fault model as lines, the random sources that drive them, and the nets held throughout."""

    lines: tuple[Line, ...]
    sources: tuple[FaultSource, ...]
    held: Mapping[int, int]


def plan(netlist: Netlist, faults: Faults) -> FaultPlan:
    if faults.diodes:
        raise BadInput("diode errors can be predicted, but not injected; use --gate-error")
    lines: list[Line] = []
    sources: list[FaultSource] = []

    def add(line: Line) -> tuple[int]:
        lines.append(line)
        return (len(lines) - 1,)

    rates: dict[int, Rate] = {
        net: rise if rise == fall else (rise, fall)
        for net, (rise, fall) in zip(netlist.flop_nets, faults.flop_rates(netlist), strict=True)
    }
    for net, rate in (rates | faults.gate_rates(netlist)).items():
        each = list(enumerate(rate)) if isinstance(rate, tuple) else [(None, rate)]
        sources += [FaultSource(r, add(Line("invert", net, pattern))) for pattern, r in each if r]
    if faults.bursts:
        line_of = {net: add(Line("invert", net))[0] for net in real_flops(netlist)}
        for rate, nets in faults.burst_sites(netlist):
            sources.append(FaultSource(rate, tuple(line_of[net] for net in nets)))
    for item in faults.intermittent:
        fault = item.fault
        if isinstance(fault, StuckAt):
            driven = add(Line("hold", net_to_hold(netlist, fault.net), value=fault.value))
        else:
            driven = add(Line("invert", netlist.find(fault.net), fault.entry))
        sources += [
            FaultSource(item.appear, driven, "set"),
            FaultSource(item.vanish, driven, "clear"),
        ]
    return FaultPlan(tuple(lines), tuple(s for s in sources if s.rate), faults.held_nets(netlist))


def sabotage(netlist: Netlist, lines: Sequence[Line], held: Mapping[int, int]) -> Netlist:
    """The design with one more input port, the last. Line i is its bit i."""
    builder, inputs = Builder.like(replace(netlist, name=f"{netlist.name}_victim", extra_ports=()))
    strikes = builder.input("strike", max(len(lines), 1))[::-1]
    flops = [
        net
        for bus in netlist.registers
        for net in builder.register(
            bus.name, [netlist.flop(q).init for q in bus.nets], scalar=bus.scalar
        )
    ]
    on_net: dict[int, list[tuple[Line, int]]] = {}
    for line, strike in zip(lines, strikes, strict=False):
        on_net.setdefault(line.net, []).append((line, strike))

    def inverted(net: int, value: int, operands: Sequence[int]) -> int:
        flips = [
            strike if line.pattern is None else _on_pattern(builder, strike, operands, line.pattern)
            for line, strike in on_net.get(net, ())
            if line.action == "invert"
        ]
        return builder.gate(Kind.XOR, [value, *flips]) if flips else value

    nets: list[int] = []
    for net in range(len(netlist.names)):
        if net in netlist.gate_nets:
            gate = netlist.gate(net)
            fanin = tuple(nets[read] for read in gate.fanin)
            value = inverted(net, builder.add(gate._replace(fanin=fanin, cone="")), fanin)
        else:
            value = [*inputs, *flops][net]
        if net in held:
            value = builder.gate(Kind.ONE if held[net] else Kind.ZERO)
        for line, strike in on_net.get(net, ()):
            if line.action == "hold" and line.value:
                value = builder.gate(Kind.OR, [value, strike])
            elif line.action == "hold":
                value = builder.gate(Kind.AND, [value, builder.gate(Kind.NOT, [strike])])
        nets.append(value)
    pairs = zip(netlist.flop_nets, netlist.next_nets, strict=True)
    builder.load(flops, [inverted(q, nets[d], [nets[d]]) for q, d in pairs])
    builder.output("seen", [nets[net] for net in netlist.outputs], compared=False)
    return builder.finish()


def _on_pattern(builder: Builder, strike: int, operands: Sequence[int], pattern: int) -> int:
    cube = Cube.point(1 << len(operands) | pattern, len(operands) + 1)
    return builder.add(Gate(Kind.SOP, (strike, *operands), cover=(cube,)))
