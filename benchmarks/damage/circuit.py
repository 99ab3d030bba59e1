"""A circuit of named nets, and its text as Yosys JSON, BLIF and Verilog."""

import json
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Any

CLOCK = "clk"
ZERO, ONE = "0", "1"

# Each kind of gate's rows in BLIF.
_COVERS = {
    "BUF": "1 1",
    "NOT": "0 1",
    "AND": "11 1",
    "NAND": "11 0",
    "OR": "00 0",
    "NOR": "00 1",
    "XOR": "01 1\n10 1",
    "XNOR": "00 1\n11 1",
}
TWO_INPUTS = ("AND", "NAND", "OR", "NOR", "XOR", "XNOR")


@dataclass
class Gate:
    kind: str
    reads: list[str]


@dataclass
class Flop:
    """`clear` is a net, the level at which it forces the flip-flop at once, and to what value.

    Faults spare one that is `excluded`. One that is `turned` has been changed to store its inverse.
    """

    d: str
    init: int | None
    clock: str = CLOCK
    falling: bool = False
    clear: tuple[str, int, int] | None = None
    excluded: bool = False
    turned: bool = False


@dataclass
class Circuit:
    """Gates and flip-flops go by the nets that they drive. Ports list bits from the lowest up.

    `names` has the name that a file gives a net, where that is not the net's own.
    """

    inputs: list[str]
    outputs: dict[str, list[str]] = field(default_factory=dict)
    gates: dict[str, Gate] = field(default_factory=dict)
    flops: dict[str, Flop] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)

    def add(self, kind: str, *reads: str) -> str:
        net = f"g{len(self.gates)}"
        self.gates[net] = Gate(kind, list(reads))
        return net

    def add_reset(self, d: str, reset: str, level: int, value: int) -> str:
        """A net that is `value` while the reset is at `level`, and else `d`."""
        if level != value:
            reset = self.add("NOT", reset)
        return self.add("OR" if value else "AND", d, reset)

    def name(self, net: str) -> str:
        return self.names.get(net, net)

    def in_order(self) -> list[str]:
        """The gates, each after those that it reads."""
        reads = {net: gate.reads for net, gate in self.gates.items()}
        return [net for net in TopologicalSorter(reads).static_order() if net in self.gates]

    def behind(self, *nets: str) -> set[str]:
        """These nets, and all that they depend on within a cycle."""
        seen, stack = set(nets), list(nets)
        while stack:
            if gate := self.gates.get(stack.pop()):
                stack += [net for net in gate.reads if net not in seen]
                seen.update(gate.reads)
        return seen


def from_json(text: str) -> Circuit:
    """A flat module as `unflip convert` writes it. Synchronous resets become gates."""
    (module,) = json.loads(text)["modules"].values()
    circuit = Circuit([])
    nets: dict[Any, str] = {"0": ZERO, "1": ONE}
    for name, port in module["ports"].items():
        if port["direction"] == "input":
            (bit,) = port["bits"]
            nets[bit] = name
            if name != CLOCK:
                circuit.inputs.append(name)
    init, copies = {}, {}
    for name, wire in module["netnames"].items():
        values = wire.get("attributes", {}).get("init", "")
        for index, value in enumerate(reversed(values)):
            bit = wire["bits"][index]
            nets[bit], init[bit], copies[bit] = f"q{bit}", int(value), len(values)
            circuit.names[f"q{bit}"] = f"{name}[{index}]" if len(values) > 1 else name

    cells = [
        (cell["type"].split("_")[1:-1], cell["connections"]) for cell in module["cells"].values()
    ]
    gates = [(words[0], pins) for words, pins in cells if "Y" in pins]
    for index, (_, pins) in enumerate(gates):
        nets[pins["Y"][0]] = f"g{index}"
    for kind, pins in gates:
        circuit.add(kind, *(nets[pins[pin][0]] for pin in "AB" if pin in pins))
    for words, pins in cells:
        if "Q" not in pins:
            continue
        (q,) = pins["Q"]
        flop = Flop(nets[pins["D"][0]], init[q], excluded=copies[q] == 1)
        if "R" in pins:
            family, (_, level, value) = words
            reset = (nets[pins["R"][0]], int(level == "P"), int(value))
            if family == "SDFF":
                flop.d = circuit.add_reset(flop.d, *reset)
            else:
                flop.clear = reset
        circuit.flops[nets[q]] = flop
    for name, port in module["ports"].items():
        if port["direction"] == "output":
            circuit.outputs[name] = [nets[bit] for bit in port["bits"]]
    return circuit


