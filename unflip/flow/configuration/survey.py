"""All that is found out about one bitstream, and its summary."""

from collections import Counter
from functools import cached_property
from typing import NamedTuple

from ...analysis.configuration_upsets import PileUp
from ...results.bits import Counts, Die, EffectCounts, Verdicts
from ...rtl_gen.bitstream.chipdb import Tile
from ...rtl_gen.bitstream.circuit import Kind
from ...rtl_gen.bitstream.flips import ITSELF, LUT_EFFECT, ROUTING_EFFECTS, UNDOCUMENTED, Flip
from ..implementation.implement import Implementation
from ..implementation.routing import Routed
from ..workspace import Workspace
from .loaded import load
from .neighbours import Pair, defeating_flops, defeating_pairs
from .pile_up import count_pile_up
from .verdicts import Judgement, Verdict, verdict_of

_EXPOSED, _NO_COPY = -1, -2
# The table of bits has them all.
MOST_NETS = 100


class Exposure(NamedTuple):
    """The counts that a failure rate needs.

    Attributes:
        harmful: Bits, by the cause that they come under.
        sure: At any time, so many bits would give a wrong output at once.
    """

    harmful: dict[str, int]
    unknown: int
    pile_up: PileUp
    neighbour_bits: int
    neighbour_flops: int
    sure: int


def missed_clocks(routed: Routed) -> list[str]:
    """A warning for each."""
    return [
        f"the clock {net} reaches {clock.fmax_mhz:.4g} MHz, not {routed.targets[net]:.4g}; the "
        "verdicts take it that timing is met"
        for net, clock in routed.routing.clocks.items()
        if clock.fmax_mhz < routed.targets[net]
    ]


