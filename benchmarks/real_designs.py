"""Other people's RTL: whether each design reads, hardens under tmr, proves and matches its source.

The designs are installed from PyPI under build/. UNFLIP_REAL_DESIGNS names some of them, with
commas between, and UNFLIP_REAL_SECONDS changes the time that each is given.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import unflip
from unflip.flow.hardening.harden import HardenedDesign, harden_design
from unflip.flow.hardening.write import write_design
from unflip.flow.implementation.source_check import check_source
from unflip.flow.reading.design import LoadedDesign, load_design, with_memories_kept
from unflip.flow.workspace import Workspace
from unflip.hdl.formats.run_yosys import run_yosys
from unflip.rtl_gen.options import Hardening

from .common import ROOT, Target

PACKAGES = (
    "logikbench==1.0.0",
    "lambdalib==0.13.2",
    "pythondata-cpu-serv==1.2.0.post146",
    "pythondata-cpu-picorv32==1.0.post218",
    "pythondata-cpu-vexriscv==1.0.1.post407",
    "pythondata-cpu-ibex==0.0.post2937",
    "pythondata-cpu-microwatt==0.0.post1409",
)
RTL = ROOT / "build" / "rtl"
_SECONDS = 600
_MOST_LINES = 3

_BENCH = "logikbench/benchmarks"
_LAMBDA = "lambdalib"
_SERV = "pythondata_cpu_serv/verilog"
_PICO = "pythondata_cpu_picorv32/verilog"
_VEX = "pythondata_cpu_vexriscv/verilog"
_IBEX = "pythondata_cpu_ibex/system_verilog"
_MICROWATT = "pythondata_cpu_microwatt/vhdl"


class RealDesign(NamedTuple):
    """`arguments` are unflip's, with paths from `RTL`, and `*` for the files that match."""

    name: str
    arguments: str
    has_latch: bool = False


def _logikbench(folder: str, top: str, more: str = "") -> RealDesign:
    return RealDesign(top, f"{_BENCH}/{folder}/rtl/*.*v --top {top} {more}")


def _lambdalib(library: str, top: str, more: str = "") -> RealDesign:
    return RealDesign(top, f"{_LAMBDA}/{library}/{top}/rtl/{top}.v --top {top} {more}")


def _cells(library: str, *names: str) -> str:
    return " ".join(f"-y {_LAMBDA}/{library}/{name}/rtl" for name in names)


def _ibex(top: str) -> RealDesign:
    vendor = f"{_IBEX}/vendor/lowrisc_ip"
    includes = f"-I {vendor}/ip/prim/rtl -I {vendor}/dv/sv/dv_utils"
    return RealDesign(top, f"{_IBEX}/rtl/{top}.sv -y {_IBEX}/rtl {includes}")


def _microwatt(top: str, file: str, more: str = "") -> RealDesign:
    return RealDesign(top, f"{_MICROWATT}/{file} -y {_MICROWATT} --top {top} {more}")


