"""Keeping synthesis from making arithmetic that no solver could prove.

SAT cannot tell that two wide multipliers of different shapes are equal, and is slow on a sum of
many terms that has become one tree. So each adder stays an adder, and each wide multiplier or
divider is mapped in a kept module of its own. For the proof that module's cells are replaced by the
gates that the source has there, once they have agreed with them in simulation.
"""

import json
import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ...hdl.formats.multipliers import AS_ADDERS
from ...hdl.host.errors import CheckFailed
from ...hdl.memory import Bit
from ...hdl.netlist import Netlist
from ...hdl.word_design import Json
from ...hdl.words import variable_column
from ..emit.words.writer import WordLevel
from .yosys import run_yosys

_WIDE = {"$mul": "multiplier", "$div": "divider", "$mod": "remainder", "$pow": "power"}
# An operator with no more input bits than this is left to the solver.
_MOST_PROVED = 10
# One with no more than this is simulated on every input, and a larger one on as many patterns.
_MOST_EXHAUSTED = 16
_PATTERNS = 1 << _MOST_EXHAUSTED

_MARK = "unflip_operator"
_OPERATOR = re.compile(r"^(?!\s*(//|`)).*\s(\*\*?|/|%)\s", re.MULTILINE)
# The operators are as they were when the source was broken down into gates.
_SURVEY = """\
read_verilog design.v
hierarchy -top {top}
proc -norom
{keep_names}tribuf -logic
flatten
opt_expr -keepdc
opt_clean
write_json design.json
"""

_SEPARATE_SUMS = f"""\
flatten
tribuf -logic
opt_expr
opt_clean
wreduce
peepopt
opt_clean
alumacc t:$mul A:{_MARK} %d
select -set sums t:$add t:$sub
techmap -map adder.v @sums %ci1:+[A,B] w:* %i %ci1:+[Y] @sums %i
"""

_ADDER = r"""
(* techmap_celltype = "$add $sub" *)
module adder (A, B, Y);
  parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
  parameter _TECHMAP_CELLTYPE_ = "";
  input [A_WIDTH-1:0] A;
  input [B_WIDTH-1:0] B;
  output [Y_WIDTH-1:0] Y;
  localparam [0:0] SUBTRACTS = _TECHMAP_CELLTYPE_ == "$sub";
  wire [Y_WIDTH-1:0] half_sums, carries;
  \$alu #(
    .A_SIGNED(A_SIGNED), .B_SIGNED(B_SIGNED), .A_WIDTH(A_WIDTH), .B_WIDTH(B_WIDTH),
    .Y_WIDTH(Y_WIDTH)
  ) _TECHMAP_REPLACE_ (
    .A(A), .B(B), .BI(SUBTRACTS), .CI(SUBTRACTS), .X(half_sums), .CO(carries), .Y(Y)
  );
endmodule
"""


class Prepared(NamedTuple):
    """Yosys commands for a design in `files`, and the modules of its wide operators.

    Attributes:
        before: Those for just before the `coarse` step of synthesis. They leave it no adder that
            feeds another, and no narrow multiplier to put in a DSP block.
    """

    read: str
    before: str
    files: Mapping[str, str]
    operators: Mapping[str, Json] = {}


def prepare(verilog: WordLevel, *, inverts_ones: bool = False) -> Prepared:
    """`inverts_ones` says that the target's flip-flops can only power up as 0."""
    keep_names = _keep_names(verilog, inverts_ones)
    before = f"proc\n{keep_names}{_SEPARATE_SUMS}"
    files = {"design.v": verilog.text, "adder.v": _ADDER}
    as_written = Prepared("read_verilog design.v", before, files)
    if not _OPERATOR.search(verilog.text):
        return as_written
    script = _SURVEY.format(top=verilog.top, keep_names=keep_names)
    folder = run_yosys("synthesis", {"design.v": verilog.text}, script)
    modules = json.loads((folder / "design.json").read_text("utf-8"))["modules"]
    operators: dict[str, Json] = {}
    for module in modules.values():
        _isolate(module, verilog.top, operators)
    if not operators:
        return as_written
    text = json.dumps({"modules": modules | operators})
    files = {"design.json": text, "adder.v": _ADDER}
    return Prepared("read_json design.json", before, files, operators)


