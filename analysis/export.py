"""Chains and faulty machines as text, for checking with other tools."""

from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal, localcontext

from ..hdl.cubes import Cube
from ..hdl.faults import StuckAt
from ..hdl.formats.spreadsheet.workbook import to_text
from ..hdl.host.errors import TooLarge
from ..hdl.table import MAX_STATES, Columns, Entry, FlowTable
from .latency import pair_words
from .markov.arrays import Numbering
from .mttf import Analysis
from .product.bdd import Guard, NetlistBdd
from .product.faulty import faulty_root

_MAX_MATRIX = 3000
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
        own = slice(chain.moves.indptr[state], chain.moves.indptr[state + 1])
        row = dict(
            zip(chain.moves.indices[own].tolist(), chain.moves.data[own].tolist(), strict=True)
        )
        lines.append(_command(state, row | {failed: float(chain.fail[state])}))
    lines += [_command(failed, {failed: 1.0}), "endmodule", "", f'label "failed" = s={failed};', ""]
    return "\n".join([*lines, 'rewards "cycles"', f"  s<{failed} : 1;", "endrewards", ""])


def _command(state: int, row: dict[int, float]) -> str:
    chances = {target: Decimal(repr(chance)) for target, chance in sorted(row.items()) if chance}
    largest = max(chances, key=chances.__getitem__)
    with localcontext(prec=1000):
        chances[largest] = 1 - sum((c for t, c in chances.items() if t != largest), Decimal(0))
    return f"  [] s={state} -> " + " + ".join(f"{c:f}:(s'={t})" for t, c in chances.items()) + ";"


def product_matrix(analysis: Analysis, name: Callable[[int], str]) -> str:
    """Frenkel's Figure 1 as CSV: a row and a column for each (good, faulty) pair reached."""
    chain = analysis.pairs.chain
    if len(chain) > _MAX_MATRIX:
        raise TooLarge(f"the product matrix has {len(chain)} rows; export it with --prism instead")
    labels = [f"({name(good)},{name(faulty)})" for good, faulty in pair_words(analysis)]
    if len(set(labels)) < len(labels):
        sources = [analysis.reference.states.items[good][0] for good in analysis.pairs.good]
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
    root = faulty_root(analysis.reference, faults)
    return explore_table(analysis.reference.diagrams, root, first, name)[0]


def explore_table(
    diagrams: NetlistBdd, root: int, starts: Iterable[int], name: Callable[[int], str]
) -> tuple[FlowTable, list[int]]:
    """The table of all that a netlist can do from these register words, and each state's word."""
    netlist = diagrams.netlist
    words: Numbering[int] = Numbering()
    words.many(starts)
    entries, count = [], 0
    for word in words.items:
        own = []
        for guard, loaded, outputs in diagrams.branches(diagrams.leaf(root, word)):
            for cube in _cubes(guard, diagrams.width, netlist.gate_nets.start):
                own.append(
                    Entry(
                        Cube.parse(cube), words(loaded), Cube.point(outputs, len(netlist.outputs))
                    )
                )
                if (count := count + 1) > _MAX_ROWS or len(words) > MAX_STATES:
                    raise TooLarge(f"it has over {len(words) - 1} states and {count - 1} rows")
        entries.append(tuple(own))
    sides = (netlist.input_ports, netlist.output_ports)
    columns = [Columns(tuple((bus.name, bus.width) for bus in side)) for side in sides]
    states = tuple(map(name, words.items))
    resets = all(flop.resets for flop in netlist.flops)
    return FlowTable(
        netlist.name, columns[0], columns[1], states, tuple(entries), netlist.interface, resets
    ), words.items


def _cubes(guard: Guard, level: int, end: int) -> Iterator[str]:
    top, cofactors = guard.node_level(), guard.cofactors()
    if top is None or cofactors is None:
        yield from ["-" * (end - level)] * guard.valid()
        return
    for bit, part in zip("01", reversed(cofactors), strict=True):
        yield from ("-" * (top - level) + bit + rest for rest in _cubes(part, top + 1, end))
