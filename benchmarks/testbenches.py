"""logikbench's own testbenches, unchanged, against the source and the hardened Verilog."""

import re
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import unflip
from unflip.flow.hardening.harden import harden_design
from unflip.flow.reading.design import load_design
from unflip.hdl.host import tools
from unflip.rtl_gen.options import Hardening

from .common import Target
from .real_designs import RTL, install

# The real designs that have a testbench, and two more kinds of RAM.
DESIGNS = {
    "basic/fsm": "parametric_fsm_benchmark",
    "arithmetic/mac": "mac",
    "memory/fifosync": "fifosync",
    "memory/fifoasync": "fifoasync",
    "memory/rambyte": "rambyte",
    "memory/ramtdpdc": "ramtdpdc",
    "blocks/apbregs": "apbdev",
    "blocks/firfix": "firfix",
    "blocks/firprog": "firprog",
    "blocks/sha256": "sha256",
    "blocks/viterbi": "viterbi",
}
_SECONDS = 600


def _simulate(files: Sequence[Path], folder: Path) -> str:
    """What Icarus prints."""
    includes = [f"-I{file.parent}" for file in files]
    tools.run("iverilog", ["-g2012", "-o", "m.vvp", *includes, *map(str, files)], folder, "log")
    command = [tools.require("vvp"), "-n", "m.vvp", "-none"]
    run = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=_SECONDS, check=False
    )
    return run.stdout


def _parameters(bench: Path, top: str, sources: Sequence[Path], folder: Path) -> dict[str, str]:
    """The values that the testbench gives the design, as Icarus works them out."""
    text = re.sub(r"//.*", "", bench.read_text())
    module = re.findall(r"\bmodule\s+(\w+)", text)[0]
    found = re.search(rf"(?s)\b{top}\s*#\s*\((.*?)\)\s*(\w+)\s*\(", text)
    if not found:
        return {}
    shown = "".join(
        f'$display("{name}=%0d", {module}.{found[2]}.{name}); '
        for name in re.findall(r"\.(\w+)\s*\(", found[1])
    )
    probe = folder / "probe.v"
    probe.write_text(f"module probe; initial begin {shown}$finish; end endmodule\n")
    return dict(re.findall(r"(?m)^(\w+)=(-?\d+)$", _simulate([bench, *sources, probe], folder)))


def _outcome(name: str, top: str, folder: Path) -> str:
    root = RTL / "logikbench" / "benchmarks" / name
    sources, bench = sorted(root.glob("rtl/*.v")), min(root.glob("testbench/*.v"))
    text = "".join(source.read_text() for source in sources)
    for cell in sorted(set(re.findall(r"\bla_\w+", text)) - set(re.findall(r"module (\w+)", text))):
        sources += sorted(RTL.glob(f"lambdalib/ramlib/{cell}/rtl/*.v"))
    wanted = _simulate([bench, *sources], folder)
    if "PASSED" not in wanted:
        return "fails against the source"
    options = {
        "source": list(map(str, sources[1:])),
        "top": top,
        "parameter": _parameters(bench, top, sources, folder),
    }
    hardened = harden_design(load_design(sources[0], options), Hardening(scheme="tmr"))
    (folder / "hardened.v").write_text(hardened.verilog.text)
    got = _simulate([bench, folder / "hardened.v"], folder)
    return "passes" if got == wanted else f"prints otherwise: {got[-200:]!r}"


def measure() -> Iterator[Target]:
    install()
    passed = 0
    for name, top in DESIGNS.items():
        with tempfile.TemporaryDirectory() as folder:
            try:
                outcome = _outcome(name, top, Path(folder))
            except unflip.UnflipError as error:
                outcome = str(error)
        print(f"{name:20} {outcome}")
        passed += outcome == "passes"
    yield Target(
        "public testbenches pass under tmr, and print what they do for the source",
        f"{passed} of {len(DESIGNS)}",
        passed == len(DESIGNS),
    )
