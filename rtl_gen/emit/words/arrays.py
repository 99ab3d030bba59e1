"""The ports of a small memory that is made of flip-flops, as loops over its words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from ....hdl.memory import Bit
from ....hdl.word_design import Json
from .text import ModuleText, Ref, Wire, WireBit, assigned, folded, joined, literal

ARRAY_CELLS = ("$array_read", "$array_write")


@dataclass
class Arrays:
    """Writes the cells of `hdl/formats/small_memories.py` into one module."""

    text: ModuleText
    refs: Callable[[Sequence[Bit]], list[Ref]]
    _tables: dict[str, Wire] = field(default_factory=dict)

    def write(self, cell: Json) -> None:
        if cell["type"] == "$array_read":
            self._read(cell)
        else:
            self._write(cell)

    def _read(self, cell: Json) -> None:
        """With a power of two between words, tools make this the same tree as for a memory."""
        pins = cell["connections"]
        name, width = cell["parameters"]["name"], cell["parameters"]["width"]
        shift = (width - 1).bit_length()
        if name not in self._tables:
            table = words = self._whole(pins["A"], f"{name}_by_address")
            if spare := (1 << shift) - width:
                depth = words.width // width
                table = self.text.wire(f"{name}_aligned", depth << shift)
                word = f"{{{literal('0' * spare)}, {words.name}[{width}*@ +: {width}]}}"
                place = f"[{1 << shift}*@ +: {1 << shift}]"
                self._loop(f"{name}_align", depth, [f"assign {table.name}{place} = {word};"])
            self._tables[name] = table
        table = self._tables[name]
        word = table.slice(0, width)
        if pins["B"]:
            word = f"{table.name}[{joined(self.refs(['0'] * shift + pins['B']))} +: {width}]"
        self.text.add(f"assign {assigned(self.refs(pins['Y']))} = {word};")

    def _write(self, cell: Json) -> None:
        pins = cell["connections"]
        name, width, first = (cell["parameters"][key] for key in ("name", "width", "first"))
        before, after = (self._whole(pins[pin], f"{name}_before") for pin in "AY")
        enables, data = self.refs(pins["EN"]), self.refs(pins["DATA"])
        is_chosen = f"{joined(self.refs(pins['B'] or ['0']))} == {f'{first} + ' if first else ''}@"
        steps = []
        for enable, lane in groupby(range(width), key=enables.__getitem__):
            places = list(lane)
            low = f" + {places[0]}" if places[0] else ""
            bits = f"[{width}*@{low} +: {len(places)}]"
            value = joined(data[places[0] : places[-1] + 1])
            test = f"{joined([enable])} && {is_chosen}"
            choice = "" if enable == "0" else f"{test} ? {value} : "
            steps.append(f"assign {after.name}{bits} = {choice}{before.name}{bits};")
        self._loop(f"{name}_write", before.width // width, steps)

    def _whole(self, bits: Sequence[Bit], hint: str) -> Wire:
        """A vector with just these bits."""
        refs = self.refs(bits)
        if isinstance(refs[0], WireBit) and refs == refs[0].wire.bits:
            return refs[0].wire
        wire = self.text.wire(hint, len(bits))
        self.text.add(f"assign {wire.name} = {joined(refs)};")
        return wire

    def _loop(self, hint: str, count: int, steps: list[str]) -> None:
        """In the steps, @ stands for the word's number. No identifier has one."""
        text = self.text
        index, label = text.scope.name("n"), text.scope.name(hint)
        loop = f"for ({index} = 0; {index} < {count}; {index} = {index} + 1)"
        lines = [
            f"  genvar {index};",
            f"  generate {loop} begin : {label}",
            *(folded(step.replace("@", index), 4) for step in steps),
            "  end endgenerate",
        ]
        text.statements.append("\n".join(lines))
