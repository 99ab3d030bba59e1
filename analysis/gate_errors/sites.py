"""Every fault that strikes afresh in each cycle, restated as an error of some gate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...hdl.faults import Diodes, Faults, Rate
from ...hdl.netlist import Gate, Kind, Netlist

# The gates that are built of a diode for each input.
_DIODE_GATES = (Kind.AND, Kind.OR, Kind.NAND, Kind.NOR)


class FallibleGate(NamedTuple):
    """A gate, its rate of error, and the design's net that those errors are charged to."""

    gate: Gate
    rate: Rate = 0.0
    site: str = ""

    def error(self, pattern: int) -> float:
        return self.rate[pattern] if isinstance(self.rate, tuple) else self.rate


@dataclass(frozen=True)
class ErrorSites:
    """Logic from `sources` nets, the inputs and then the flip-flops, to `roots`.

    The roots are the word that is loaded, after any upsets, and then the outputs.
    """

    inputs: int
    flops: int
    gates: tuple[FallibleGate, ...]
    roots: tuple[int, ...]

    @property
    def sources(self) -> int:
        return self.inputs + self.flops

    @property
    def outputs(self) -> int:
        return len(self.roots) - self.flops

    @classmethod
    def of(cls, netlist: Netlist, faults: Faults) -> "ErrorSites":
        gates: list[FallibleGate] = []
        sources = netlist.gate_nets.start
        rates, held = faults.gate_rates(netlist), faults.held_nets(netlist)

        def add(gate: Gate, rate: Rate = 0.0, site: str = "") -> int:
            gates.append(FallibleGate(gate, rate, site))
            return sources + len(gates) - 1

        nets: list[int] = []
        for net, name in enumerate(netlist.names):
            if net in held:
                nets.append(add(Gate(Kind.ONE if held[net] else Kind.ZERO, ())))
            elif net < sources:
                nets.append(net)
            else:
                gate = netlist.gate(net)
                fanin = [nets[read] for read in gate.fanin]
                if faults.diodes and gate.kind in _DIODE_GATES and gate.is_site:
                    pin = _diode(faults.diodes, gate.kind, net in netlist.outputs)
                    fanin = [add(Gate(Kind.BUF, (read,)), pin, name) for read in fanin]
                nets.append(add(gate._replace(fanin=tuple(fanin)), rates.get(net, 0.0), name))

        names = [netlist.names[net] for net in netlist.flop_nets]
        loads = [nets[d] for d in netlist.next_nets]
        for index, (rise, fall) in enumerate(faults.flop_rates(netlist)):
            if rise or fall:
                rate = rise if rise == fall else (rise, fall)
                loads[index] = add(Gate(Kind.BUF, (loads[index],)), rate, names[index])
        for probability, struck in faults.burst_sites(netlist):
            strike = add(
                Gate(Kind.ZERO, ()), probability, "+".join(netlist.names[q] for q in struck)
            )
            for q in struck:
                index = q - netlist.flop_nets.start
                loads[index] = add(Gate(Kind.XOR, (loads[index], strike)))
        roots = (*loads, *(nets[net] for net in netlist.outputs))
        return cls(len(netlist.inputs), len(netlist.flops), tuple(gates), roots)

    def hazard_floor(self, strict: bool) -> float:
        """A probability of failure per cycle that holds in any state, whatever else goes wrong.

        An error in the last gate before an output, or in a flip-flop that an output shows as it
        is, inverts that output. So the output is wrong either with the error or without it. Under
        the `strict` state rule, with no correction, that is so for each flip-flop too.
        """
        least: dict[int, float] = {}
        watched = self.roots if strict else self.roots[self.flops :]
        for root in watched:
            net, passed_flop = root, False
            while True:
                if self.inputs <= net < self.sources and not passed_flop:
                    net, passed_flop = self.roots[net - self.inputs], True
                if net < self.sources:
                    break
                gate, rate, _ = self.gates[net - self.sources]
                each = rate if isinstance(rate, tuple) else (rate,)
                if (floor := min(min(r, 1 - r) for r in each)) > 0:
                    least[net] = floor
                    break
                if gate.kind not in (Kind.BUF, Kind.NOT):
                    break
                net = gate.fanin[0]
        return _any_of(least)


def _any_of(probabilities: Mapping[int, float]) -> float:
    return -math.expm1(sum(math.log1p(-probability) for probability in probabilities.values()))


def _diode(diodes: Diodes, kind: Kind, last: bool) -> tuple[float, float]:
    """The probabilities that a gate's input is misread as 1, and as 0."""
    count = diodes.last if last else 1
    some_short, some_open = (
        sum(rate * (1 - rate) ** index for index in range(count))
        for rate in (diodes.short, diodes.open)
    )
    if kind.symbol == "|":
        return diodes.short**count, some_open
    return some_short, diodes.open**count
