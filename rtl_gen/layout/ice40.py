"""Placing and routing again what nextpnr has built for an iCE40, with the copies apart."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ...hdl.host import tools
from ...hdl.host.progress import task
from ..bitstream.chipdb import Chip, Tile, load_chip
from ..targets.boards import Board
from ..targets.fpga import Clock, Routing, clocks_in, read_routing
from .aims import GOOD_SPEED, LEAST_SPEED, Aims, Layout, cached_layout, speed_of
from .annealing import CannotLayOut, Effort
from .domains import Redundancy
from .fabric import load_fabric
from .packed import Packed
from .placer import annealing_of
from .router import Router, Routes
from .timing import timing_report
from .written import placed_cells, with_routes, with_switches

LOG = "layout.log"
# Under `--copy-pins` there is no other layout to fall back on, and bridges rule many out.
_ATTEMPTS, _STRICT_ATTEMPTS, _LARGE_ATTEMPTS = 4, 8, 2
_STRICT_SPEED = 1.05  # The same design with ordinary pins often beats nextpnr by that much.
# A large design with under so many cells for each of the tiles has at most so many in any.
_ROOMY, _SPREAD = 4, 6
_TILE_BITS = 57  # As in timing.h.
_BITS_PER_SPEED = 2000  # As in route.c: a per cent of Fmax is worth twenty bits.
_BITS_FOR_NO_BRIDGE = 200  # Under `--copy-pins`, to have none at all is worth a tenth of Fmax.
_AGREEMENT = 1e-3  # Between our timing of nextpnr's layout and its own.


class _Attempt(NamedTuple):
    """`speed` is its Fmax over nextpnr's, and `is_late` that it misses a target which that met."""

    router: Router
    routes: Routes
    cells: Any
    routed: Any
    report: Any
    speed: float
    is_late: bool

    @property
    def flaws(self) -> int:
        """With a pin for each copy, a bridge is the only kind of harmful bit that is left."""
        return self.routes.bridges if self.router.packed.is_strict else 0

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """A bridge counts as a harmful bit, which is the worst that it could be."""
        weak = self.routes.weak_tiles + self.router.weak_tiles()
        bits = _TILE_BITS * weak + self.routes.bridges - _BITS_PER_SPEED * math.log(self.speed)
        if self.flaws:
            bits += _BITS_FOR_NO_BRIDGE
        return self.is_late, self.speed < LEAST_SPEED, bits


def lay_out(stock: Routing, board: Board, redundancy: Redundancy, aims: Aims) -> Layout:
    """`stock` is nextpnr's own layout. Raises `CannotLayOut` if there is to be no other."""
    folder = cached_layout(stock, [redundancy, aims], _Search(stock, board, redundancy, aims).write)
    report = json.loads((folder / "report.json").read_text("utf-8"))
    return Layout(read_routing(folder, board.family, aims.mhz, aims.copies), report["bridges"])


