"""Hardware that has memories. Each is cut out as a box, and its module is proved on its own."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from ...hdl.elaborate.cells import Elaborated
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ...hdl.host.errors import BadInput, CheckFailed
from ...hdl.word_design import Json, has_flag, is_logic
from ..emit.words.writer import WordLevel
from .budget import Undecided
from .memory_modules import check_memories
from .parts import Modules


def read_with_boxes(
    modules: Json,
    path: Path,
    reading: ReadOptions,
    verilog: WordLevel,
    library: Collection[str] = (),
) -> Elaborated:
    try:
        top = reading.top or next(name for name in modules if has_flag(modules[name], "top"))
        instances = dict(_instances(modules, top, "", frozenset(library)))
    except (KeyError, TypeError, AttributeError, StopIteration, RecursionError):
        message = "its modules are not clear; run `hierarchy -top` in Yosys, and write it again"
        raise BadInput.at(path, None, message) from None
    placed = [name for name, box in verilog.boxes.items() if box.kind != "tri-state buffer"]
    prefix = _parent_prefix(placed, instances)
    boxes = {prefix * (name in placed) + name: box for name, box in verilog.boxes.items()}

    for name, box in boxes.items():
        kind = instances.get(name)
        if box.memory and kind not in (None, verilog.memories[box.name].module):
            raise CheckFailed(
                f"in the netlist, the memory {box.name} is a {kind}, not the design's"
            )
    # If an instance is missing, reading the whole says so.
    if all(name in instances for name, box in boxes.items() if box.memory):
        try:
            check_memories(Modules(modules, path, library), verilog)
        except Undecided:
            raise
        except CheckFailed as failure:
            raise CheckFailed(f"in the netlist, {failure}") from None
    inside = {name for own in verilog.memories.values() for name in (own.module, own.array_module)}
    outside = {name: module for name, module in modules.items() if name not in inside}
    reading = replace(reading, top=top, boxes=boxes)
    return yosys_json.from_design({"modules": outside}, path, reading, library)


def _instances(
    modules: Json, name: str, prefix: str, library: frozenset[str]
) -> Iterator[tuple[str, str]]:
    """The hierarchical name and the type of each cell in a module, and below it."""
    for label, cell in modules[name].get("cells", {}).items():
        kind = cell["type"]
        yield prefix + label, kind
        if kind in modules and is_logic(modules[kind]) and kind not in library:
            yield from _instances(modules, kind, f"{prefix}{label}.", library)


def _parent_prefix(wanted: list[str], instances: Collection[str]) -> str:
    """What a parent module that was flattened has put before the names of all these instances."""
    if all(name in instances for name in wanted):
        return ""
    ending = f".{wanted[0]}"
    for prefix in (own.removesuffix(wanted[0]) for own in instances if own.endswith(ending)):
        if all(prefix + name in instances for name in wanted):
            return prefix
    return ""
