"""A design's own text as Verilog that a simulator takes, by a route that avoids our readers."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...hdl.elaborate.original import Original
from ...hdl.formats.run_yosys import run_yosys
from .playback import BENCH

_CLOCK = f"module unflip_clock(output tick); assign tick = {BENCH}.clock; endmodule\n"
# A BLIF latch that names no clock becomes a $_FF_, for which Verilog has no form.
_CLOCKED = r"""
module \$_FF_ (input D, output Q);
  wire tick;
  unflip_clock source (.tick(tick));
  \$_DFF_P_ _TECHMAP_REPLACE_ (.C(tick), .D(D), .Q(Q));
endmodule
"""
# For each family of cells: how their names look, and the files of Yosys' models of them.
_MODELS = {
    r"\\\$[a-z]\w*": ("simlib.v",),
    r"\\\$_[A-Z]\w*_": ("simcells.v",),
    r"\b(?:SB_[A-Z0-9_]+|ICESTORM_LC)": ("ice40/cells_sim.v",),
    r"\b(?:LUT4|PFUMX|L6MUX21|CCU2C|TRELLIS_[A-Z]+)": ("ecp5/common_sim.vh", "ecp5/ccu2c_sim.vh"),
}
# Icarus 11 has no default values for ports, and the ECP5 includes hold nothing that we read.
MODELS_HEAD = """\
`define NO_ICE40_DEFAULT_ASSIGNMENTS
`define NO_INCLUDES
`default_nettype wire
`ifdef VERILATOR
`begin_keywords "1800-2017"
`endif
"""


def escaped(name: str) -> str:
    """Any name as a Verilog identifier."""
    return f"\\{name} "


def as_verilog(original: Original) -> Original:
    """The design in Verilog, with Yosys' models of the cells that it uses and does not define."""
    original = TRANSLATIONS[original.language].translate(original)
    text = "\n".join(original.files.values())
    defined = set(re.findall(r"\bmodule\s+([^\s(;#]+)", text))
    models: list[str] = []
    for pattern, names in _MODELS.items():
        instantiated = re.findall(rf"({pattern})\s+(?:#|\S+\s*\(\s*\.)", text)
        if set(instantiated) - defined:
            models += names
    if not models:
        return original
    files = {**original.files, "models.v": cell_models(models)}
    return replace(original, files=files, units=(*original.units, "models.v"))


def cell_models(names: Sequence[str]) -> str:
    """These files of Yosys' share folder, in a form that both simulators take."""
    text = _yosys("".join(f"write_file -a out.v +/{name}\n" for name in names), {})
    # Icarus 11 cannot parse $error outside a process.
    return MODELS_HEAD + re.sub(r"(?m)^\s*\$error\(.*\);$", "", text)


def _yosys(script: str, files: Mapping[str, str]) -> str:
    """What a script writes to `out.v`."""
    folder = run_yosys(script, files, "the source")
    return (folder / "out.v").read_text("utf-8")


def _translated(original: Original, verilog: str) -> Original:
    return replace(original, files={"design.v": verilog + _CLOCK}, units=("design.v",))


def _through_yosys(reader: str) -> Callable[[Original], Original]:
    def translate(original: Original) -> Original:
        script = (
            f"{reader} {original.units[0]}\n"
            "techmap -map clocked.v t:$_FF_\n"
            "techmap t:$sop\n"
            # Flip-flops with no initial value start at 0, as unflip says that they do.
            "setundef -zero -init\n"
            "write_verilog -noattr -noparallelcase out.v\n"
        )
        return _translated(original, _yosys(script, {**original.files, "clocked.v": _CLOCKED}))

    return translate


def _amaranth(original: Original) -> Original:
    # This is the second half of amaranth.back.verilog.convert. The first half elaborates the
    # component, which cannot safely be done twice.
    from amaranth.back.verilog import _convert_rtlil_text

    return _translated(original, _convert_rtlil_text(original.files[original.units[0]]))


def _bench(original: Original) -> Original:
    """No tool that we depend on reads `.bench`, but each line is one of Verilog's primitives."""
    text = re.sub("#.*", "", original.files[original.units[0]])
    inputs, outputs = (
        dict.fromkeys(re.findall(rf"(?im)^\s*{side}\s*\(\s*([^\s)]+)", text))
        for side in ("input", "output")
    )
    ports = [f"input {escaped(name)}" for name in inputs]
    ports += [f"output {escaped(name)}" for name in outputs if name not in inputs]
    wires, body = [], []
    for name, word, reads in re.findall(r"(?m)^\s*([^\s=]+)\s*=\s*(\w+)[ \t]*(.*)", text):
        net, kind = escaped(name), word.lower()
        fanin = ", ".join(map(escaped, re.findall(r"[^\s(),]+", reads)))
        if name not in outputs:
            wires.append(f"wire {net};")
        if kind == "dff":
            body.append(f"unflip_dff {escaped(name + '=')}({net}, {fanin});")
        elif kind in ("gnd", "vdd"):
            body.append(f"assign {net} = 1'b{int(kind == 'vdd')};")
        else:
            primitive = {"buff": "buf", "inv": "not"}.get(kind, kind)
            body.append(f"{primitive} ({net}, {fanin});")
    lines = [
        f"module {escaped(original.top)}({', '.join(ports)});",
        *wires,
        *body,
        "endmodule",
        "module unflip_dff(output reg q, input d);",
        f"initial q = 0; always @(posedge {BENCH}.clock) q <= d;",
        "endmodule\n",
    ]
    return _translated(original, "\n".join(lines))


class Translation(NamedTuple):
    """`title` says what is simulated."""

    title: str
    translate: Callable[[Original], Original] = lambda original: original


TRANSLATIONS: Mapping[str, Translation] = {
    "verilog": Translation("the source"),
    "systemverilog": Translation("the source"),
    "amaranth": Translation("Amaranth's own Verilog of the source", _amaranth),
    "json": Translation("Yosys' own Verilog of the source", _through_yosys("read_json")),
    "blif": Translation("Yosys' own Verilog of the source", _through_yosys("read_blif -sop")),
    "bench": Translation("the source's lines as Verilog primitives", _bench),
}
