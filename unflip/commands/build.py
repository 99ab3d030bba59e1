"""The `build` command: hardware in which the protection is proved to have survived."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from ..config.options import BuildOptions
from ..config.settings import BuildSettings, Target
from ..flow.hardening.copy_pins import JOIN_ON_THE_BOARD
from ..flow.hardening.harden import HardenedDesign, harden_design
from ..flow.implementation.implement import Implementation, from_mapped, from_routed
from ..flow.implementation.prove import prove_implementation
from ..flow.implementation.routing import (
    Routed,
    board_of,
    pins_for,
    place,
    plain_of,
    route_design,
    route_plain,
)
from ..flow.workspace import Workspace
from ..hdl.elaborate.original import Elaboration
from ..hdl.formats import bench, blif
from ..hdl.host.errors import BadInput, CheckFailed
from ..hdl.host.progress import task
from ..hdl.host.side_by_side import meanwhile
from ..hdl.host.tools import ToolFailed
from ..hdl.passes import drop_ideal_voters
from ..results.build import Build, ClockTiming, PlainSize
from ..results.design import DesignArgument
from ..rtl_gen.targets import fpga
from ..rtl_gen.targets.boards import ICE40
from ..rtl_gen.targets.liberty import map_source, map_to_library
from ..rtl_gen.targets.pins import pin_file
from .shared.documentation import documented
from .shared.request import Request, command_line, open_request

_NOT_FOR_READING_BACK = ("board", "clock", "pins", "placement", "self_test", "output")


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
        if self_test and hardened.copies:
            raise BadInput("a self-test drives the design from inside the chip; drop --copy-pins")
        if hardened.copies:
            request.workspace.warn(JOIN_ON_THE_BOARD)
        if self_test:
            return _self_test(request, hardened)
        build_for = _cells if to_cells else _board
        return build_for(hardened, plain_of(hardened), target, request.workspace)


def _board(
    hardened: HardenedDesign,
    plain: HardenedDesign | Elaboration,
    target: Target,
    workspace: Workspace,
) -> Build:
    pins = pins_for(hardened, target, workspace)
    with meanwhile(lambda: route_plain(hardened.design.name, plain, target)) as beside:
        routed = route_design(hardened, target, pins)
    plain_size = None
    try:
        routed_plain = beside.result()
    except (BadInput, ToolFailed) as failure:
        workspace.warn(f"there are no plain figures, since the source did not build ({failure})")
    else:
        plain_size = PlainSize(
            luts=routed_plain.synthesis.luts,
            logic_cells=routed_plain.routing.logic_cells,
            flip_flops=routed_plain.synthesis.flops,
            fmax_mhz=routed_plain.routing.fmax_mhz,
        )
        if routed_plain.synthesis.blocks:
            plain_size["blocks"] = dict(routed_plain.synthesis.blocks)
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
        read_back=implementation.stage,
        not_read_back=list(implementation.unread) or None,
        plain=plain_size,
        copies=hardened.copies or None,
    )
    if result.passed and routed.placement == "apart" and routed.board.family is ICE40:
        unread = [*implementation.with_bitstream_proved().unread, *_check_own_bits(routed)]
        result = replace(result, not_read_back=unread or None)
    return _write_for_board(result, routed, hardened.design.stem, target, workspace)


def _check_own_bits(routed: Routed) -> Sequence[str]:
    """The switches' bits are unflip's own work, and no netlist shows them.

    Returns the parts that could not be compared in full.
    """
    # NumPy is slow to import, and other builds do not need it.
    from ..flow.configuration.loaded import check_bitstream

    try:
        with task("Reading the bitstream back"):
            return check_bitstream(routed)
    except CheckFailed as failed:
        raise CheckFailed(f"{failed}; please report this, and use --placement nextpnr") from None


def _self_test(request: Request, hardened: HardenedDesign) -> Build:
    # Amaranth, cocotb and SciPy are slow to import, and other builds do not need them.
    from ..cocotb_tests.self_test.gateware import TOP
    from ..flow.estimation.scenario import Scenario
    from ..flow.measurement.self_test import BAUD, plan_self_test

    # The self-test runs from the board's oscillator, and exercises the design as emitted.
    design, workspace = request.design, request.workspace
    target = replace(request.target, clock=None, domain_clock={}, pins=None)
    scenario = Scenario.of(
        Implementation.as_emitted(hardened), replace(request.environment, clock=None)
    )
    board = board_of(target)
    pins = board.pins()
    plan = plan_self_test(scenario, request.sampling, round(pins.mhz * 1e6 / BAUD), workspace)
    synthesis = fpga.synthesise(plan.gateware.files(), TOP, board.family, flags="")
    placed = pin_file(board, {"clk": pins.clock, "tx": pins.serial})
    routed = place(design.name, synthesis, target, placed)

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
    logs = [
        routed.synthesis.folder / "yosys.log",
        *sorted(routed.routing.folder.glob("layout.log")),
    ]
    logs.append(routed.routing.folder / "nextpnr.log")
    clocks = {
        name: ClockTiming(fmax_mhz=clock.fmax_mhz, target_mhz=routed.targets[name])
        for name, clock in routed.routing.clocks.items()
    }
    return Build(
        **hardened.identity(workspace),
        proved=None,
        flip_flops=routed.synthesis.flops,
        lost=[],
        proof=None,
        plain=None,
        logs=_copy_logs(workspace, *logs),
        board=target.board,
        placement=routed.placement,
        luts=routed.synthesis.luts,
        logic_cells=routed.routing.logic_cells,
        fmax_mhz=routed.routing.fmax_mhz,
        target_mhz=routed.mhz,
        blocks=dict(routed.synthesis.blocks) or None,
        clocks=clocks if len(clocks) > 1 else None,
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
    hardened: HardenedDesign,
    plain: HardenedDesign | Elaboration,
    target: Target,
    workspace: Workspace,
) -> Build:
    liberty = None if target.liberty is None else Path(target.liberty)
    mapped = map_to_library(hardened.to_verilog(protect=not target.no_protection), liberty)
    if isinstance(plain, HardenedDesign):
        mapped_plain = map_to_library(plain.verilog, liberty)
    else:
        mapped_plain = map_source(plain, liberty)
    implementation = from_mapped(hardened, mapped, workspace)
    proof = prove_implementation(implementation, workspace)
    netlist = drop_ideal_voters(implementation.netlist)
    result = Build(
        **hardened.identity(workspace),
        proved=proof.proved and not implementation.lost,
        flip_flops=mapped.flops,
        read_back=implementation.stage,
        not_read_back=list(implementation.unread) or None,
        lost=list(implementation.lost),
        proof=proof,
        plain=PlainSize(
            area=mapped_plain.area,
            cells=sum(mapped_plain.cells.values()),
            flip_flops=mapped_plain.flops,
        ),
        logs=_copy_logs(workspace, mapped.folder / "yosys.log"),
        cells=mapped.cells,
        copies=hardened.copies or None,
        area=mapped.area,
    )
    stem = hardened.design.stem
    paths = [workspace.folder / f"{stem}.mapped.{suffix}" for suffix in ("v", "blif", "bench")]
    if not result.proved:
        _warn_of_earlier(workspace, *paths)
        return replace(result, warnings=workspace.warnings)
    workspace.write({paths[0]: (mapped.folder / "mapped.v").read_text("utf-8")})
    if implementation.unread or not netlist.surroundings.plain:
        # These formats have one clock and only gates, so they would not be the hardware.
        _warn_of_earlier(workspace, *paths[1:])
        return replace(result, verilog=paths[0], warnings=workspace.warnings)
    workspace.write({paths[1]: blif.write(netlist), paths[2]: bench.write(netlist)})
    return replace(result, verilog=paths[0], blif=paths[1], bench=paths[2])


def _copy_logs(workspace: Workspace, *logs: Path) -> list[Path]:
    workspace.write({workspace.folder / log.name: log.read_bytes() for log in logs})
    return [workspace.folder / log.name for log in logs]


def _warn_of_earlier(workspace: Workspace, *paths: Path) -> None:
    for path in paths:
        if path.exists():
            workspace.warn(f"{path} is left from an earlier build, and is not this one's")
