"""Finding the voters and decoders of a netlist by what they compute.

A gate that depends on one register alone gets a truth table, with a row for each value of the
source's bits and each error that the register may have. If the table is a parity of those bits,
whatever the error, the gate restores them. Registers of one shape share all this work.
"""

from collections.abc import Sequence
from itertools import combinations
from math import comb

from ...hdl.cubes import Cube
from ...hdl.netlist import Gate, Kind
from ...hdl.words import variable_column
from ..claim import ClaimedNetlist, Holds
from .miter import Register

# Enough for a (15, 11) code with two errors, in tables of 32 kB. SAT takes any larger register.
_MAX_ROWS = 1 << 18


def local_holds(holds: Sequence[Holds]) -> tuple[list[int], tuple[Holds, ...]]:
    """The source's bits in a register, and what each flip-flop holds in terms of that list."""
    sources = sorted({source for held in holds for source in held.sources})
    place = {source: index for index, source in enumerate(sources)}
    local = (Holds(tuple(place[s] for s in held.sources), None, held.inverted) for held in holds)
    return sources, tuple(local)


class _Tables:
    """The truth tables, by number, of the nets that depend on a register of one shape.

    Each error has a block of rows, with one row for each value of the source's bits.
    """

    def __init__(self, width: int, holds: Sequence[Holds], slack: int) -> None:
        block = 1 << width
        errors = [e for count in range(slack + 1) for e in combinations(range(len(holds)), count)]
        self._ones = (1 << block * len(errors)) - 1
        self._source_bits = [variable_column(place, self._ones) for place in range(width)]
        self._tables: list[int] = []
        self._numbers: dict[int, int] = {}
        self._gates: dict[tuple[Kind, tuple[Cube, ...], tuple[int, ...]], int] = {}
        self.restored: list[Holds | None] = []

        self.flops = []
        for index, held in enumerate(holds):
            table = self._table_of(held)
            for number, error in enumerate(errors):
                if index in error:
                    table ^= ((1 << block) - 1) << block * number
            self.flops.append(self._number(table))

    def apply(self, gate: Gate, operands: tuple[int, ...]) -> int:
        key = (gate.kind, gate.cover, operands)
        number = self._gates.get(key)
        if number is None:
            table = gate.apply([self._tables[operand] for operand in operands], self._ones)
            number = self._gates[key] = self._number(table)
        return number

    def _number(self, table: int) -> int:
        if table not in self._numbers:
            self._numbers[table] = len(self._tables)
            self._tables.append(table)
            self.restored.append(self._as_parity(table))
        return self._numbers[table]

    def _table_of(self, parity: Holds) -> int:
        table = self._ones if parity.inverted else 0
        for place in parity.sources:
            table ^= self._source_bits[place]
        return table

    def _as_parity(self, table: int) -> Holds | None:
        """The rows with at most one bit set leave one parity that a table could be."""
        at_zero = table & 1
        places = range(len(self._source_bits))
        changing = tuple(place for place in places if (table >> (1 << place)) & 1 != at_zero)
        parity = Holds(changing, inverted=bool(at_zero))
        return parity if self._table_of(parity) == table else None


def restored_nets(built: ClaimedNetlist, registers: Sequence[Register]) -> dict[int, Holds]:
    """Gates that give a parity of the source's bits for as long as no gate errs, and each
    register is within its slack."""
    netlist, claim = built
    shapes: dict[tuple[tuple[Holds, ...], int], _Tables] = {}
    # For each net that depends on one register alone: that register, and the net's table.
    owners: list[tuple[_Tables, list[int]] | None] = [None] * len(netlist.names)
    numbers = [0] * len(netlist.names)
    for flops, slack in registers:
        sources, holds = local_holds([claim.holds[index] for index in flops])
        rows = sum(comb(len(flops), count) for count in range(slack + 1)) << len(sources)
        if len(flops) <= len(sources) or rows > _MAX_ROWS:
            continue
        if (holds, slack) not in shapes:
            shapes[holds, slack] = _Tables(len(sources), holds, slack)
        register = (shapes[holds, slack], sources)
        for index, number in zip(flops, shapes[holds, slack].flops, strict=True):
            owners[netlist.flop_nets[index]] = register
            numbers[netlist.flop_nets[index]] = number

    restored = {}
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        owner = owners[gate.fanin[0]] if gate.fanin else None
        if owner is None:
            continue
        for read in gate.fanin:
            if owners[read] is not owner:
                break
        else:
            tables, sources = owner
            owners[net] = owner
            numbers[net] = tables.apply(gate, tuple([numbers[read] for read in gate.fanin]))
            if (parity := tables.restored[numbers[net]]) is not None:
                source_bits = tuple(sources[place] for place in parity.sources)
                restored[net] = Holds(source_bits, inverted=parity.inverted)
    return restored
