"""Which copy each cell of a packed netlist serves, and what a fault in it can spoil there.

This guides placement and routing, and gives the ECP5's bound. It goes by the wiring and by the
instances that synthesis kept, and takes the scheme's voters on trust: the proof checks those.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...hdl.word_design import Json, is_logic
from ..claim import ClaimedNetlist
from ..emit.verilog import Verilog
from ..emit.words.writer import WordLevel
from ..formal.register_match import names_in
from ..targets.boards import FpgaFamily
from ..targets.fpga import Synthesis
from ..targets.pins import bit_labels
from ..targets.routed import same_nets

# In place of a copy's number: a fault here is not masked, or nothing reads this. As in timing.h.
SHARED, UNREAD = -1, -2

_ALL = -1  # As a set of bits.
_PADS = ("SB_IO", "TRELLIS_IO")


class Domain(NamedTuple):
    """A copy, or a bit's place in its code word, with a bit for each register that is reached.

    A memory's arrays count as a register, and so do the copies of what a last voter reads.
    """

    copy: int
    registers: int = 0

    def defeats(self, other: "Domain") -> bool:
        """Whether faults in both at once may get through."""
        if UNREAD in (self.copy, other.copy):
            return False
        if SHARED in (self.copy, other.copy):
            return True
        return self.copy != other.copy and bool(self.registers & other.registers)


class Redundancy(NamedTuple):
    """What a design has in copies.

    Attributes:
        flops: The register and the place in it of each redundant flip-flop, by its net's names.
        stages: The registers that pass their errors on with no vote.
        pins: The port bit and the copy of each pin that is a copy's own.
        arrays: The memory and the copy of each instance that holds a memory's words.
        instances: Those that synthesis kept, if the scheme protects gates, with a final dot.
    """

    flops: Mapping[str, tuple[int, int]]
    stages: frozenset[int]
    pins: Mapping[str, tuple[str, int]]
    arrays: Mapping[str, tuple[str, int]]
    instances: frozenset[str]
    covers_gates: bool

    @classmethod
    def of(
        cls, design: ClaimedNetlist, verilog: Verilog, synthesis: Synthesis, pins: Mapping[str, str]
    ) -> "Redundancy":
        """`pins` has the design's port bit for each pin of a copy, with the copies in order."""
        netlist, claim = design
        same, written = same_nets(synthesis), names_in(verilog, netlist)
        by_key, stages = {}, set()
        for number, bus in enumerate(netlist.registers):
            for place, q in enumerate(bus.nets):
                if bus.redundant and q in written:
                    name = written[q].name
                    by_key[same.get(name) or same.get(f"{name}[0]")] = number, place
                if q - netlist.flop_nets.start in claim.unvoted:
                    stages.add(number)
        flops = {name: by_key[key] for name, key in same.items() if key in by_key}

        instances = dict(_instances(synthesis.modules(), synthesis.top(), ""))
        memories = verilog.memories.values() if isinstance(verilog, WordLevel) else ()
        held = {memory.module: memory.array_module for memory in memories}
        arrays: dict[str, tuple[str, int]] = {}
        for memory, module in ((path, kind) for path, kind in instances.items() if kind in held):
            inside = (path for path in instances if path.startswith(memory))
            own = sorted(path for path in inside if instances[path] == held[module])
            if len(own) > 1:
                arrays |= {path: (memory, copy) for copy, path in enumerate(own)}
        return cls(
            flops,
            frozenset(stages),
            _numbered(pins),
            arrays,
            frozenset(instances if claim.covers_gates else arrays),
            claim.covers_gates,
        )


def _numbered(pins: Mapping[str, str]) -> dict[str, tuple[str, int]]:
    counts: dict[str, int] = {}
    numbered = {}
    for pin, bit in pins.items():
        counts[bit] = counts.get(bit, -1) + 1
        numbered[pin] = bit, counts[bit]
    return numbered


def _instances(modules: Json, module: Json, prefix: str) -> Iterable[tuple[str, str]]:
    for label, cell in module["cells"].items():
        inner = modules.get(cell["type"])
        if inner is not None and is_logic(inner):
            yield f"{prefix}{label}.", cell["type"]
            yield from _instances(modules, inner, f"{prefix}{label}.")


def nets_on(cell: Json, direction: str) -> dict[str, int]:
    """The net on each of a cell's pins that is an `input`, or an `output`."""
    return {
        pin: bits[0]
        for pin, bits in cell["connections"].items()
        if bits and cell["port_directions"][pin] == direction and isinstance(bits[0], int)
    }


