"""Synthesis, place and route, each cached by its input and its tool's version."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...hdl.elaborate.original import Elaboration
from ...hdl.host import tools
from ...hdl.host.errors import BadInput
from ...hdl.host.progress import task
from ...hdl.word_design import Json
from ..emit.verilog import Verilog
from ..emit.words.writer import WordLevel
from . import arithmetic
from .boards import ICE40, Board, FpgaFamily
from .yosys import reading_source, run_yosys

_WRITE = "hierarchy -purge_lib\nwrite_json synthesised.json\n"
# What nextpnr adds to the name of a clock's net, for its pad and its global buffer.
_CLOCK_BUFFERS = re.compile(
    r"^\$glbnet\$|\$(SB_IO_IN|TRELLIS_IO_IN|SB_IO_OUT|TRELLIS_IO_OUT).*|_\$glb_.*"
)


class Synthesis(NamedTuple):
    """`folder` has `synthesised.json` and `yosys.log`.

    Attributes:
        blocks: The number of each cell that is neither a plain LUT nor a flip-flop.
        operators: The modules that wide multipliers and dividers were put in, before mapping.
    """

    folder: Path
    luts: int
    flops: int
    blocks: Mapping[str, int]
    operators: Mapping[str, Json] = {}

    def modules(self) -> Any:
        return json.loads((self.folder / "synthesised.json").read_text("utf-8"))["modules"]

    def top(self) -> Any:
        """The top module, as Yosys JSON."""
        return next(module for module in self.modules().values() if "top" in module["attributes"])


class Clock(NamedTuple):
    """What a clock reaches, and what nextpnr aimed at, which a pin file may have set."""

    fmax_mhz: float
    wanted_mhz: float


class Routing(NamedTuple):
    """`folder` has `routed.json`, `nextpnr.log` and the layout.

    Attributes:
        clocks: By its net, each clock that has a path from one of its flip-flops to another.
        logic_cells: The pairs of a LUT and a flip-flop of which either or both are used.
    """

    folder: Path
    clocks: Mapping[str, Clock]
    logic_cells: int

    @property
    def fmax_mhz(self) -> float | None:
        """The slowest clock's."""
        return min((clock.fmax_mhz for clock in self.clocks.values()), default=None)

    def top(self) -> Any:
        (top,) = json.loads((self.folder / "routed.json").read_text("utf-8"))["modules"].values()
        return top


def synthesise(
    files: Mapping[str, str], top: str, family: FpgaFamily, flags: str | None = None
) -> Synthesis:
    """With no `flags`, there are no carry chains or wide LUTs, so every gate is a plain LUT."""
    flags = family.plain_luts if flags is None else flags
    script = f"read_verilog {' '.join(files)}\n{family.synthesis} {flags} -top {top}\n"
    return _synthesis(files, script, family)


def synthesise_hardened(verilog: Verilog, family: FpgaFamily) -> Synthesis:
    """Word-level Verilog keeps its arithmetic, in a form that can be proved."""
    if not isinstance(verilog, WordLevel):
        return synthesise({"design.v": verilog.text}, verilog.top, family)
    read, before, files, operators = arithmetic.prepare(verilog, inverts_ones=family is ICE40)
    command = f"{family.synthesis} {family.word_flags} -top {verilog.top}"
    script = f"{read}\n{command} -run :coarse\n{before}{command} -run coarse:\n"
    return _synthesis(files, script, family)._replace(operators=operators)


def synthesise_source(source: Elaboration, family: FpgaFamily) -> Synthesis:
    """The user's own files, with the flags that their word-level Verilog gets."""
    script = f"{reading_source(source)}{family.synthesis} {family.word_flags}\n"
    return _synthesis(source.files, script, family)


def _synthesis(files: Mapping[str, str], script: str, family: FpgaFamily) -> Synthesis:
    synthesis = Synthesis(run_yosys("synthesis", files, script + _WRITE), 0, 0, {})
    cells = _count(synthesis.modules(), None)
    luts = sum(family.luts.get(kind, 0) * number for kind, number in cells.items())
    flops = sum(number for kind, number in cells.items() if kind.startswith(family.flop))
    blocks = {
        kind: number
        for kind, number in sorted(cells.items())
        if family.luts.get(kind) != 1 and not kind.startswith((family.flop, "$"))
    }
    return Synthesis(synthesis.folder, luts, flops, blocks)


def count_cells(path: Path, top: str) -> Counter[str]:
    """The library cells in a Yosys netlist, through its whole hierarchy."""
    return _count(json.loads(path.read_text("utf-8"))["modules"], top)


def _count(modules: Json, top: str | None) -> Counter[str]:
    submodules = {
        name for name, m in modules.items() if not {"blackbox", "whitebox"} & set(m["attributes"])
    }
    counts: Counter[str] = Counter()
    stack = [top or next(name for name in modules if "top" in modules[name]["attributes"])]
    while stack:
        for cell in modules[stack.pop()]["cells"].values():
            if cell["type"] in submodules:
                stack.append(cell["type"])
            elif cell["type"] != "$scopeinfo":
                counts[cell["type"]] += 1
    return counts


