"""Hardware that has memories. Each is cut out as a box, and its voters are proved on their own."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from ...hdl.elaborate.cells import Elaborated
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ...hdl.host.errors import BadInput, CheckFailed
from ...hdl.word_design import Json, has_flag, is_logic
from ..emit.words.writer import WordLevel
from .written import votes_reads


def read_with_boxes(
    modules: Json,
    path: Path,
    reading: ReadOptions,
    verilog: WordLevel,
    copies: Mapping[str, int],
    library: Collection[str] = (),
) -> Elaborated:
    """`copies` has the number of arrays that each memory should have, by its name in the source."""
    try:
        top = reading.top or next(name for name in modules if has_flag(modules[name], "top"))
        instances = dict(_instances(modules, top, "", frozenset(library)))
    except (KeyError, TypeError, AttributeError, StopIteration, RecursionError):
        message = "its modules are not clear; run `hierarchy -top` in Yosys, and write it again"
        raise BadInput.at(path, None, message) from None
    placed = [name for name, box in verilog.boxes.items() if box.kind != "tri-state buffer"]
    prefix = _parent_prefix(placed, instances)
    boxes = {prefix * (name in placed) + name: box for name, box in verilog.boxes.items()}

    arrays = set(verilog.memories.values())
    outside = {name: module for name, module in modules.items() if name not in arrays}
    for name, box in boxes.items():
        kind = instances.get(name)
        if not box.memory or kind is None:
            continue
        if kind not in verilog.memories or (kind in arrays) != (copies[box.name] == 1):
            raise CheckFailed(
                f"in the netlist, the memory {box.name} is a {kind}, not the design's"
            )
        if kind not in arrays:
            alone = ReadOptions(takes_boxes=True, top=kind)
            voters = yosys_json.from_design({"modules": outside}, path, alone, library).netlist
            inner = {array.type for array in voters.surroundings.boxes}
            voted = votes_reads(voters, copies[box.name] // 2, own_pins=bool(verilog.copies))
            if inner != {verilog.memories[kind]} or not voted:
                raise CheckFailed(
                    f"in the netlist, the memory {box.name} is not {copies[box.name]} arrays "
                    "whose reads are voted"
                )
    outside = {name: module for name, module in outside.items() if name not in verilog.memories}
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