@dataclass
class Domains:
    """`top` is a module as nextpnr writes it."""

    top: Json
    family: FpgaFamily
    redundancy: Redundancy

    @cached_property
    def readers(self) -> dict[int, list[str]]:
        readers: dict[int, list[str]] = {}
        for name, cell in self.top["cells"].items():
            for net in nets_on(cell, "input").values():
                readers.setdefault(net, []).append(name)
        return readers

    @cached_property
    def flops(self) -> dict[str, tuple[int, int]]:
        """The register and the place in it of each cell that holds a redundant flip-flop."""
        known = self.redundancy.flops
        by_net = {
            bit: known[label]
            for name, wire in self.top["netnames"].items()
            for label, bit in zip(bit_labels(name, wire), wire["bits"], strict=True)
            if label in known
        }
        stored = {name: self._stored(cell) for name, cell in self.top["cells"].items()}
        return {name: by_net[net] for name, net in stored.items() if net in by_net}

    def _stored(self, cell: Json) -> int | None:
        outputs = nets_on(cell, "output")
        return outputs.get("Q", outputs.get("O")) if self.family.holds_flop(cell) else None

    @cached_property
    def _ends(self) -> dict[str, tuple[Hashable, int]]:
        """The cells at which a fault is held or leaves the chip, with what they are copies of."""
        ends: dict[str, tuple[Hashable, int]] = dict(self.flops)
        nets = {wire["bits"][0]: name for name, wire in self.top["netnames"].items()}
        for name, cell in self.top["cells"].items():
            # A flip-flop that is packed with a LUT from outside its array has that LUT's name.
            paths = [*self._paths(name), *self._paths(nets.get(self._stored(cell), ""))]
            arrays = [path for path in paths if path in self.redundancy.arrays]
            if arrays and name not in self.flops:
                ends[name] = self.redundancy.arrays[arrays[0]]
            elif cell["type"] in _PADS:
                if nets_on(cell, "input"):
                    pin = name.rpartition("$")[0]
                    ends[name] = self.redundancy.pins.get(pin, (name, SHARED))
            elif name not in ends and not self.family.is_stateless(cell):
                ends[name] = name, SHARED
        return ends

    def _paths(self, name: str) -> list[str]:
        """The kept instances that a cell is in, from the outermost."""
        paths = (name[: at + 1] for at, letter in enumerate(name) if letter == ".")
        return [path for path in paths if path in self.redundancy.instances]

    @cached_property
    def _fed(self) -> dict[str, list[str]]:
        """The cells that each one reaches within the cycle."""
        fed = {}
        for name, cell in self.top["cells"].items():
            nets = set(nets_on(cell, "output").values())
            if name in self.flops and self.flops[name][0] not in self.redundancy.stages:
                nets.discard(self._stored(cell))
            elif name in self._ends and name not in self.flops:
                nets.clear()
            fed[name] = [reader for net in sorted(nets) for reader in self.readers.get(net, ())]
        return fed

    def _spread(
        self, first: Mapping[str, int], passes: Callable[[str, str], bool]
    ) -> dict[str, int]:
        """Sets of bits, each of which goes back from a reader to a cell, where it `passes`."""
        feeders: dict[str, list[str]] = {name: [] for name in self._fed}
        for name, readers in self._fed.items():
            for reader in readers:
                if passes(name, reader):
                    feeders[reader].append(name)
        sets, due = dict.fromkeys(self._fed, 0) | dict(first), list(first)
        while due:
            reader = due.pop()
            for name in feeders[reader]:
                if sets[reader] & ~sets[name]:
                    sets[name] |= sets[reader]
                    due.append(name)
        return sets

    def _instance_copies(self) -> dict[str, int]:
        """An instance is a copy's if it holds that copy's flip-flops alone, or else loads them."""
        held = {name: 1 << place for name, (_, place) in self.flops.items()}
        loaded = self._spread(held, lambda name, _: name not in self._ends)
        copies: dict[str, int] = {}
        for sets in (loaded, held):
            found: dict[str, int] = {}
            for name, bits in sets.items():
                for path in self._paths(name)[:1]:
                    found[path] = found.get(path, 0) | bits
            copies |= found
        return {path: bits for path, bits in copies.items() if bits.bit_count() == 1}

    @cached_property
    def cells(self) -> dict[str, Domain]:
        instances = self._instance_copies()
        # A memory's module is no copy's, though one copy alone may seem to read it.
        for memory, _ in self.redundancy.arrays.values():
            instances.pop(memory, None)
        given = {
            name: instances[path]
            for name in self._fed
            for path in self._paths(name)[:1]
            if path in instances
        }
        for name, (_, copy) in self._ends.items():
            given[name] = _ALL if copy == SHARED else 1 << copy
        if not self.redundancy.covers_gates:
            given = dict.fromkeys(given, _ALL)
        copies = self._spread(given, lambda name, _: name not in given)

        numbers: dict[Hashable, int] = {}
        reached = dict.fromkeys(self._fed, 0)
        for name, readers in self._fed.items():
            groups = [self._ends[name][0]] if name in self._ends else []
            for reader in (own for own in readers if copies[own] not in (0, copies[name])):
                cell = self.top["cells"][reader]
                if cell["type"] in _PADS:
                    # The board votes on it, with other pads.
                    groups.append(_PADS)
                elif self.family.is_stateless(cell) or self.family.holds_flop(cell):
                    groups.append(self._voter(reader))
                else:
                    # A block, such as a copy's multiplier, may pass the fault on to anything.
                    reached[name] = _ALL
            for group in groups:
                reached[name] |= 1 << numbers.setdefault(group, len(numbers))
        reached = self._spread(reached, lambda name, reader: copies[name] == copies[reader])
        every = (1 << max(len(numbers), 1)) - 1
        return {name: _domain(copies[name], reached[name] & every) for name in self._fed}

    def _voter(self, name: str) -> Hashable:
        """A voter of one cell stands for itself, and any other for its whole instance."""
        if self.count <= 3:
            return name
        return next(reversed(self._paths(name)), "")

    @cached_property
    def count(self) -> int:
        """The most bits that a register has."""
        return max((place + 1 for _, place in self.flops.values()), default=0)

    @cached_property
    def nets(self) -> dict[int, Domain]:
        """Each net has its driver's."""
        return {
            net: self.cells[name]
            for name, cell in self.top["cells"].items()
            for net in nets_on(cell, "output").values()
        }

    def mates(self) -> Sequence[Sequence[str]]:
        """The cells of each redundant register."""
        registers: dict[int, list[str]] = {}
        for name, (register, _) in self.flops.items():
            registers.setdefault(register, []).append(name)
        return list(registers.values())


def _domain(copies: int, registers: int) -> Domain:
    if copies == 0:
        return Domain(UNREAD)
    if copies < 0 or copies.bit_count() > 1:
        return Domain(SHARED)
    return Domain(copies.bit_length() - 1, registers)
