"""Building models with cocotb's runner, keeping them, and running a bench on them."""

import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from subprocess import CalledProcessError
from typing import NamedTuple

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import Icarus, Runner, Verilator

from ...hdl.host import tools
from ...hdl.host.errors import BadInput, suggest
from ...hdl.host.progress import task
from .runtime import keep_runtime, reuse_runtime


class Simulator(NamedTuple):
    """`product` is the one file of a build that running needs; None if it has the top's name."""

    programs: tuple[str, ...]
    flags: tuple[str, ...]
    product: str | None


SIMULATORS: Mapping[str, Simulator] = {
    "icarus": Simulator(("iverilog",), ("-g2005",), "sim.vvp"),
    "verilator": Simulator(
        tools.SIMULATOR_PROGRAMS["verilator"],
        (
            *("--timing", "-CFLAGS", "-std=c++20", "--no-public-flat-rw"),
            *("-Wno-fatal", "-Wno-lint", "-Wno-style", "--output-split-cfuncs", "2000"),
        ),
        None,
    ),
}


class CompiledModel(NamedTuple):
    simulator: str
    top: str
    folder: Path


def build(
    simulator: str, top: str, files: Mapping[str, str], parameters: Mapping[str, int]
) -> CompiledModel:
    """Compile these Verilog files, unless the same tools have compiled them before."""
    if simulator not in SIMULATORS:
        raise BadInput(
            f"there is no simulator called {simulator}; {suggest(simulator, SIMULATORS)}"
        )
    programs, flags, product = SIMULATORS[simulator]
    setup = [*map(tools.version, programs[:2]), *flags, metadata.version("cocotb"), sys.prefix]
    for program in programs:
        tools.require(program)

    def make(kept: Path) -> None:
        # make cannot work in a path with spaces, which the cache's may have.
        with task(f"Compiling for {simulator}"), tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in files.items():
                (folder / file).write_text(text)
            reuse_runtime(setup, folder)
            with _runner(simulator, folder / "build.log") as runner:
                runner.build(
                    sources=[folder / file for file in files],
                    hdl_toplevel=top,
                    parameters=parameters,
                    build_args=list(flags),
                    build_dir=folder,
                    timescale=("1ns", "1ns"),
                    log_file=folder / "build.log",
                )
            shutil.copy2(folder / (product or top), kept)
            keep_runtime(setup, folder)

    key = [*setup, top, repr(sorted(parameters.items())), *files.values()]
    return CompiledModel(simulator, top, tools.cached("models", key, make))


def simulate(model: CompiledModel, bench: str, folder: Path, plusargs: Sequence[str] = ()) -> None:
    """Run a bench module on a model, in a folder. The runner does not check the verdict itself."""
    log = folder / "simulation.log"
    with _runner(model.simulator, log) as runner:
        results = runner.test(
            test_module=bench,
            hdl_toplevel=model.top,
            hdl_toplevel_lang="verilog",
            build_dir=model.folder,
            test_dir=folder,
            plusargs=list(plusargs),
            results_xml=str(folder / "results.xml"),
            log_file=log,
        )
        count, failed = get_results(results)
    if failed or not count:
        raise tools.failure(model.simulator, log)


class _Isolated(Runner):
    """cocotb's runner takes its tools from PATH, and lets the environment override its arguments.

    This one gives its commands an environment of their own. The process's is shared by all
    threads, so it is never changed.
    """

    program: str

    def _simulator_in_path(self) -> None:
        tools.require(self.program)

    def _set_env_common(self) -> None:
        arguments = dict(self.env)
        self.env.setdefault("PATH", os.defpath)
        super()._set_env_common()
        for name in list(self.env):
            if name.startswith(("COCOTB_", "PYTEST_")) or name in (*tools.FOREIGN, "WAVES", "GUI"):
                del self.env[name]
        self.env |= arguments
        tool_folder = Path(tools.require(self.program)).parent
        self.env["PATH"] = os.pathsep.join([str(tool_folder), self.env["PATH"]])
        self.env["COCOTB_REWRITE_ASSERTION_FILES"] = ""
        self.waves = self.gui = False


class _Icarus(_Isolated, Icarus):
    program = "iverilog"


class _Verilator(_Isolated, Verilator):
    program = "verilator"

    def _simulator_in_path_build_only(self) -> None:
        self.executable = tools.require(self.program)

    def _set_env_common(self) -> None:
        super()._set_env_common()
        variables = tools.verilator_make_variables()
        self.env["MAKEFLAGS"] = " ".join(own.replace(" ", "\\ ") for own in variables)


@contextmanager
def _runner(simulator: str, log: Path) -> Iterator[Runner]:
    runner = _Icarus() if simulator == "icarus" else _Verilator()
    runner.log.setLevel(logging.ERROR)
    try:
        yield runner
    except (RuntimeError, SystemExit, OSError, CalledProcessError):
        raise tools.failure(simulator, log) from None
