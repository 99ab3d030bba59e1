"""What can be upset in a design, and where each such site is in its source."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...cocotb_tests.workload.model import read_register_name
from ...cocotb_tests.workload.program import Integers, Program
from ...hdl.netlist import Netlist
from ...results.upsets import SiteKind
from .workload import Workload


class Place(NamedTuple):
    """A flip-flop, a bit of a read register, or a memory of `words` words of `width` bits."""

    name: str
    module: str
    register: str
    kind: SiteKind
    words: int = 1
    width: int = 1

    @property
    def bits(self) -> int:
        return self.words * self.width

    def state_bits(self, program: Program, bits: Integers) -> Integers:
        """Some of its bits, which count from 0, as the engine numbers them."""
        if self.kind == "memory":
            return program.memory_bits(self.name, bits // self.width, bits % self.width)
        return np.full(len(bits), program.flops[self.name])


def places_of(workload: Workload) -> list[Place]:
    """The memories come last."""
    netlist, hardened = workload.netlist, workload.implementation.hardened
    original = hardened.design.original
    top = original and original.elaboration and original.elaboration.top
    instances = {own.prefix.removesuffix(".") for own in top.walk()} if top else None

    def module_of(register: str) -> str:
        """A generate block is part of its module."""
        path = register.rpartition(".")[0]
        while path and instances is not None and path not in instances:
            path = path.rpartition(".")[0]
        return path

    def memory_of(name: str) -> str:
        own = [memory for memory in hardened.memory_schemes if f"{name}.".startswith(f"{memory}.")]
        return max(own, key=len, default=name)

    held, places, memories = _registers_held(workload), [], []
    for bus in netlist.registers:
        for q in bus.nets:
            name = netlist.names[q]
            registers = held.get(name) or {memory_of(bus.name)}
            # A code word may hold bits of several registers.
            register = min(registers) if len(registers) == 1 else bus.name
            module = _common_path(map(module_of, registers))
            if not netlist.flop(q).ideal:
                places.append(Place(name, module, register, "flip-flop"))
    for box in netlist.surroundings.memories:
        memory, register = box.memory, memory_of(box.name)
        assert memory is not None
        where = module_of(register), register
        for number, port in enumerate(memory.reads):
            for bit in range(memory.width if port.clock else 0):
                name = read_register_name(box.name, number, bit)
                places.append(Place(name, where[0], f"{register}.read{number}", "read register"))
        memories.append(Place(box.name, *where, "memory", memory.depth, memory.width))
    return places + memories


def _registers_held(workload: Workload) -> dict[str, set[str]]:
    """For each flip-flop of the implementation, the source's registers that it holds bits of."""
    netlist, claim = workload.implementation.claimed
    source = claim.source
    if not isinstance(source, Netlist):
        return {}
    owners = [bus.name for bus in source.registers for _ in bus.nets]
    for memory in source.surroundings.mapped_memories:
        owners = [memory if name.startswith(f"{memory}[") else name for name in owners]
    return {
        netlist.names[q]: {owners[index] for index in holds.sources}
        for q, holds in zip(netlist.flop_nets, claim.holds, strict=True)
    }


def _common_path(paths: Iterable[str]) -> str:
    common = []
    for names in zip(*(path.split(".") for path in paths), strict=False):
        if len(set(names)) > 1:
            break
        common.append(names[0])
    return ".".join(common)
