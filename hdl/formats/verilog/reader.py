"""Verilog and SystemVerilog.

Yosys has two front ends. `read_verilog` is tried first, because it keeps parameters, shared
modules and the names of enumerations. What it cannot read goes to `read_slang`, which knows the
whole language, and is the judge of whether a file is valid.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ...elaborate.cells import Elaborated
from ...elaborate.original import Elaboration, Original
from ...elaborate.read_options import ReadOptions
from ...elaborate.refusals import Feedback, Place, Unsupported
from ...host.errors import BadInput
from ...host.tools import ToolFailed
from ..top_unit import choose_top
from . import mismatches, slang
from .conditionals import active_code
from .header import parameters_of, timescale_of
from .lowering import IDENTIFIER, Lowered, Rejected, automatic_top, check_top_name, lower
from .mismatch_warnings import warn_of_hints, warn_of_x
from .staging import Staged, stage
from .text import code_of
from .units import units_in

_VALUE = r"""-?[0-9][0-9_]*|[0-9]*'[sS]?[bodhBODH][0-9a-fA-F_]+|"[^"\\\n;#]*\""""
_SIGNED = re.compile(r"-|\d*'[sS]")
_ICE40_PORTS = "read_verilog -lib -nowb +/ice40/cells_sim.v\n"
_ECP5_PORTS = "read_verilog -lib -nowb -specify +/lattice/cells_sim_ecp5.v\n"
_DEFINES = "defines.v"
_RARE_NET = re.compile(r"\b(tri[01]|trireg)\b")
# The macros that each front end defines by itself.
_READ_VERILOG_MACROS, _SLANG_MACROS = ("SYNTHESIS", "YOSYS"), ("SYNTHESIS", "__slang__")

_FrontEnd = Callable[[Mapping[str, str], ReadOptions], Lowered]


def recognises(text: str) -> bool:
    return re.search(r"\bmodule\s+\S[\s\S]*\bendmodule\b", text) is not None


