"""Random memories against their hardened modules, whose arrays' text no proof covers."""

import random
import re
from dataclasses import replace

import pytest

import unflip
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.source_check import check_source
from unflip.flow.reading.design import with_memories_kept
from unflip.rtl_gen.options import Hardening

from ..conftest import write

pytestmark = pytest.mark.usefixtures("icarus")

WRITES = ("whole", "lanes", "two ports", "two ports with lanes", "two clocks", "none")
READS = (
    "asynchronous",
    "old data",
    "enable",
    "registered address",
    "new data",
    "reset",
    "reset with enable",
    "clear",
    "other clock",
)
PER_DESIGN = 3


def write_ports(kind, name, at):
    """`at` gives the address for a port's number."""

    def port(number):
        word, data = f"{name}[{at(number)}]", f"d{number}"
        if "lanes" not in kind:
            return f"if (we[{2 * number}]) {word} <= {data};"
        return (
            f"if (we[{2 * number}]) {word}[2:0] <= {data}[2:0]; "
            f"if (we[{2 * number + 1}]) {word}[5:3] <= {data}[5:3];"
        )

    if kind == "none":
        return ""
    if kind == "two clocks":
        return f"always @(posedge clk) {port(0)}\nalways @(negedge clk2) {port(1)}"
    return f"always @(posedge clk) begin {port(0)} {port(1) if 'two' in kind else ''} end"


def read_port(kind, name, at, out, value):
    word, held = f"{name}[{at(2)}]", f"{out}_q"
    if kind == "asynchronous":
        return f"assign {out} = {word};"
    if kind == "registered address":
        return (
            f"reg [6:0] {held} = {at(None)}; always @(posedge clk) {held} <= {at(2)};\n"
            f"assign {out} = {name}[{held}];"
        )
    process = {
        "old data": f"(posedge clk) {held} <= {word};",
        "enable": f"(posedge clk) if (re) {held} <= {word};",
        "new data": f"(posedge clk) if (re) {held} <= we[0] && {at(0)} == {at(2)} ? d0 : {word};",
        "reset": f"(posedge clk) if (rst) {held} <= {value}; else if (re) {held} <= {word};",
        "reset with enable": f"(posedge clk) if (re) {held} <= rst ? {value} : {word};",
        "clear": f"(posedge clk, posedge clear) if (clear) {held} <= {value}; "
        f"else if (re) {held} <= {word};",
        "other clock": f"(negedge clk2) if (re) {held} <= {word};",
    }[kind]
    start = f" = {value}" if value % 2 else ""
    return f"reg [5:0] {held}{start}; always @{process}\nassign {out} = {held};"


def memory(number, generator):
    """The kinds of port go round, so that a few designs have them all."""
    name, writes = f"m{number}", WRITES[number % len(WRITES)]
    first, depth = generator.choice((0, 0, 3, 16)), generator.choice((5, 8, 11, 16))
    if writes == "none":
        first, depth = 0, 300  # A smaller ROM becomes gates.

    def at(port):
        return str(first) if port is None else f"{name}_a{port}"

    lines = [f"reg [5:0] {name} [{first}:{first + depth - 1}];"]
    for port in range(3):
        own, bits = f"a{port}", "8:0" if writes == "none" else "6:0"
        inside = f"a0 * 16 + a1 + {own}" if writes == "none" else f"{own} < {depth} ? {own} : 0"
        if port < 2:
            # A write may miss the memory, but synthesis drops the address bits that no word needs.
            inside = f"{own} < {2 ** (first + depth - 1).bit_length() - first} ? {own} : 0"
        lines.append(f"wire [{bits}] {at(port)} = {first} + ({inside});")
    share = 1 if writes == "none" else generator.choice((0, 0.5, 1))
    for address in range(first, first + depth):
        if generator.random() < share:
            lines.append(f"initial {name}[{address}] = {generator.randrange(64)};")
    lines.append(write_ports(writes, name, at))
    for port in range(2):
        kind = READS[(2 * number + port) % len(READS)]
        lines.append(read_port(kind, name, at, f"y{number}_{port}", generator.randrange(64)))
    return "\n".join(lines)


def design_of(seed):
    generator, numbers = random.Random(seed), range(PER_DESIGN * seed, PER_DESIGN * (seed + 1))
    outputs = ", ".join(f"y{number}_{port}" for number in numbers for port in range(2))
    text = (
        "module m (input clk, clk2, rst, clear, re, input [3:0] we, a0, a1, a2,\n"
        f"input [5:0] d0, d1, output [5:0] {outputs});\n"
        + "\n".join(memory(number, generator) for number in numbers)
        + "\nendmodule\n"
    )
    return with_memories_kept(unflip.load(write("m.v", text)))


def check(design, scheme, damage=None):
    hardened = harden_design(design, Hardening(scheme="tmr", memory_scheme=(scheme,)))
    verilog = hardened.verilog
    if damage:
        text = re.sub(*damage, verilog.text)
        assert text != verilog.text
        verilog = replace(verilog, text=text)
    return check_source(design, verilog, hardened.netlist, 0, quick=True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_random_memories_match_their_source(seed):
    design = design_of(seed)
    assert len(design.source.surroundings.memories) == PER_DESIGN
    for scheme in ("none", "tmr"):
        result = check(design, scheme)
        assert result.matches, result.detail
        assert "untested" not in result.detail
        assert result.unknown_bits < result.compared_bits / 100


@pytest.mark.parametrize(
    ("seed", "scheme", "ports"),
    [(0, "secded", "idle"), (1, "secded", "spare"), (2, "tmr", "idle")],
)
@pytest.mark.slow
def test_random_memories_are_proved_and_match_their_source_while_scrubbed(seed, scheme, ports):
    design = design_of(seed)
    scrubbed = [
        f"{box.name}={3 * box.memory.depth}"
        for box in design.source.surroundings.memories
        if len({port.clock for port in box.memory.writes}) < 2
    ]
    options = {"memory_scheme": scheme, "memory_scrub": scrubbed, "memory_scrub_port": ports}
    found = unflip.prove(design, scheme="local", alarm=True, **options)
    assert found.proved, found.detail
    assert found.source_check.matches


def test_a_write_to_the_wrong_word_is_found():
    damage = r"\[write1_address\]", "[write1_address ^ 1'b1]"
    assert check(design_of(0), "none", damage).matches is False
