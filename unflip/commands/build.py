"""The `build` command: hardware in which the protection is proved to have survived."""

import shlex
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from ..config.options import BuildOptions
from ..config.settings import BuildSettings, Target
from ..flow.hardening.harden import HardenedDesign, harden_design, unprotected
from ..flow.implementation.implement import Implementation, from_hardware, from_routed
from ..flow.implementation.prove import prove_implementation
from ..flow.implementation.routing import Routed, board_of, place, route_design, route_for_size
from ..flow.workspace import Workspace
from ..hdl.formats import bench, blif
from ..hdl.host.errors import BadInput
from ..hdl.passes import drop_ideal_voters
from ..results.build import Build, PlainSize
from ..results.design import DesignArgument
from ..rtl_gen.targets import fpga
from ..rtl_gen.targets.liberty import map_to_library
from .shared.documentation import documented
from .shared.request import Request, command_line, open_request

_NOT_FOR_READING_BACK = ("board", "clock", "pins", "self_test", "output")


@documented
def build(design: DesignArgument, **options: Unpack[BuildOptions]) -> Build:
    """A bitstream, or a netlist of library cells. What was built is read back and proved."""
    with open_request("build", design, options, hardens="always") as request:
        target, self_test = request.target, request.settings(BuildSettings).self_test
        to_cells = target.gates or target.liberty is not None
        if to_cells and (self_test or "board" in options):
            raise BadInput("--gates and --liberty map to cells, not to a board; keep one target")
        # A project file's rates are for its other commands.
        if not self_test and replace(request, options=options).environment.rates.given:
            if not to_cells:
                raise BadInput(
                    "a build has faults only in its self-test; add --self-test, or drop them"
                )
            request.workspace.warn("faults and their rates have no effect on a build of cells")
        hardened = harden_design(request.design, request.hardening, request.environment.inputs)
        if self_test:
            return _self_test(request, hardened)
        plain = harden_design(request.design, unprotected(request.hardening))
        build_for = _cells if to_cells else _board
        return build_for(hardened, plain, target, request.workspace)


def _board(
    hardened: HardenedDesign, plain: HardenedDesign, target: Target, workspace: Workspace
) -> Build:
    with ThreadPoolExecutor(1) as helper:
        # Both builds wait on outside tools, so they run side by side.
        plain_target = replace(target, no_protection=False)
        beside = helper.submit(copy_context().run, route_for_size, plain, plain_target)
        routed = route_design(hardened, target, workspace)
        routed_plain = beside.result()
    if target.pins is None:
        workspace.warn(
            "NO PIN FILE WAS GIVEN, SO THE PINS WERE PICKED FOR YOU. Check them against what is "
            "wired to the board before you program it, or give --pins"
        )
    implementation = from_routed(hardened, routed, workspace)
    proof = prove_implementation(implementation, workspace)
    result = replace(
        _routed_result(hardened, routed, target, workspace),
        proved=proof.proved and not implementation.lost,
        proof=proof,
        lost=list(implementation.lost),
        plain=PlainSize(
            luts=routed_plain.synthesis.luts,
            logic_cells=routed_plain.routing.logic_cells,
            flip_flops=routed_plain.synthesis.flops,
            fmax_mhz=routed_plain.routing.fmax_mhz,
        ),
    )
    return _write_for_board(result, routed, hardened.design.stem, target, workspace)


def _self_test(request: Request, hardened: HardenedDesign) -> Build:
    # Amaranth, cocotb and SciPy are slow to import, and other builds do not need them.
    from ..cocotb_tests.self_test.gateware import TOP
    from ..flow.estimation.scenario import Scenario
    from ..flow.measurement.self_test import BAUD, plan_self_test

    # The self-test runs from the board's oscillator, and exercises the design as emitted.
    design, workspace = request.design, request.workspace
    target = replace(request.target, clock=None, pins=None)
    scenario = Scenario.of(
        Implementation.as_emitted(hardened), replace(request.environment, clock=None)
    )
    board = board_of(target)
    pins = board.pins()
    plan = plan_self_test(scenario, request.sampling, round(pins.mhz * 1e6 / BAUD), workspace)
    synthesis = fpga.synthesise(plan.gateware.files(), TOP, board.family, carry=True)
    pin_file = fpga.pin_file(board, {"clk": pins.clock, "tx": pins.serial})
    routed = place(design.name, synthesis, target, pin_file)

    kept = {name: v for name, v in request.options.items() if name not in _NOT_FOR_READING_BACK}
    reader = command_line(
        "inject", design, kept | {"scheme": hardened.scheme_name, "uart": "CAPTURE"}
    )
    result = replace(
        _routed_result(hardened, routed, target, workspace),
        read_with=f"{reader}  # from the UART at {BAUD} baud, 8N1",
    )
    return _write_for_board(result, routed, f"{design.stem}_self_test", target, workspace)


