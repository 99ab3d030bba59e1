"""Finding which input of an imported netlist is its reset."""

import random
from dataclasses import replace
from pathlib import Path

from ..clocking import JUST_RESET, may_be_reset, named_as_reset, reset_inputs, settled_count
from ..host.errors import BadInput, suggest
from ..netlist import Bus, Netlist
from ..passes import constants, fold
from .cells import Elaborated
from .read_options import ReadOptions

# An input acts as a reset if it erases this many flip-flops, or else this share and two or more.
_ERASED, _ERASED_SHARE = 8, 0.25
_WIDEST_CONTROL = 8  # The bits of a wider port are taken for data.
_SAMPLES = 128  # Random states and inputs, on all of which a forced flip-flop loads one value.
_CHANGED = 16  # Samples that the input must change. Fewer may be a rare condition, not a reset.
_INPUTS_AT_ONCE = 16  # Bounds the memory that one evaluation takes.


def with_reset(
    found: Elaborated, path: Path, reading: ReadOptions, known: Bus | None = None
) -> Netlist:
    """Flip-flops that the reset forces are marked, and start at that value.

    If nothing else depends on the reset, it is taken out of the logic. Else it stays an input too.
    A `known` reset is active high, and is the reset even if it forces nothing.
    """
    # Cones are unflip's own marks; the source's hierarchy is flattened.
    netlist = replace(found.netlist, gates=tuple(g._replace(cone="") for g in found.netlist.gates))
    choice = (known, 1) if known and reading.reset is None else _choose(found, path, reading)
    if choice is None:
        has_none = netlist.flops and not found.clears
        if netlist.interface.has_own_clock and has_none and reading.reset is None:
            reading.warn(
                path, None, "no reset was found, so runs start at power-up; name one with --reset"
            )
        return netlist
    port, level = choice
    forced = _forced(found, port, level)
    cleared = {q for q, net in found.clears.items() if net == port.nets[0] and q in forced}
    if netlist.surroundings.plain and (loose := sorted(found.clears.keys() - cleared)):
        name = netlist.names[found.clears[loose[0]]]
        message = f"{name} is an asynchronous reset, and {port.name} is not; drop --reset"
        raise BadInput.at(path, None, message)
    if cleared and reading.reset is None and not may_be_reset(port.name):
        message = (
            f"{port.name} forces flip-flops without the clock, so it is taken as the reset, and "
            f"figures hold it idle after the start; if that is right, give --reset {port.name}"
        )
        reading.warn(path, None, message)
    for name, active in _second_resets(netlist, port, level):
        message = (
            f"{port.name} is taken as the reset, and {name} as ordinary input, though it also "
            "resets flip-flops; driven at random it wipes out upsets and flatters the figures, so "
            f"hold it idle with --input-bit {name}={1 - active}, or choose it with --reset"
        )
        reading.warn(path, None, message)
    for q, value in forced.items():
        if q not in found.unset and netlist.flop(q).init != value:
            reading.warn(
                path,
                None,
                f"{netlist.names[q]} powers up as {1 - value} but resets to {value}; "
                f"it now powers up as {value}",
            )

    # A design with asynchronous clears treats any other use of the reset as ordinary logic.
    resets = cleared or forced.keys() - found.clears.keys()
    flops = tuple(
        flop._replace(init=forced.get(q, flop.init), resets=q in resets)
        for q, flop in zip(netlist.flop_nets, netlist.flops, strict=True)
    )
    interface = replace(
        netlist.interface, reset=port.name, reset_low=not level, reset_async=bool(cleared)
    )
    interface = replace(interface, order=interface.order or (interface.clock,))
    netlist = replace(netlist, flops=flops, interface=interface)
    netlist = replace(
        netlist,
        registers=tuple(part for bus in netlist.registers for part in _uniform(netlist, bus)),
    )
    others = [*netlist.outputs, *(flop.d for flop in flops if not flop.resets)]
    is_read = port.nets[0] in netlist.influence(others, through_flops=False)
    if is_read or not netlist.surroundings.plain:
        return netlist
    return fold(netlist, {port.nets[0]: 1 - level})


def _forced(found: Elaborated, port: Bus, level: int) -> dict[int, int]:
    """The flip-flops that load a constant while this input is at this level.

    One that always loads it counts too, unless it powers up as the other value to mark that.
    """
    netlist = found.netlist
    always, known = constants(netlist, {}), constants(netlist, {port.nets[0]: level})
    pairs = [
        (q, d) for q, d in zip(netlist.flop_nets, netlist.next_nets, strict=True) if d in known
    ]
    if all(d in always for _, d in pairs):
        return {}
    return {
        q: known[d]
        for q, d in pairs
        if d not in always or q in found.unset or netlist.flop(q).init == known[d]
    }


def _own_ports(netlist: Netlist) -> list[Bus]:
    cuts = netlist.surroundings.cut_ports
    return [port for port in netlist.input_ports if port.name not in cuts]


