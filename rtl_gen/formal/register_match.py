"""Which flip-flop of the hardware is which of the design: by name, or else by behaviour."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from random import Random
from typing import NamedTuple

from ...hdl.elaborate.cells import Elaborated
from ...hdl.host.errors import CheckFailed
from ...hdl.netlist import Netlist, wire_bit_names
from ..emit.identifiers import INVERSE
from ..emit.verilog import Verilog
from ..emit.words.hierarchy import Stored
from ..emit.words.writer import WordLevel
from .cnf import Cnf
from .logic import FALSE, TRUE

# A flip-flop: its side, "design" or "hardware", and its net there.
_Member = tuple[str, int]
# Stands in the group of the flip-flops that never change.
_CONSTANT = ("constant", 0)
# Random patterns cost little more than one, up to a few machine words of them.
_PATTERNS = 512


class MatchedFlop(NamedTuple):
    """The hardware's flip-flop for one of the design's, and whether it stores that inverted."""

    flop: int
    inverted: bool


FlopMap = dict[int, MatchedFlop]
"""By the net of each of the design's flip-flops that the hardware has."""


class Wiring(NamedTuple):
    """The design's input for each of the hardware's, and the hardware's reset if it has one."""

    inputs: Mapping[int, int]
    reset: int | None


class Matching(NamedTuple):
    """Flip-flops of the design that are `alike` always leave their first values together, and
    those that are `fixed` never do. Synthesis may have merged or removed them, and any one's match
    may be another's. Both are empty where names say it all. The hardware's flip-flops that are
    `guessed` act like none of the design's."""

    flop_map: FlopMap
    alike: list[list[int]]
    fixed: list[int]
    guessed: tuple[str, ...] = ()


def match_by_name(
    design: Netlist, verilog: Verilog, elaborated: Elaborated, same: Mapping[str, str]
) -> FlopMap:
    finder = NetFinder(elaborated.nets, same)
    by_flop: dict[int, tuple[int, bool]] = {}
    for q, (name, stored_inverted) in names_in(verilog, design).items():
        flop, inverted = flop_behind(elaborated.netlist, finder.find(name))
        if flop is None:
            flop, upright = flop_behind(elaborated.netlist, finder.find(name + INVERSE))
            inverted = not upright
        if flop is not None:
            by_flop.setdefault(flop, (q, inverted != stored_inverted))
    return {q: MatchedFlop(flop, inverted) for flop, (q, inverted) in by_flop.items()}


def match_flops(
    design: Netlist,
    verilog: Verilog,
    elaborated: Elaborated,
    wiring: Wiring,
    named: FlopMap,
    same: Mapping[str, str] = {},
) -> Matching:
    """Complete a match by name. The Verilog may have left out flip-flops that never change."""
    written = names_in(verilog, design)
    if len(named) == len(elaborated.netlist.flops):
        unwritten = [q for q in design.flop_nets if q not in written]
        if len(named) == len(written):
            return Matching(named, [], unwritten)
        if isinstance(verilog, WordLevel):
            finder = NetFinder(elaborated.nets, same)
            nets = {q: finder.find(name) for q, (name, _) in written.items() if q not in named}
            return _with_merged(elaborated.netlist, named, nets, unwritten)
    if named and isinstance(verilog, WordLevel):
        # Where names leave only a few, it is much quicker to look at those alone.
        with suppress(CheckFailed):
            found = _match_by_behaviour(design, elaborated, wiring, named, only_nameless=True)
            settled = {*found.flop_map, *found.fixed}
            merged = (group for group in found.alike if not settled.isdisjoint(group))
            if not found.guessed and settled.union(*merged).issuperset(design.flop_nets):
                return found
    return _match_by_behaviour(design, elaborated, wiring, named)


