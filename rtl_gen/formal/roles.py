"""The cells of a built netlist that no scheme could protect, found by what they compute.

A name gives no cell a role. Instances only suggest which cells to try together as a voter.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

from ...hdl.netlist import Netlist, Role
from ...hdl.passes import with_gates
from ...hdl.words import variable_column


def with_roles(hardware: Netlist, copies: int, stored_inverted: Collection[int]) -> Netlist:
    """Mark the reset tree, the last voters of so many `copies`, and the inverters that undo the
    polarity of these unprotected flip-flops."""
    cells = _Cells(hardware, copies)
    roles = {net: Role.RESET_TREE for net in cells.steady if cells.is_cell(net)}
    for q in stored_inverted:
        for net in cells.readers.get(q, ()):
            if cells.is_cell(net) and cells.reads(net) == {q}:
                roles[net] = Role.POLARITY
    roles |= dict.fromkeys(cells.voters(), Role.LAST_VOTER)
    gates = {net: hardware.gate(net)._replace(role=role) for net, role in roles.items()}
    return with_gates(hardware, gates)


@dataclass
class _Cells:
    """A netlist as cells. Ideal gates only model a cell's insides, so they are seen through."""

    netlist: Netlist
    copies: int

    def is_cell(self, net: int) -> bool:
        return net in self.netlist.gate_nets and self.netlist.gate(net).is_site

    @cached_property
    def steady(self) -> dict[int, int]:
        """The nets that depend on nothing but the reset, and their values while it is idle."""
        netlist = self.netlist
        values = {}
        if netlist.reset_port:
            values[netlist.reset_port.nets[0]] = int(netlist.interface.reset_low)
        for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
            if all(read in values for read in gate.fanin):
                values[net] = gate.apply([values[read] for read in gate.fanin], 1)
        return values

    @cached_property
    def _drivers(self) -> list[set[int]]:
        """For each net, the cells, flip-flops and inputs that drive it through ideal gates."""
        drivers: list[set[int]] = []
        for net in range(len(self.netlist.names)):
            if net in self.steady:
                drivers.append(set())
            elif net in self.netlist.gate_nets and not self.is_cell(net):
                drivers.append(set().union(*(drivers[n] for n in self.netlist.gate(net).fanin)))
            else:
                drivers.append({net})
        return drivers

    def reads(self, cell: int) -> set[int]:
        return set().union(*(self._drivers[net] for net in self.netlist.gate(cell).fanin))

    @cached_property
    def readers(self) -> dict[int, set[int]]:
        """The cells and the redundant flip-flops that read each net."""
        readers: dict[int, set[int]] = {}
        for cell in filter(self.is_cell, self.netlist.gate_nets):
            for net in self.reads(cell):
                readers.setdefault(net, set()).add(cell)
        for bus in self.netlist.registers:
            for q in bus.nets if bus.redundant else ():
                for net in self._drivers[self.netlist.flop(q).d]:
                    readers.setdefault(net, set()).add(q)
        return readers

    def voters(self) -> set[int]:
        """The cells of the voters that drive an output or an unprotected flip-flop."""
        netlist = self.netlist
        excluded = [q for bus in netlist.registers if not bus.redundant for q in bus.nets]
        ends = [*netlist.outputs, *(netlist.flop(q).d for q in excluded)]
        voters = [self._voter_of(end) for end in ends]
        # A voter that other logic reads too is not a last one: its faults go further.
        while True:
            cells = set().union(*voters)
            last = [
                voter for voter in voters if all(self.readers.get(n, set()) <= cells for n in voter)
            ]
            if len(last) == len(voters):
                return cells
            voters = last

    def _voter_of(self, end: int) -> set[int]:
        """The cells that vote on the way to this net, with the buffers after them."""
        drivers = self._drivers[end]
        if len(drivers) > 1:
            # A flip-flop's own reset may be an input beside the vote.
            drivers = {net for net in drivers if net not in self.netlist.inputs}
        if len(drivers) != 1:
            return set()
        (head,) = drivers
        buffers = set()
        while self.is_cell(head) and len(self.reads(head)) == 1:
            buffers.add(head)
            (head,) = self.reads(head)
        if not self.is_cell(head):
            # All copies are this one input or flip-flop, so there is nothing to vote on.
            return buffers
        for cells, inputs in self._candidates(head):
            if len(inputs) in (1, self.copies) and self._is_majority(head, sorted(inputs)):
                return cells | buffers
        return set()

    def _candidates(self, head: int) -> Iterator[tuple[set[int], set[int]]]:
        """Sets of cells, with their inputs: one cell, its instance, and the tree that feeds it."""
        yield {head}, self.reads(head)
        if instance := self.netlist.gate(head).cone:
            yield self._grown(head, lambda net: self.netlist.gate(net).cone == instance)
        yield self._grown(head, lambda net: len(self.readers[net]) == 1)

    def _grown(self, head: int, belongs: Callable[[int], bool]) -> tuple[set[int], set[int]]:
        cells, stack = {head}, [head]
        inputs: set[int] = set()
        while stack and len(inputs) <= self.copies:
            for net in self.reads(stack.pop()) - cells:
                if self.is_cell(net) and belongs(net):
                    cells.add(net)
                    stack.append(net)
                else:
                    inputs.add(net)
        return cells, inputs

    def _is_majority(self, head: int, inputs: list[int]) -> bool:
        """Whether a net is the majority of these, any of which may be inverted."""
        rows = range(1 << len(inputs))
        ones = (1 << len(rows)) - 1
        # Each net's truth table is an integer, with a bit for each row.
        tables = {net: variable_column(place, ones) for place, net in enumerate(inputs)}
        between, stack = set(), [head]
        while stack:
            net = stack.pop()
            if net in self.steady:
                tables[net] = ones * self.steady[net]
            elif net not in tables and net not in between:
                between.add(net)
                stack += self.netlist.gate(net).fanin
        for net in sorted(between):
            gate = self.netlist.gate(net)
            tables[net] = gate.apply([tables[read] for read in gate.fanin], ones)

        inverted = 0
        for place, net in enumerate(inputs):
            if (tables[head] & tables[net]).bit_count() < (tables[head] & ~tables[net]).bit_count():
                inverted |= 1 << place
        won = [row for row in rows if 2 * (row ^ inverted).bit_count() > len(inputs)]
        return tables[head] == sum(1 << row for row in won)
