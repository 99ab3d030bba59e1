"""The proof that the outputs stay right, whatever some pins read.

A node is *dirty* if it may have any value at any time. Dirt spreads from the victims to all their
readers, through flip-flops and RAMs too, and stops in two ways:

- at a LUT that is proved to give the same value whatever its dirty inputs are, such as a voter;
- at a *voted* register, for which it is proved that with up to `radius` wrong flip-flops in each
  such register, every flip-flop, box and output still gets what it should.

If it stops before any output, and within each register's radius, then by induction over time
nothing else is ever wrong. That holds from any moment of any run, on any clocks.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ..formal.logic import FALSE
from .circuit import ENABLE, ONE, Circuit, Kind, Pin
from .flips import ITSELF
from .golden import demands
from .invariant import Bench, Hints, Register, golden_values
from .lut_logic import LutLogic

_CONFLICTS = 20_000
# A voter of five or more copies is a tree of LUTs, which is this deep at most.
_VOTER_DEPTHS = (2, 3, 4)
# A share of a LUT that no other dirt may be added to. Real shares are sets of its four inputs.
_ALL_OF_IT = 16


class Footprint(NamedTuple):
    """The redundancy that some dirt uses up.

    Attributes:
        shares: Each LUT, register or voted output at which it stopped, with a bit for each input or
            member that is dirty. Registers and outputs are numbered after the nodes.
        lasting: It reaches storage that a scrub of the configuration would not put right.
    """

    shares: frozenset[tuple[int, int]]
    lasting: bool


class Containment:
    """What stops dirt in one circuit.

    Attributes:
        golden: Each node's literal with no fault.
        registers: Those that are proved to be voted.
        exposed: Nodes whose dirt is known not to stop.
    """

    def __init__(self, circuit: Circuit, bench: Bench, hints: Hints) -> None:
        self.circuit, self.logic = circuit, LutLogic(_CONFLICTS)
        self.golden = golden_values(circuit, self.logic, bench, hints)
        self.votes = list(bench.outputs.values())
        self.registers = [register for register in hints.registers if register.radius]
        self._carries = self._carriers()
        self._wrong = self._errors()
        self._values = self._with_wrong_flops()
        while unvoted := self._unvoted_flops():
            for register in [r for r in self.registers if not unvoted.isdisjoint(r.flops)]:
                if register.flops[0] not in self._carries:
                    self.registers.remove(register)
                # It may still be voted if all of a flip-flop's readers see one value.
                self._carries = {n: q for n, q in self._carries.items() if q not in register.flops}
            self._wrong = self._errors()
            self._values = self._with_wrong_flops()

        groups = [*self.registers, *(Register(own, len(own) // 2) for own in self.votes)]
        self._radius: dict[int, int] = {}
        self._member: dict[int, tuple[int, int]] = {}
        for number, (members, radius) in enumerate(groups, len(circuit.nodes)):
            self._radius[number] = radius
            self._member |= {node: (number, 1 << place) for place, node in enumerate(members)}
        self._has_wide_voters = any(register.radius > 1 for register in hints.registers)
        self._masked: dict[tuple[int, int], bool] = {}
        self.exposed: set[int] = set(circuit.of_kind(Kind.BLOCK))
        for node in self._from_the_outputs():
            if self.spread([(node, ITSELF)]) is None:
                self.exposed.add(node)

    def _carriers(self) -> dict[int, int]:
        """The registers' flip-flops and the buffers after them, each with its flip-flop. While that
        is wrong, each other LUT that reads one of these may see a value of its own."""
        carries = {flop: flop for register in self.registers for flop in register.flops}
        for number in self.circuit.of_kind(Kind.LUT):
            reads = [read for read in self.circuit.nodes[number].reads if read > ONE]
            if len(reads) == 1 and reads[0] in carries:
                carries[number] = carries[reads[0]]
        return carries

    def _errors(self) -> dict[int, int]:
        """Whether each flip-flop is wrong, when each register has up to its radius of those."""
        logic, wrong = self.logic, dict[int, int]()
        for register in self.registers:
            # Each error strikes the flip-flop that a free number picks, or none.
            width = len(register.flops).bit_length()
            for error in range(register.radius):
                number = [logic.free((register.flops[0], error, bit)) for bit in range(width)]
                for place, flop in enumerate(register.flops):
                    other = logic.any(-x if place >> n & 1 else x for n, x in enumerate(number))
                    wrong[flop] = logic.any([wrong.get(flop, FALSE), -other])
        return wrong

    def _with_wrong_flops(self) -> list[int]:
        """Each node's literal under those errors."""
        logic, golden, values = self.logic, self.golden, list(self.golden)
        for flop, literal in self._wrong.items():
            values[flop] = logic.parity([golden[flop], literal])
        for number in self.circuit.of_kind(Kind.LUT) if self._wrong else ():
            inputs = [self._input(values, number, slot) for slot in range(4)]
            literal = logic.lut(self.circuit.nodes[number].setting, inputs)
            values[number] = golden[number] if logic.same(literal, golden[number]) else literal
        return values

    def _flop_at(self, lut: int, slot: int) -> int | None:
        """The flip-flop whose error covers any value on this input, if there is one."""
        if lut in self._carries:
            return None
        return self._carries.get(self.circuit.nodes[lut].reads[slot])

    def _input(self, values: Sequence[int], lut: int, slot: int) -> int:
        read, flop = self.circuit.nodes[lut].reads[slot], self._flop_at(lut, slot)
        if flop is None:
            return values[read]
        own = self.logic.free(("seen", lut, slot))
        return self.logic.choose(self._wrong[flop], self.golden[read], own)

    def _unvoted_flops(self) -> set[int]:
        """The nodes whose errors may reach a flip-flop, a box or an output."""
        circuit, logic = self.circuit, self.logic
        compared = {node for nodes in self.votes for node in nodes}
        stack: list[int] = []
        for sink in circuit.of_kind(Kind.FLOP, Kind.RAM, Kind.BLOCK) + sorted(compared):
            pair = (demands(circuit, logic, own, sink) for own in (self._values, self.golden))
            if not all(map(logic.same, *pair)):
                node = circuit.nodes[sink]
                stack += node.reads
                if node.kind == Kind.FLOP and node.reads[ENABLE] != ONE:
                    stack.append(sink)
        spoilt = set()
        while stack:
            number = stack.pop()
            if number not in spoilt and self._values[number] != self.golden[number]:
                spoilt.add(number)
                if circuit.nodes[number].kind == Kind.LUT:
                    stack += circuit.nodes[number].reads
        return spoilt

    def _from_the_outputs(self) -> list[int]:
        """The nearest first, so that dirt soon meets a node that is known to be exposed."""
        order = [*(node for nodes in self.votes for node in nodes), *sorted(self.exposed)]
        seen = set(order)
        for number in order:
            fresh = [read for read in self.circuit.nodes[number].reads if read not in seen]
            seen.update(fresh)
            order += dict.fromkeys(fresh)
        return order

    def masks(self, lut: int, inputs: int) -> bool:
        """Whether a LUT's value stands whatever these inputs, as a bit mask, read."""
        if (lut, inputs) not in self._masked:
            node, logic = self.circuit.nodes[lut], self.logic
            literals = [
                logic.free(("input", n)) if inputs >> n & 1 else self._input(self._values, lut, n)
                for n in range(4)
            ]
            literal = logic.lut(node.setting, literals)
            self._masked[lut, inputs] = logic.same(literal, self._values[lut])
        return self._masked[lut, inputs]

    def spread(self, victims: Sequence[Pin]) -> Footprint | None:
        """None if the outputs are not proved to stay right."""
        nodes, readers = self.circuit.nodes, self.circuit.readers
        shares: dict[int, int] = {}
        dirty: set[int] = set()
        doubtful: set[int] = set()
        stack = list(victims)
        while stack:
            number, slot = stack.pop()
            if number in dirty:
                continue
            kind = nodes[number].kind
            if kind == Kind.LUT and slot != ITSELF:
                if (flop := self._flop_at(number, slot)) is not None:
                    stack.append((flop, ITSELF))
                    continue
                inputs = shares[number] = shares.get(number, 0) | 1 << slot
                if self.masks(number, inputs):
                    continue
            # Dirt may get into a wide voter's LUTs, and still be stopped by the voter as a whole.
            in_voter = self._has_wide_voters and slot != ITSELF and kind in (Kind.LUT, Kind.OUTPUT)
            if number in self.exposed and not in_voter:
                return None
            if number in self._member:
                group, member = self._member[number]
                if in_voter and not self._radius[group]:
                    doubtful.add(number)
                    continue
                shares[group] = shares.get(group, 0) | member
                if shares[group].bit_count() > self._radius[group]:
                    return None
                continue
            dirty.add(number)
            shares.pop(number, None)
            stack += readers[number]
        for output in doubtful:
            window = self._outvoted(output, dirty, set(victims))
            if window is None:
                return None
            shares |= dict.fromkeys(window, _ALL_OF_IT)
        return Footprint(frozenset(shares.items()), not dirty.isdisjoint(self.storing))

    def _outvoted(self, output: int, dirty: set[int], victims: set[Pin]) -> set[int] | None:
        """If the LUTs just before an output are proved to stop the dirt between them, those."""
        nodes, logic = self.circuit.nodes, self.logic
        window: set[int] = set()

        def read_by(number: int, slot: int, depth: int) -> int:
            is_lut = nodes[number].kind == Kind.LUT
            if is_lut and self._flop_at(number, slot) is not None:
                return self._input(self._values, number, slot)
            if (number, slot) in victims:
                return logic.free(("pin", number, slot))
            read = nodes[number].reads[slot]
            if read not in dirty:
                return self._values[read]
            if not depth or nodes[read].kind != Kind.LUT or (read, ITSELF) in victims:
                return logic.free(("dirty", read))
            window.add(read)
            return logic.lut(nodes[read].setting, [read_by(read, n, depth - 1) for n in range(4)])

        right = self.golden[nodes[output].reads[0]]
        if any(logic.same(read_by(output, 0, depth), right) for depth in _VOTER_DEPTHS):
            return window
        return None

    @cached_property
    def storing(self) -> set[int]:
        """The RAMs, and the flip-flops that neither a vote nor a few cycles would put right."""
        nodes = self.circuit.nodes
        renewed = {*self.circuit.of_kind(Kind.FIXED, Kind.INPUT), *self._member}
        stack = sorted(renewed)
        while stack:
            for number, _ in self.circuit.readers[stack.pop()]:
                node = nodes[number]
                passes = node.kind == Kind.LUT or (
                    node.kind == Kind.FLOP and node.reads[ENABLE] == ONE
                )
                if passes and number not in renewed and renewed.issuperset(node.reads):
                    renewed.add(number)
                    stack.append(number)
        return set(self.circuit.of_kind(Kind.FLOP, Kind.RAM)) - renewed

    def clash(self, where: int, one: int, other: int) -> bool:
        """Whether two shares of one LUT, register or output may be too much for it together."""
        both = one | other
        if where in self._radius:
            return both.bit_count() > self._radius[where]
        return both >= _ALL_OF_IT or not self.masks(where, both)

    def compatible(self, one: Footprint, other: Footprint) -> bool:
        """Whether both together are proved harmless, as each is alone."""
        shares = dict(one.shares)
        met = (pair for pair in other.shares if pair[0] in shares)
        return not any(self.clash(where, shares[where], own) for where, own in met)