_PICOSOC = " ".join(
    f"{_PICO}/{name}.v"
    for name in ("picosoc/picosoc", "picosoc/spimemio", "picosoc/simpleuart", "picorv32")
)
DESIGNS = (
    _logikbench("iscas89/s298", "s298"),
    _logikbench("iscas89/s5378", "s5378"),
    _logikbench("basic/fsm", "parametric_fsm_benchmark"),
    RealDesign("simpleuart", f"{_PICO}/picosoc/simpleuart.v"),
    RealDesign("spimemio", f"{_PICO}/picosoc/spimemio.v"),
    _logikbench("blocks/apbregs", "apbdev"),
    _logikbench("blocks/axiram", "axiram"),
    _lambdalib("ramlib", "la_syncfifo", _cells("ramlib", "la_dpram")),
    _logikbench("memory/fifosync", "fifosync"),
    _lambdalib(
        "ramlib", "la_asyncfifo", _cells("ramlib", "la_dpram") + " " + _cells("auxlib", "*")
    ),
    _logikbench("memory/fifoasync", "fifoasync"),
    _lambdalib("auxlib", "la_rsync"),
    _lambdalib("auxlib", "la_clkmux2", _cells("*lib", "*"))._replace(has_latch=True),
    _lambdalib("iolib", "la_iobidir", "-D VERILATOR"),
    RealDesign("hx8kdemo", f"{_PICO}/picosoc/hx8kdemo.v {_PICOSOC} --top hx8kdemo"),
    _logikbench("arithmetic/mac", "mac"),
    _logikbench("blocks/firfix", "firfix"),
    _logikbench("blocks/firprog", "firprog"),
    _logikbench("blocks/viterbi", "viterbi"),
    _logikbench("blocks/sha256", "sha256"),
    _ibex("ibex_controller"),
    _ibex("ibex_load_store_unit"),
    _ibex("ibex_multdiv_fast"),
    _ibex("ibex_prefetch_buffer"),
    _logikbench("blocks/uart", "uart"),
    _logikbench("blocks/i2c", "i2c"),
    _logikbench("blocks/spi", "spi_host"),
    _ibex("ibex_core"),
    RealDesign("serv_rf_top", f"{_SERV}/rtl/serv_rf_top.v -y {_SERV}/rtl"),
    RealDesign("picorv32", f"{_PICO}/picorv32.v --top picorv32"),
    RealDesign("VexRiscv_Min", f"{_VEX}/VexRiscv_Min.v"),
    RealDesign("VexRiscv_Lite", f"{_VEX}/VexRiscv_Lite.v"),
    RealDesign("picosoc", f"{_PICOSOC} --top picosoc"),
    RealDesign(
        "servant",
        f"{_SERV}/servant/servant.v -y {_SERV}/servant -y {_SERV}/rtl "
        f'--parameter memfile="{_SERV}/sw/zephyr_hello.hex"',
    ),
    _microwatt("sync_fifo", "sync_fifo.vhdl"),
    _microwatt("pp_fifo", "fpga/pp_fifo.vhd"),
    _microwatt("pp_soc_uart", "fpga/pp_soc_uart.vhd", f"-y {_MICROWATT}/fpga/pp_fifo.vhd"),
    _microwatt("soc_reset", "fpga/soc_reset.vhdl"),
    _microwatt("bit_counter", "countbits.vhdl"),
    _microwatt("cache_ram", "cache_ram.vhdl", "--parameter ROW_BITS=4"),
    _microwatt("spi_rxtx", "spi_rxtx.vhdl"),
    _microwatt("gpio", "gpio.vhdl"),
    _microwatt("divider", "divider.vhdl"),
    _microwatt("rotator", "rotator.vhdl"),
)

STEPS = ("reads", "hardens", "proves", "matches")


@dataclass
class Outcome:
    """The `STEPS` that a design passed, and why it did not pass the others.

    `lines` has the Verilog's over Yosys' own: by default, and with memories kept.
    """

    passed: list[str] = field(default_factory=list)
    flip_flops: int | None = None
    lines: tuple[float, float] | None = None
    reasons: list[str] = field(default_factory=list)


def install() -> None:
    """Their dependencies are large, and only their files are wanted."""
    record = RTL / "installed.txt"
    wanted = "\n".join(PACKAGES)
    if not record.exists() or record.read_text() != wanted:
        command = ["install", "--quiet", "--upgrade", "--no-deps", "--target", str(RTL)]
        subprocess.run([sys.executable, "-m", "pip", *command, *PACKAGES], check=True)
        record.write_text(wanted)


def _arguments(design: RealDesign) -> list[str]:
    arguments: list[str] = []
    for word in design.arguments.split():
        if "*" not in word:
            arguments.append(word)
            continue
        flag = [arguments.pop()] if arguments[-1:] == ["-y"] else []
        for path in sorted(RTL.glob(word)):
            arguments += [*flag, str(path.relative_to(RTL))]
    return arguments


def load(design: RealDesign, *, keep_memories: bool = False) -> LoadedDesign:
    parser = argparse.ArgumentParser()
    parser.add_argument("source", nargs="+")
    parser.add_argument("--top")
    for flag, name in (
        ("-y", "library"),
        ("-I", "include"),
        ("-D", "define"),
        ("--parameter", "parameter"),
    ):
        parser.add_argument(flag, dest=name, action="append", default=[])
    options = vars(parser.parse_args(_arguments(design)))
    options["define"] = dict.fromkeys(options["define"], "1")
    options["parameter"] = dict(item.split("=") for item in options["parameter"])
    with chdir(RTL):
        return load_design(options["source"].pop(0), options, keep_memories)


def _line_ratios(hardened: HardenedDesign) -> tuple[float, float]:
    """Yosys' Verilog is at its shortest: without attributes, or wires that nothing reads."""
    design = hardened.design
    assert design.original is not None and design.original.elaboration is not None
    elaboration = design.original.elaboration
    script = f"{elaboration.script}opt_clean\nwrite_verilog -noattr own.v\n"
    own = (run_yosys(script, elaboration.files, design.name) / "own.v").read_text().count("\n")
    with chdir(RTL):
        kept = harden_design(with_memories_kept(design), hardened.options)
    return hardened.verilog.text.count("\n") / own, kept.verilog.text.count("\n") / own


