"""Layouts with the copies apart, checked from nextpnr's JSON and from the configuration's bits."""

import csv
import json
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import unflip
from unflip.hdl.host import tools
from unflip.rtl_gen.bitstream.chipdb import load_chip
from unflip.rtl_gen.bitstream.configuration import read_configuration
from unflip.rtl_gen.layout import ice40
from unflip.rtl_gen.layout.domains import Redundancy
from unflip.rtl_gen.layout.packed import Packed
from unflip.rtl_gen.layout.written import with_switches
from unflip.rtl_gen.targets.boards import BOARDS

from ..conftest import write

# It has a carry chain, an enable, a RAM, and a path between the clock's edges.
MIXED = """module mixed (input clk, put, input [1:0] a, output reg [1:0] word, output reg late = 0);
  reg [8:0] place = 0;
  reg [1:0] words [0:511];
  always @(posedge clk) if (put) begin place <= place + 1; words[place] <= a; end
    else word <= words[place];
  always @(negedge clk) late <= place[8];
endmodule
"""


def routed(build):
    (path,) = build.bitstream.parent.glob("*.routed.json")
    return json.loads(path.read_text())["modules"]["top"]


def place_of(cell):
    return tuple(map(int, re.findall(r"\d+", cell["attributes"]["NEXTPNR_BEL"])))


def unpacked(build):
    tools.execute(
        "iceunpack",
        [tools.require("icepack").replace("icepack", "iceunpack"), str(build.bitstream), "own.asc"],
        Path(),
        "unpack.log",
    )
    return read_configuration(load_chip(BOARDS[build.board].device[0]), Path("own.asc").read_text())


def timed_by_nextpnr(build):
    """Its Fmax for our layout. It writes that as theirs.asc."""
    write("ours.json", json.dumps({"modules": {"top": routed(build)}}))
    arguments = [*BOARDS[build.board].device, "--json", "ours.json", "--no-pack", "--no-place"]
    arguments += ["--asc", "theirs.asc", "--report", "report.json", "--timing-allow-fail"]
    tools.run("nextpnr-ice40", [*arguments, "-q", "-l", "log"], Path(), "log")
    # It finds every net complete.
    assert "Routing 0 arcs" in Path("log").read_text()
    (clock,) = json.loads(Path("report.json").read_text())["fmax"].values()
    return clock["achieved"]


@pytest.mark.slow
def test_nextpnr_writes_the_same_bits_and_finds_the_same_fmax():
    build = unflip.build(write("mixed.v", MIXED), board="icebreaker", memory_scheme="tmr")
    assert (build.passed, build.placement) == (True, "apart")
    assert build.fmax_mhz == pytest.approx(timed_by_nextpnr(build), rel=1e-5)
    # The bitstream was proved to be the synthesised netlist, so routing is not in doubt.
    (unread,) = build.not_read_back
    assert unread.startswith("the cells that hold the memory words")

    ours = unpacked(build)
    theirs = read_configuration(ours.chip, Path("theirs.asc").read_text())
    # Its LUTs that act as wires have a single 1, and ours ignore their other pins.
    wires = json.dumps(routed(build))
    passing = re.findall(r"(\d+)\.(\d+)\.lutff_(\d):in_\d_lut\.->", wires)
    spare = {bit for x, y, z in passing for bit in ours.chip.setting(int(x), int(y), f"LC_{z}")}
    differing = np.flatnonzero(ours.bits != theirs.bits)
    assert set(differing.tolist()) <= spare
    assert ours.bits[differing].all()
    assert len(differing) == 7 * len(passing) > 0


@pytest.mark.slow
def test_a_bitstream_with_a_switch_missing_is_not_written(monkeypatch):
    def without_a_switch(text, router, routes):
        options = routes.option_of.copy()
        options[router.wire("y$sb_io", "D_OUT_0")] = -1
        return with_switches(text, router, routes._replace(option_of=options))

    monkeypatch.setattr(ice40, "with_switches", without_a_switch)
    # The layout is cached by the design, so no other test may have this one.
    design = write(
        "cut.v",
        "module cut (input clk, a, output reg y = 0); always @(posedge clk) y <= y ^ a; endmodule",
    )
    with pytest.raises(unflip.CheckFailed, match="differ at the port y"):
        unflip.build(design, board="icebreaker", placement="apart", output="out")
    assert not list(Path().glob("out/*.bin"))