def route(
    synthesis: Synthesis,
    board: Board,
    pins: str | None,
    mhz: float,
    seed: int,
    *,
    with_pads: bool = True,
    copies: Mapping[str, str] = {},
    seconds: float | None = None,
) -> Routing:
    """With no pin file, nextpnr may use any pin of the package, which suits estimates alone.

    Without pads, an ECP5 takes any number of ports, but there is no layout. `copies` has the
    design's port bit for each pin of a copy. After `seconds`, it gives up with a TimeoutError.
    """
    family = board.family
    if with_pads:
        _refuse_tied_pads(synthesis)
    arguments = [*board.device, "--json", "synthesised.json", "--write", "routed.json"]
    arguments += [family.layout_flag, "layout.txt"] if with_pads else ["--out-of-context"]
    arguments += ["--report", "report.json"]
    arguments += ["-q", "-l", "nextpnr.log"]
    arguments += ["--freq", str(mhz), "--timing-allow-fail", "--seed", str(seed + 1)]
    pin_file = f"pins.{family.pin_suffix}"
    if pins is None:
        arguments.append(f"--{family.pin_suffix}-allow-unconstrained")
    else:
        arguments += [f"--{family.pin_suffix}", pin_file]
    netlist = (synthesis.folder / "synthesised.json").read_text("utf-8")

    def make(folder: Path) -> None:
        (folder / "synthesised.json").write_text(netlist, "utf-8")
        (folder / pin_file).write_text(pins or "", encoding="utf-8")
        with task("Placing and routing"):
            tools.run(family.router, arguments, folder, "nextpnr.log", seconds)
        (folder / "synthesised.json").unlink()

    folder = tools.cached(
        "routing", [tools.version(family.router), *arguments, pins or "", netlist], make
    )
    return read_routing(folder, family, mhz, copies)


def read_routing(
    folder: Path, family: FpgaFamily, mhz: float, copies: Mapping[str, str]
) -> Routing:
    """What nextpnr left in a folder, having aimed at `mhz`."""
    clocks = clocks_in(json.loads((folder / "report.json").read_text("utf-8")), mhz, copies)
    cells = Routing(folder, clocks, 0).top()["cells"].values()
    return Routing(folder, clocks, sum(map(family.takes_logic_cell, cells)))


def clocks_in(report: Any, mhz: float, copies: Mapping[str, str]) -> dict[str, Clock]:
    clocks: dict[str, Clock] = {}
    for net, timing in sorted(report["fmax"].items()):
        name = _CLOCK_BUFFERS.sub("", net)
        clocks[net if name in clocks else name] = Clock(timing["achieved"], timing["constraint"])
    return _joined_clocks(clocks, report["critical_paths"], mhz, copies) if copies else clocks


def _joined_clocks(
    clocks: Mapping[str, Clock], paths: Any, mhz: float, copies: Mapping[str, str]
) -> dict[str, Clock]:
    """The copies of a clock are one on the board, so the paths between them limit it too."""
    found = [(copies.get(name, name), clock) for name, clock in clocks.items()]
    for path in paths:
        (launch, _, first), (capture, _, second) = (path[e].partition(" ") for e in ("from", "to"))
        ends = {copies.get(_CLOCK_BUFFERS.sub("", net)) for net in (first, second)}
        if first != second and len(ends) == 1 and (name := ends.pop()):
            nanoseconds = sum(step["delay"] for step in path["path"])
            period = nanoseconds if launch == capture else 2 * nanoseconds
            found.append((name, Clock(1e3 / period, mhz)))
    joined: dict[str, Clock] = {}
    for name, clock in found:
        other = joined.get(name, clock)
        joined[name] = other._replace(fmax_mhz=min(clock.fmax_mhz, other.fmax_mhz))
    return joined


def _refuse_tied_pads(synthesis: Synthesis) -> None:
    for name, port in synthesis.top()["ports"].items():
        tied = [isinstance(bit, str) for bit in port["bits"]]
        if port["direction"] == "inout" and any(tied) and not all(tied):
            raise BadInput(
                f"Yosys ties some bits of the inout port {name} to a constant, as it does where a "
                "port is only partly driven, and the chip would drive those pins; give them a port "
                "of their own"
            )


def pack(routing: Routing, family: FpgaFamily) -> bytes:
    def make(folder: Path) -> None:
        (folder / "layout.txt").write_bytes((routing.folder / "layout.txt").read_bytes())
        tools.run(family.packer, ["layout.txt", "bitstream"], folder, "pack.log")
        (folder / "layout.txt").unlink()

    return (
        tools.cached("bitstream", [tools.version(family.packer), routing.folder.name], make)
        / "bitstream"
    ).read_bytes()


def unpack(bitstream: bytes) -> str:
    """An iCE40 bitstream in IceStorm's text form."""
    return _icepack(["-u"], bitstream).decode("utf-8", "replace")


def pack_text(text: str) -> bytes:
    """The iCE40 bitstream of a configuration in IceStorm's text form."""
    return _icepack([], text.encode())


def _icepack(flags: list[str], content: bytes) -> bytes:
    def make(folder: Path) -> None:
        (folder / "given").write_bytes(content)
        tools.run("icepack", [*flags, "given", "made"], folder, "pack.log")
        (folder / "given").unlink()

    key = [tools.version("icepack"), *flags, content.hex()]
    return (tools.cached("icepack", key, make) / "made").read_bytes()
