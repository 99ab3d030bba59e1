"""Proofs about what a component synthesises to, by SAT."""

from amaranth.hdl import Module
from amaranth.lib import wiring

from unflip.rtl_gen.formal.cnf import Cnf
from unflip.rtl_gen.formal.logic import FALSE, TRUE
from unflip.rtl_gen.lib.gates import to_gates


class Harness(wiring.Component):
    """Some parts under test, and logic that a function adds round them."""

    def __init__(self, members, describe):
        self._describe = describe
        super().__init__(members)

    def elaborate(self, platform):
        m = Module()
        self._describe(m, self)
        return m


def weight(value):
    """The number of bits that are 1."""
    return sum(value)


class Circuit:
    """A component's gates, after Yosys has merged all that it can."""

    def __init__(self, component, steady=()):
        """The inputs that are `steady` have any value, but the same in every cycle."""
        self._steady = steady
        self._elaborated = to_gates(component, "checked")
        self.netlist = self._elaborated.netlist
        self.ports = {
            bus.name: bus.nets[::-1]
            for bus in (*self.netlist.input_ports, *self.netlist.output_ports)
        }

    def evaluate(self, **inputs):
        """A combinational circuit's outputs, as integers."""
        sources = {
            net: value >> index & 1
            for name, value in inputs.items()
            for index, net in enumerate(self.ports[name])
        }
        values = self.netlist.evaluate([sources[net] for net in self.netlist.inputs], 1)
        return {
            bus.name: sum(values[net] << index for index, net in enumerate(bus.nets[::-1]))
            for bus in self.netlist.output_ports
        }

    def nets(self, name, width):
        return [self._elaborated.nets[f"{name}[{index}]"] for index in range(width)]

    def register_flops(self):
        """The flip-flops of every `Register`."""
        named = {net for name, net in self._elaborated.nets.items() if ".word[" in name}
        return named & set(self.netlist.flop_nets)

    def _run(self, cnf, word, cycles, upsettable, budget):
        """Whether the output `ok` holds in each of so many cycles."""
        netlist, oks = self.netlist, []
        steady = {net: cnf.fresh() for name in self._steady for net in self.ports[name]}
        for _ in range(cycles):
            values = cnf.evaluate(netlist, steady | dict(zip(netlist.flop_nets, word, strict=True)))
            oks.append(values[self.ports["ok"][0]])
            upsets = {q: cnf.fresh() for q in upsettable}
            cnf.require(-cnf.more_than(budget, list(upsets.values())))
            word = [
                cnf.parity([values[d], upsets.get(q, FALSE)])
                for q, d in zip(netlist.flop_nets, netlist.next_nets, strict=True)
            ]
        return oks

    def verdict(self, depth=1, upsettable=(), budget=1):
        """Whether `ok` is 1 for ever, with up to `budget` of these flip-flops upset in each cycle.

        It is "fails" if a run from power-up shows otherwise, and "holds" by induction over `depth`.
        """
        cnf = Cnf()
        start = [TRUE if flop.init else FALSE for flop in self.netlist.flops]
        for ok in self._run(cnf, start, depth + 1, upsettable, budget):
            if cnf.solve([-ok]):
                return "fails"
        cnf = Cnf()
        anywhere = [cnf.fresh() for _ in self.netlist.flops]
        *before, last = self._run(cnf, anywhere, depth + 1, upsettable, budget)
        return "undecided" if cnf.solve([*before, -last]) else "holds"
