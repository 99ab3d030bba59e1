"""Verilog and SystemVerilog."""

import re
from dataclasses import replace
from pathlib import Path

from ...elaborate.cells import Elaborated
from ...elaborate.original import Original
from ...elaborate.read_options import ReadOptions
from ...elaborate.yosys_cells import Latch
from ...host.errors import BadInput
from . import mismatches
from .lowering import IDENTIFIER, Lowered, Rejected, lower
from .mismatch_warnings import warn_of_hints, warn_of_x
from .staging import DATA_NAME, follow, stage

_VALUE = r"""-?[0-9][0-9_]*|[0-9]*'[sS]?[bodhBODH][0-9a-fA-F_]+|"[^"\\\n;#]*\""""
_SIGNED = re.compile(r"-|\d*'[sS]")
_UNIT = re.compile(r"^\s*(package|module)\b", re.MULTILINE)


def recognises(text: str) -> bool:
    return re.search(r"\bmodule\s+\S[\s\S]*\bendmodule\b", text) is not None


def elaborate(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    """Yosys sees only copies of the files, under names that are safe in its script."""
    files: dict[str, str] = {}
    origins: dict[str, Path] = {}
    names = [stage(source, reading, files, origins) for source in (path, *reading.sources)]
    # Packages, and files of nothing but macros, must be read before their users.
    names.sort(key=lambda name: set(_UNIT.findall(files[name])) == {"module"})
    if any("$readmem" in content for content in files.values()):
        for name in list(files):
            files[name] = follow(DATA_NAME, files[name], origins[name], reading, files, origins)
        given = {
            name: follow(DATA_NAME, value, path, reading, files, origins)
            for name, value in reading.parameters.items()
        }
        reading = replace(reading, parameters=given)
    for name, value in reading.defines.items():
        if not re.fullmatch(IDENTIFIER, name) or "\n" in value:
            raise BadInput(
                f"cannot define {name!r} as {value!r}; give NAME or NAME=VALUE on one line"
            )
    files["defines.v"] = "".join(f"`define {n} {value}\n" for n, value in reading.defines.items())

    units = ("defines.v", *names)
    reading = replace(reading, x_places=warn_of_x(files, origins, reading))

    def lowered(flag: str, against_latches: bool) -> Lowered:
        read = f"read_verilog {flag} {' '.join(units)}\n"
        texts = {
            name: mismatches.without_hints(text, against_latches) for name, text in files.items()
        }
        top = reading.top
        if reading.parameters and top is None:
            top = lower(read, texts, path, ReadOptions(), origins).found.netlist.name
        result = lower(read + _parameters(reading, top), texts, path, reading, origins, top)
        warn_of_hints(files, origins, reading, against_latches)
        return result

    def attempt(flag: str) -> Elaborated:
        try:
            found, registers, elaboration = lowered(flag, against_latches=False)
        except Latch:
            # The source may rely on full_case to have no latch. If not, this refuses it again.
            found, registers, elaboration = lowered(flag, against_latches=True)
        original = Original(
            language="systemverilog" if flag else "verilog",
            top=found.netlist.name,
            files=files,
            units=units,
            parameters=reading.parameters,
            registers=registers,
            power_up=tuple(flop.init for flop in found.netlist.flops),
            elaboration=elaboration,
        )
        reading.originals.append(original)
        return found

    # Each dialect has keywords that are names in the other, so the file's suffix only picks the
    # first.
    flags = ["-sv", ""] if any(p.suffix.lower() == ".sv" for p in origins.values()) else ["", "-sv"]
    try:
        return attempt(flags[0])
    except Rejected as first:
        try:
            return attempt(flags[1])
        except Rejected as second:
            raise BadInput(str(max(first, second, key=lambda error: error.line))) from None


def _parameters(reading: ReadOptions, top: str | None) -> str:
    for name, value in reading.parameters.items():
        if not re.fullmatch(IDENTIFIER, name) or not re.fullmatch(_VALUE, value):
            raise BadInput(
                f'cannot set {name!r} to {value!r}; give NAME=VALUE, with a number or a "string"'
            )
    values = reading.parameters
    if not (values and re.fullmatch(IDENTIFIER, str(top))):
        return ""
    if not any(_SIGNED.match(value) for value in values.values()):
        settings = "".join(f" -set {name} {value}" for name, value in values.items())
        return f"chparam{settings} {top}\n"
    # chparam has no minus sign, and drops the s of 8'sd5. An instance's parameters keep both.
    overrides = ", ".join(f".{name}({value})" for name, value in values.items())
    return (
        "read_verilog <<END\n"
        f"module unflip_holder; {top} #({overrides}) held (); endmodule\n"
        "END\n"
        "hierarchy\n"
        "setattr -mod -unset top\n"
        "setattr -mod -set top 1 unflip_holder/held %M\n"
        f"delete unflip_holder {top}\n"
        f"rename -top {top}\n"
    )