def _with_merged(
    hardware: Netlist, named: FlopMap, nets: Mapping[int, int | None], unwritten: list[int]
) -> Matching:
    """`nets` has what is left of the flip-flops that synthesis removed. A name that has moved to
    another flip-flop was merged with it. Any other is taken for constant or unused."""
    groups = {flop: [q] for q, (flop, _) in named.items()}
    fixed = list(unwritten)
    for q, net in nets.items():
        flop, _ = flop_behind(hardware, net)
        (fixed if flop is None else groups[flop]).append(q)
    return Matching(named, [group for group in groups.values() if len(group) > 1], fixed)


def names_in(verilog: Verilog, design: Netlist) -> dict[int, Stored]:
    if isinstance(verilog, WordLevel):
        own = (q for q in design.flop_nets if design.names[q] in verilog.flops)
        return {q: verilog.flops[design.names[q]] for q in own}
    names: dict[int, Stored] = {}
    for bus in design.registers:
        bits = wire_bit_names(verilog.registers[bus.name], len(bus.nets))
        names |= zip(bus.nets, map(Stored, bits), strict=True)
    return names


@dataclass
class NetFinder:
    """`same` gives equal keys to the names of one net."""

    nets: Mapping[str, int]
    same: Mapping[str, str]

    def find(self, name: str) -> int | None:
        """A register bit's net, at the top or inside one instance."""
        for candidate in (name, f"{name}[0]"):
            if candidate in self.nets:
                return self.nets[candidate]
        if self.same.get(name) in self._by_key:
            return self._by_key[self.same[name]]
        inner = self._by_ending.get(name, set())
        return next(iter(inner)) if len(inner) == 1 else None

    @cached_property
    def _by_key(self) -> dict[str, int]:
        return {self.same[name]: net for name, net in self.nets.items() if name in self.same}

    @cached_property
    def _by_ending(self) -> dict[str, set[int]]:
        endings: dict[str, set[int]] = {}
        for name, net in self.nets.items():
            while "." in name:
                name = name.partition(".")[2]
                endings.setdefault(name, set()).add(net)
        return endings


def flop_behind(hardware: Netlist, net: int | None) -> tuple[int | None, bool]:
    """A flip-flop that cannot power up as 1 is stored inverted, behind a gate."""
    inverted = False
    while net is not None and net in hardware.gate_nets and len(hardware.gate(net).fanin) == 1:
        inverted ^= bool(hardware.gate(net).apply([0], 1))
        net = hardware.gate(net).fanin[0]
    return (net if net is not None and net in hardware.flop_nets else None), inverted


def _match_by_behaviour(
    design: Netlist,
    elaborated: Elaborated,
    wiring: Wiring,
    known: FlopMap,
    *,
    only_nameless: bool = False,
) -> Matching:
    """Pair nameless flip-flops with those that always change with them, from power-up on."""
    hardware = elaborated.netlist
    first = {q: hardware.flop(q).init for q in hardware.flop_nets}
    if elaborated.unset and wiring.reset is not None:
        forced = forced_values(hardware, wiring.reset, design.interface.reset_low)
        first |= {q: value for q, value in forced.items() if q in elaborated.unset}
    named = {flop: design.flop(q).init ^ inverted for q, (flop, inverted) in known.items()}
    first |= named

    flop_map, alike, strays = dict(known), [], []
    fixed: list[int] = []

    def pair(flop: int, candidates: Sequence[int]) -> bool:
        free = [q for q in candidates if q not in flop_map]
        if not free:
            return False
        cleared = [q for q in free if has_async_reset(design, q) == (flop in elaborated.clears)]
        q = (cleared or free)[0]
        flop_map[q] = MatchedFlop(flop, first[flop] != design.flop(q).init)
        return True

    for group in _moving_together(design, hardware, wiring, first, known if only_nameless else {}):
        design_flops = [q for side, q in group if side == "design"]
        if _CONSTANT in group:
            fixed = design_flops
        elif len(design_flops) > 1:
            alike.append(design_flops)
        for side, flop in group:
            if side == "hardware" and flop not in named and not pair(flop, design_flops):
                strays.append(flop)
    # The proof is sound for any pairing, and with one it can show how the hardware differs.
    for flop in sorted(strays):
        if not pair(flop, design.flop_nets):
            raise CheckFailed(
                f"the netlist's flip-flop {hardware.names[flop]} matches no register of "
                f"{design.name}; synthesise the module alone, with no retiming or recoding"
            )
    return Matching(flop_map, alike, fixed, tuple(hardware.names[flop] for flop in strays))


