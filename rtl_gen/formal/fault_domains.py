"""How far a gate's error can spread, from the wiring alone.

The gates that may err fall into domains, such as the copies under TMR, between which no wire runs.
An error is taken to make every net of its domain arbitrary. It can leave only through gates that
never err, such as a last voter, on the way to a flip-flop or an output.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ...hdl.netlist import Gate, Netlist
from .cnf import Cnf
from .graph import translated
from .logic import TRUE


class Tail(NamedTuple):
    """The gates, in order, between the domains and one flip-flop or output.

    `leaves` has the nets that they read, each with its domain, or None if no error reaches it.
    """

    end: int
    gates: list[int]
    leaves: dict[int, int | None]

    @property
    def domains(self) -> set[int]:
        return {domain for domain in self.leaves.values() if domain is not None}


def find_tails(netlist: Netlist, sites: Iterable[int], ends: Iterable[int]) -> dict[int, Tail]:
    """The tail of each of the nets `ends`, if the gates `sites` may err."""
    gates, first_gate = netlist.gates, netlist.gate_nets.start
    is_site = bytearray(len(netlist.names))
    for net in sites:
        is_site[net] = True
    exposed = bytearray(is_site)
    for net, gate in zip(netlist.gate_nets, gates, strict=True):
        if not exposed[net]:
            exposed[net] = any(exposed[read] for read in gate.fanin)

    # Going backwards, a gate joins the domain of each gate that reads it. Those that reach no end,
    # such as an alarm's, join none. `parents` is a union-find forest, with -1 for no domain.
    parents = [-1] * len(netlist.names)
    reaches_end = bytearray(len(netlist.names))
    ends = list(ends)
    for net in ends:
        reaches_end[net] = True

    def root_of(net: int) -> int:
        while parents[net] != net:
            parents[net] = parents[parents[net]]
            net = parents[net]
        return net

    for net in reversed(netlist.gate_nets):
        if not reaches_end[net]:
            continue
        if is_site[net] and parents[net] < 0:
            parents[net] = net
        root = root_of(net) if parents[net] >= 0 else None
        for read in gates[net - first_gate].fanin:
            if exposed[read]:
                reaches_end[read] = True
                if root is not None:
                    parents[read if parents[read] < 0 else root_of(read)] = root

    tails = {}
    for end in ends:
        inside, stack = set(), [end]
        leaves: dict[int, int | None] = {}
        while stack:
            net = stack.pop()
            if not exposed[net]:
                leaves[net] = None
            elif parents[net] >= 0:
                leaves[net] = root_of(net)
            elif net not in inside:
                inside.add(net)
                stack += gates[net - first_gate].fanin
        tails[end] = Tail(end, sorted(inside), leaves)
    return tails


class Voter(NamedTuple):
    """A tail, numbered afresh so that alike ones are equal. Its leaves come before its gates.

    Attributes:
        values: Each leaf's literal while no gate errs. Leaves that are equal share one.
        domains: Each leaf's domain, if it has one.
    """

    values: tuple[int, ...]
    domains: tuple[int | None, ...]
    gates: tuple[Gate, ...]

    @classmethod
    def of(cls, netlist: Netlist, tail: Tail, literals: Mapping[int, int]) -> "Voter":
        variables = {TRUE: TRUE}
        numbers: dict[int, int] = {}
        values, domains = [], []
        for net, domain in tail.leaves.items():
            variables.setdefault(abs(literals[net]), len(variables) + 1)
            values.append(translated(literals[net], variables))
            domains.append(None if domain is None else numbers.setdefault(domain, len(numbers)))
        places = {net: place for place, net in enumerate([*tail.leaves, *tail.gates])}
        gates = []
        for gate in map(netlist.gate, tail.gates):
            fanin = tuple(places[read] for read in gate.fanin)
            gates.append(Gate(gate.kind, fanin, cover=gate.cover))
        return cls(tuple(values), tuple(domains), tuple(gates))

    def masks(self, budget: int) -> bool:
        """Whether the last gate keeps its value, whatever so many domains do."""
        cnf = Cnf()
        variables = {abs(value): cnf.fresh() for value in self.values} | {TRUE: TRUE}
        struck = {domain: cnf.fresh() for domain in self.domains if domain is not None}
        cnf.require(-cnf.more_than(budget, list(struck.values())))
        right = [translated(value, variables) for value in self.values]
        faulty = []
        for value, domain in zip(right, self.domains, strict=True):
            if domain is None:
                faulty.append(value)
            else:
                faulty.append(cnf.parity([value, cnf.all([struck[domain], cnf.fresh()])]))
        return not cnf.solve([cnf.parity([self._output(cnf, right), self._output(cnf, faulty)])])

    def _output(self, cnf: Cnf, leaves: Sequence[int]) -> int:
        values = list(leaves)
        for gate in self.gates:
            values.append(cnf.gate(gate, [values[read] for read in gate.fanin]))
        return values[-1]
