"""Which inputs of a netlist are its clocks and its resets, where it has more than one of each.

A wrong guess makes the stimulus poorer, and never makes a comparison wrong.
"""

import random
import re
from collections.abc import Collection
from typing import NamedTuple

from ...hdl.netlist import Netlist
from .box_pins import black_boxes, pin_nets
from .machine import ALL, LANES, machine_of

_CLOCK_NAME = re.compile(r"(?i)(clk|clock|(^|_)t?ck)(_?(i|in|[a-z]|\d+))?$|^(i_)?(clk|clock)_")
_NO_CLOCK_NAME = re.compile(r"(?i)_(en|ena|enable|sel|gate|div|req|ack|rst|reset)")
_RESET_NAME = re.compile(r"(?i)rst|reset|lock|clear|clr")
_RESET_SHARE = 0.25  # An input that forces this share of the flip-flops is a reset by any name.
_MOST_TRIED = 64  # Inputs that are tried as resets.


class Controls(NamedTuple):
    """Input nets, which are ports or pins that a box drives.

    Attributes:
        clocks: The main one is first.
        resets: Each with its active level.
    """

    clocks: tuple[int, ...]
    resets: tuple[tuple[int, int], ...]


def controls_of(netlist: Netlist) -> Controls:
    clocks = _clocks(netlist)
    return Controls(tuple(clocks), tuple(_resets(netlist, clocks).items()))


def _clocks(netlist: Netlist) -> list[int]:
    surroundings = netlist.surroundings
    edges = [netlist.interface.clock] if netlist.interface.has_own_clock else []
    edges += [domain.clock for domain in surroundings.domains.values()]
    nets = [netlist.find(name) for name in dict.fromkeys(edges)]
    for box in surroundings.memories:
        assert box.memory is not None
        pins = pin_nets(netlist, box)
        for clock in (port.clock for port in box.memory.ports):
            nets += pins.get(clock.name, []) if clock else []

    clocks = [net for net in nets if net in netlist.inputs]
    for net in nets:
        cone = netlist.influence([net], through_flops=False)
        inputs = sorted(own for own in cone if own in netlist.inputs)
        named = [own for own in inputs if own in clocks or _is_named_as_clock(netlist, own)]
        if named or not cone.isdisjoint(netlist.flop_nets):
            clocks += named
        else:
            clocks += inputs
    # What goes into a clock buffer or a PLL is a clock too.
    for box in black_boxes(netlist):
        driven = {port.pin for port in box.ports if port.drives}
        pins = pin_nets(netlist, box)
        wired = [
            own[0]
            for pin, own in pins.items()
            if pin not in driven and len(own) == 1 and own[0] in netlist.inputs
        ]
        if len(wired) == 1 and any(pins[pin][0] in clocks for pin in driven):
            clocks += wired
        clocks += [net for net in wired if _is_named_as_clock(netlist, net)]
    return list(dict.fromkeys(clocks))


def _is_named_as_clock(netlist: Netlist, net: int) -> bool:
    name = netlist.names[net].rpartition(".")[2]
    return bool(_CLOCK_NAME.search(name)) and not _NO_CLOCK_NAME.search(name)


def _resets(netlist: Netlist, clocks: Collection[int]) -> dict[int, int]:
    surroundings, resets = netlist.surroundings, {}
    if netlist.reset_port:
        resets[netlist.reset_port.nets[0]] = int(not netlist.interface.reset_low)
    for domain in surroundings.domains.values():
        if domain.clear:
            resets.setdefault(netlist.find(domain.clear), int(not domain.clear_low))
    clears = [netlist.find(reset.output) for reset in surroundings.derived_resets]
    for box in surroundings.memories:
        assert box.memory is not None
        pins = pin_nets(netlist, box)
        clears += [net for port in box.memory.reads for net in pins.get(port.clear.name, [])]

    # Each other input is held at each level, in random states, to see what that forces.
    machine, generator = machine_of(netlist), random.Random(0)
    sources = [generator.getrandbits(LANES) for _ in range(netlist.flop_nets.stop)]
    for net, active in resets.items():
        sources[net] = ALL * (1 - active)
    single = [bus.nets[0] for bus in netlist.input_ports if len(bus.nets) == 1]
    single.sort(key=lambda net: not _RESET_NAME.search(netlist.names[net]))
    for net in [net for net in single if net not in resets and net not in clocks][:_MOST_TRIED]:
        runs = [machine.settled([*sources[:net], v, *sources[net + 1 :]]) for v in (0, ALL)]
        scores = []
        for here, there in (runs, runs[::-1]):
            forced = sum(here[d] in (0, ALL) and there[d] != here[d] for d in netlist.next_nets)
            if any(here[clear] == ALL and there[clear] != ALL for clear in clears):
                forced += len(netlist.flops) + 1
            scores.append(forced)
        enough = 1 if _RESET_NAME.search(netlist.names[net]) else _RESET_SHARE * len(netlist.flops)
        if max(scores) >= max(enough, 2 * min(scores), 1):
            resets[net] = scores.index(max(scores))
    return resets