@pytest.mark.parametrize("board", ["hx8k", "icebreaker"])
@pytest.mark.slow
def test_a_path_through_a_global_is_timed(board):
    design = write(
        "enabled.v",
        """module enabled (input clk, d, output reg y = 0);
          reg [1:0] seen = 0;
          wire enable;
          SB_GB buffer (.USER_SIGNAL_TO_GLOBAL_BUFFER(&seen), .GLOBAL_BUFFER_OUTPUT(enable));
          always @(posedge clk) begin seen <= {seen[0], d}; if (enable) y <= d; end
        endmodule""",
    )
    build = unflip.build(design, board=board, placement="apart")
    assert build.passed
    assert build.fmax_mhz == pytest.approx(timed_by_nextpnr(build), rel=1e-5)


def copies_of_flops(build):
    """Where the copies of each flip-flop of word-level `tmr` are."""
    top, places = routed(build), {}
    for name, cell in top["cells"].items():
        if cell["parameters"].get("DFF_ENABLE") == "1":
            places.setdefault(name.partition(".")[2], []).append(place_of(cell))
    return list(places.values())


def neighbours(build):
    return sum(
        abs(x - other_x) <= 1 and abs(8 * (y - other_y) + z - other_z) <= 1
        for places in copies_of_flops(build)
        for (x, y, z), (other_x, other_y, other_z) in combinations(places, 2)
    )


@pytest.mark.slow
def test_the_copies_of_a_flip_flop_are_in_no_neighbouring_cells():
    stock = unflip.build("example:uart_rx.v", board="hx8k", placement="nextpnr", output="stock")
    build = unflip.build("example:uart_rx.v", board="hx8k")
    assert (stock.placement, build.placement, build.passed) == ("nextpnr", "apart", True)
    assert [len(places) for places in copies_of_flops(build)] == [3] * 16
    assert neighbours(build) == 0 < neighbours(stock)
    assert build.fmax_mhz >= 0.85 * stock.fmax_mhz
    tiles = {}
    for name, cell in routed(build)["cells"].items():
        if cell["parameters"].get("DFF_ENABLE") == "1":
            tiles.setdefault(place_of(cell)[:2], set()).add(name.partition(".")[0])
    assert all(len(copies) == 1 for copies in tiles.values())


def bridges_between_copies_of_a_flop(build):
    """The bits that would join the outputs of two copies of a flip-flop, from the bits alone."""
    configuration = unpacked(build)
    chip, on = configuration.chip, configuration.selected >= 0
    root = np.arange(len(chip.wires))
    root[chip.switches.target[on]] = configuration.selected[on]
    for _ in range(8):
        root = root[root]
    register = np.full(len(root), -1)
    for number, places in enumerate(copies_of_flops(build)):
        register[[chip.wire(x, y, f"lutff_{z}:out") for x, y, z in places]] = number
    off = configuration.patterns == 0
    sources = chip.switches.sources[off][:, [1, 2, 4, 8, 16]]
    one, other = root[chip.switches.target[off]][:, None], root[sources]
    alike = (register[one] >= 0) & (register[one] == register[other])
    return int(((sources >= 0) & alike & (one != other)).sum())


@pytest.mark.slow
def test_no_bit_bridges_two_copies_of_a_flip_flop_under_copy_pins():
    options = {"board": "hx8k", "copy_pins": True}
    stock = unflip.build("example:uart_rx.v", placement="nextpnr", output="stock", **options)
    build = unflip.build("example:uart_rx.v", **options)
    assert (build.placement, build.passed) == ("apart", True)
    assert bridges_between_copies_of_a_flop(build) == 0 < bridges_between_copies_of_a_flop(stock)


@pytest.mark.slow
def test_copies_pins_in_one_tile_get_a_warning():
    design = write(
        "one.v",
        "module one (input clk, output reg y = 0); always @(posedge clk) y <= !y; endmodule",
    )
    ports = [f"{name}_copy{copy}" for name in ("clk", "y") for copy in range(3)]
    # A11 and A10 are the two pads of one tile.
    pins = zip(ports, ["A11", "A10", "C9", "A9", "B9", "B8"], strict=True)
    file = write("one.pcf", "".join(f"set_io {port} {pin}\n" for port, pin in pins))
    build = unflip.build(design, board="hx8k", copy_pins=True, pins=file)
    (warning,) = (text for text in build.warnings if "one I/O tile" in text)
    assert sorted(re.findall(r"\w+_copy\d", warning)) == ["clk_copy0", "clk_copy1"]