def _steps(design: RealDesign, progress: Connection) -> None:
    """Send the outcome so far after each step, and None at the end."""
    os.setsid()
    outcome, folder = Outcome(), Path("real_designs", design.name)
    try:
        loaded = load(design)
        outcome.passed.append("reads")
        outcome.flip_flops = unflip.info(loaded).flip_flops
        progress.send(outcome)
        hardened = harden_design(loaded, Hardening(scheme="tmr"))
        write_design(hardened, Workspace(folder))
        outcome.passed.append("hardens")
        outcome.lines = _line_ratios(hardened)
        progress.send(outcome)
        proof = unflip.prove(loaded, scheme="tmr", output=folder)
        if proof.proved:
            outcome.passed.append("proves")
        else:
            outcome.reasons.append(proof.detail)
        progress.send(outcome)
        # `prove` leaves out the simulation of a large design.
        check = check_source(loaded, hardened.verilog, hardened.netlist, seed=0)
        if check.matches:
            outcome.passed.append("matches")
        else:
            outcome.reasons.append(check.detail)
    except unflip.UnflipError as error:
        outcome.reasons.append(str(error))
    progress.send(outcome)
    progress.send(None)


def _try(design: RealDesign, seconds: float) -> Outcome:
    context = get_context("forkserver")
    receiver, sender = context.Pipe(duplex=False)
    worker = context.Process(target=_steps, args=(design, sender))
    worker.start()
    sender.close()
    outcome, deadline = Outcome(), time.monotonic() + seconds
    try:
        while receiver.poll(max(deadline - time.monotonic(), 0)):
            if (latest := receiver.recv()) is None:
                return outcome
            outcome = latest
        outcome.reasons.append("out of time")
    except EOFError:
        outcome.reasons.append("unflip crashed")
    finally:
        # Its simulators and solvers are in its process group, and go with it.
        assert worker.pid is not None
        with suppress(ProcessLookupError):
            os.killpg(worker.pid, signal.SIGKILL)
        worker.kill()
        worker.join()
    return outcome


def chosen(designs: Sequence[RealDesign]) -> list[RealDesign]:
    """Those that UNFLIP_REAL_DESIGNS names, or all."""
    names = os.environ.get("UNFLIP_REAL_DESIGNS")
    return [design for design in designs if not names or design.name in names.split(",")]


def try_all(designs: Sequence[RealDesign]) -> dict[RealDesign, Outcome]:
    """Print a row for each."""
    seconds = float(os.environ.get("UNFLIP_REAL_SECONDS", _SECONDS))
    steps = " ".join(f"{step:7}" for step in STEPS)
    print(f"{'design':25} {'FF':>5} {steps} {'lines':>5} {'kept':>5} {'s':>4}  why not")
    outcomes = {}
    for design in chosen(designs):
        began = time.monotonic()
        outcome = outcomes[design] = _try(design, seconds)
        marks = " ".join(f"{'yes' if step in outcome.passed else 'no':7}" for step in STEPS)
        size, took = outcome.flip_flops or "", time.monotonic() - began
        lines = " ".join(f"{ratio:5.2f}" for ratio in outcome.lines or (0, 0))
        print(
            f"{design.name:25} {size:>5} {marks} {lines} {took:4.0f}  {'; '.join(outcome.reasons)}"
        )
    return outcomes


def measure() -> Iterator[Target]:
    install()
    outcomes = {d.name: outcome for d, outcome in try_all(DESIGNS).items() if not d.has_latch}
    for step in STEPS:
        count = sum(step in outcome.passed for outcome in outcomes.values())
        yield Target(
            f"every real design without a latch {step}",
            f"{count} of {len(outcomes)}",
            count == len(outcomes),
        )
    for column, how in enumerate(("by default", "with --memory-scheme tmr")):
        ratios = {name: own.lines[column] for name, own in outcomes.items() if own.lines}
        over = [f"{name} {ratio:.1f}" for name, ratio in ratios.items() if ratio > _MOST_LINES]
        yield Target(
            f"at most {_MOST_LINES} times the lines of Yosys' word-level Verilog, {how}",
            f"geometric mean {geometric_mean(ratios.values()):.2f}; "
            f"over: {', '.join(over) or 'none'}",
            not over,
        )