@dataclass
class _Search:
    stock: Routing
    board: Board
    redundancy: Redundancy
    aims: Aims

    @property
    def chip(self) -> Chip:
        return load_chip(self.board.device[0])

    @cached_property
    def _stock_report(self) -> Any:
        return json.loads((self.stock.folder / "report.json").read_text("utf-8"))

    def _report(self, routed: Any) -> Any:
        fabric = load_fabric(self.board.device[0])
        report = timing_report(Packed(routed, self.redundancy), self.chip, fabric)
        if report["fmax"].keys() != self._stock_report["fmax"].keys():
            raise CannotLayOut("nextpnr times other clocks in it than unflip does")
        for net, clock in report["fmax"].items():
            clock["constraint"] = self._stock_report["fmax"][net]["constraint"]
        return report

    def _clocks(self, report: Any) -> Mapping[str, Clock]:
        return clocks_in(report, self.aims.mhz, self.aims.copies)

    def _check_timing(self) -> None:
        """Our figures stand in for nextpnr's, so they must be the same on its own layout."""
        ours = self._clocks(self._report(self.stock.top()))
        for name, clock in self.stock.clocks.items():
            mine = ours[name].fmax_mhz if name in ours else 0
            if not math.isclose(mine, clock.fmax_mhz, rel_tol=_AGREEMENT):
                raise CannotLayOut(f"nextpnr times {name} in a way that unflip does not")

    def _attempts(self, log: list[str]) -> Iterator[_Attempt]:
        """Each gives more room if the last was crowded, and more weight to speed if it was slow."""
        packed, chip = Packed.of(self.stock.top(), self.redundancy), self.chip
        self._check_timing()
        annealing, effort = annealing_of(packed, chip), Effort()
        fabric = load_fabric(self.board.device[0])
        if packed.is_large and len(packed.cells) < _ROOMY * (chip.tiles == Tile.LOGIC).sum():
            effort = Effort(most_cells=_SPREAD)
        attempts, enough = _ATTEMPTS, GOOD_SPEED
        if packed.is_large:
            attempts = _LARGE_ATTEMPTS
        elif packed.is_strict:
            attempts, enough = _STRICT_ATTEMPTS, _STRICT_SPEED
        for number in range(attempts):
            seed = (self.aims.seed * attempts + number) % 2**63
            try:
                placement = annealing.place(effort, seed)
            except CannotLayOut:
                if number:
                    return
                raise
            router = Router(packed, chip, fabric, placement)
            routes = router.route(annealing.timing, seed, effort.tiles, is_strict=packed.is_strict)
            attempt = routes and self._timed(router, routes)
            log.append(f"Attempt {number + 1}, {effort}: {_outcome(attempt)}")
            is_crowded = attempt is None or attempt.flaws > 0
            is_slow = attempt is not None and (attempt.is_late or attempt.speed < enough)
            if attempt:
                yield attempt
            if not (is_crowded or is_slow):
                return
            if packed.is_strict and number < _ATTEMPTS:
                # The ways round the last bridges may cost more speed and tiles than they are worth.
                routes = router.route(annealing.timing, seed, effort.tiles, is_strict=False)
                attempt = routes and self._timed(router, routes)
                log.append(f"The same, with bridges only discouraged: {_outcome(attempt)}")
                if attempt:
                    yield attempt
            effort = effort.after(is_crowded=is_crowded, is_slow=is_slow)
            if packed.is_strict:
                # Those detours are what slows it, so tiles would be given up for nothing.
                effort = effort._replace(tiles=Effort().tiles)

    def _timed(self, router: Router, routes: Routes) -> _Attempt:
        cells = placed_cells(router, routes)
        routed = with_routes(cells, router, routes)
        report, stock = self._report(routed), self.stock
        speed, is_late = speed_of(self._clocks(report), stock, self.aims)
        return _Attempt(router, routes, cells, routed, report, speed, is_late)

    def write(self, folder: Path) -> None:
        log = [f"nextpnr's own layout: {_speeds(self.stock.clocks)}"]
        with task("Placing and routing with the copies apart"):
            best = min(self._attempts(log), key=lambda attempt: attempt.rank, default=None)
        if best is None:
            raise CannotLayOut("it cannot be routed with the copies apart")
        log.append(f"Kept: {_speeds(self._clocks(best.report))}")
        for path in best.report["critical_paths"]:
            log.append(
                f"Longest path {path['from']} -> {path['to']}: {path['path'][0]['delay']} ns"
            )

        (folder / "cells.json").write_text(json.dumps({"modules": {"top": best.cells}}), "utf-8")
        arguments = [*self.board.device, "--json", "cells.json", "--asc", "layout.txt", "-q"]
        arguments += ["--no-pack", "--no-place", "--no-route", "-l", "nextpnr.log"]
        tools.run(self.board.family.router, arguments, folder, "nextpnr.log")
        (folder / "cells.json").unlink()
        layout = (folder / "layout.txt").read_text("utf-8")
        files = {
            "layout.txt": with_switches(layout, best.router, best.routes),
            "routed.json": json.dumps({"modules": {"top": best.routed}}, indent=1),
            "report.json": json.dumps(best.report | {"bridges": best.routes.bridges}),
            "nextpnr.log": (self.stock.folder / "nextpnr.log").read_text("utf-8"),
            LOG: "\n".join([*log, ""]),
        }
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")


def _speeds(clocks: Mapping[str, Clock]) -> str:
    speeds = [f"{name} at {clock.fmax_mhz:.2f} MHz" for name, clock in clocks.items()]
    return ", ".join(speeds) or "no timed path"


def _outcome(attempt: _Attempt | None) -> str:
    if attempt is None:
        return "no routing was found"
    weak = attempt.routes.weak_tiles + attempt.router.weak_tiles()
    return (
        f"{attempt.speed:.3f} of nextpnr's Fmax, {attempt.routes.bridges} bits that bridge two "
        f"copies, {weak} weak tiles"
    )
