"""The `build` command: hardware in which the protection is proved to have survived."""

import shlex
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from ..config import options as groups
from ..flow import models
from ..flow.implement import Routed, lined_up, place, read_back, route_design
from ..flow.job import Job, start
from ..hdl.formats import bench, blif
from ..hdl.host.errors import BadInput
from ..hdl.passes import drop_ideal_voters
from ..results.base import Check, DesignResult, Table, listing, number, optional
from ..rtl_gen.formal.read_back import ReadBack
from ..rtl_gen.targets import boards, fpga
from ..rtl_gen.targets.liberty import map_to_library
from .harden import verilog_of
from .prove import Proved, prove_built


@dataclass(frozen=True, kw_only=True)
class Build(DesignResult):
    """A build that fails a check writes its logs, but no bitstream or netlist."""

    proved: bool | None
    flip_flops: int
    lost: list[str]
    proof: Proved | None
    plain: dict[str, Any] | None
    logs: list[Path]
    board: str | None = optional()
    bitstream: Path | None
    luts: int | None
    logic_cells: int | None
    fmax_mhz: float | None
    target_mhz: float | None = optional()
    pins: Path | None = optional()
    program: str | None = optional()
    read_with: str | None = optional()
    cells: dict[str, int] | None = optional()
    area: float | None = optional()
    verilog: Path | None = optional()
    blif: Path | None = optional()
    bench: Path | None = optional()

    def checks(self) -> list[Check]:
        return _checks(self.proof, self.lost, self.fmax_mhz, self.target_mhz)

    def tables(self) -> list[Table]:
        ours = {
            "luts": self.luts,
            "logic_cells": self.logic_cells,
            "area": self.area,
            "flip_flops": self.flip_flops,
            "fmax_mhz": self.fmax_mhz,
        }
        titles = {
            "luts": "LUTs",
            "logic_cells": "Logic cells",
            "area": "Area",
            "flip_flops": "Flip-flops",
            "fmax_mhz": "Fmax, MHz",
        }
        sizes = [
            (titles[key], number(value), number((self.plain or {}).get(key)))
            for key, value in ours.items()
            if value is not None
        ]
        rows = self.proof.rows() if self.proof else []
        rows += [
            ("FAILS", check.detail)
            for check in self.checks()
            if not check.passed and check.name != "proof"
        ]
        rows += (
            [("Cells", ", ".join(f"{n} {name}" for name, n in self.cells.items()))]
            if self.cells
            else []
        )
        files = {
            "Bitstream": self.bitstream,
            "Pins": self.pins,
            "Verilog": self.verilog,
            "BLIF": self.blif,
            "Bench": self.bench,
            "To program": self.program,
            "To read": self.read_with,
        }
        rows += [(label, str(value)) for label, value in files.items() if value]
        return [
            Table(
                f"{self.title}, for {self.board or 'a cell library'}", ("", "Built", "Plain"), sizes
            ),
            Table("The hardware", (), rows),
        ]


def _checks(
    proof: Proved | None, lost: list[str], fmax: float | None, target: float | None
) -> list[Check]:
    checks = []
    if proof is not None:
        detail = (
            f"synthesis merged or removed {listing(lost)}"
            if lost
            else "every redundant flip-flop is still there"
        )
        checks = [*proof.checks(), Check("flip-flops", not lost, detail)]
    if fmax is not None and target is not None:
        remedy = ""
        if fmax < target:
            remedy = "; ask for less in --clock and the pin file, or use a smaller scheme"
        checks.append(
            Check(
                "timing",
                fmax >= target,
                f"it runs at {fmax:.1f} MHz, and {target:g} MHz is the target{remedy}",
            )
        )
    return checks


def build(design: Any, **options: Unpack[groups.Build]) -> Build:
    """A bitstream, or a netlist of library cells. What was built is read back and proved."""
    with start("build", design, options) as job:
        if job.options.get("gates") or "liberty" in job.options:
            if job.options.get("self_test") or "board" in options:
                raise BadInput(
                    "--gates and --liberty map to cells, not to a board; keep one target"
                )
            return _gates(job)
        if job.options.get("self_test"):
            return _self_test(job)
        if models.gives_faults(options):
            raise BadInput(
                "a build has faults only in its self-test; add --self-test, or drop them"
            )
        plain = _plain_job(job)
        with ThreadPoolExecutor(1) as helper:
            # Both builds wait on outside tools. The netlists are made first, by this thread.
            _ = job.hardened, plain.hardened
            beside = helper.submit(
                copy_context().run,
                route_design,
                plain.changed(pins=None, board=job.options.get("board", "icebreaker")).sharing(
                    plain
                ),
                any_pins=True,
            )
            routed = route_design(job)
            other = beside.result()
        sizes = {
            "luts": other.synthesis.luts,
            "logic_cells": other.routing.logic_cells,
            "flip_flops": other.synthesis.flops,
            "fmax_mhz": other.routing.fmax_mhz,
        }
        if "pins" not in job.options:
            job.warnings.append(
                "NO PIN FILE WAS GIVEN, SO THE PINS WERE PICKED FOR YOU. Check them against "
                "what is "
                "wired to the board before you program it, or give --pins"
            )
        return _fpga(job, routed, read_back(job, routed), sizes)