def elaborate(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    """Yosys sees only copies of the files, under names that are safe in its script."""
    staged = stage(path, reading)
    _check_settings(reading, staged.parameters)
    x_places = warn_of_x(staged.files, staged.origins, reading)
    reading = replace(reading, parameters=staged.parameters, x_places=x_places)
    defines = "".join(f"`define {name} {value}\n" for name, value in reading.defines.items())
    source = _Source(path, staged, {**staged.files, _DEFINES: defines}, (_DEFINES, *staged.units))

    # Each dialect has keywords that are names in the other, so the suffix only picks the first.
    is_system_verilog = any(file.suffix.lower() == ".sv" for file in staged.origins.values())
    dialects = [is_system_verilog, not is_system_verilog]
    rejections = []
    # Yosys elaborates each module with its default parameters as it reads it, unless deferred.
    # Those may not work, as when a ROM's file is "".
    for system_verilog, deferred in (
        (dialects[0], False),
        (dialects[1], False),
        (dialects[0], True),
    ):
        front_end = partial(source.with_read_verilog, system_verilog, deferred)
        try:
            return source.read(front_end, system_verilog, reading)
        except Rejected as rejection:
            rejections.append(rejection)
        except Unsupported:
            raise
        except BadInput as fault:
            if not system_verilog:
                raise
            # read_verilog takes some SystemVerilog for undriven nets or latches.
            try:
                return source.read(source.with_slang, True, reading)
            except (Rejected, Feedback, ToolFailed):
                raise fault from None
    try:
        return source.read(source.with_slang, True, reading)
    except Rejected as rejection:
        rejections = [rejection] if is_system_verilog else [*rejections, rejection]
    # The front end that got furthest is the one that knows the file's dialect.
    raise BadInput(str(max(rejections, key=lambda rejection: rejection.line)))


@dataclass(frozen=True)
class _Source:
    """`files` and `units` are those of `staged`, and the file of the user's macros."""

    path: Path
    staged: Staged
    files: Mapping[str, str]
    units: tuple[str, ...]

    def read(self, front_end: _FrontEnd, system_verilog: bool, reading: ReadOptions) -> Elaborated:
        """Only an attempt that succeeds leaves its warnings."""
        has_hint = any(map(mismatches.has_hint_against_latch, self.files.values()))

        def attempt(against_latches: bool) -> Lowered:
            own = replace(reading, warnings=[], stops_at_latch=has_hint and not against_latches)
            texts = {
                name: mismatches.without_hints(text, against_latches)
                for name, text in self.files.items()
            }
            lowered = front_end(texts, own)
            reading.warnings.extend([w for w in own.warnings if w not in reading.warnings])
            warn_of_hints(self.files, self.staged.origins, reading, against_latches)
            return lowered

        try:
            found, registers, elaboration = attempt(against_latches=False)
        except Feedback:
            # The source may rely on full_case to have no latch. If not, this refuses it again.
            found, registers, elaboration = attempt(against_latches=True)
        top = found.netlist.name
        assert elaboration.top is not None
        elaboration = replace(
            elaboration,
            parameters=parameters_of(
                self.staged, top, elaboration.top.module, elaboration.parameters
            ),
            timescale=timescale_of(self.staged, top),
        )
        original = Original(
            language="systemverilog" if system_verilog else "verilog",
            top=top,
            files=self.files,
            units=self.units,
            parameters=reading.parameters,
            registers=registers,
            power_up=tuple(flop.init for flop in found.netlist.flops),
            elaboration=elaboration,
            needs_slang=front_end == self.with_slang,
        )
        reading.originals.append(original)
        return found

    def with_read_verilog(
        self, system_verilog: bool, deferred: bool, texts: Mapping[str, str], reading: ReadOptions
    ) -> Lowered:
        words = ["read_verilog"]
        if system_verilog:
            words.append("-sv")
        if deferred:
            words.append("-defer")
        command = " ".join([*words, *self.units]) + "\n"
        read = Elaboration(command, texts, self.staged.origins, keeps_signs=True)
        if deferred or reading.libraries:
            reading = replace(reading, top=self._top(reading, _READ_VERILOG_MACROS))
        top = reading.top
        if reading.parameters and top is None:
            top = automatic_top(read, self.path)
        read = replace(read, script=read.script + _set_parameters(reading.parameters, top))
        try:
            return lower(read, self.path, reading, top)
        except Rejected as rejection:
            array = re.match(r"Array cell .* of unknown type `(\w+)'", rejection.cause)
            if array is None:
                raise
        # An array of instances is split by the widths of their ports, which a vendor's cell has.
        script = _ICE40_PORTS if array[1].startswith("SB_") else _ECP5_PORTS
        return lower(replace(read, script=script + read.script), self.path, reading, top)

    def with_slang(self, texts: Mapping[str, str], reading: ReadOptions) -> Lowered:
        reading = replace(reading, top=self._top(reading, _SLANG_MACROS))
        origins = self.staged.origins
        read = slang.elaboration(self.units, texts, origins, reading.top, reading.parameters)
        tree = slang.syntax_tree(read)
        if tree is not None and reading.top:
            ports = slang.top_ports(tree, reading, self.path)
            read = replace(
                read,
                top_ports=ports,
                parameters=slang.top_parameters(tree),
                integers=slang.integer_parameters(tree),
            )
        try:
            return lower(read, self.path, reading, merges_labels=True)
        except Rejected as rejection:
            if unknown := re.match(r"unknown module '(.*)'", rejection.cause):
                what = f"{unknown[1]} is defined in none of the files, so it is a black box"
                remedy = "give its source, or its folder with -y, or move it outside"
            elif port := re.search(r"unconnected interface port '(.*)'", rejection.cause):
                what = f"the top's port {port[1]} is an interface"
                remedy = "put a module with plain ports around it"
            elif rejection.cause.startswith("Assert "):
                raise self._slang_stopped() from None
            elif tree is not None:
                what = f"this is valid SystemVerilog, but Yosys says: {rejection.cause}"
                remedy = (
                    "write it another way, or hide it with `ifndef SYNTHESIS, or leave the file "
                    "out if it is a testbench"
                )
            else:
                raise
            raise Unsupported.of(self.path, rejection.place, what, remedy) from None

    def _slang_stopped(self) -> Unsupported:
        """Its failed assertions name no place in the source. Some types of net cause one."""
        for name, origin in self.staged.origins.items():
            code = code_of(self.files[name])
            if net := _RARE_NET.search(code):
                place = Place(origin, code.count("\n", 0, net.start()) + 1)
                remedy = "make it a wire, with logic that gives its value in every case"
                return Unsupported.of(self.path, place, f"a net has the type {net[1]}", remedy)
        what = "something in this SystemVerilog stops Yosys with an internal error"
        return Unsupported.of(self.path, None, what, "find the module with --top, and rewrite it")

    def _top(self, reading: ReadOptions, predefined: tuple[str, ...]) -> str | None:
        """The user's choice, or else a module of the listed files that nothing instantiates."""
        if reading.top:
            return reading.top
        active = active_code(self.files, self.units, predefined)
        units = {name: units_in(code) for name, code in active.items()}
        uses = {unit.name: unit.uses for found in units.values() for unit in found}
        listed = [u.name for name in self.staged.given for u in units[name] if u.kind == "module"]
        return choose_top(listed, uses, self.path, reading)


def _check_settings(reading: ReadOptions, parameters: Mapping[str, str]) -> None:
    """These go into Yosys' script, so nothing in them may end a command."""
    check_top_name(reading.top)
    for name, value in reading.defines.items():
        if not re.fullmatch(IDENTIFIER, name) or "\n" in value:
            raise BadInput(
                f"cannot define {name!r} as {value!r}; give NAME or NAME=VALUE on one line"
            )
    for name, value in parameters.items():
        if not re.fullmatch(IDENTIFIER, name) or not re.fullmatch(_VALUE, value):
            raise BadInput(
                f'cannot set {name!r} to {value!r}; give NAME=VALUE, with a number or a "string"'
            )


def _set_parameters(values: Mapping[str, str], top: str | None) -> str:
    if not (values and top and re.fullmatch(IDENTIFIER, top)):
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