def _routed_result(
    hardened: HardenedDesign, routed: Routed, target: Target, workspace: Workspace
) -> Build:
    """The size, speed and logs of a routed design, with nothing proved."""
    logs = routed.synthesis.folder / "yosys.log", routed.routing.folder / "nextpnr.log"
    return Build(
        **hardened.identity(workspace),
        proved=None,
        flip_flops=routed.synthesis.flops,
        lost=[],
        proof=None,
        plain=None,
        logs=_copy_logs(workspace, *logs),
        board=target.board,
        luts=routed.synthesis.luts,
        logic_cells=routed.routing.logic_cells,
        fmax_mhz=routed.routing.fmax_mhz,
        target_mhz=routed.mhz,
    )


def _write_for_board(
    result: Build, routed: Routed, stem: str, target: Target, workspace: Workspace
) -> Build:
    """The bitstream is written only if every check has passed."""
    family, folder = routed.board.family, workspace.folder
    netlist = (routed.routing.folder / "routed.json").read_bytes()
    files: dict[Path, str | bytes] = {folder / f"{stem}.routed.json": netlist}
    pins = Path(target.pins or folder / f"{stem}.{family.pin_suffix}")
    if target.pins is None:
        files[pins] = routed.pins
    bitstream = folder / f"{stem}.{family.bitstream}"
    if result.passed:
        files[bitstream] = fpga.pack(routed.routing, family)
        program = shlex.join([*routed.board.programmer, str(bitstream)])
        result = replace(result, bitstream=bitstream, program=program)
    else:
        _warn_of_earlier(workspace, bitstream)
    workspace.write(files)
    return replace(result, pins=pins, warnings=workspace.warnings)


def _cells(
    hardened: HardenedDesign, plain: HardenedDesign, target: Target, workspace: Workspace
) -> Build:
    liberty = None if target.liberty is None else Path(target.liberty)
    mapped = map_to_library(hardened.to_verilog(protect=not target.no_protection), liberty)
    mapped_plain = map_to_library(plain.verilog, liberty)
    implementation = from_hardware(hardened, mapped.elaborated, workspace)
    proof = prove_implementation(implementation, workspace)
    netlist = drop_ideal_voters(implementation.netlist)
    result = Build(
        **hardened.identity(workspace),
        proved=proof.proved and not implementation.lost,
        flip_flops=len(netlist.flops),
        lost=list(implementation.lost),
        proof=proof,
        plain=PlainSize(
            area=mapped_plain.area,
            cells=sum(mapped_plain.cells.values()),
            flip_flops=len(mapped_plain.elaborated.netlist.flops),
        ),
        logs=_copy_logs(workspace, mapped.folder / "yosys.log"),
        cells=mapped.cells,
        area=mapped.area,
    )
    stem = hardened.design.stem
    paths = [workspace.folder / f"{stem}.mapped.{suffix}" for suffix in ("v", "blif", "bench")]
    if not result.proved:
        _warn_of_earlier(workspace, *paths)
        return replace(result, warnings=workspace.warnings)
    texts = (
        (mapped.folder / "mapped.v").read_text("utf-8"),
        blif.write(netlist),
        bench.write(netlist),
    )
    workspace.write(dict(zip(paths, texts, strict=True)))
    return replace(result, verilog=paths[0], blif=paths[1], bench=paths[2])


def _copy_logs(workspace: Workspace, *logs: Path) -> list[Path]:
    workspace.write({workspace.folder / log.name: log.read_bytes() for log in logs})
    return [workspace.folder / log.name for log in logs]


def _warn_of_earlier(workspace: Workspace, *paths: Path) -> None:
    for path in paths:
        if path.exists():
            workspace.warn(f"{path} is left from an earlier build, and is not this one's")
