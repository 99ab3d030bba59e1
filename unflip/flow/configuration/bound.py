"""An ECP5's bits, which are not judged one by one: the wiring bounds the harmful ones."""

from collections import Counter
from functools import cached_property
from itertools import combinations
from math import comb

from ...analysis.configuration_upsets import PileUp
from ...results.bits import Counts, EffectCounts, Verdicts
from ...rtl_gen.layout import trellis
from ...rtl_gen.layout.domains import Domains, Redundancy
from ...rtl_gen.layout.ecp5_bits import LUT, UNDOCUMENTED, are_neighbours, touching_bits
from ..implementation.implement import Implementation
from ..workspace import Workspace
from .neighbours import BIT_NEIGHBOURS
from .survey import MOST_NETS, Exposure, missed_clocks

LEFT_OUT = "bits that act on the whole chip from tiles that the design does not use"
_NOT_READ = "the bitstream itself, whose bits are counted from nextpnr's text and routes"


class Bound:
    """It stands in for a `Survey`. No bit is shown harmful, so all that may be are unknown."""

    def __init__(self, implementation: Implementation, workspace: Workspace) -> None:
        assert implementation.routed is not None
        routed, hardened = implementation.routed, implementation.hardened
        self.routed, self._flag = routed, routed.board.device[0]
        self._has_memories = bool(hardened.memory_schemes)
        self.unread = [*implementation.unread, _NOT_READ]
        workspace.warn(
            "an ECP5's bits are not judged one by one: those that touch a shared net or join two "
            f"copies are counted as unknown, which is an upper bound but for {LEFT_OUT}"
        )
        workspace.warn(*missed_clocks(routed))
        redundancy = Redundancy.of(
            hardened.claimed, hardened.verilog, routed.synthesis, hardened.copies
        )
        # Only a proof shows that a fault in one copy is masked.
        if not implementation.proof.proved or implementation.lost:
            redundancy = redundancy._replace(covers_gates=False)
        self._domains = Domains(routed.routing.top(), routed.board.family, redundancy)
        layout = (routed.routing.folder / "layout.txt").read_text("utf-8")
        self.bits = touching_bits(self._domains, layout, self._flag)

    @cached_property
    def _weak(self) -> int:
        return sum(bool(bit.reason) for bit in self.bits)

    @cached_property
    def _others(self) -> int:
        """The other bits of the tiles that have any which touch the design."""
        tiles = trellis.load_tiles(self._flag)
        names = {bit.tile for bit in self.bits}
        return sum(tiles[name].frames * tiles[name].rows for name in names) - self._weak

    @cached_property
    def verdicts(self) -> Verdicts:
        counts = Counter((bit.effect, bool(bit.reason)) for bit in self.bits)
        nets = Counter(bit.net for bit in self.bits if bit.reason and bit.effect != UNDOCUMENTED)
        tiles = trellis.load_tiles(self._flag).values()
        return Verdicts(
            device=f"ECP5 {trellis.device_name(self._flag)}",
            harmful=0,
            unknown=self._weak,
            harmless=sum(tile.frames * tile.rows for tile in tiles) - self._weak,
            touching=len(self.bits),
            extra_bits=0,
            effects={
                effect: EffectCounts(
                    harmful=0, unknown=counts[effect, True], harmless=counts[effect, False]
                )
                for effect in sorted({effect for effect, _ in counts})
            },
            nets={name: Counts(harmful=0, unknown=n) for name, n in nets.most_common(MOST_NETS)},
            neighbour_pairs=Counts(harmful=0, unknown=self._others * BIT_NEIGHBOURS // 2),
            neighbour_flip_flops=self._neighbouring_flops(),
            upper_bound=True,
        )

    def _neighbouring_flops(self) -> list[tuple[str, str]]:
        cells = self._domains.top["cells"]
        return [
            (one, other)
            for register in self._domains.mates()
            for one, other in combinations(sorted(register), 2)
            if are_neighbours(cells[one], cells[other])
        ]

    @cached_property
    def exposure(self) -> Exposure:
        """Any two of the other bits in those tiles are taken to fail together."""
        bits, pairs = self._others, comb(self._others, 2)
        # Only a bit that touches a copy can leave wrong words in a memory.
        in_a_copy = len(self.bits) - self._weak if self._has_memories else 0
        lasting = in_a_copy, in_a_copy * (bits - 1)
        return Exposure(
            harmful=dict.fromkeys(("lut_bits", "cell_settings", "routing"), 0),
            unknown=self._weak,
            pile_up=PileUp(bits, pairs, *lasting),
            neighbour_bits=self.verdicts.neighbour_pairs["unknown"],
            neighbour_flops=len(self.verdicts.neighbour_flip_flops),
            sure=0,
        )

    def lut_bits(self) -> tuple[list[str], int]:
        """As for a `Survey`, but a LUT's bits are numbered in the order of the frames."""
        tables = [bit for bit in self.bits if bit.effect == LUT]
        weak = Counter(bit.net for bit in tables if bit.reason)
        listed = [f"{net}@{entry}" for net in sorted(weak) for entry in range(weak[net])]
        return listed, len(tables) - len(listed)