@pytest.mark.slow
def test_a_design_with_a_hard_block_keeps_nextpnrs_layout():
    design = write(
        "slow.v",
        """module slow (output reg y = 0);
          wire clk;
          SB_LFOSC oscillator (.CLKLFPU(1'b1), .CLKLFEN(1'b1), .CLKLF(clk));
          always @(posedge clk) y <= !y;
        endmodule""",
    )
    build = unflip.build(design, board="icebreaker")
    assert (build.passed, build.placement) == (True, "nextpnr")
    assert any("nextpnr's layout was kept" in text for text in build.warnings)
    with pytest.raises(unflip.BadInput, match="cannot be laid out with its copies apart"):
        unflip.build(design, board="icebreaker", placement="apart")


@pytest.mark.slow
def test_an_ecp5_has_its_copies_apart_and_a_bound_on_its_bits():
    def bound(**options):
        return unflip.bits("example:traffic.kiss2", board="ulx3s-12f", scheme="tmr", **options)

    stock, apart = bound(placement="nextpnr", output="stock"), bound(placement="apart")
    assert (apart.proved, apart.upper_bound, apart.harmful) == (True, True, 0)
    assert apart.neighbour_flip_flops == [] != stock.neighbour_flip_flops
    assert 0 < apart.unknown < stock.unknown
    with apart.table.open() as file:
        rows = [row for row in csv.DictReader(file) if row["verdict"] == "unknown"]
    assert len({(row["tile"], row["row"], row["column"]) for row in rows}) == apart.unknown
    assert {row["evidence"] for row in rows} == {"touches a shared net", "joins two copies"}
    # The only LUTs that the copies share are the last voters, of 16 bits each.
    outputs = unflip.info("example:traffic.kiss2").outputs
    assert apart.effects["LUT"]["unknown"] == 16 * outputs
    assert apart.effects["LUT"]["harmless"] == 16 * (apart.luts - outputs)


@pytest.mark.slow
def test_every_bit_of_an_ecp5s_unprotected_design_counts():
    options = {"board": "ulx3s-12f", "scheme": "none"}
    plain = unflip.bits("example:mod4.kiss2", **options)
    assert plain.unknown == plain.touching > 0
    found = unflip.predict("example:mod4.kiss2", config_rate=1e-15, scrub=1000, **options)
    assert found.mttf == pytest.approx(1e15 / plain.unknown, rel=1e-3)


def test_each_copy_has_its_own_constant_even_if_that_was_packed_with_a_carry():
    def cell(table, **pins):
        directions = {pin: "output" if pin in ("O", "COUT") else "input" for pin in pins}
        return {
            "type": "ICESTORM_LC",
            "parameters": {"LUT_INIT": table, "DFF_ENABLE": str(int("CLK" in pins))},
            "attributes": {},
            "port_directions": directions,
            "connections": {pin: [net] for pin, net in pins.items()},
        }

    cells = {f"copy{k}.flop": cell("10" * 8, I0=2, CLK=3, O=10 + k) for k in range(3)}
    cells["copy2.carry"] = cell("0000000001010101", I1=12, I2=2, O=2, COUT=4)
    top = {
        "cells": cells,
        "netnames": {f"n{net}": {"bits": [net]} for net in (2, 3, 4, 10, 11, 12)},
    }
    flops, copies = {f"n1{k}": (0, k) for k in range(3)}, frozenset(f"copy{k}." for k in range(3))
    packed = Packed.of(top, Redundancy(flops, frozenset(), {}, {}, copies, covers_gates=True))
    sources = [packed.cells[f"copy{k}.flop"]["connections"]["I0"][0] for k in range(3)]
    assert [packed.domains.nets[net].copy for net in sources] == [0, 1, 2]
    tables = {packed.cells[packed.drivers[net][0]]["parameters"]["LUT_INIT"] for net in sources}
    assert tables == {"1" * 16}
