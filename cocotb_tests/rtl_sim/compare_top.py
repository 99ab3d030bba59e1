"""The design as shipped beside its sabotaged copy, with the comparison, as one Verilog module."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...hdl.netlist import Netlist
from ...rtl_gen.emit.verilog import Verilog, write_verilog
from ..saboteur import Line, sabotage

# The name by which testbench.v and the self-test instantiate it.
MODULE = "unflip_twin"


class CompareTop(NamedTuple):
    """The source files of `MODULE`, by name, and the widths of its ports."""

    files: dict[str, str]
    widths: dict[str, int]


def compare_top(
    netlist: Netlist, lines: Sequence[Line], held: Mapping[int, int], *, probes: bool = True
) -> CompareTop:
    """With `probes`, it also reads both copies' registers, which only a simulator can do."""
    # Modules of unflip's own share the simulation, and their names all start so.
    if netlist.name.startswith("unflip_"):
        netlist = replace(netlist, name=f"a_{netlist.name}")
    sabotaged = sabotage(netlist, lines, held)
    golden, faulty = write_verilog(netlist), write_verilog(sabotaged)
    widths = {
        "INPUTS": max(len(netlist.inputs), 1),
        "OUTPUTS": len(netlist.outputs),
        "FLOPS": max(len(netlist.flops), 1),
        "LINES": max(len(lines), 1),
    }
    golden_links = _slices(netlist, golden, "x", "expected")
    without_strike = replace(sabotaged, input_ports=sabotaged.input_ports[:-1])
    faulty_links = _slices(without_strike, faulty, "x", "")
    faulty_links += [f".{faulty.inputs[sabotaged.input_ports[-1].name]}(strike)"]
    faulty_links += [f".{faulty.outputs[sabotaged.extra_ports[0].name]}(seen)"]

    pairs = []
    if probes:
        pairs = list(zip(golden.registers.values(), faulty.registers.values(), strict=True))
    lost = [
        _too_many(f"good.{ours}", f"bad.{theirs}", bus.width, bus.radius)
        for (ours, theirs), bus in zip(pairs, netlist.registers, strict=False)
    ]
    word = ", ".join(f"bad.{theirs}" for _, theirs in pairs) or f"{widths['FLOPS']}'d0"
    wrong_state = "\n    || ".join(lost) or "1'b0"
    # A self-test's frames are tagged with a digest of this text, so changing it orphans captures.
    text = f"""\
module {MODULE} (
  input  wire clk,
  input  wire rst,
  input  wire [{widths["INPUTS"] - 1}:0] x,
  input  wire [{widths["LINES"] - 1}:0] strike,
  output wire [{widths["OUTPUTS"] - 1}:0] expected,
  output wire [{widths["OUTPUTS"] - 1}:0] seen,
  output wire [{widths["FLOPS"] - 1}:0] word,
  output wire wrong_state
);
  {golden.top} good ({", ".join(golden_links)});
  {faulty.top} bad ({", ".join(faulty_links)});
  assign word = {{{word}}};
  assign wrong_state = {wrong_state};
endmodule
"""
    return CompareTop({"design.v": golden.text, "victim.v": faulty.text, "twin.v": text}, widths)


def _slices(netlist: Netlist, verilog: Verilog, inputs: str, outputs: str) -> list[str]:
    """Connect each port to its part of one vector of inputs, and one of outputs."""
    links = [f".{verilog.clock}(clk)", f".{verilog.reset}(rst)"]
    sides = (
        (netlist.input_ports, verilog.inputs, inputs),
        (netlist.output_ports, verilog.outputs, outputs),
    )
    for buses, names, vector in sides:
        top = sum(len(bus.nets) for bus in buses)
        for bus in buses:
            links.append(f".{names[bus.name]}({vector}[{top - 1}:{top - len(bus.nets)}])")
            top -= len(bus.nets)
    return links


def _too_many(ours: str, theirs: str, width: int | None, radius: int) -> str:
    """An expression for whether two registers differ in more bits than can be corrected."""
    if radius == 0 or width is None:
        return f"{ours} != {theirs}"
    flags = " + ".join(f"({ours}[{bit}] != {theirs}[{bit}])" for bit in range(width))
    return f"(0 + {flags} > {radius})"