def to_json(circuit: Circuit) -> str:
    """A dot in a gate's name puts its cell in an instance of the name before the dot."""
    nets = [CLOCK, *circuit.inputs, *circuit.flops, *circuit.gates]
    bit: dict[str, int | str] = {net: number for number, net in enumerate(nets, 2)}
    bit |= {ZERO: "0", ONE: "1"}
    ports = {net: {"direction": "input", "bits": [bit[net]]} for net in (CLOCK, *circuit.inputs)}
    for name, own in circuit.outputs.items():
        ports[name] = {"direction": "output", "bits": [bit[net] for net in own]}
    cells, wires = {}, {}

    def place(net: str, kind: str, pins: dict[str, str], attributes: dict[str, str]) -> None:
        connections = {pin: [bit[wired]] for pin, wired in pins.items()}
        cells[f"{circuit.name(net)}_cell"] = {"type": f"$_{kind}_", "connections": connections}
        wires[circuit.name(net)] = {"bits": [bit[net]], "attributes": attributes}

    for net, gate in circuit.gates.items():
        place(net, gate.kind, dict(zip("AB", gate.reads, strict=False)) | {"Y": net}, {})
    for net, flop in circuit.flops.items():
        kind = "DFF_N" if flop.falling else "DFF_P"
        pins = {"C": flop.clock, "D": flop.d, "Q": net}
        if flop.clear:
            pins["R"], level, value = flop.clear
            kind += f"{'NP'[level]}{value}"
        place(net, kind, pins, {} if flop.init is None else {"init": str(flop.init)})
    module = {"attributes": {"top": "1"}, "ports": ports, "cells": cells, "netnames": wires}
    return json.dumps({"modules": {"design": module}})


def to_blif(circuit: Circuit) -> str:
    """BLIF has no asynchronous reset, so the circuit must have none."""
    bits = {
        f"{name}[{index}]" if len(own) > 1 else name: net
        for name, own in circuit.outputs.items()
        for index, net in enumerate(own)
    }
    lines = [".model design", f".inputs {CLOCK} {' '.join(circuit.inputs)}"]
    lines += [f".outputs {' '.join(bits)}", f".names {ZERO}", f".names {ONE}", "1"]
    lines += [f".conn {circuit.name(net)} {port}" for port, net in bits.items()]
    for net, gate in circuit.gates.items():
        lines += [f".names {' '.join(map(circuit.name, [*gate.reads, net]))}", _COVERS[gate.kind]]
    for net, flop in circuit.flops.items():
        assert flop.clear is None
        d, q, clock = map(circuit.name, (flop.d, net, flop.clock))
        init = 3 if flop.init is None else flop.init
        lines.append(f".latch {d} {q} {'fe' if flop.falling else 're'} {clock} {init}")
    return "\n".join([*lines, ".end", ""])


def to_verilog(circuit: Circuit) -> str:
    def name(net: str) -> str:
        return f"1'b{net}" if net in (ZERO, ONE) else f"\\{circuit.name(net)} "

    ports = [f"input {net}" for net in (CLOCK, *circuit.inputs)]
    ports += [f"output [{len(own) - 1}:0] {port}" for port, own in circuit.outputs.items()]
    lines = [f"module top ({', '.join(ports)});"]
    lines += [f"wire {name(net)};" for net in circuit.gates]
    for net, flop in circuit.flops.items():
        lines.append(f"reg {name(net)}{'' if flop.init is None else f' = {flop.init}'};")
    for net, gate in circuit.gates.items():
        lines.append(f"{gate.kind.lower()} ({', '.join(map(name, [net, *gate.reads]))});")
    for net, flop in circuit.flops.items():
        events = f"{'negedge' if flop.falling else 'posedge'} {name(flop.clock)}"
        step = f"{name(net)} <= {name(flop.d)};"
        if flop.clear:
            reset, level, value = flop.clear
            events += f", {'posedge' if level else 'negedge'} {name(reset)}"
            step = f"if ({'' if level else '!'}{name(reset)}) {name(net)} <= {value}; else {step}"
        lines.append(f"always @({events}) {step}")
    for port, own in circuit.outputs.items():
        lines.append(f"assign {port} = {{{', '.join(map(name, reversed(own)))}}};")
    return "\n".join([*lines, "endmodule", ""])
