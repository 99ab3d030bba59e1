"""A z that passes through choices or registers, rewritten as one tri-state buffer at its port.

Each bit that can be z becomes two: its value, which is 0 in place of z, and whether it floats.
Every choice and register on its way is made twice, once for each.
"""

from collections import Counter
from copy import deepcopy
from itertools import count
from typing import Any

from ..memory import Bit
from ..word_design import Json

FILE = "buffered.json"
DUMP = f"insbuf -chain\nproc -norom -noopt\ninsbuf -chain\nwrite_json {FILE}\n"
"""With a buffer for each assignment, a pad stays apart from the register that drives it."""

# The cells that pass a z on, each with its data pins and its output.
_PASSING = {
    "$_BUF_": ("A", "Y"),
    "$buf": ("A", "Y"),
    "$pos": ("A", "Y"),
    "$mux": ("AB", "Y"),
    "$pmux": ("AB", "Y"),
    "$shiftx": ("A", "Y"),
    "$dff": ("D", "Q"),
    "$adff": ("D", "Q"),
    "$dffe": ("D", "Q"),
    "$aldff": (("D", "AD"), "Q"),
}


def with_buffers_at_ports(module: Json) -> Json:
    """`module` is from `DUMP`."""
    return _Rewriter(deepcopy(dict(module))).rewrite()


class _Rewriter:
    def __init__(self, module: dict[str, Any]) -> None:
        self._module = module
        self._passing = {
            label: cell for label, cell in module["cells"].items() if cell["type"] in _PASSING
        }
        bits = [bit for wire in module["netnames"].values() for bit in wire["bits"]]
        self._fresh = count(1 + max(bit for bit in [1, *bits] if isinstance(bit, int)))

        drivers = Counter(bit for cell in self._passing.values() for bit in _result(cell))
        # What reads a pad or a bus sees all of its drivers, and not only the one that floats.
        self._shared = {bit for bit, number in drivers.items() if number > 1}
        self._shared |= self._port_bits("inout")
        self._ends = self._shared | self._port_bits("output")
        for cell in module["cells"].values():
            if not cell["type"].startswith("$") or cell["type"].startswith("$paramod"):
                self._ends.update(bit for bits in cell["connections"].values() for bit in bits)

        self._values: dict[Bit, Bit] = {"z": "0"}
        self._floats: dict[Bit, Bit] = {"z": "1"}
        # The value and the floating of each place of a cell's result that can be z.
        self._rails: dict[str, dict[int, tuple[Bit, Bit]]] = {}

    def _port_bits(self, direction: str) -> set[Bit]:
        ports = self._module["ports"].values()
        return {bit for port in ports if port["direction"] == direction for bit in port["bits"]}

    def rewrite(self) -> Json:
        grew = True
        while grew:
            grew = False
            for label, cell in self._passing.items():
                grew |= self._spread(label, cell)
        for label, rails in self._rails.items():
            self._split(label, rails)
        return self._module

    def _spread(self, label: str, cell: Json) -> bool:
        """Whether more of a cell's result is now known to carry a z."""
        result, grew = _result(cell), False
        words = [cell["connections"][pin] for pin in _PASSING[cell["type"]][0]]
        words.append(cell["parameters"].get("ARST_VALUE", "")[::-1])
        if cell["type"] == "$shiftx" and not self._floats.keys().isdisjoint(words[0]):
            words = [["z"] * len(result)]
        for word in words:
            for index, bit in enumerate(word[: len(result)] if _is_wire(cell) else word):
                place = index % len(result)
                if bit not in self._floats or place in self._rails.get(label, {}):
                    continue
                driven = result[place]
                value: Bit = next(self._fresh) if driven in self._ends else driven
                floats: Bit = next(self._fresh)
                if _is_wire(cell):
                    floats = self._floats[bit]
                self._rails.setdefault(label, {})[place] = value, floats
                if driven not in self._shared:
                    self._values[driven], self._floats[driven] = value, floats
                grew = True
        return grew

    def _split(self, label: str, rails: dict[int, tuple[Bit, Bit]]) -> None:
        cell = self._passing[label]
        data_pins, output = _PASSING[cell["type"]]
        pins, result = cell["connections"], _result(cell)
        twin = deepcopy(cell)
        for pin in data_pins:
            twin["connections"][pin] = [self._floats.get(bit, "0") for bit in pins[pin]]
            pins[pin] = [self._values.get(bit, bit) for bit in pins[pin]]
        both = [rails.get(place, (bit, next(self._fresh))) for place, bit in enumerate(result)]
        pins[output], twin["connections"][output] = map(list, zip(*both, strict=True))
        if "ARST_VALUE" in cell["parameters"]:
            cleared = cell["parameters"]["ARST_VALUE"]
            cell["parameters"]["ARST_VALUE"] = cleared.replace("z", "0")
            twin["parameters"]["ARST_VALUE"] = _where_z(cleared)
        if not _is_wire(cell):
            self._module["cells"][f"{label}$floats"] = twin
        for place, (value, floats) in rails.items():
            if result[place] in self._ends:
                self._add_buffer(cell, value, floats, result[place])
        if output == "Q":
            self._name_registers(result, both)

    def _add_buffer(self, cell: Json, value: Bit, floats: Bit, driven: Bit) -> None:
        if floats == "1" and driven in self._shared:
            return
        cells, enable = self._module["cells"], next(self._fresh)
        common = {"attributes": {"src": cell["attributes"].get("src", "")}}
        cells[f"$enable{enable}"] = common | {
            "type": "$not",
            "parameters": {"A_SIGNED": 0, "A_WIDTH": 1, "Y_WIDTH": 1},
            "connections": {"A": [floats], "Y": [enable]},
        }
        cells[f"$buffer{enable}"] = common | {
            "type": "$tribuf",
            "parameters": {"WIDTH": 1},
            "connections": {"A": [value], "EN": [enable], "Y": [driven]},
        }

    def _name_registers(self, result: list[Bit], rails: list[tuple[Bit, Bit]]) -> None:
        """The register `q` gains `q_floats`. If it is a port, its value moves to `q_value`."""
        wires = self._module["netnames"]
        names = [name for name, wire in wires.items() if result[0] in wire["bits"]]
        name = min(names, key=lambda name: name.startswith("$"))
        attributes, places = wires[name]["attributes"], wires[name]["bits"]
        first = dict(zip(places, attributes.get("init", "")[::-1], strict=False))
        init = "".join(first.get(bit, "x") for bit in reversed(result))
        values, floats = map(list, zip(*rails, strict=True))

        def add(suffix: str, bits: list[Bit], first_value: str) -> None:
            own = name + suffix
            while own in wires:
                own += "_"
            wires[own] = {"bits": bits, "attributes": {"init": first_value}}

        add("_floats", floats, _where_z(init))
        if values != result:
            add("_value", values, init.replace("z", "0"))
        if "init" in attributes:
            moved = set(result) if values != result else set()
            digits = ("x" if bit in moved else first[bit].replace("z", "0") for bit in places)
            attributes["init"] = "".join(digits)[::-1]


def _result(cell: Json) -> list[Bit]:
    return list(cell["connections"][_PASSING[cell["type"]][1]])


def _is_wire(cell: Json) -> bool:
    return cell["type"] in ("$_BUF_", "$buf", "$pos")


def _where_z(digits: str) -> str:
    return "".join({"z": "1", "x": "x"}.get(digit, "0") for digit in digits)