def _second_resets(netlist: Netlist, reset: Bus, level: int) -> list[tuple[str, int]]:
    """The other inputs that act as resets, and the level at which each does."""
    # Analysis holds these idle.
    clears = {} if netlist.surroundings.plain else reset_inputs(netlist, ())
    controls = [
        net
        for bus in _own_ports(netlist)
        if bus != reset and len(bus.nets) <= _WIDEST_CONTROL
        for net in bus.nets
        if netlist.names[net] not in clears
    ]
    enough = min(_ERASED, max(2, _ERASED_SHARE * len(netlist.flops)))
    found = []
    for start in range(0, len(controls), _INPUTS_AT_ONCE):
        group = controls[start : start + _INPUTS_AT_ONCE]
        for net, effects in _effects(netlist, group, {reset.nets[0]: 1 - level}).items():
            active = int(effects[1] > effects[0])
            erased, forced = effects[active]
            if erased >= enough or (forced and named_as_reset(netlist.names[net])):
                found.append((netlist.names[net], active))
    return found


def _effects(
    netlist: Netlist, inputs: list[int], fixed: dict[int, int]
) -> dict[int, list[tuple[int, int]]]:
    """For each input at 0 and at 1: how many flip-flops it erases, and how many it forces.

    A forced flip-flop loads a constant at that level alone. It is also erased if, at the other
    level, what it loads depends on the state. The bits of an integer hold four blocks of samples
    for each input: at each level, two that differ only in the state.
    """
    rng, block = random.Random(0), (1 << _SAMPLES) - 1
    blocks = 4 * len(inputs)
    ones = (1 << blocks * _SAMPLES) - 1
    pair = (1 << 2 * _SAMPLES) - 1
    # Multiplying by these repeats a block, or a pair of blocks, all along the integer.
    every_block, every_pair = ones // block, ones // pair
    sources = [rng.getrandbits(_SAMPLES) * every_block for _ in netlist.inputs]
    sources += [rng.getrandbits(2 * _SAMPLES) * every_pair for _ in netlist.flops]
    for net, value in fixed.items():
        sources[net] = ones * value
    for index, net in enumerate(inputs):
        sources[net] &= ~(pair << 4 * index * _SAMPLES)
        sources[net] |= pair << (4 * index + 2) * _SAMPLES
    values = netlist.evaluate(sources, ones)

    effects: dict[int, list[tuple[int, int]]] = {}
    for index, net in enumerate(inputs):
        low, high = (
            [values[d] >> (4 * index + offset) * _SAMPLES & pair for d in netlist.next_nets]
            for offset in (0, 2)
        )
        effects[net] = []
        for here, there in ((low, high), (high, low)):
            forced = [
                other
                for own, other in zip(here, there, strict=True)
                if own in (0, pair) and (own ^ other).bit_count() >= _CHANGED
            ]
            erased = [loaded for loaded in forced if loaded & block != loaded >> _SAMPLES]
            effects[net].append((len(erased), len(forced)))
    return effects


def _choose(found: Elaborated, path: Path, reading: ReadOptions) -> tuple[Bus, int] | None:
    netlist = found.netlist
    ports = {port.name: port for port in _own_ports(netlist) if len(port.nets) == 1}
    clearing = set(found.clears.values())
    clears = [port for port in ports.values() if port.nets[0] in clearing]
    levels: tuple[int, ...] = (1, 0)
    if reading.reset == "none" and not (clears and netlist.surroundings.plain):
        return None
    if reading.reset not in (None, "none"):
        name = str(reading.reset).removeprefix("!")
        if name not in ports:
            raise BadInput.at(
                path, None, f"there is no one-bit input {name}; {suggest(name, ports)}"
            )
        candidates, levels = [ports[name]], levels if name == reading.reset else (0,)
    elif clears:
        candidates = clears
    elif netlist.interface.has_own_clock:
        candidates = [port for name, port in ports.items() if named_as_reset(name)]
    else:
        return None

    # A port called just rst_n beats one called cnt_reset, however much that one clears.
    choices = [
        (bool(JUST_RESET.fullmatch(port.name)), count, port, level)
        for port in candidates
        for level in levels
        if (count := len(_forced(found, port, level)))
    ]
    if choices:
        best = max(choice[:2] for choice in choices)
        tied = [(port, level) for *rank, port, level in choices if tuple(rank) == best]
        if len(tied) == 1:
            return tied[0]
        # A synchroniser takes on a fixed state at either level, and what it resets at only one.
        return max(tied, key=lambda own: settled_count(netlist, {own[0].nets[0]: own[1]}))
    if reading.reset not in (None, "none") or (clears and netlist.surroundings.plain):
        message = (
            f"{candidates[0].name} puts no flip-flop in a fixed state; name the real reset, "
            "or give --reset none"
        )
        raise BadInput.at(path, None, message)
    return None


def _uniform(netlist: Netlist, bus: Bus) -> list[Bus]:
    """A register of which only some bits reset is split into its bits."""
    if len({netlist.flop(q).resets for q in bus.nets}) == 1:
        return [bus]
    return [Bus(netlist.names[q], (q,), scalar=True) for q in bus.nets]
