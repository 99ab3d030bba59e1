"""What a netlist does on each register word, as BDDs over its inputs, so that none is listed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from oxidd.bdd import BDDFunction, BDDManager
from oxidd.util import DDMemoryError

from ...hdl.host.errors import TooLarge
from ...hdl.netlist import Gate, Netlist
from ...hdl.words import bits
from ..markov.arrays import Numbering

# The manager's tables of nodes and of remembered operations, which are sized once.
_MAX_NODES = 2_000_000
_CACHE_ENTRIES = 1 << 18
# The most BDD operations for one problem: some seconds.
_MAX_WORK = 5_000_000

MAX_VARIABLES = 600
"""The most inputs and flip-flops. Walks of a BDD recurse, and Python allows 1,000 levels."""

Guard = BDDFunction
"""A set of input words."""


class Branch(NamedTuple):
    """On the inputs in `guard`, the logic gives this next register word and output word."""

    guard: Guard
    loaded: int
    outputs: int


@contextmanager
def node_limit() -> Iterator[None]:
    try:
        yield
    except DDMemoryError:
        raise TooLarge(f"its logic needs more than {_MAX_NODES:,} BDD nodes") from None


class NetlistBdd:
    """The BDDs of a netlist, with the flip-flops ordered above the inputs.

    A `node` is the number of what is left of all the next-state and output functions once some
    leading flip-flops are fixed. Words that end in one node act alike, and so can be lumped.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.width = len(netlist.flops)
        if netlist.gate_nets.start > MAX_VARIABLES:
            raise TooLarge(f"it has more than {MAX_VARIABLES} inputs and flip-flops")
        manager = BDDManager(_MAX_NODES, _CACHE_ENTRIES, 1)
        variables = [manager.var(index) for index in manager.add_vars(netlist.gate_nets.start)]
        self.sources = variables[self.width :] + variables[: self.width]
        self.true, self.false = manager.true(), manager.false()
        with node_limit():
            self._values = netlist.evaluate(self.sources, self.true)
        self._nodes: Numbering[tuple[Guard, ...]] = Numbering()
        self._children: dict[tuple[int, int], tuple[int, int]] = {}
        self._branches: dict[int, list[Branch]] = {}
        self._work = 0
        self.root = self.variant({}, {})

    def variant(self, held: Mapping[int, int], gates: Mapping[int, Gate]) -> int:
        """The top node of the netlist with these nets held and these gates replaced."""
        netlist = self.netlist
        changed = {net: self.true if value else self.false for net, value in held.items()}
        first = max(min([*held, *gates], default=len(netlist.names)), netlist.gate_nets.start)
        with node_limit():
            for net in range(first, len(netlist.names)):
                gate = gates.get(net) or netlist.gate(net)
                affected = net in gates or not changed.keys().isdisjoint(gate.fanin)
                if net in held or not affected:
                    continue
                operands = [changed.get(read, self._values[read]) for read in gate.fanin]
                value = gate.apply(operands, self.true)
                if value != self._values[net]:
                    changed[net] = value
        roots = (*netlist.next_nets, *netlist.outputs)
        return self._nodes(tuple(changed.get(net, self._values[net]) for net in roots))

    def children(self, node: int, level: int) -> tuple[int, int]:
        """The nodes for flip-flop number `level` at 0 and at 1."""
        if (node, level) not in self._children:
            functions = self._nodes.items[node]
            self.spend(len(functions) + 10)
            highs, lows = [], []
            for function in functions:
                cofactors = function.cofactors() if function.node_level() == level else None
                high, low = cofactors or (function, function)
                highs.append(high)
                lows.append(low)
            self._children[node, level] = (self._nodes(tuple(lows)), self._nodes(tuple(highs)))
        return self._children[node, level]

    def leaf(self, root: int, word: int) -> int:
        """The node of a whole register word."""
        for level, bit in enumerate(bits(word, self.width)):
            root = self.children(root, level)[bit]
        return root

    def on_word(self, function: Guard, word: int) -> Guard:
        """The inputs on which a function is true, given the register word."""
        while (level := function.node_level()) is not None and level < self.width:
            cofactors = function.cofactors()
            assert cofactors is not None
            high, low = cofactors
            function = high if word >> (self.width - 1 - level) & 1 else low
        return function

    def limit_classes(self, root: int, most: int) -> int:
        """The number of ways in which the register words act. More than `most` are refused."""
        nodes = {root}
        for level in range(self.width):
            nodes = {child for node in nodes for child in self.children(node, level)}
        if len(nodes) > most:
            raise TooLarge(f"upsets lead to {len(nodes):,} classes of register words")
        return len(nodes)

    def branches(self, leaf: int) -> list[Branch]:
        """The inputs, split by what the logic makes of them."""
        if leaf not in self._branches:
            parts = [(self.true, 0)]
            with node_limit():
                for function in self._nodes.items[leaf]:
                    if function.node_level() is None:
                        parts = [(guard, word << 1 | function.valid()) for guard, word in parts]
                        continue
                    self.spend(4 * len(parts))
                    sides = (~function, function)
                    parts = [
                        (part, word << 1 | bit)
                        for guard, word in parts
                        for bit in (0, 1)
                        if (part := guard & sides[bit]).satisfiable()
                    ]
            size = 1 << len(self.netlist.outputs)
            self._branches[leaf] = [Branch(guard, *divmod(word, size)) for guard, word in parts]
        return self._branches[leaf]

    def renew(self) -> None:
        """Allow as much work again, for the next of a series of separate problems."""
        self._work = 0

    def spend(self, work: int) -> None:
        """Count work on these BDDs, in units of about one operation, and refuse past a limit."""
        self._work += work
        if self._work > _MAX_WORK:
            raise TooLarge("its register words act in too many different ways to list")
