"""One instance's logic as a module's text. Only what something asks for is written."""

from collections.abc import Callable, Sequence
from functools import partial

from ....hdl.memory import Bit
from ....hdl.word_design import REGISTER_MARK, Instance, Json, has_flag
from . import operators
from .arrays import ARRAY_CELLS, Arrays
from .text import (
    ModuleText,
    Ref,
    Wire,
    WireBit,
    assigned,
    attribute_text,
    attributes_of,
    concatenation,
    joined,
    runs,
)

# An expression that would nest deeper gets a wire of its own.
_MOST_NESTED = 4


def source_wire(identifier: str, wire: Json, *, keep_sign: bool = False) -> Wire:
    """A wire of Yosys' JSON, with the range that its author gave it."""
    signed = keep_sign and bool(wire.get("signed"))
    return Wire(
        identifier, len(wire["bits"]), wire.get("offset", 0), bool(wire.get("upto")), signed
    )


class LogicText(ModuleText):
    """Whoever writes a register, a child or a box must say which bits it will `drive` before any
    value is asked for. A bit that nothing here drives is asked of `elsewhere`.

    Attributes:
        port_wires: By the source's name for each port.
    """

    def __init__(
        self, instance: Instance, elsewhere: Callable[["LogicText", Bit], Ref], *, is_top: bool
    ) -> None:
        super().__init__()
        self.instance, self._elsewhere = instance, elsewhere
        module = instance.module
        self._netnames: Json = module["netnames"]
        self.port_wires = {
            name: source_wire(self.scope.port(name), port, keep_sign=is_top)
            for name, port in module["ports"].items()
            if port["bits"]
        }
        self._declared: dict[str, Wire] = dict(self.port_wires)
        self._incomplete: list[str] = []
        self._refs: dict[Bit, Ref] = {"0": "0", "1": "1", "x": "0", "z": "0"}
        self._pending: list[tuple[Json, list[Bit]]] = []

        self._readers, results = operators.readers_and_results(instance)
        self._drivers: dict[Bit, tuple[Json, list[Bit]]] = {}
        for cell, result in results:
            self._drivers |= dict.fromkeys(result, (cell, result))
            self._refs |= dict.fromkeys(cell["connections"]["Y"][len(result) :], "0")

    def declare_port(self, name: str, direction: str) -> None:
        wire, bits = self.port_wires[name], self.instance.module["ports"][name]["bits"]
        attributes = self._attributes(name)
        self.ports.append(f"{attribute_text(attributes)}{direction} wire {wire.type}{wire.name}")
        if direction == "output":
            self._incomplete.append(name)
        else:
            for bit, ref in zip(bits, wire.bits, strict=True):
                self._refs.setdefault(bit, ref)

    def is_driven(self, bit: Bit) -> bool:
        return bit in self._refs or bit in self._drivers

    def driver(self, bit: Bit) -> Json | None:
        """The operator that drives a bit, if one does."""
        return self._drivers[bit][0] if bit in self._drivers else None

    def tie(self, bit: Bit, ref: Ref) -> None:
        """From now on, this is read for the bit."""
        self._refs[bit] = ref

    def drive(self, bits: Sequence[Bit], hint: str) -> list[Ref]:
        """Wires for some bits, which the caller drives. They get the source's names."""
        fresh = not any(bit in self._refs for bit in bits) and len(set(bits)) == len(bits)
        name = self._best_wire(bits) if fresh else None
        if name is None:
            refs = self.wire(hint, len(bits)).bits
        else:
            wire, places = self._named(name), self._places(name)
            refs = [WireBit(wire, places[bit]) for bit in bits]
        for bit, ref in zip(bits, refs, strict=True):
            self._refs.setdefault(bit, ref)
        return refs

    def refs(self, bits: Sequence[Bit]) -> list[Ref]:
        return [self._ref(bit) for bit in bits]

    def value(self, bits: Sequence[Bit]) -> str:
        """An unsigned expression of just these bits' width."""
        return self._nested(bits, 0) or self._operand(0, bits)

    def finish(self) -> None:
        """Write all the operators and wires that were asked for."""
        later, self.statements = self.statements, []
        arrays = Arrays(self, self.refs)
        while self._pending or self._incomplete:
            if self._pending:
                cell, result = self._pending.pop()
                if cell["type"] in ARRAY_CELLS:
                    arrays.write(cell)
                    continue
                text = self._expression(cell, len(result), 0)
                self.add(f"assign {assigned(self.refs(result))} = {text};")
            else:
                self._complete(self._incomplete.pop())
        # Each was asked for by one that reads it, so backwards they read from the inputs on.
        self.statements = [*reversed(self.statements), *later]

    def _ref(self, bit: Bit) -> Ref:
        if bit not in self._refs:
            if bit in self._drivers:
                cell, result = self._drivers[bit]
                self.drive(result, self._hint(cell))
                self._pending.append((cell, result))
            else:
                self._refs[bit] = self._elsewhere(self, bit)
        return self._refs[bit]

    def _hint(self, cell: Json) -> str:
        """A name for an operator's result. A test for a constant is named after what it tests."""
        kind, pins = cell["type"], cell["connections"]
        if kind in ARRAY_CELLS:
            return f"{cell['parameters']['name']}_{'next' if kind == '$array_write' else 'read'}"
        names = self.instance.wires_of.get(pins["A"][0], ()) if pins["A"] else ()
        subject = next((name for name, _ in names if self._is_start_of(name, pins["A"])), None)
        if subject and kind in ("$logic_not", "$reduce_bool"):
            return f"{subject}_is_{'0' if kind == '$logic_not' else 'not_0'}"
        if subject and kind == "$eq" and set(pins["B"]) <= {"0", "1"}:
            return f"{subject}_is_{int(''.join(reversed(pins['B'])), 2)}"
        return f"{kind.removeprefix('$')}_out"

    def _is_start_of(self, name: str, bits: Sequence[Bit]) -> bool:
        """Whether some bits are all of a wire, with only zeros above it."""
        own = self._netnames[name]["bits"]
        return list(bits[: len(own)]) == own and set(bits[len(own) :]) <= {"0"}

    def _expression(self, cell: Json, width: int, depth: int) -> str:
        def named(bits: Sequence[Bit]) -> str:
            return joined(self.refs(bits))

        return operators.expression(cell, width, partial(self._operand, depth + 1), named)

    def _nested(self, bits: Sequence[Bit], depth: int) -> str | None:
        """The expression of an operator that has no name, and no reader but this one."""
        if bits[0] in self._refs or bits[0] not in self._drivers or depth > _MOST_NESTED:
            return None
        cell, result = self._drivers[bits[0]]
        if list(bits) != result or not operators.can_nest(cell):
            return None
        if any(self._readers[bit] != 1 or bit in self.instance.wires_of for bit in bits):
            return None
        return self._expression(cell, len(result), depth)

    def _operand(self, depth: int, bits: Sequence[Bit]) -> str:
        if nested := self._nested(bits, depth):
            return f"({nested})"
        # A narrower result may be nested too, before the zeros that extend it.
        length = len(bits)
        while length > 1 and bits[length - 1] == "0":
            length -= 1
        if length < len(bits) and (nested := self._nested(bits[:length], depth)):
            return concatenation([nested, *runs(self.refs(bits[length:]))])
        parts = runs(self.refs(bits))
        if len(parts) > 1 or "[" in parts[0]:
            for name, _ in self.instance.wires_of.get(bits[0], ()):
                if len(bits) > 1 and self._netnames[name]["bits"] == list(bits):
                    return joined(self._named(name).bits)
        return concatenation(parts)

    def _best_wire(self, bits: Sequence[Bit]) -> str | None:
        """Of the source's wires that have all these bits, the one that says most."""
        ports = self.instance.module["ports"]

        def rank(name: str) -> tuple[bool, bool, bool, bool, int]:
            wire = self._netnames[name]
            is_register = has_flag(wire, REGISTER_MARK)
            is_wider = len(wire["bits"]) > len(bits)
            return not is_register, is_wider, name not in ports, not attributes_of(wire), len(name)

        names = [name for name, _ in self.instance.wires_of.get(bits[0], ())]
        fitting = [name for name in names if set(bits).issubset(self._netnames[name]["bits"])]
        return min(fitting, key=rank, default=None)

    def _places(self, name: str) -> dict[Bit, int]:
        return {bit: place for place, bit in enumerate(self._netnames[name]["bits"])}

    def _attributes(self, name: str) -> dict[str, str]:
        """A register's own go to its flip-flops."""
        wire = self._netnames[name]
        return {} if has_flag(wire, REGISTER_MARK) else attributes_of(wire)

    def _named(self, name: str) -> Wire:
        if name not in self._declared:
            wire = source_wire(self.scope.name(name), self._netnames[name])
            self._declared[name] = self.declare(wire, self._attributes(name))
            self._incomplete.append(name)
        return self._declared[name]

    def _complete(self, name: str) -> None:
        """Assign those bits of a wire that are not driven under its name."""
        refs = self.refs(self._netnames[name]["bits"])
        self.connect(zip(self._declared[name].bits, refs, strict=True))
