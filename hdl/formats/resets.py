"""Finding which input of an imported netlist is its reset."""

import re
from dataclasses import replace
from pathlib import Path

from ..errors import BadInput, suggest
from ..netlist import Bus, Netlist
from ..passes import constants, fold
from .cells import Elaborated
from .reading import Reading

_WORD = r"(sys|hw|[ahnps]|[as]n|n[as])?_?(rst|reset)_?[nbl]?"
_JUST_RESET = re.compile(rf"(?i)(i|in|io)?_?{_WORD}_?(i|in)?")
_RESET_NAME = re.compile(rf"(?i:(^|_){_WORD}i?($|_))|[a-z](Rst|Reset)|^(rst|reset)[A-Z]")


def with_reset(
    found: Elaborated, path: Path, reading: Reading, known: Bus | None = None
) -> Netlist:
    """Flip-flops that the reset forces are marked, and start at that value.

    If nothing else depends on the reset, it is taken out of the logic. Else it stays an input too.
    A `known` reset is active high, and is the reset even if it forces nothing.
    """
    # Cones are unflip's own marks; the source's hierarchy is flattened.
    netlist = replace(found.netlist, gates=tuple(g._replace(cone="") for g in found.netlist.gates))
    choice = (known, 1) if known and reading.reset is None else _choose(found, path, reading)
    if choice is None:
        if netlist.interface.order and netlist.flops and reading.reset is None:
            reading.warn(
                path, None, "no reset was found, so runs start at power-up; name one with --reset"
            )
        return netlist
    port, level = choice
    forced = _forced(found, port, level)
    if loose := [q for q in found.clears if q not in forced or found.clears[q] != port.nets[0]]:
        message = (
            f"{netlist.names[loose[0]]} is cleared at once by something other than the reset "
            f"{port.name}; make that synchronous"
        )
        raise BadInput.at(path, None, message)
    for q, value in forced.items():
        if q not in found.unset and netlist.flop(q).init != value:
            reading.warn(
                path,
                None,
                f"{netlist.names[q]} powers up as {1 - value} but resets to {value}; "
                f"it now powers up as {value}",
            )

    # A design with asynchronous clears treats any other use of the reset as ordinary logic.
    resets = set(found.clears or forced)
    flops = tuple(
        flop._replace(init=forced.get(q, flop.init), resets=q in resets)
        for q, flop in zip(netlist.flop_nets, netlist.flops, strict=True)
    )
    face = replace(
        netlist.interface, reset=port.name, reset_low=not level, reset_async=bool(found.clears)
    )
    face = replace(face, order=face.order or (face.clock,))
    netlist = replace(netlist, flops=flops, interface=face)
    netlist = replace(
        netlist,
        registers=tuple(part for bus in netlist.registers for part in _uniform(netlist, bus)),
    )
    others = [*netlist.outputs, *(flop.d for flop in flops if not flop.resets)]
    if port.nets[0] in netlist.influence(others, through_flops=False):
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


def _choose(found: Elaborated, path: Path, reading: Reading) -> tuple[Bus, int] | None:
    netlist = found.netlist
    ports = {port.name: port for port in netlist.input_ports if len(port.nets) == 1}
    levels: tuple[int, ...] = (1, 0)
    if reading.reset == "none" and not found.clears:
        return None
    if reading.reset not in (None, "none"):
        name = str(reading.reset).removeprefix("!")
        if name not in ports:
            raise BadInput.at(
                path, None, f"there is no one-bit input {name}; {suggest(name, ports)}"
            )
        candidates, levels = [ports[name]], levels if name == reading.reset else (0,)
    elif found.clears:
        candidates = [port for port in ports.values() if port.nets[0] == min(found.clears.values())]
    elif netlist.interface.order:
        candidates = [
            port
            for name, port in ports.items()
            if _JUST_RESET.fullmatch(name) or _RESET_NAME.search(name)
        ]
    else:
        return None

    # A port called just rst_n beats one called cnt_reset, however much that one clears.
    choices = [
        (bool(_JUST_RESET.fullmatch(port.name)), count, port, level)
        for port in candidates
        for level in levels
        if (count := len(_forced(found, port, level)))
    ]
    if choices:
        *_, port, level = max(choices, key=lambda choice: choice[:2])
        if others := sorted({other.name for *_, other, _ in choices} - {port.name}):
            message = (
                f"{port.name} is taken as the reset, and {', '.join(others)} as ordinary input; "
                "choose with --reset, and hold the other idle with --input-bit"
            )
            reading.warn(path, None, message)
        return port, level
    if reading.reset not in (None, "none") or found.clears:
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
