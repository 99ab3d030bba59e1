"""Campaigns on a design round arrays, under Icarus or Verilator.

The module that the testbench compares has two copies of the design's gates, each round Verilog
arrays. A line for each stored bit would be far too slow, so it draws the upsets itself.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import replace

from ...hdl.arrays import Array, Nets
from ...hdl.builder import Builder
from ...hdl.netlist import Netlist
from ...hdl.passes import observable
from ...rtl_gen.emit.verilog import write_verilog
from ..array_campaign import ArrayCampaign, UpsetKind, drawn_inputs
from ..campaign import Sample
from .compare_top import MODULE, CompareTop
from .harness import Harness, markov_draws, run_trials

# A gap between upsets is cut to so many sites, which no campaign gets through.
_LONGEST_GAP = "1.0e18"


def measure(campaign: ArrayCampaign, simulator: str) -> Sample:
    """The rates and the seed are given as the model starts, so one build serves them all."""
    drawn = drawn_inputs(campaign.circuit)
    harness = Harness(simulator, _twin(campaign), markov_draws(campaign.inputs, drawn))
    plusargs = [f"+horizon={campaign.horizon}", f"+upset_seed={campaign.seed % 2**64:x}"]
    for number, kind in enumerate(campaign.kinds):
        scale = -1 / math.log1p(-kind.rate) if kind.rate < 1 else 0.0
        plusargs.append(f"+scale{number}={struct.pack('>d', scale).hex()}")
    return run_trials(harness, campaign, drawn, (), plusargs)


class _Pins:
    """Places groups of nets in one vector of outputs, from bit 0 up."""

    def __init__(self) -> None:
        self.nets: list[int] = []

    def place(self, nets: Nets) -> str:
        """The group's part of the vector."""
        self.nets += nets
        return f"[{len(self.nets) - 1}:{len(self.nets) - len(nets)}]"


def _twin(campaign: ArrayCampaign) -> CompareTop:
    circuit, pins = campaign.circuit, _Pins()
    drawn, read_bits = circuit.drawn, len(circuit.netlist.inputs) - circuit.drawn
    compared = pins.place(campaign.compared)
    declared, restarting, writing = [], [], []
    for number, array in enumerate(circuit.arrays):
        reads = [(pins.place(read.address), read.data[0] - drawn) for read in array.reads]
        writes = [tuple(map(pins.place, write)) for write in array.writes]
        declared += _contents(array, f"start{number}")
        for copy in ("good", "bad"):
            name = f"{copy}{number}"
            declared.append(f"reg [{array.width - 1}:0] {name} [0:{array.depth - 1}];")
            restarting.append(
                f"for (n = 0; n < {array.depth}; n = n + 1) {name}[n] = start{number}[n];"
            )
            for address, first in reads:
                word, inside = _place_of(array, f"{copy}_pins{address}")
                target = f"{copy}_data[{first} +: {array.width}]"
                declared.append(f"assign {target} = {inside} ? {name}[{word}] : 0;")
            for address, data, mask in writes:
                word, inside = _place_of(array, f"{copy}_last{address}")
                old, enables = f"{name}[{word}]", f"{copy}_last{mask}"
                new = f"{old} & ~{enables} | {copy}_last{data} & {enables}"
                writing.append(f"if ({enables} != 0 && {inside}) {old} = {new};")

    seeding, striking = [], []
    for number, kind in enumerate(campaign.kinds):
        declared += [f"real scale{number};", f"reg [63:0] site{number};"]
        seeding += [
            f'if (!$value$plusargs("scale{number}=%h", given)) $finish;',
            f"scale{number} = $bitstoreal(given);",
            f"draw_gap(scale{number});",
            f"site{number} = gap - 1;",
        ]
        striking += _upsets(number, kind, circuit.arrays[kind.array], campaign.faults.interleave)

    verilog = write_verilog(_with_vectors(circuit.netlist, drawn, pins.nets))
    inputs, outputs, width = max(drawn, 1), len(campaign.compared), len(pins.nets)
    instances = [
        f"{verilog.top} {copy} (.{verilog.clock}(clk), .{verilog.reset}(rst), "
        f".{verilog.inputs['drawn']}(x), .{verilog.inputs['data']}({copy}_data), "
        f".{verilog.outputs['pins']}({copy}_pins));"
        for copy in ("good", "bad")
    ]
    text = f"""\
module {MODULE} (
  input  wire clk,
  input  wire rst,
  input  wire [{inputs - 1}:0] x,
  input  wire [0:0] strike,
  output wire [{outputs - 1}:0] expected,
  output wire [{outputs - 1}:0] seen,
  output wire [0:0] word,
  output wire wrong_state
);
  wire [{width - 1}:0] good_pins, bad_pins;
  wire [{read_bits - 1}:0] good_data, bad_data;
  reg [{width - 1}:0] good_last, bad_last;
  reg restarts = 1, struck;
  reg [63:0] random, given, gap, row, place;
  integer n;
{_lines([*instances, *declared], 2)}
  assign expected = good_pins{compared};
  assign seen = bad_pins{compared};
  assign word = 0;
  assign wrong_state = 0;

  // Vigna's splitmix64 gives a uniform number, and that a geometric one.
  task draw_gap(input real scale);
    real length;
    begin
      random = random + 64'h9e3779b97f4a7c15;
      gap = (random ^ random >> 30) * 64'hbf58476d1ce4e5b9;
      gap = (gap ^ gap >> 27) * 64'h94d049bb133111eb;
      gap = (gap ^ gap >> 31) >> 12;
      length = gap;
      length = $floor(-scale * $ln((length + 0.5) / 4503599627370496.0));
      gap = length < {_LONGEST_GAP} ? length : {_LONGEST_GAP};
      gap = gap + 1;
    end
  endtask

  initial begin
    if (!$value$plusargs("upset_seed=%h", random)) $finish;
{_lines(seeding, 4)}
  end

  // The arrays change half a cycle after the edge, so that they race with no flip-flop.
  always @(posedge clk) begin
    restarts <= rst;
    good_last <= good_pins;
    bad_last <= bad_pins;
  end

  always @(negedge clk) if (restarts) begin
{_lines(restarting, 4)}
  end else begin
{_lines([*writing, *striking], 4)}
  end
endmodule
"""
    widths = {"INPUTS": inputs, "OUTPUTS": outputs, "FLOPS": 1, "LINES": 1}
    return CompareTop({"design.v": verilog.text, "twin.v": text}, widths)


