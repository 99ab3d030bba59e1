"""The pairs of neighbours that are harmless alone, but may not be when one particle flips both.

Neighbours are the eight bits around one on the grid of tiles, and the flip-flops above and below
one in its column. Distances on the die are in no database.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ...hdl.host.progress import task
from ...rtl_gen.bitstream.chipdb import ROWS
from ...rtl_gen.bitstream.containment import Footprint
from ...rtl_gen.bitstream.flips import ITSELF, Change, How
from .verdicts import Effort, Evidence, Judgement, Mutant, verdict_of

BIT_NEIGHBOURS, FLOP_NEIGHBOURS = 8, 2

_FOR_PAIRS = Effort((128, 0), 1e8, 0, 3e5)


class Pair(NamedTuple):
    bits: tuple[int, int]
    mutant: Mutant
    evidence: Evidence


def defeating_pairs(judgement: Judgement) -> list[Pair]:
    """Those that are harmful, or unknown."""
    with task("Judging pairs of neighbouring bits"):
        doubtful = dict(_doubtful(judgement))
        evidence = judgement.settle(doubtful.values(), _FOR_PAIRS)
    pairs = (Pair(bits, mutant, evidence[mutant]) for bits, mutant in sorted(doubtful.items()))
    return [pair for pair in pairs if verdict_of(pair.evidence) != "harmless"]


def mutant_of(judgement: Judgement, bits: Sequence[int]) -> Mutant:
    """What one bit or two change between them."""
    flips, chip = judgement.flips, judgement.chip
    switch = int(chip.switch_of[bits[0]])
    is_live = switch >= 0 and int(chip.switches.target[switch]) in judgement.loaded.circuit.pins
    if is_live and len(bits) == 2 and switch == chip.switch_of[bits[1]]:
        own = chip.switches.bits[switch].tolist()
        pattern = int(judgement.loaded.circuit.configuration.patterns[switch])
        flip = flips.of_switch(switch, pattern ^ sum(1 << own.index(bit) for bit in bits))
        return (flip.change,) if flip else ()
    changes = tuple(flips.touching[bit].change for bit in bits if bit in flips.touching)
    for wide, other in permutations(changes) if len(changes) == 2 else ():
        if wide.how == How.UNMODELLED >= other.how and flips.covers(wide, other):
            return (wide,)
    if len(changes) == 2 and not flips.independent(*changes):
        return tuple(Change(max(own.how, How.UNMODELLED), own.victims) for own in changes)
    return changes


def _doubtful(judgement: Judgement) -> Iterator[tuple[tuple[int, int], Mutant]]:
    """The pairs that containment does not clear. One with a bit that touches nothing is as
    harmless as its other bit, unless they share a switch."""
    flips, chip, footprints = judgement.flips, judgement.chip, judgement.footprints
    compatible: dict[tuple[int, int], bool] = {}
    for bits in _adjacent(judgement):
        switch = int(chip.switch_of[bits[0]])
        if switch >= 0 and switch == chip.switch_of[bits[1]]:
            contained = footprints[flips.behind(int(chip.switches.target[switch]))] is not None
        elif bits[0] in flips.touching and bits[1] in flips.touching:
            key = flips.touching[bits[0]].change.victims, flips.touching[bits[1]].change.victims
            if key not in compatible:
                first, second = footprints[key[0]], footprints[key[1]]
                compatible[key] = bool(
                    first and second and judgement.containment.compatible(first, second)
                )
            contained = compatible[key]
        else:
            continue
        if contained or not (mutant := mutant_of(judgement, bits)):
            continue
        if len(mutant) > 1 or verdict_of(judgement.evidence.get(mutant[0])) != "harmless":
            yield bits, mutant


def _adjacent(judgement: Judgement) -> Iterator[tuple[int, int]]:
    """Of the harmless bits that touch the design, or are in a switch that could."""
    chip, touching = judgement.chip, judgement.flips.touching
    in_switches = chip.switches.bits[judgement.flips.live_switches].ravel().tolist()
    near = {*touching, *in_switches} - {-1}
    bits = np.array(sorted(bit for bit in near if judgement.verdict(bit) == "harmless"), int)
    x, y, row, column = np.unravel_index(bits, chip.shape)
    widths = [max(map(chip.columns, kinds)) for kinds in chip.tiles.tolist()]
    across, up = np.cumsum([0, *widths])[x] + column, y * ROWS + row + 1
    grid = np.full((sum(widths) + 1, chip.height * ROWS + 2), -1)
    grid[across, up] = bits
    for right, above in ((0, 1), (1, -1), (1, 0), (1, 1)):
        others = grid[across + right, up + above]
        yield from zip(bits[others >= 0].tolist(), others[others >= 0].tolist(), strict=True)


def defeating_flops(judgement: Judgement) -> list[tuple[int, int]]:
    """Neighbouring flip-flops that are proved to be masked alone, but not together."""
    containment, cells = judgement.containment, judgement.loaded.circuit.cells
    masked: dict[tuple[int, int], tuple[int, Footprint]] = {}
    for (x, y, z), cell in cells.items():
        if cell.flop >= 0 and (footprint := containment.spread([(cell.flop, ITSELF)])):
            masked[x, 8 * y + z] = cell.flop, footprint
    pairs = []
    for (x, place), (flop, footprint) in sorted(masked.items()):
        if (above := masked.get((x, place + 1))) and not containment.compatible(
            footprint, above[1]
        ):
            pairs.append((flop, above[0]))
    return pairs
