"""Chains and faulty machines as text, for checking with other tools."""

from collections.abc import Callable
from decimal import Decimal, localcontext

from ..hdl.faults import StuckAt
from ..hdl.formats.spreadsheet.delimited import to_text
from ..hdl.host.errors import TooLarge
from ..hdl.table import FlowTable
from .explored_table import explore_table
from .latency import pair_words
from .mttf import Analysis
from .product.faulty import faulty_root

# The most states of a matrix that is written out whole: nine million cells.
_MAX_MATRIX = 3000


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
