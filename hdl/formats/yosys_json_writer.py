"""Writing a netlist as Yosys JSON."""

import json

from ..memory import Bit
from ..netlist import Kind, Netlist
from ..passes import without_covers
from ..word_design import REGISTER_MARK

# Yosys numbers the bits of a module from 2, to keep them apart from the constants.
_CLOCK_BIT, _RESET_BIT, _FIRST_NET_BIT = 2, 3, 4


def write(netlist: Netlist) -> str:
    """One module of Yosys' own gates."""
    netlist = without_covers(netlist, most=2)
    bit: list[Bit] = [net + _FIRST_NET_BIT for net in range(len(netlist.names))]
    for net in netlist.gate_nets:
        if not netlist.gate(net).fanin:
            bit[net] = str(netlist.gate(net).apply([], 1))
    module = {
        "attributes": {"top": "1"},
        "ports": _ports(netlist, bit),
        "cells": _flops(netlist, bit) | _gates(netlist, bit),
        "netnames": _wires(netlist, bit),
    }
    return json.dumps({"creator": "unflip", "modules": {netlist.name: module}}, indent=1) + "\n"


def _ports(netlist: Netlist, bit: list[Bit]) -> dict[str, dict[str, object]]:
    interface = netlist.interface
    ports: dict[str, dict[str, object]] = {}

    def add(name: str, direction: str, bits: list[Bit]) -> dict[str, object]:
        while name in ports:
            name += "_"
        ports[name] = {"direction": direction, "bits": bits}
        return ports[name]

    for direction, buses in (("input", netlist.input_ports), ("output", netlist.all_output_ports)):
        for bus in buses:
            _, left, right, signed = interface.range_of(bus)
            marks = {"offset": min(left, right), "upto": int(left < right), "signed": int(signed)}
            wire = add(bus.name, direction, [bit[net] for net in reversed(bus.nets)])
            wire |= {key: value for key, value in marks.items() if value}
    add(interface.clock, "input", [_CLOCK_BIT])
    if interface.reset and not netlist.reset_port:
        add(interface.reset, "input", [_RESET_BIT])
    rank = {name: index for index, name in enumerate(interface.order)}
    return dict(sorted(ports.items(), key=lambda item: rank.get(item[0], len(rank))))


def _flops(netlist: Netlist, bit: list[Bit]) -> dict[str, object]:
    interface = netlist.interface
    reset = bit[netlist.reset_port.nets[0]] if netlist.reset_port else _RESET_BIT
    cells: dict[str, object] = {}
    for q, flop in zip(netlist.flop_nets, netlist.flops, strict=True):
        kind = "DFF_N" if interface.falling_edge else "DFF_P"
        pins = {"C": [_CLOCK_BIT], "D": [bit[flop.d]], "Q": [bit[q]]}
        if flop.resets and interface.reset:
            family = "" if interface.reset_async else "S"
            level = "N" if interface.reset_low else "P"
            kind = f"{family}{kind}{level}{flop.init}"
            pins["R"] = [reset]
        cells[f"$flop{q}"] = {"type": f"$_{kind}_", "connections": pins}
    return cells


def _gates(netlist: Netlist, bit: list[Bit]) -> dict[str, object]:
    cells: dict[str, object] = {}
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if not gate.fanin:
            continue
        kind = gate.kind
        if len(gate.fanin) == 1:
            kind = Kind.NOT if kind.inverted else Kind.BUF
        pins = {pin: [bit[read]] for pin, read in zip("AB", gate.fanin, strict=False)}
        pins["Y"] = [bit[net]]
        cells[f"$gate{net}"] = {"type": f"$_{kind.name}_", "connections": pins}
    return cells


def _wires(netlist: Netlist, bit: list[Bit]) -> dict[str, object]:
    wires: dict[str, object] = {}
    for bus in netlist.registers:
        init = "".join(str(netlist.flop(q).init) for q in bus.nets)
        bits = [bit[q] for q in reversed(bus.nets)]
        wires[bus.name] = {"bits": bits, "attributes": {"init": init, REGISTER_MARK: "1"}}
    for net in netlist.gate_nets:
        if netlist.gate(net).fanin and net not in netlist.outputs:
            wires.setdefault(netlist.names[net], {"bits": [bit[net]]})
    return wires
