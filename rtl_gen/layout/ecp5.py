"""Placing again what nextpnr has built for an ECP5, with the copies apart. nextpnr routes it.

A unit is half a slice: a LUT, a flip-flop, or a LUT with the flip-flop that it feeds. Carry chains
run east here, so the annealer has x and y the other way round.
"""

import copy
import json
import re
from collections.abc import Iterator
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

from ...hdl.host import tools
from ...hdl.host.progress import task
from ...hdl.word_design import Json
from ..targets.boards import Board
from ..targets.fpga import Routing, read_routing
from .aims import GOOD_SPEED, Aims, Layout, cached_layout, speed_of
from .annealing import FIXED, LOGIC, Annealing, CannotLayOut, Effort, Link, Location, Unit
from .domains import Domains, Redundancy, nets_on
from .native import Struct, floats, ints
from .trellis import load_tiles

_LUT, _FLOP, _PAD = "TRELLIS_COMB", "TRELLIS_FF", "TRELLIS_IO"
# nextpnr routes some other blocks as it packs them, and does not write those routes.
_KNOWN = (_LUT, _FLOP, _PAD, "DCCA", "TRELLIS_RAMW", "DP16KD", "MULT18X18D")
_ATTEMPTS = 2
# Rough delays in ns, which only rank the paths. The annealer's wires are an iCE40's.
_NEAR, _THROUGH, _CARRIED, _FLOP_OUT, _BLOCK_OUT, _UNTIMED = 0.45, 0.3, 0.05, 0.6, 4.0, -1e6


def lay_out(stock: Routing, board: Board, redundancy: Redundancy, aims: Aims) -> Layout:
    """`stock` is nextpnr's own layout. Raises `CannotLayOut` if there is to be no other."""
    layouts, effort = [], Effort()
    for number in range(_ATTEMPTS):
        seed = (aims.seed * _ATTEMPTS + number) % 2**31

        def make(folder: Path, effort: Effort = effort, seed: int = seed) -> None:
            top = _Halves(Domains(stock.top(), board.family, redundancy), board).placed(
                effort, seed
            )
            _route(top, folder, board, aims)

        folder = cached_layout(stock, [redundancy, aims, number], make)
        layouts.append(read_routing(folder, board.family, aims.mhz, aims.copies))
        speed, is_late = speed_of(layouts[-1].clocks, stock, aims)
        if speed >= GOOD_SPEED and not is_late:
            break
        effort = effort.after(is_crowded=False, is_slow=True)
    return Layout(max(layouts, key=lambda routing: routing.fmax_mhz or 0), None)


def _route(top: Json, folder: Path, board: Board, aims: Aims) -> None:
    (folder / "placed.json").write_text(json.dumps({"modules": {"top": top}}), "utf-8")
    (folder / "pins.lpf").write_text(aims.pins, "utf-8")
    arguments = [*board.device, "--json", "placed.json", "--no-pack", "--no-place"]
    arguments += ["--write", "routed.json", "--textcfg", "layout.txt", "--report", "report.json"]
    arguments += ["--lpf", "pins.lpf", "--lpf-allow-unconstrained", "--freq", str(aims.mhz)]
    arguments += ["--timing-allow-fail", "-q", "-l", "nextpnr.log"]
    try:
        with task("Routing with the copies apart"):
            tools.run(board.family.router, arguments, folder, "nextpnr.log")
    except tools.ToolFailed as failed:
        raise CannotLayOut(f"nextpnr cannot route that ({failed.reason})") from None
    (folder / "placed.json").unlink()
    _restore_ports(top, folder / "routed.json")


def _restore_ports(top: Json, path: Path) -> None:
    """nextpnr writes no ports for a netlist that was packed already. Each is on a pad's pin B."""
    design = json.loads(path.read_text("utf-8"))
    (routed,) = design["modules"].values()
    bits = {
        cell["connections"]["B"][0]: routed["cells"][name]["connections"]["B"][0]
        for name, cell in top["cells"].items()
        if cell["type"] == _PAD
    }
    # It fills the gaps in a port's range with bits that are on no pad.
    routed["ports"] = {
        name: {**port, "bits": [bits.get(bit, "x") for bit in port["bits"]]}
        for name, port in top["ports"].items()
    }
    path.write_text(json.dumps(design, indent=1), "utf-8")


def _tile_of(cell: Json) -> tuple[int, int]:
    x, y = re.findall(r"\d+", cell["attributes"]["NEXTPNR_BEL"])[:2]
    return int(x), int(y)