def _keep_names(verilog: WordLevel, inverts_ones: bool) -> str:
    """Yosys leaves a net only one of its names, and flip-flops are matched by theirs.

    A memory's read register is left alone, to become part of a RAM. So is a register that will be
    inverted, since Yosys would give its kept wire two drivers.
    """
    wires = "t:$*dff* %co1:+[Q] w:* %i w:$* %d m:* %m %d"
    if inverts_ones:
        widths = sorted({1, *verilog.regs.values()})
        zeros = " ".join(f"a:init={width}'d0" for width in widths) + " %u" * (len(widths) - 1)
        wires += f" {zeros} %i"
    return f"setattr -set keep 1 {wires}\n"


def _isolate(module: dict[str, Any], top: str, operators: dict[str, Json]) -> None:
    """Replace each wide operator by an instance. Equal ones share a module of `operators`."""
    uses: Counter[Bit] = Counter(bit for port in module["ports"].values() for bit in port["bits"])
    for cell in module["cells"].values():
        uses.update(bit for bits in cell["connections"].values() for bit in bits)
    cells = {}
    for number, (label, cell) in enumerate(module["cells"].items()):
        # Yosys numbers its own names afresh in each run, so the last run's could clash with them.
        name = f"$cell{number}" if label.startswith("$") else label
        cells[name] = cell
        if cell["type"] not in _WIDE:
            continue
        pins = cell["connections"]
        inputs = list(dict.fromkeys(bit for bit in pins["A"] + pins["B"] if isinstance(bit, int)))
        outputs = [bit for bit in pins["Y"] if uses[bit] > 1]
        if len(inputs) <= _MOST_PROVED or not outputs or _is_shift(cell):
            continue
        own = _module_of(cell, inputs, outputs)
        fresh = f"{top}${_WIDE[cell['type']]}{len(operators)}"
        kind = next((known for known in operators if operators[known] == own), fresh)
        operators[kind] = own
        del cells[name]
        instance = {"type": kind, "connections": {"a": inputs, "y": outputs}}
        cells[f"{_WIDE[cell['type']]}${number}"] = instance
    module["cells"] = cells
    module["netnames"] = {
        f"$wire{number}" if name.startswith("$") else name: wire
        for number, (name, wire) in enumerate(module["netnames"].items())
    }


def _is_shift(cell: Json) -> bool:
    """Whether it multiplies or divides by a power of two, which takes no arithmetic."""
    pins = cell["connections"]
    factors = {"$mul": "AB", "$pow": ""}.get(cell["type"], "B")
    return any(set(pins[pin]) <= {"0", "1"} and pins[pin].count("1") <= 1 for pin in factors)


def _module_of(cell: Json, inputs: list[int], outputs: list[int]) -> Json:
    """Constant, repeated and unused bits stay inside, so that synthesis can still drop them."""
    pins = cell["connections"]
    # Yosys numbers the bits of a module from 2.
    numbers = {bit: number for number, bit in enumerate([*inputs, *pins["Y"]], start=2)}
    ports = {
        "a": {"direction": "input", "bits": [numbers[bit] for bit in inputs]},
        "y": {"direction": "output", "bits": [numbers[bit] for bit in outputs]},
    }
    connections = {pin: [numbers.get(bit, bit) for bit in bits] for pin, bits in pins.items()}
    inner = {"type": cell["type"], "parameters": cell["parameters"], "connections": connections}
    attributes = {"keep_hierarchy": 1, _MARK: 1}
    return {"attributes": attributes, "ports": ports, "cells": {"$operator": inner}}


