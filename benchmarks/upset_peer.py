"""The peer for upsets under a workload: Verilator on a design's own source."""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unflip.cocotb_tests.workload.campaigns import Fates
from unflip.flow.workloads.sites import Place
from unflip.flow.workloads.workload import Workload
from unflip.hdl.host import tools

_FLAGS = (
    *("--cc", "--exe", "-O3", "--x-assign", "0", "--x-initial", "0", "--no-assert", "--no-timing"),
    *("--prefix", "Vtop", "--Mdir", "obj", "-o", "model", "-Wno-fatal", "-Wno-lint", "-Wno-style"),
    *(
        "--flatten",
        "-CFLAGS",
        "-flto",
        "-LDFLAGS",
        "-flto -O3 -march=native",
        "-CFLAGS",
        "-march=native",
        "-CFLAGS",
        "-fno-stack-protector",
    ),
)
_MAKE_FLAGS = (
    "OPT_FAST=-O3",
    "OPT_GLOBAL=-O1",
    "VM_PARALLEL_BUILDS=0",
    "CFG_CXXFLAGS_PCH_I=-include",
)


class Outcome(NamedTuple):
    """The seconds are those of the trials alone, without the build and the golden run."""

    fates: Fates
    cycles: int
    seconds: float


class Peer:
    """`read_registers` has the source's name for each memory's read register."""

    def __init__(
        self,
        workload: Workload,
        places: Sequence[Place],
        read_registers: dict[str, str],
        folder: Path,
    ) -> None:
        self._workload, self._places, self._folder = workload, places, folder
        original = workload.implementation.hardened.design.original
        assert original is not None
        self._top = original.top
        for name, text in original.files.items():
            # A module with a public signal would not be flattened.
            (folder / name).write_text(text.replace("/* verilator public */", ""), "utf-8")
        self._targets = [_target(place, read_registers) for place in places]
        # Marking the registers as readable keeps each as a member, and costs no time.
        names = {name.rpartition(".")[2] for name, _ in self._targets}
        marks = (f'public_flat_rd -module "*" -var "{name}"' for name in sorted(names))
        (folder / "marks.vlt").write_text("\n".join(["`verilator_config", *marks, ""]))
        (folder / "peer.cpp").write_text(Path(__file__).with_suffix(".cpp").read_text())
        settings = [f"-G{name}={value}" for name, value in original.parameters.items()]
        files = ["marks.vlt", *original.units, "peer.cpp"]
        tools.run(
            "verilator", [*_FLAGS, "--top-module", self._top, *settings, *files], folder, "log"
        )
        (folder / "design.h").write_text(self._header())
        tools.run("make", ["-C", "obj", "-f", "Vtop.mk", *_MAKE_FLAGS], folder, "log")

    def _header(self) -> str:
        netlist = self._workload.netlist
        declared = (self._folder / "obj" / "Vtop___024root.h").read_text()
        members = {
            _without_blocks(name.replace("__DOT__", ".")): name
            for name in re.findall(rf" ({self._top}__DOT__\w+);", declared)
        }
        # A register that drives a port may be kept under the port's name, and only copied.
        settling = (self._folder / "obj" / "Vtop___024root__0__Slow.cpp").read_text()
        copies = dict(re.findall(r"vlSelfRef\.(\w+)\s+= vlSelfRef\.(\w+);", settling))
        members = {name: copies.get(member, member) for name, member in members.items()}
        flips, masks, arrays = [], dict[str, int](), []
        for number, (place, (name, indices)) in enumerate(
            zip(self._places, self._targets, strict=True)
        ):
            member = members.get(_without_blocks(f"{self._top}.{name}"), name)
            if place.kind == "memory":
                flips.append(f"case {number}: r.{member}[word] ^= 1ull << bit; break;")
                arrays.append(f"!memcmp(&r.{member}, &other.{member}, sizeof r.{member})")
                continue
            *word, bit = indices or [0]
            member += "".join(f"[{index}]" for index in word)
            flips.append(f"case {number}: r.{member} ^= 1ull << {bit}; break;")
            masks[member] = masks.get(member, 0) | 1 << bit
        same = [f"!((r.{name} ^ other.{name}) & {mask}ull)" for name, mask in masks.items()]
        shown = "0ull"
        for port in netlist.output_ports:
            if port.name not in netlist.surroundings.cut_ports:
                shown = f"({shown} << {len(port.nets)} | top.{port.name})"
        cases = "\n".join(flips)
        return f"""\
#define RESET {netlist.interface.reset}
#define RESET_LEVEL {int(not netlist.interface.reset_low)}
static inline uint64_t outputs(Vtop &top) {{ return {shown}; }}
static void flip(Root &r, long site, long word, long bit) {{ switch (site) {{ {cases} }} }}
static bool same(const Root &r, const Root &other) {{ return {" && ".join(same + arrays)}; }}
"""

    def run(self, upsets: Sequence[tuple[int, int, int]]) -> Outcome:
        """Each upset is a cycle, the number of a place, and one of that place's bits."""
        lines = [
            " ".join(map(str, (cycle, number, *divmod(bit, self._places[number].width))))
            for cycle, number, bit in upsets
        ]
        stimulus = self._workload.recording.stimulus
        command = ["obj/model", str(stimulus.lead), str(stimulus.cycles)]
        printed = subprocess.run(
            command,
            cwd=self._folder,
            input="\n".join(lines),
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        rows = np.array(re.findall(r"(?m)^(\d+) (\d+)$", printed), np.int64)
        cycles, microseconds = rows[-1].tolist()
        return Outcome(
            Fates(rows[:-1, 0].astype(np.uint8), rows[:-1, 1]), cycles, microseconds / 1e6
        )


def _target(place: Place, read_registers: dict[str, str]) -> tuple[str, list[int]]:
    """The source's variable, and the indices in it."""
    name, *indices = place.name.replace("]", "").split("[")
    return read_registers.get(name, name), [int(index) for index in indices]


def _without_blocks(name: str) -> str:
    """Yosys and Verilator number unnamed generate blocks differently."""
    return re.sub(r"genblk\d+\.", "", name)