class _Halves:
    def __init__(self, domains: Domains, board: Board) -> None:
        self.domains, self.board = domains, board
        self.cells: dict[str, Any] = domains.top["cells"]
        self.drivers = {
            net: (name, pin)
            for name, cell in self.cells.items()
            for pin, net in nets_on(cell, "output").items()
        }
        # A LUT RAM takes most of a tile, which is left as it is.
        self.kept = {
            _tile_of(cell) for cell in self.cells.values() if cell["type"] == "TRELLIS_RAMW"
        }
        for name, cell in self.cells.items():
            if cell["type"] not in _KNOWN:
                raise CannotLayOut(f"it has {name}, a {cell['type']}")
            if "OFX" in nets_on(cell, "output"):
                raise CannotLayOut("it has LUTs of more than four inputs")

    def _moves(self, name: str) -> bool:
        cell = self.cells[name]
        return cell["type"] in (_LUT, _FLOP) and _tile_of(cell) not in self.kept

    @cached_property
    def unit_of(self) -> dict[str, str]:
        """Each cell's unit, which is named after its LUT if it has one."""
        units = {name: name for name in self.cells}
        for name, cell in self.cells.items():
            if cell["type"] == _FLOP and cell["parameters"]["SD"].strip() == "1":
                units[name] = self.drivers[nets_on(cell, "input")["DI"]][0]
        return units

    def _units(self) -> dict[str, Unit]:
        control_sets: dict[object, int] = {}
        units: dict[str, Unit] = {}
        for name, cell in self.cells.items():
            own = self.unit_of[name]
            copy = self.domains.cells[own].copy
            if not self._moves(name):
                units[own] = Unit(FIXED, copy, location=Location(*_tile_of(cell)[::-1], 0))
                continue
            units.setdefault(own, Unit(LOGIC, copy, keeps_apart=copy >= 0))
            if cell["type"] == _FLOP:
                nets, modes = nets_on(cell, "input"), cell["parameters"]
                key = (
                    *map(nets.get, ("CLK", "CE", "LSR")),
                    *map(modes.get, ("CLKMUX", "CEMUX", "LSRMUX", "SRMODE", "GSR")),
                )
                controls = control_sets.setdefault(key, len(control_sets))
                units[own] = units[own]._replace(controls=controls)
        return units

    @cached_property
    def _connections(self) -> list[tuple[int, str, str]]:
        """Each net, with a cell that reads it and that pin."""
        return [
            (net, name, pin)
            for name, cell in self.cells.items()
            for pin, net in nets_on(cell, "input").items()
            if net in self.drivers
        ]

    def _links(self) -> Iterator[Link]:
        for net, reader, pin in self._connections:
            driver = self.drivers[net][0]
            is_routed = pin not in ("FCI", "DI") and self.cells[driver]["type"] != "DCCA"
            ends = self.unit_of[driver], self.unit_of[reader]
            yield Link(net, *ends, _NEAR if is_routed else 0, is_routed)

    def _chains(self) -> list[list[str]]:
        after = {
            self.drivers[net][0]: name
            for net, name, pin in self._connections
            if pin == "FCI" and self._moves(name)
        }
        chains = [[name] for name in after if name not in after.values()]
        for chain in chains:
            while chain[-1] in after:
                chain.append(after[chain[-1]])
        return chains

    def _timing(self) -> Struct:
        numbers = {net: number for number, net in enumerate(self.drivers)}
        arcs = []
        for index, (net, name, pin) in enumerate(self._connections):
            cell = self.cells[name]
            if cell["type"] == _LUT and pin in ("A", "B", "C", "D", "FCI"):
                for output, to in nets_on(cell, "output").items():
                    delay = _CARRIED if (pin, output) == ("FCI", "FCO") else _THROUGH
                    arcs.append((numbers[net], index, numbers[to], delay))
            elif cell["type"] not in (_PAD, "DCCA") and "CLK" not in pin and pin != "WCK":
                arcs.append((numbers[net], index, -1, 0.0))
        sorter = TopologicalSorter[int]()
        for source, _, to, _ in arcs:
            sorter.add(to, source)
        try:
            rank = {net: place for place, net in enumerate(sorter.static_order())}
        except CycleError:
            raise CannotLayOut("it has a combinational loop") from None
        arcs.sort(key=lambda arc: rank[arc[0]])
        starts = {_FLOP: _FLOP_OUT, **dict.fromkeys((_LUT, _PAD, "DCCA"), _UNTIMED)}
        launches = [
            starts.get(self.cells[name]["type"], _BLOCK_OUT) for name, _ in self.drivers.values()
        ]
        arrays = [
            ints([numbers[net] for net, _, _ in self._connections]),
            ints([arc[1] for arc in arcs]),
            ints([arc[2] for arc in arcs]),
            floats(launches),
            floats([arc[3] for arc in arcs]),
        ]
        return Struct([len(numbers), len(self._connections), len(arcs)], arrays)

    def placed(self, effort: Effort, seed: int) -> Json:
        """The top module, with new places and no routes."""
        tiles = load_tiles(self.board.device[0]).values()
        kinds = np.zeros(
            [1 + max(axis) for axis in zip(*((t.y, t.x) for t in tiles), strict=True)], np.int32
        )
        for tile in tiles:
            if tile.kind == "PLC2" and (tile.x, tile.y) not in self.kept:
                kinds[tile.y, tile.x] = LOGIC
        mates = [[self.unit_of[name] for name in register] for register in self.domains.mates()]
        links, rows = list(self._links()), range(kinds.shape[1])
        annealing = Annealing(
            kinds, rows, self._units(), links, self._chains(), mates, self._timing()
        )
        places = annealing.place(effort, seed)

        top: Any = copy.deepcopy(self.domains.top)
        for name, cell in top["cells"].items():
            if self._moves(name):
                y, x, z = places[self.unit_of[name]]
                site = f"SLICE{'ABCD'[z // 2]}.{'K' if cell['type'] == _LUT else 'FF'}{z % 2}"
                cell["attributes"]["NEXTPNR_BEL"] = f"X{x}/Y{y}/{site}"
        for wire in top["netnames"].values():
            wire["attributes"].pop("ROUTING", None)
        return dict(top)