def with_references(
    modules: Json, operators: Mapping[str, Json], library: Collection[str] = ()
) -> tuple[Json, list[str]]:
    """A netlist's modules with the source's gates in each wide operator's, and a sentence on each.

    `library` has those of the modules that are cells of a library.
    """
    mapped = {name: modules[name] for name in operators if name in modules}
    if not mapped:
        return modules, []
    references = _as_gates({name: operators[name] for name in mapped})
    if any(
        cell["type"] == "MULT18X18D" for own in mapped.values() for cell in own["cells"].values()
    ):
        mapped = _as_gates(mapped)
    notes = []
    for name, reference in references.items():
        expected = _netlist(name, {name: reference}, ())
        built = _netlist(name, {**modules, **mapped}, library)
        (cell,) = operators[name]["cells"].values()
        what = f"{_WIDE[cell['type']]} with {len(expected.inputs)} input bits"
        patterns, ones = _patterns(len(expected.inputs))
        if built.flops or _outputs(built, patterns, ones) != _outputs(expected, patterns, ones):
            raise CheckFailed(f"synthesis has mapped a {what} to cells that compute another value")
        inputs = "every input" if len(patterns) <= _MOST_EXHAUSTED else f"{_PATTERNS:,} inputs"
        notes.append(
            f"the cells of each {what}: the source's gates stand for them in the proof, and "
            f"agree with them in simulation on {inputs}"
        )
    return {**modules, **references}, list(dict.fromkeys(notes))


def _as_gates(modules: Json) -> dict[str, Json]:
    files = {"design.json": json.dumps({"modules": modules}), "dsp.v": _dsp_model()}
    script = (
        f"read_json design.json\ntechmap -map dsp.v\n{AS_ADDERS}techmap\n"
        "opt_expr -keepdc\nopt_clean\nsetattr -unset src\nwrite_json gates.json\n"
    )
    folder = run_yosys("synthesis", files, script)
    return dict(json.loads((folder / "gates.json").read_text("utf-8"))["modules"])


def _dsp_model() -> str:
    """An ECP5 multiplier with no register. It has no parameters, so Yosys stops at any."""

    def pins(name: str, width: int) -> str:
        return ", ".join(f"{name}{index}" for index in reversed(range(width)))

    return f"""module MULT18X18D (
  input {pins("A", 18)}, {pins("B", 18)}, {pins("C", 18)}, SIGNEDA, SIGNEDB, SOURCEA, SOURCEB,
  output {pins("P", 36)}
);
  wire signed [18:0] a = {{SIGNEDA & A17, {pins("A", 18)}}} & {{19{{!SOURCEA}}}};
  wire signed [18:0] b = {{SIGNEDB & B17, {pins("B", 18)}}} & {{19{{!SOURCEB}}}};
  assign {{{pins("P", 36)}}} = a * b;
endmodule
"""


def _netlist(top: str, modules: Json, library: Collection[str]) -> Netlist:
    own = {name: modules[name] for name in (top, *library)}
    reading = ReadOptions(as_built=True, top=top)
    return yosys_json.from_design({"modules": own}, Path(top), reading, library).netlist


def _patterns(count: int) -> tuple[list[int], int]:
    """For each of so many inputs, an integer with a bit for each pattern; and one of all ones."""
    if count <= _MOST_EXHAUSTED:
        ones = (1 << (1 << count)) - 1
        return [variable_column(place, ones) for place in range(count)], ones
    # A quarter of them are mostly 0 and a quarter mostly 1, for small values and long carries.
    random, quarter = Random(0), _PATTERNS // 4
    patterns = []
    for _ in range(count):
        a, b, c, d = (random.getrandbits(quarter) for _ in range(4))
        even = random.getrandbits(2 * quarter)
        patterns.append((even << quarter | a & b & c & d) << quarter | a | b | c | d)
    return patterns, (1 << _PATTERNS) - 1


def _outputs(netlist: Netlist, patterns: list[int], ones: int) -> list[int]:
    values = netlist.evaluate(patterns, ones)
    return [values[net] for net in netlist.outputs]
