"""Reading VHDL: GHDL synthesises it to Verilog, which is repaired and given to Yosys."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...elaborate.cells import Elaborated
from ...elaborate.original import Elaboration, Original
from ...elaborate.read_options import ReadOptions
from ...elaborate.refusals import Feedback, Place, Unsupported, locate
from ...host.errors import BadInput, TooLarge, suggest
from ..printed import Printed
from ..run_yosys import SECONDS
from ..top_unit import choose_top
from ..verilog.lowering import Rejected, lower
from .black_boxes import Component, components_named
from .entity import Entity, generic_values, top_entity
from .ghdl import STANDARDS, Compilation, Message, first_error, messages
from .repairs import convert
from .shapes import Types
from .staging import StagedVhdl, names_used, stage
from .text import DesignUnit, interface_list, without_comments

_CONVERTED = "converted.v"
_UNBOUND = re.compile(r'instance "(.*)" of component "(.*)" is not bound')
_REWRITE = "write it another way, or put it between `-- pragma translate_off` and `translate_on`"


@dataclass(frozen=True, kw_only=True)
class VhdlOriginal(Original):
    """`data_names` has each string that names a data file, and the string that names its copy.

    The `components` are those that are black boxes.
    """

    compilation: Compilation
    entity: Entity
    data_names: Mapping[str, str]
    components: tuple[Component, ...] = ()


def recognises(text: str) -> bool:
    pattern = r"(?im)^\s*(entity\s+\w+|architecture\s+\w+\s+of\s+\w+|package\s+\w+)\s+is\b"
    # Most files that are asked about are not VHDL, and some are very large.
    return bool(re.search(pattern, text) and re.search(pattern, without_comments(text)))


def elaborate(text: str, path: Path, reading: ReadOptions) -> Elaborated:
    staged = stage(path, reading)
    file, unit = _top(staged, path, reading)
    packages = [
        (staged.libraries[name], package)
        for name, units in staged.units.items()
        for package in units
        if package.kind == "package"
    ]
    values = generic_values(unit, Types(packages), reading.parameters, staged.origins[file])
    generics = {name: staged.with_data(value, path) for name, value in values.items()}
    try:
        compilation, verilog = _synthesise(staged, unit.name, generics, path, reading)
        vhdl = compilation.synthesise(unit.name, generics, "raw-vhdl")
    except TimeoutError:
        raise TooLarge(
            f"{path}: GHDL took over {SECONDS} s to read it; give a smaller part with --top"
        ) from None
    if vhdl.status:
        raise _beyond_ghdl(first_error(vhdl), staged, path)
    has_open_signals = _take_warnings(verilog, staged, path, reading)
    components = _black_boxes(verilog, staged, path, reading)

    lines = {port.name.lower(): (file, port.line) for port in interface_list(unit, "port")}
    converted = convert(
        verilog.output, vhdl.output, staged.origins, lines, has_open_signals, components
    )
    entity = top_entity(unit, packages, values, converted.widths, staged.origins[file])
    read = Elaboration(
        f"read_verilog {_CONVERTED}\n", {_CONVERTED: converted.verilog}, staged.origins
    )
    try:
        found, _, elaboration = lower(read, path, replace(reading, top=converted.top))
    except Rejected as rejection:
        what = f"GHDL makes Verilog of this that Yosys cannot read ({rejection.cause})"
        raise Unsupported.of(path, rejection.place, what, _REWRITE) from None
    original = VhdlOriginal(
        language="vhdl",
        top=converted.top,
        files=staged.files,
        units=tuple(staged.libraries),
        parameters=reading.parameters,
        power_up=tuple(flop.init for flop in found.netlist.flops),
        elaboration=elaboration,
        compilation=compilation,
        entity=entity,
        data_names=staged.data_names,
        components=components,
    )
    reading.originals.append(original)
    return found


def _top(staged: StagedVhdl, path: Path, reading: ReadOptions) -> tuple[str, DesignUnit]:
    """The top entity, and the copy that holds it."""
    entities: dict[str, tuple[str, DesignUnit]] = {}
    uses: dict[str, set[str]] = {}
    for name, units in staged.units.items():
        for unit in units:
            if unit.kind in ("entity", "architecture"):
                uses.setdefault(unit.name.lower(), set()).update(names_used(unit))
            if unit.kind == "entity" and staged.libraries[name] == "work":
                entities.setdefault(unit.name.lower(), (name, unit))
    listed = [entity for entity, (name, _) in entities.items() if name in staged.given]
    top = reading.top or choose_top(listed, uses, path, reading)
    if top is None:
        raise BadInput.at(path, None, "there is no entity in it; give the file that has the top")
    if top.lower() not in entities:
        raise BadInput.at(path, None, f"there is no entity {top}; {suggest(top, entities)}")
    return entities[top.lower()]


def _synthesise(
    staged: StagedVhdl, top: str, generics: Mapping[str, str], path: Path, reading: ReadOptions
) -> tuple[Compilation, Printed]:
    """Each standard has keywords that are names in the other, so both are tried."""
    if reading.vhdl_standard not in (None, *STANDARDS):
        raise BadInput(f"there is no VHDL standard {reading.vhdl_standard}; give 93 or 08")
    failures = []
    for standard in [reading.vhdl_standard] if reading.vhdl_standard else STANDARDS:
        compilation = Compilation(staged.files, staged.libraries, standard)
        run = compilation.synthesise(top, generics, "verilog")
        if not run.status:
            return compilation, run
        failures.append((compilation, first_error(run)))

    faults = []
    for compilation, error in failures:
        analysis = compilation.analyse(top)
        if not analysis.status:
            raise _beyond_ghdl(error, staged, path)
        faults.append(first_error(analysis))
    # The standard that got furthest is the file's own.
    fault = max(faults, key=lambda error: error.line)
    remedy = "correct the source"
    if re.search("not found in library|cannot find resource library", fault.text):
        remedy = "give its file too, or its library with --vhdl-library NAME=PATH"
    raise BadInput.at(*locate(path, _place(fault, staged)), f"{fault.text}; {remedy}")


def _beyond_ghdl(error: Message, staged: StagedVhdl, path: Path) -> BadInput:
    """The error for valid VHDL that GHDL does not synthesise."""
    place = _place(error, staged)
    if latch := re.match(r'latch infer+ed for net "(.*?)"', error.text):
        signal = "this signal" if re.fullmatch(r"n\d+", latch[1]) else latch[1]
        message = f"{signal} is a latch; assign it on every path, or make it a flip-flop"
        return Feedback.at(*locate(path, place), message)
    if re.search("assertion|override|generic", error.text):
        return BadInput.at(*locate(path, place), f"{error.text}; check the generics")
    what = f"this is valid VHDL, but GHDL does not synthesise it ({error.text})"
    return Unsupported.of(path, place, what, _REWRITE)


def _take_warnings(run: Printed, staged: StagedVhdl, path: Path, reading: ReadOptions) -> bool:
    """Pass GHDL's warnings on. Returns whether one is of a signal that nothing drives."""
    has_open_signals = False
    for message in messages(run):
        if message.level != "warning":
            continue
        place = _place(message, staged)
        if unbound := _UNBOUND.match(message.text):
            text = f"no file has an entity for {unbound[2]}, so {unbound[1]} is a black box"
            reading.warn(*locate(path, place), text)
        elif re.search("no assignment for|is never assigned", message.text):
            has_open_signals = True
            reading.warn(*locate(path, place), f"{message.text}, so it is taken as 0")
        elif place and "hides" not in message.text and not message.text.startswith("("):
            reading.warn(*place, message.text)
    return has_open_signals


def _black_boxes(
    run: Printed, staged: StagedVhdl, path: Path, reading: ReadOptions
) -> tuple[Component, ...]:
    names = {name.lower() for _, name in _UNBOUND.findall(run.messages)}
    components = components_named(names, staged)
    for component in components:
        if numbered := component.numbered_generics:
            message = (
                f"the hardened Verilog gives {component.name} its {', '.join(numbered)} as a "
                "number, such as 1 for true; check that its Verilog form takes that"
            )
            reading.warn(path, None, message)
    return tuple(components)


def _place(message: Message, staged: StagedVhdl) -> Place | None:
    origin = staged.origins.get(message.file)
    return Place(origin, message.line) if origin else None