def _with_vectors(netlist: Netlist, drawn: int, pins: Sequence[int]) -> Netlist:
    """The same logic, with the ports `drawn`, `data` and `pins`."""
    builder = Builder("a_design")
    inputs = builder.input("drawn", max(drawn, 1))[:drawn]
    inputs += builder.input("data", len(netlist.inputs) - drawn)[::-1]
    flops = [
        q
        for number, flop in enumerate(netlist.flops)
        for q in builder.register(f"q{number}", [flop.init], scalar=True)
    ]
    nets = dict(enumerate([*inputs, *flops]))
    names = tuple(f"n{net}" for net in range(len(netlist.names)))
    renamed = replace(netlist, names=names)
    builder.load(flops, builder.copy(renamed, nets, netlist.next_nets))
    builder.output("pins", builder.copy(renamed, nets, reversed(pins)))
    return observable(builder.finish())


def _contents(array: Array, name: str) -> list[str]:
    words = [f"  {name}[{n}] = {array.width}'h{w:x};" for n, w in enumerate(array.contents) if w]
    return [
        f"reg [{array.width - 1}:0] {name} [0:{array.depth - 1}];",
        f"initial begin : fill_{name}",
        "  integer n;",
        f"  for (n = 0; n < {array.depth}; n = n + 1) {name}[n] = 0;",
        *words,
        "end",
    ]


def _place_of(array: Array, address: str) -> tuple[str, str]:
    """The index of an address's word, and whether there is one."""
    index = f"{address} - 64'd{array.first}"
    return index, f"{index} < 64'd{array.depth}"


def _upsets(number: int, kind: UpsetKind, array: Array, step: int) -> list[str]:
    """The sites of a kind are numbered by row and first cell, and go on from cycle to cycle."""
    starts, site = array.width * step - kind.cells + 1, f"site{number}"
    sites = -(-array.depth // step) * starts
    word = f"bad{kind.array}[row + place % {step}]"
    return [
        f"while ({site} < 64'd{sites}) begin",
        f"  row = {site} / {starts} * {step};",
        "  struck = 0;",
        f"  for (n = 0; n < {kind.cells}; n = n + 1) begin",
        f"    place = {site} % {starts} + n;",
        f"    if (row + place % {step} < {array.depth}) begin",
        f"      {word} = {word} ^ {array.width}'d1 << place / {step};",
        "      struck = 1;",
        "    end",
        "  end",
        "  unflip_testbench.injected = unflip_testbench.injected + struck;",
        f"  draw_gap(scale{number});",
        f"  {site} = {site} + gap;",
        "end",
        f"{site} = {site} - 64'd{sites};",
    ]


def _lines(lines: Sequence[str], indent: int) -> str:
    return "\n".join(" " * indent + line for line in lines)
