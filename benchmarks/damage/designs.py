"""Random designs, small enough for every state of their hardened forms to be visited."""

from itertools import product
from random import Random
from typing import NamedTuple

from .circuit import ONE, TWO_INPUTS, ZERO, Circuit, Flop, to_json

STYLES = ("table", "synchronous", "asynchronous", "active low", "partial", "strap", "no reset")


class Design(NamedTuple):
    """A design's file, a circuit that acts as it does, and its reset with its active level."""

    file: str
    text: str
    circuit: Circuit
    reset: tuple[str, int] | None


def random_design(rng: Random, style: str) -> Design:
    return _table(rng) if style == "table" else _netlist(rng, style)


def _netlist(rng: Random, style: str) -> Design:
    reset = {"no reset": None, "active low": ("rst_n", 0)}.get(style, ("rst", 1))
    circuit = Circuit(["a", "b"] if reset is None else ["a", "b", reset[0]])
    flops = [f"r{index}" for index in range(rng.choice((2, 2, 3)))]

    def mixed_with(net: str) -> str:
        """A function that this net can always change, so that no flip-flop is dead."""
        others = [other for other in ("a", "b", *flops) if other != net]
        return circuit.add("XOR", net, circuit.add(rng.choice(TWO_INPUTS), *rng.sample(others, 2)))

    for index, q in enumerate(flops):
        init = rng.randrange(2)
        flop = circuit.flops[q] = Flop(mixed_with(flops[index - 1]), init)
        if reset is None or (style == "partial" and index == 0):
            continue
        if style == "strap" and index == 0:
            # It loads a pin during reset, and then holds.
            held = circuit.add("AND", q, circuit.add("NOT", "rst"))
            flop.d = circuit.add("OR", held, circuit.add("AND", "a", "rst"))
        elif style == "asynchronous" or (style == "active low" and rng.random() < 0.5):
            flop.clear = (*reset, init)
        else:
            flop.d = circuit.add_reset(flop.d, *reset, init)
    circuit.outputs = {"y": [mixed_with(flops[-1])], "z": [circuit.add("BUF", rng.choice(flops))]}
    return Design("design.json", to_json(circuit), circuit, reset)


def _table(rng: Random) -> Design:
    """The circuit has a flip-flop for each state."""
    count = rng.choice((3, 4, 5))
    circuit = Circuit(["a", "b", "rst"])
    literals = {net: (circuit.add("NOT", net), net) for net in "ab"}
    sums = dict.fromkeys([*(f"s{state}" for state in range(count)), "y", "z"], ZERO)
    rows = [".i 2", ".o 2", ".ilb a b", ".ob y z"]
    for state, a, b in product(range(count), (0, 1), (0, 1)):
        target = rng.randrange(count) if a or b else (state + 1) % count
        y, z = rng.choice((ZERO, ONE)), rng.choice((ZERO, ONE))
        rows.append(f"{a}{b} s{state} s{target} {y}{z}")
        taken = circuit.add(
            "AND", f"s{state}", circuit.add("AND", literals["a"][a], literals["b"][b])
        )
        for net, value in ((f"s{target}", ONE), ("y", y), ("z", z)):
            if value == ONE:
                sums[net] = circuit.add("OR", sums[net], taken)
    for state in range(count):
        first = int(state == 0)
        circuit.flops[f"s{state}"] = Flop(
            circuit.add_reset(sums[f"s{state}"], "rst", 1, first), first
        )
    circuit.outputs = {"y": [sums["y"]], "z": [sums["z"]]}
    return Design("design.kiss2", "\n".join([*rows, ""]), circuit, ("rst", 1))
