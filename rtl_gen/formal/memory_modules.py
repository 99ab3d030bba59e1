"""Proving the module that stands for each memory, in any netlist that was made of the Verilog.

Its arrays are taken to be the plain memories that they were written as.
"""

from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import yosys_json
from ...hdl.host.errors import CheckFailed
from ...hdl.netlist import Netlist
from ...hdl.surroundings import Box
from ..copy_pins import copy_names
from ..emit.words.memories import WrittenMemory
from ..emit.words.writer import WordLevel
from ..memory_layout import Layout, number_of
from .budget import Undecided, proof_budget
from .cnf import Cnf
from .codec import check_corrector, check_encoder, columns_of
from .memory_controller import check_controller
from .parts import Modules, array_box, box_with


def check_memories(modules: Modules, verilog: WordLevel) -> None:
    """Raises `CheckFailed` with what is wrong."""
    for memory in {own.module: own for own in verilog.memories.values()}.values():
        protection = memory.layout.protection
        try:
            with proof_budget():
                if protection.has_controller:
                    _check_with_controller(modules, memory)
                elif protection.scheme == "tmr":
                    _check_vote(modules, memory, own_pins=bool(verilog.copies))
        except Undecided:
            raise
        except CheckFailed as failure:
            raise CheckFailed(f"the memory {protection.name} is not proved: {failure}") from None


def _check_vote(modules: Modules, memory: WrittenMemory, *, own_pins: bool) -> None:
    protection = memory.layout.protection
    design = modules.below(memory.module)
    design["modules"].pop(memory.array_module, None)
    alone = ReadOptions(takes_boxes=True, vendor_logic=True, top=memory.module)
    voters = yosys_json.from_design(design, modules.path, alone, modules.library).netlist
    inner = {array.type for array in voters.surroundings.boxes}
    if inner != {memory.array_module} or not _votes_reads(voters, protection.t, own_pins=own_pins):
        raise CheckFailed(f"it is not {protection.arrays} arrays whose reads are voted")


def _votes_reads(memory: Netlist, t: int, *, own_pins: bool) -> bool:
    """Whether a module gives 2t+1 arrays its own inputs, and masks any t of them on each output.

    With `own_pins`, the module has each pin once for each array.
    """
    arrays, cnf = memory.surroundings.boxes, Cnf()
    if len(arrays) != 2 * t + 1 or memory.flops:
        return False
    cuts = memory.surroundings.cut_ports
    inputs = {bus.name: bus.nets for bus in memory.input_ports}
    outputs = {bus.name: bus.nets for bus in memory.output_ports}
    right = {name: [cnf.fresh() for _ in nets] for name, nets in (inputs | outputs).items()}
    known = {
        net: literal
        for name in inputs.keys() - cuts
        for net, literal in zip(inputs[name], right[name], strict=True)
    }
    expected = {name: right[name] for name in outputs.keys() - cuts}

    wrong: dict[tuple[str, int], list[int]] = {}
    for copy, array in enumerate(sorted(arrays, key=lambda box: (len(box.name), box.name))):
        pins = {
            port.pin: copy_names(port.pin, len(arrays)) if own_pins else (port.pin,) * len(arrays)
            for port in array.ports
        }
        if {name for names in pins.values() for name in names} != right.keys() - cuts:
            return False
        for port in array.ports:
            if not port.drives:
                expected[port.name] = right[pins[port.pin][copy]]
                continue
            word = right[pins[port.pin][0]]
            expected |= dict.fromkeys(pins[port.pin], word)
            for place, net in enumerate(inputs[port.name]):
                wrong.setdefault((port.pin, place), []).append(error := cnf.fresh())
                known[net] = cnf.parity([word[place], error])
    for errors in wrong.values():
        cnf.require(-cnf.more_than(t, errors))
    values = cnf.evaluate(memory, known)
    differences = [
        cnf.parity([values[net], literal])
        for name, literals in expected.items()
        for net, literal in zip(outputs[name], literals, strict=True)
    ]
    return not cnf.solve([cnf.any(differences)])


def _check_with_controller(modules: Modules, memory: WrittenMemory) -> None:
    layout = memory.layout
    for name in layout.array_instances:
        if modules.type_of(memory.module, name) != memory.array_module:
            raise CheckFailed(f"its array {name} is no {memory.array_module}")
    arrays = [array_box(name, layout.banked_array) for name in layout.array_instances]
    codecs = _proved_codecs(modules, memory)
    check_controller(layout, modules.read(memory.module, [*arrays, *codecs]))
    if layout.protection.scheme == "secded":
        _check_contents(layout)


def _proved_codecs(modules: Modules, memory: WrittenMemory) -> list[Box]:
    layout, boxes = memory.layout, []
    encoders, correctors = set(), set()
    for name, number in layout.encoders.items():
        lane, kind = layout.protection.lanes[number], modules.type_of(memory.module, name)
        encoders.add((kind, len(lane.bits)))
        boxes.append(box_with(name, kind, {"data": len(lane.bits)}, {"checks": lane.checks}))
    for name, number in layout.correctors.items():
        lane, kind = layout.protection.lanes[number], modules.type_of(memory.module, name)
        correctors.add((kind, len(lane.bits)))
        flags = {"corrected": 1, "uncorrectable": 1} if layout.has_flags else {}
        drives = {"data": len(lane.bits), **flags}
        boxes.append(box_with(name, kind, {"word": len(lane.stored)}, drives))
    for kind, width in sorted(correctors):
        encoders.add((check_corrector(modules, kind, width, flags=layout.has_flags), width))
    for kind, width in sorted(encoders):
        check_encoder(modules, kind, width)
    return boxes


def _check_contents(layout: Layout) -> None:
    """The induction starts from code words of the source's contents."""
    protection = layout.protection
    pairs = set(zip(protection.memory.contents, layout.array.contents, strict=True))
    for lane in protection.lanes:
        columns, width = columns_of(len(lane.bits)), len(lane.bits)
        for source, stored in pairs:
            data = (number_of(source) >> lane.bits.start) % (1 << width)
            word = (number_of(stored) >> lane.stored.start) % (1 << len(lane.stored))
            syndrome = 0
            for place, column in enumerate(columns):
                syndrome ^= column * (word >> place & 1)
            if syndrome or word >> lane.checks != data:
                raise CheckFailed("its contents at power-up are not the source's code words")
