"""Seeded random designs, as the text of their files, and a few ways to look at designs."""

import random
from itertools import product
from pathlib import Path

import unflip
from unflip.hdl.formats import blif
from unflip.hdl.passes import tie_off_reset
from unflip.hdl.table import FlowTable

from .oracle import Circuit

KINDS = ("AND", "OR", "NAND", "NOR", "XOR", "XNOR", "NOT", "BUFF")


def random_bench(seed, inputs=2, flops=2, gates=6, outputs=2):
    """Writes a netlist with reconvergent fan-out, and returns its path."""
    rng = random.Random(seed)
    nets = [f"i{n}" for n in range(inputs)] + [f"q{n}" for n in range(flops)]
    lines = [f"INPUT(i{n})" for n in range(inputs)]
    for number in range(gates):
        kind = rng.choice(KINDS)
        count = 1 if kind in ("NOT", "BUFF") else min(rng.choice((2, 2, 3, 4)), len(nets))
        lines.append(f"g{number} = {kind}({', '.join(rng.sample(nets, count))})")
        nets.append(f"g{number}")
    lines += [f"q{n} = DFF({rng.choice(nets[inputs:])})" for n in range(flops)]
    lines += [f"OUTPUT({name})" for name in nets[-outputs:]]
    path = Path(f"random{seed}.bench")
    path.write_text("\n".join(lines) + "\n")
    return path


def random_rows(seed, states=5, inputs=2, outputs=2):
    """A table's rows, (inputs, state, next, outputs), with some left open."""
    rng = random.Random(seed)
    rows = []
    for state, word in product(range(states), product("01", repeat=inputs)):
        if "1" not in word or rng.random() < 0.85:
            target = (state + 1) % states if "1" not in word else rng.randrange(states)
            shown = "".join(rng.choice("00111-") for _ in range(outputs))
            rows.append(("".join(word), f"s{state}", f"s{target}", shown))
    return rows


def random_kiss2(seed, states=5, inputs=2, outputs=2):
    path = Path(f"table{seed}.kiss2")
    rows = [" ".join(row) for row in random_rows(seed, states, inputs, outputs)]
    path.write_text("\n".join([f".i {inputs}", f".o {outputs}", *rows, ""]))
    return path


def follow_rows(rows, words):
    """The outputs that a table's rows give: what is open holds the state, and is 0."""
    table = {(word, state): (target, shown) for word, state, target, shown in rows}
    state, seen = rows[0][1], []
    for word in words:
        state, shown = table.get((word, state), (state, "0" * len(rows[0][3])))
        seen.append(shown.replace("-", "0"))
    return seen


def source_of(design, **options):
    return unflip.load(design, **options).source


def circuit_of(design, **options):
    """The oracle's view of the BLIF that `harden` writes."""
    return Circuit(unflip.harden(design, **options).blif.read_text())


def circuit_from(netlist):
    return Circuit(blif.write(netlist))


def behaviour(design, cycles=300):
    """A design's output words under one fixed random stimulus."""
    source = design if hasattr(design, "interface") else source_of(design)
    machine = source.tie_off_reset() if isinstance(source, FlowTable) else tie_off_reset(source)
    tabled = isinstance(machine, FlowTable)
    width = machine.inputs.width if tabled else len(machine.inputs)
    rng, state, seen = random.Random(1), 0 if tabled else machine.reset_word, []
    for _ in range(cycles):
        state, outputs = machine.step(state, rng.getrandbits(width))
        seen.append(outputs)
    return seen