def _moving_together(
    design: Netlist, hardware: Netlist, wiring: Wiring, first: Mapping[int, int], paired: FlopMap
) -> list[list[_Member]]:
    """Groups of flip-flops of both sides that leave their first values in the same cycles.

    Random runs could not tell a timer's top bits apart, so this is van Eijk's method: assume that
    all flip-flops are alike, and split them whenever SAT finds a cycle after which they differ.
    Those that are `paired` are taken to agree, and are in no group.
    """
    cnf = Cnf()
    resetting = FALSE if wiring.reset is None else cnf.fresh()
    design_values, loads = cnf.cycle(design, {}, resetting)
    inputs = {port: design_values[net] for port, net in wiring.inputs.items()}
    if wiring.reset is not None:
        inputs[wiring.reset] = -resetting if design.interface.reset_low else resetting
    for q, (flop, inverted) in paired.items():
        inputs[flop] = -design_values[q] if inverted else design_values[q]
    hardware_values = cnf.evaluate(hardware, inputs)

    # For each flip-flop, whether it has left its first value, now and after the cycle.
    moved_now, moved_next = {_CONSTANT: FALSE}, {_CONSTANT: FALSE}
    for q, load in zip(design.flop_nets, loads, strict=True):
        sign = -1 if design.flop(q).init else 1
        moved_now["design", q] = design_values[q] * sign
        moved_next["design", q] = load * sign
    for q, d in zip(hardware.flop_nets, hardware.next_nets, strict=True):
        sign = -1 if first[q] else 1
        moved_now["hardware", q] = hardware_values[q] * sign
        moved_next["hardware", q] = hardware_values[d] * sign

    for q, (flop, _) in paired.items():
        del moved_now["design", q], moved_now["hardware", flop]
    groups = [list(moved_now)]

    def any_group_differs(literals: Mapping[_Member, int]) -> int:
        differences = []
        for leader, *others in groups:
            differences += [cnf.parity([literals[leader], literals[other]]) for other in others]
        return cnf.any(differences)

    while cnf.solve([-any_group_differs(moved_now), any_group_differs(moved_next)]):
        parts = []
        for group in groups:
            parts.append([member for member in group if not cnf.value(moved_next[member])])
            parts.append([member for member in group if cnf.value(moved_next[member])])
        groups = [part for part in parts if part]
    return groups


def forced_values(hardware: Netlist, reset: int, reset_low: bool) -> dict[int, int]:
    """The flip-flops that load a constant while this reset is active, and each one's constant."""
    # Simulation rules out most of the others at once; the solver would take a call for each few.
    random, ones = Random(0), (1 << _PATTERNS) - 1
    sources = [random.getrandbits(_PATTERNS) for _ in range(hardware.gate_nets.start)]
    sources[reset] = 0 if reset_low else ones
    simulated = hardware.evaluate(sources, ones)
    steady = [d for d in hardware.next_nets if simulated[d] in (0, ones)]

    cnf = Cnf()
    values = {net: cnf.fresh() for net in range(hardware.gate_nets.start)}
    values[reset] = FALSE if reset_low else TRUE
    cnf.evaluate_cones(hardware, values, steady)
    # Each load's literal, signed as it was simulated. Those that any solution changes are dropped.
    held = {d: values[d] if simulated[d] else -values[d] for d in steady}
    while cnf.solve([-cnf.all(held.values())]):
        held = {d: literal for d, literal in held.items() if cnf.value(literal)}
    loads = zip(hardware.flop_nets, hardware.next_nets, strict=True)
    return {q: simulated[d] & 1 for q, d in loads if d in held}


def has_async_reset(design: Netlist, flop: int) -> bool:
    """Whether the reset clears this flip-flop without the clock."""
    return design.interface.reset_async and design.flop(flop).resets