class Survey:
    """The implementation must have been routed for an iCE40."""

    def __init__(self, implementation: Implementation, seed: int, workspace: Workspace) -> None:
        assert implementation.routed is not None
        routed = self.routed = implementation.routed
        self.hardened = implementation.hardened
        self.loaded = load(self.hardened, routed)
        self.unread = [*implementation.unread, *self.loaded.unread]
        workspace.warn(*(f"not read back: {part}" for part in self.loaded.unread))
        workspace.warn(*missed_clocks(routed))
        if self.loaded.circuit.blocks:
            workspace.warn(
                "the design has a hard block or a pad that is not modelled, so it cannot be run, "
                "and every bit that is not proved harmless is unknown"
            )
        self.judgement = Judgement(self.loaded, seed)

    @cached_property
    def bits(self) -> list[tuple[int, Flip, Verdict]]:
        """Those that touch the design, in order."""
        evidence = self.judgement.evidence
        touching = sorted(self.judgement.flips.touching.items())
        return [(bit, flip, verdict_of(evidence[flip.change])) for bit, flip in touching]

    @cached_property
    def pairs(self) -> list[Pair]:
        return defeating_pairs(self.judgement)

    @cached_property
    def verdicts(self) -> Verdicts:
        judgement, name = self.judgement, self.loaded.name
        by_effect = Counter((flip.effect, verdict) for _, flip, verdict in self.bits)
        effects = {
            effect: EffectCounts(
                harmful=by_effect[effect, "harmful"],
                unknown=by_effect[effect, "unknown"],
                harmless=by_effect[effect, "harmless"],
            )
            for effect in sorted({effect for effect, _ in by_effect}, key=_effect_order)
        }
        harmful = sum(own["harmful"] for own in effects.values())
        unknown = sum(own["unknown"] for own in effects.values())
        pairs = Counter(verdict_of(pair.evidence) for pair in self.pairs)
        return Verdicts(
            device=judgement.chip.device.title,
            harmful=harmful,
            unknown=unknown,
            harmless=int(judgement.chip.exists.sum()) - harmful - unknown,
            touching=len(self.bits),
            extra_bits=judgement.extra_bits,
            effects=effects,
            nets=self._blame(),
            neighbour_pairs=Counts(harmful=pairs["harmful"], unknown=pairs["unknown"]),
            neighbour_flip_flops=[(name(a), name(b)) for a, b in defeating_flops(judgement)],
            _die=self._die(),
        )

    @cached_property
    def exposure(self) -> Exposure:
        verdicts, circuit = self.verdicts, self.loaded.circuit
        harmful = dict.fromkeys(("lut_bits", "cell_settings", "routing"), 0)
        for effect, counts in verdicts.effects.items():
            cause = "routing" if effect in ROUTING_EFFECTS else "cell_settings"
            harmful["lut_bits" if effect == LUT_EFFECT else cause] += counts["harmful"]
        # Whatever the state, one entry of a LUT that drives an output is being read.
        alone = (nodes[0] for nodes in self.loaded.bench.outputs.values() if len(nodes) == 1)
        drivers = {circuit.nodes[output].reads[0] for output in alone}
        return Exposure(
            harmful,
            verdicts.unknown + verdicts.extra_bits,
            count_pile_up(self.judgement),
            len(self.pairs),
            len(verdicts.neighbour_flip_flops),
            sum(cell.lut in drivers for cell in circuit.cells.values()),
        )

    def net_of(self, flip: Flip) -> str:
        """An undocumented bit belongs to a tile, and to no one net."""
        return "" if flip.effect == UNDOCUMENTED else self.loaded.name(flip.node)

    def _blame(self) -> dict[str, Counts]:
        nets: dict[str, Counts] = {}
        counts = Counter((flip.effect, flip.node, verdict) for _, flip, verdict in self.bits)
        for (effect, node, verdict), count in counts.items():
            if (
                verdict != "harmless"
                and effect != UNDOCUMENTED
                and (name := self.loaded.name(node))
            ):
                nets.setdefault(name, Counts(harmful=0, unknown=0))[verdict] += count
        worst = sorted(
            nets, key=lambda name: (-nets[name]["harmful"] - nets[name]["unknown"], name)
        )
        return {name: nets[name] for name in worst[:MOST_NETS]}

    def lut_bits(self) -> tuple[list[str], int]:
        """The LUT bits that are not proved harmless, as NET@ENTRY, and the number of the others.

        An entry is numbered by the inputs that are wired.
        """
        outputs = set(self.hardened.netlist.output_names)
        nodes, listed, harmless = self.loaded.circuit.nodes, [], 0
        for _, flip, verdict in self.bits:
            if flip.effect == LUT_EFFECT and verdict == "harmless":
                harmless += 1
            elif flip.effect == LUT_EFFECT:
                row = flip.change.setting.bit_length() - 1
                wired = [slot for slot in range(4) if nodes[flip.node].reads[slot]]
                entry = sum((row >> slot & 1) << place for place, slot in enumerate(wired))
                name = self.loaded.name(flip.node)
                # A pin file leaves the index off a port of one bit.
                listed.append((f"{name}[0]" if f"{name}[0]" in outputs else name, entry))
        return [f"{name}@{entry}" for name, entry in sorted(listed)], harmless

    def _die(self) -> Die:
        chip, copies = self.judgement.chip, self._copies()
        cells = [
            (*place, copies[max(cell.lut, cell.flop)])
            for place, cell in self.loaded.circuit.cells.items()
            if max(cell.lut, cell.flop) in copies
        ]
        places = [
            (chip.place(bit), verdict) for bit, _, verdict in self.bits if verdict != "harmless"
        ]
        unknown = Counter(place[:2] for place, verdict in places if verdict == "unknown")
        return Die(
            tiles=[
                [(Tile(kind).name.lower(), chip.columns(kind)) for kind in kinds]
                for kinds in chip.tiles.tolist()
            ],
            cells=cells,
            harmful=[place for place, verdict in places if verdict == "harmful"],
            unknown=[(x, y, count) for (x, y), count in unknown.items()],
        )

    def _copies(self) -> dict[int, int]:
        """Each node in use, by the place in a register or a vote that its faults go to."""
        circuit, containment = self.loaded.circuit, self.judgement.containment
        copies: dict[int, int] = {}
        for number in circuit.of_kind(Kind.LUT, Kind.FLOP):
            footprint = containment.spread([(number, ITSELF)])
            if footprint is None:
                copies[number] = _EXPOSED
            elif circuit.readers[number]:
                places = {share for where, share in footprint.shares if where >= len(circuit.nodes)}
                single = len(places) == 1 and min(places).bit_count() == 1
                copies[number] = min(places).bit_length() - 1 if single else _NO_COPY
        # A cell whose faults stop at a voter is in the copy that the rest of its module is in.
        seen: dict[str, set[int]] = {}
        for number, copy in copies.items():
            if copy >= 0:
                seen.setdefault(self.loaded.modules.get(number, ""), set()).add(copy)
        for number in (number for number, copy in copies.items() if copy == _NO_COPY):
            module = self.loaded.modules.get(number)
            if module and len(seen.get(module, ())) == 1:
                (copies[number],) = seen[module]
        return copies


def _effect_order(effect: str) -> tuple[int, str]:
    known = (*ROUTING_EFFECTS, LUT_EFFECT)
    return known.index(effect) if effect in known else len(known), effect