def _plain_job(job: Job) -> Job:
    return job.rehardened(scheme="none").changed(no_protection=None, board=None, liberty=None)


def _copy_logs(job: Job, *logs: Path) -> list[Path]:
    job.write({job.folder / log.name: log.read_bytes() for log in logs})
    return [job.folder / log.name for log in logs]


def _warn_of_earlier(job: Job, *paths: Path) -> None:
    job.warnings.extend(
        f"{path} is left from an earlier build, and is not this one's"
        for path in paths
        if path.exists()
    )


def _fpga(
    job: Job, routed: Routed, found: ReadBack | None, plain: dict[str, Any] | None, **more: Any
) -> Build:
    family = routed.board.family
    proof, lost = (prove_built(job, found.built), list(found.lost)) if found else (None, [])
    stem = job.stem + "_self_test" * (found is None)
    bitstream, pins = (
        job.folder / f"{stem}.{suffix}" for suffix in (family.bitstream, family.pin_suffix)
    )
    passed = all(
        check.passed for check in _checks(proof, lost, routed.routing.fmax_mhz, routed.mhz)
    )
    files: dict[Path, str | bytes] = {
        job.folder / f"{stem}.routed.json": (routed.routing.folder / "routed.json").read_bytes()
    }
    if "pins" not in job.options or found is None:
        files[pins] = routed.pins
    if passed:
        files[bitstream] = fpga.pack(routed.routing, family)
    job.write(files)
    if not passed:
        _warn_of_earlier(job, bitstream)
    return Build(
        **job.identity(),
        **more,
        proved=None if proof is None else proof.proved and not lost,
        flip_flops=routed.synthesis.flops,
        lost=lost,
        proof=proof,
        plain=plain,
        logs=_copy_logs(
            job, routed.synthesis.folder / "yosys.log", routed.routing.folder / "nextpnr.log"
        ),
        board=job.options.get("board", "icebreaker"),
        bitstream=bitstream if passed else None,
        luts=routed.synthesis.luts,
        logic_cells=routed.routing.logic_cells,
        fmax_mhz=routed.routing.fmax_mhz,
        target_mhz=routed.mhz,
        pins=pins if pins in files else Path(job.options["pins"]),
        program=shlex.join([*routed.board.programmer, str(bitstream)]) if passed else None,
    )


def _self_test(job: Job) -> Build:
    from ..cocotb_tests.self_test.gateware import TOP
    from ..flow.self_test import BAUD, plan_self_test

    board = boards.board(job.options.get("board", "icebreaker"))
    pins = board.pins()
    # The self-test runs from the board's oscillator, and exercises the design as emitted.
    emitted = job.changed(board=None, clock=None, pins=None)
    test, _, _ = plan_self_test(emitted, round(pins.mhz * 1e6 / BAUD))
    synthesis = fpga.synthesise(test.files(), TOP, board.family, carry=True)
    routed = place(
        emitted, board, synthesis, fpga.pin_file(board, {"clk": pins.clock, "tx": pins.serial})
    )
    reader = Job(
        "inject",
        job.design,
        {
            **emitted.options,
            "scheme": job.scheme,
            "self_test": None,
            "output": None,
            "uart": "CAPTURE",
        },
    ).changed()
    return _fpga(
        job,
        routed,
        None,
        None,
        read_with=f"{reader.command_line()}  # from the UART at {BAUD} baud, 8N1",
    )


def _gates(job: Job) -> Build:
    liberty = Path(job.options["liberty"]) if "liberty" in job.options else None
    mapped = map_to_library(verilog_of(job, protect=not job.options.get("no_protection")), liberty)
    plain = map_to_library(verilog_of(_plain_job(job)), liberty)
    found = lined_up(job, mapped.found)
    proof, netlist = prove_built(job, found.built), drop_ideal_voters(found.built.netlist)
    texts = {
        "verilog": ("v", (mapped.folder / "mapped.v").read_text("utf-8")),
        "blif": ("blif", blif.write(netlist)),
        "bench": ("bench", bench.write(netlist)),
    }
    proved = proof.proved and not found.lost
    paths = {key: job.folder / f"{job.stem}.mapped.{suffix}" for key, (suffix, _) in texts.items()}
    if not proved:
        _warn_of_earlier(job, *paths.values())
        paths = {}
    job.write({path: texts[key][1] for key, path in paths.items()})
    return Build(
        **job.identity(),
        **paths,  # type: ignore[arg-type]
        proved=proved,
        flip_flops=len(netlist.flops),
        lost=list(found.lost),
        proof=proof,
        plain={
            "area": plain.area,
            "cells": sum(plain.cells.values()),
            "flip_flops": len(plain.found.netlist.flops),
        },
        logs=_copy_logs(job, mapped.folder / "yosys.log"),
        bitstream=None,
        luts=None,
        logic_cells=None,
        fmax_mhz=None,
        cells=mapped.cells,
        area=mapped.area,
    )
