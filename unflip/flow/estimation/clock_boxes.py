"""The clocks that may stop: from a black box that may be a clock gate, or from a driven pad."""

import re
from collections.abc import Collection

from ...hdl.netlist import Netlist
from .resets import acts_only_at_start

_CLOCK_NAME = re.compile(r"(?i)(clk|clock)(?!_?(en|sel|gate|on|off|stop|dis))")


def giving_boxes(source: Netlist) -> dict[str, str]:
    """For each input bit that a box drives, the box's name."""
    inputs = {bus.name: bus.bit_names() for bus in source.input_ports}
    return {
        bit: box.name
        for box in source.surroundings.boxes
        for port in box.ports
        for bit in inputs.get(port.name, ())
    }


def steered_clocks(source: Netlist, guessed: Collection[str], known: Collection[str]) -> list[str]:
    """Those of the `guessed` clocks whose box reads a flip-flop, or more than clocks and resets,
    or another such box. The `known` clocks have been given their frequencies."""
    given_by = giving_boxes(source)
    outputs = {bus.name: bus.nets for bus in source.output_ports}
    steered, feeders = set(), {}
    for box in source.surroundings.boxes:
        pins = [net for port in box.ports for net in outputs.get(port.name, ())]
        behind = source.influence(pins, through_flops=False)
        bits = [source.names[net] for net in behind if net in source.inputs]
        bits = [b for b in bits if given_by.get(b) != box.name and not acts_only_at_start(b)]
        feeders[box.name] = {given_by[bit] for bit in bits if bit in given_by and bit not in known}
        only_clocks = all(bit in guessed or bit in known or _CLOCK_NAME.search(bit) for bit in bits)
        if not behind.isdisjoint(source.flop_nets) or (len(bits) > 1 and not only_clocks):
            steered.add(box.name)
    while further := {name for name, own in feeders.items() if own & steered} - steered:
        steered |= further
    # The buffer of a pad has the pad's name.
    return [clock for clock in guessed if given_by.get(clock, clock) in steered]
