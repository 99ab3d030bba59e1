"""The flow table of a netlist, found by following its BDDs from some register words."""

from collections.abc import Callable, Iterable, Iterator

from ..hdl.cubes import Cube
from ..hdl.host.errors import TooLarge
from ..hdl.table import MAX_STATES, Columns, Entry, FlowTable
from .markov.arrays import Numbering
from .product.bdd import Guard, NetlistBdd

# A machine with more rows than this is better left a netlist.
_MAX_ROWS = 50_000


def explore_table(
    bdd: NetlistBdd, root: int, starts: Iterable[int], name: Callable[[int], str]
) -> tuple[FlowTable, list[int]]:
    """The table of all that a netlist can do from these register words, and each state's word."""
    netlist = bdd.netlist
    words: Numbering[int] = Numbering()
    words.many(starts)
    entries, count = [], 0
    for word in words.items:
        rows = []
        for guard, loaded, outputs in bdd.branches(bdd.leaf(root, word)):
            output_cube = Cube.point(outputs, len(netlist.outputs))
            for cube in _cubes(guard, bdd.width, netlist.gate_nets.start):
                rows.append(Entry(Cube.parse(cube), words(loaded), output_cube))
                count += 1
                if count > _MAX_ROWS or len(words) > MAX_STATES:
                    raise TooLarge(f"it has over {len(words) - 1} states and {count - 1} rows")
        entries.append(tuple(rows))
    sides = (netlist.input_ports, netlist.output_ports)
    columns = [Columns(tuple((bus.name, bus.width) for bus in side)) for side in sides]
    states = tuple(map(name, words.items))
    resets = all(flop.resets for flop in netlist.flops)
    table = FlowTable(
        netlist.name, columns[0], columns[1], states, tuple(entries), netlist.interface, resets
    )
    return table, words.items


def _cubes(guard: Guard, level: int, end: int) -> Iterator[str]:
    """Cubes that make up a guard, over the BDD levels from `level` up to `end`."""
    top, cofactors = guard.node_level(), guard.cofactors()
    if top is None or cofactors is None:
        if guard.valid():
            yield "-" * (end - level)
        return
    for bit, part in zip("01", reversed(cofactors), strict=True):
        yield from ("-" * (top - level) + bit + rest for rest in _cubes(part, top + 1, end))
