"""Synthesis, place and route, each cached by its input and its tool's version."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...hdl.formats.yosys_json import range_of
from ...hdl.host import tools
from ...hdl.host.errors import BadInput
from ...hdl.host.progress import task
from ...hdl.netlist import Netlist
from ..emit.identifiers import unescaped
from ..emit.verilog import Verilog
from .boards import Board, FpgaFamily


class Synthesis(NamedTuple):
    """`folder` has `synthesised.json` and `yosys.log`."""

    folder: Path
    luts: int
    flops: int

    def top(self) -> Any:
        """The top module, as Yosys JSON."""
        modules = json.loads((self.folder / "synthesised.json").read_text("utf-8"))["modules"]
        return next(module for module in modules.values() if "top" in module["attributes"])


class Routing(NamedTuple):
    """`folder` has `routed.json`, `nextpnr.log` and the layout. With no clocked path, no Fmax.

    `logic_cells` counts the pairs of a LUT and a flip-flop of which either or both are used.
    `wanted_mhz` is the clock that nextpnr aimed at, which a pin file may have set.
    """

    folder: Path
    fmax_mhz: float | None
    logic_cells: int
    wanted_mhz: float


def run_yosys(kind: str, files: Mapping[str, str], script: str) -> Path:
    """The folder in which Yosys has run a script on these files."""

    def make(folder: Path) -> None:
        for name, text in {**files, "script.ys": script}.items():
            (folder / name).write_text(text, encoding="utf-8")
        with task("Synthesising"):
            tools.run("yosys", ["-q", "-l", "yosys.log", "-s", "script.ys"], folder, "yosys.log")

    return tools.cached(kind, [tools.version("yosys"), script, *files.values()], make)


def synthesise(
    files: Mapping[str, str], top: str, family: FpgaFamily, *, carry: bool = False
) -> Synthesis:
    """Without `carry`, there are no carry chains or wide LUTs, so every gate is a plain LUT."""
    script = (
        f"read_verilog {' '.join(files)}\n{family.synthesis} "
        f"{'' if carry else family.plain_luts} -top {top}\n"
        "hierarchy -purge_lib\nwrite_json synthesised.json\n"
    )
    folder = run_yosys("synthesis", files, script)
    cells = count_cells(folder / "synthesised.json", top)
    flops = sum(count for kind, count in cells.items() if kind.startswith(family.flop))
    return Synthesis(folder, cells[family.lut], flops)


def count_cells(path: Path, top: str) -> Counter[str]:
    """The library cells in a Yosys netlist, through its whole hierarchy."""
    modules = json.loads(path.read_text("utf-8"))["modules"]
    submodules = {
        name for name, m in modules.items() if not {"blackbox", "whitebox"} & set(m["attributes"])
    }
    counts: Counter[str] = Counter()
    stack = [top]
    while stack:
        for cell in modules[stack.pop()]["cells"].values():
            if cell["type"] in submodules:
                stack.append(cell["type"])
            elif cell["type"] != "$scopeinfo":
                counts[cell["type"]] += 1
    return counts


def route(synthesis: Synthesis, board: Board, pins: str | None, mhz: float, seed: int) -> Routing:
    """With no pin file, nextpnr may use any pin of the package, which suits estimates alone."""
    family = board.family
    arguments = [*board.device, "--json", "synthesised.json", "--write", "routed.json"]
    arguments += [family.layout_flag, "layout.txt", "--report", "report.json"]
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
            tools.run(family.router, arguments, folder, "nextpnr.log")
        (folder / "synthesised.json").unlink()

    folder = tools.cached(
        "routing", [tools.version(family.router), *arguments, pins or "", netlist], make
    )
    clocks = json.loads((folder / "report.json").read_text("utf-8"))["fmax"]
    fmax = min((clock["achieved"] for clock in clocks.values()), default=None)
    (top,) = json.loads((folder / "routed.json").read_text("utf-8"))["modules"].values()
    wanted = max((clock["constraint"] for clock in clocks.values()), default=mhz)
    return Routing(folder, fmax, sum(map(family.takes_logic_cell, top["cells"].values())), wanted)


def routed_netlist(routing: Routing, synthesis: Synthesis) -> str:
    """The routed design as Yosys JSON, with the ports that it was synthesised with.

    nextpnr makes a pin of each bit, and then gathers the pins by name, in its own order.
    """
    wanted = synthesis.top()["ports"]
    routed = json.loads((routing.folder / "routed.json").read_text("utf-8"))
    (top,) = routed["modules"].values()
    pins = {}
    for name, port in top["ports"].items():
        top["netnames"].pop(name, None)
        pins[name] = port["bits"][0]
        pins |= {f"{name}[{i}]": bit for i, bit in enumerate(port["bits"], port.get("offset", 0))}
    top["ports"] = {}
    for name, port in wanted.items():
        pin_names = [f"{name}[{index}]" for index in reversed(range_of(name, port).indices)]
        pin_names = [name] if len(pin_names) == 1 and name in pins else pin_names
        top["ports"][name] = {
            "direction": port["direction"],
            "bits": [pins[pin] for pin in pin_names],
        }
    return json.dumps(routed)


def pack(routing: Routing, family: FpgaFamily) -> bytes:
    def make(folder: Path) -> None:
        (folder / "layout.txt").write_bytes((routing.folder / "layout.txt").read_bytes())
        tools.run(family.packer, ["layout.txt", "bitstream"], folder, "pack.log")
        (folder / "layout.txt").unlink()

    return (
        tools.cached("bitstream", [tools.version(family.packer), routing.folder.name], make)
        / "bitstream"
    ).read_bytes()


def port_bits(netlist: Netlist, verilog: Verilog) -> list[str]:
    """Each bit of the module's ports but the clock, as a pin file names it."""
    ports = [unescaped(verilog.reset)] if verilog.reset and not netlist.reset_port else []
    for buses, names in (
        (netlist.input_ports, verilog.inputs),
        (netlist.all_output_ports, verilog.outputs),
    ):
        for bus in buses:
            port, indices = unescaped(names[bus.name]), netlist.interface.range_of(bus).indices
            ports += [f"{port}[{index}]" for index in indices] if len(indices) > 1 else [port]
    return ports


def choose_pins(netlist: Netlist, verilog: Verilog, name: str, board: Board) -> str:
    """A pin file that puts the clock on the oscillator, and every other port on a header."""
    ports, pins = port_bits(netlist, verilog), board.pins()
    if len(ports) > len(pins.free):
        raise BadInput(
            f"{netlist.name} has {len(ports)} port bits besides its clock, but {name} has "
            f"{len(pins.free)} free header pins; choose a larger board, give --pins, or put the "
            "module in your own top level"
        )
    return pin_file(
        board, {unescaped(verilog.clock): pins.clock, **dict(zip(ports, pins.free, strict=False))}
    )


def pin_file(board: Board, pins: Mapping[str, str]) -> str:
    return "".join(f"{board.family.pin_line(port, pin)}\n" for port, pin in pins.items())
