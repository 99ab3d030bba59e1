"""Chains and faulty machines as text, for checking with other tools."""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal, localcontext

from ..hdl.cubes import Cube
from ..hdl.faults import StuckAt
from ..hdl.formats.spreadsheet.delimited import to_text
from ..hdl.host.errors import TooLarge
from ..hdl.table import MAX_STATES, Columns, Entry, FlowTable
from .latency import pair_words
from .markov.arrays import Numbering
from .mttf import Analysis
from .product.bdd import Guard, NetlistBdd
from .product.faulty import faulty_root

# The most states of a matrix that is written out whole: nine million cells.
_MAX_MATRIX = 3000
# The most rows of a flow table that is explored from a netlist.
_MAX_ROWS = 50_000


def prism(analysis: Analysis) -> str:
    """A PRISM program whose rows sum to exactly 1, so that rational arithmetic can check it.

    The mean is `R{"cycles"}=? [F "failed"]`. A bounded chain's remainder also ends in `"failed"`,
    which gives the lower bound.
    """
    chain, start = analysis.model.worst, analysis.pairs.start()
    failed, begin = len(chain), len(chain) + 1
    lines = ["dtmc", "", "module pair", f"  s : [0..{begin}] init {begin};"]
    lines.append(_command(begin, {int(s): float(start[s]) for s in start.nonzero()[0]}))
    for state in range(len(chain)):
        links = slice(chain.moves.indptr[state], chain.moves.indptr[state + 1])
        targets, probabilities = (
            chain.moves.indices[links].tolist(),
            chain.moves.data[links].tolist(),
        )
        row = dict(zip(targets, probabilities, strict=True))
        lines.append(_command(state, row | {failed: float(chain.fail[state])}))
    lines += [_command(failed, {failed: 1.0}), "endmodule", "", f'label "failed" = s={failed};', ""]
    return "\n".join([*lines, 'rewards "cycles"', f"  s<{failed} : 1;", "endrewards", ""])


def _command(state: int, row: dict[int, float]) -> str:
    probabilities = {
        target: Decimal(repr(probability))
        for target, probability in sorted(row.items())
        if probability
    }
    largest = max(probabilities, key=probabilities.__getitem__)
    # Enough digits for the exact sum of any doubles, which span about 630 places.
    with localcontext(prec=1000):
        probabilities[largest] = 1 - sum(
            (c for t, c in probabilities.items() if t != largest), Decimal(0)
        )
    return (
        f"  [] s={state} -> "
        + " + ".join(f"{c:f}:(s'={t})" for t, c in probabilities.items())
        + ";"
    )


def product_matrix(analysis: Analysis, name: Callable[[int], str]) -> str:
    """Frenkel's Figure 1 as CSV: a row and a column for each (good, faulty) pair reached."""
    chain = analysis.pairs.chain
    if len(chain) > _MAX_MATRIX:
        raise TooLarge(f"the product matrix has {len(chain)} rows; export it with --prism instead")
    labels = [f"({name(good)},{name(faulty)})" for good, faulty in pair_words(analysis)]
    if len(set(labels)) < len(labels):
        sources = [analysis.golden.states.items[good][0] for good in analysis.pairs.good]
        labels = [f"{label} source {source}" for label, source in zip(labels, sources, strict=True)]
    rows = [["from", *labels, "shown"]]
    for label, row, fail in zip(labels, chain.moves.toarray(), chain.fail.tolist(), strict=True):
        rows.append([label, *map(repr, row.tolist()), repr(fail)])
    return to_text([*rows, ["shown", *["0.0"] * len(labels), "1.0"]], ",")


def faulty_table(
    analysis: Analysis, faults: tuple[StuckAt, ...], name: Callable[[int], str]
) -> FlowTable:
    """The faulty machine's table, from the words that its runs start in."""
    words = pair_words(analysis)
    first = [words[state][1] for state in analysis.pairs.start().nonzero()[0]]
    root = faulty_root(analysis.golden, faults)
    return explore_table(analysis.golden.bdd, root, first, name)[0]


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
