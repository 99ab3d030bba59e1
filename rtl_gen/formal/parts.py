"""One module of a netlist, read by itself, with some of its instances cut out as boxes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...hdl.elaborate.cells import Elaborated
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ...hdl.host.errors import CheckFailed
from ...hdl.memory import Memory
from ...hdl.netlist import Netlist
from ...hdl.surroundings import Box, BoxPort
from ...hdl.word_design import Json, is_logic
from .undefined import check_defined


@dataclass(frozen=True)
class Modules:
    """Those of Yosys' JSON. `library` names the ones that are a library's cells."""

    json: Json
    path: Path
    library: Collection[str] = ()

    def type_of(self, module: str, instance: str) -> str:
        cells = self.json[module].get("cells", {}) if module in self.json else {}
        if instance not in cells:
            raise CheckFailed(f"{module} has no instance {instance}")
        return str(cells[instance]["type"])

    def read(self, top: str, boxes: Collection[Box] = ()) -> Elaborated:
        """Each box is named after its instance in `top`."""
        cut = {box.name: box for box in boxes}
        reading = ReadOptions(as_built=True, top=top, boxes=cut or None)
        found = yosys_json.from_design(self.below(top, cut), self.path, reading, self.library)
        check_defined(found)
        return found

    def below(self, top: str, without: Collection[str] = ()) -> Json:
        """A design of one module and those that it uses, but for these of its own instances."""
        if top not in self.json:
            raise CheckFailed(f"there is no module {top}")
        found, stack = {}, [top]
        while stack:
            name = stack.pop()
            found[name] = module = self.json[name]
            for label, cell in module.get("cells", {}).items():
                kind = cell["type"]
                if kind in found or kind not in self.json or (name == top and label in without):
                    continue
                if is_logic(self.json[kind]) or kind in self.library:
                    stack.append(kind)
        return {"modules": found}


def box_with(name: str, kind: str, reads: Mapping[str, int], drives: Mapping[str, int]) -> Box:
    """An instance of a module, given the width of each pin."""
    ports = (
        BoxPort(f"{name}.{pin}", pin, width, pin in drives)
        for pin, width in {**reads, **drives}.items()
    )
    return Box(name, "black box", kind, tuple(ports))


def array_box(name: str, memory: Memory) -> Box:
    reads, drives = (
        {p.name: len(p.places) for p in own} for own in (memory.inputs, memory.outputs)
    )
    return box_with(name, "$mem_v2", reads, drives)._replace(kind="memory", memory=memory)


def port_nets(netlist: Netlist, name: str, width: int, *, is_input: bool) -> list[int]:
    """From bit 0 up."""
    for bus in netlist.input_ports if is_input else netlist.output_ports:
        if bus.name == name and len(bus.nets) == width:
            return list(reversed(bus.nets))
    raise CheckFailed(f"{netlist.name} has no {width}-bit port {name}")
