"""Moving the inverter behind a flip-flop into each of the kept modules that read it.

A library may offer only QN, or only a clear where a preset is needed. Yosys then puts one inverter
after the flip-flop, in front of all the voters. An error in it, a cycle after an error in another
copy, would outvote the third. With an inverter in each reader, that error stays in one copy.
"""

import copy
from collections.abc import Collection, Iterator
from graphlib import TopologicalSorter
from itertools import count
from typing import Any

from ...hdl.word_design import Json, is_logic
from ..emit.identifiers import INVERSE

_Places = frozenset[tuple[str, int]]
"""Bits of a module's ports, each as the port and its index."""


def with_inverters_in_readers(modules: Json, top: str, fixed: Collection[str]) -> Json | None:
    """Yosys JSON whose flip-flops are library cells already. None if there is nothing to move.

    The `fixed` modules, and those below them, are proved by their ports, and stay as they are.
    """
    mover = _Mover(dict(modules), fixed)
    return mover.modules if mover.move(top) else None


class _Mover:
    def __init__(self, modules: dict[str, Any], fixed: Collection[str]) -> None:
        self.modules = modules
        self._fixed = set(fixed) & modules.keys()
        self._shared = {part for name in self._fixed for part in self._below(name)}
        # In each module, the nets that come straight from a flip-flop.
        self._stored: dict[str, set[int]] = {}
        self._variants: dict[tuple[str, _Places], str] = {}
        nets = (net for module in modules.values() for net in module["netnames"].values())
        bits = (bit for net in nets for bit in net["bits"] if isinstance(bit, int))
        self._fresh = count(max(bits, default=1) + 1)

    def move(self, top: str) -> bool:
        raised: dict[str, _Places] = {}
        for name in self._below(top):
            self._stored[name] = set()
            if name not in self._shared:
                self._receive(name, raised)
                raised[name] = frozenset() if name == top else self._raise(name)
        self._lower(top)
        return bool(self._variants)

    def _instances(self, name: str) -> Iterator[Any]:
        for cell in list(self.modules[name]["cells"].values()):
            if cell["type"] in self.modules and is_logic(self.modules[cell["type"]]):
                yield cell

    def _below(self, top: str) -> list[str]:
        """A module and all that it uses, each after its own parts."""
        parts: dict[str, set[str]] = {}
        stack = [top]
        while stack:
            if (name := stack.pop()) not in parts:
                parts[name] = {cell["type"] for cell in self._instances(name)}
                stack += sorted(parts[name])
        return list(TopologicalSorter({n: sorted(own) for n, own in parts.items()}).static_order())

    def _receive(self, name: str, raised: dict[str, _Places]) -> None:
        """Note the module's own flip-flops, and undo the inversion of its parts' outputs."""
        for cell in list(self.modules[name]["cells"].values()):
            part = self.modules.get(cell["type"])
            if part and "area" in part["attributes"] and not is_logic(part):
                outputs = [p for p, port in part["ports"].items() if port["direction"] == "output"]
                for port in outputs:
                    self._stored[name].update(cell["connections"].get(port, ()))
            places = raised.get(cell["type"], frozenset())
            for port, index in sorted(places):
                if bits := cell["connections"].get(port):
                    bits[index] = self._behind_inverter(name, bits[index])
            _rename_pins(cell, places)

    def _behind_inverter(self, name: str, bit: int) -> int:
        """A new net, which drives `bit` through a new inverter."""
        source = next(self._fresh)
        self.modules[name]["cells"][f"$inverter${source}"] = {
            "type": "$_NOT_",
            "connections": {"A": [source], "Y": [bit]},
        }
        self._stored[name].add(source)
        return source

    def _inverses(self, name: str) -> dict[int, int]:
        """For each net that is the inverse of a stored one, that one."""
        cells = (cell for cell in self.modules[name]["cells"].values() if cell["type"] == "$_NOT_")
        reads = {cell["connections"]["Y"][0]: cell["connections"]["A"][0] for cell in cells}
        inverses = {}
        for bit in reads:
            source, inverted = bit, False
            while source in reads:
                source, inverted = reads[source], not inverted
            if inverted and source in self._stored[name]:
                inverses[bit] = source
        return inverses

    def _raise(self, name: str) -> _Places:
        """Drive outputs straight from their flip-flops, and leave the inversion to the parent."""
        module, inverses = self.modules[name], self._inverses(name)
        outputs = {
            p: own["bits"] for p, own in module["ports"].items() if own["direction"] == "output"
        }
        places = _places_of(outputs, inverses)
        moved = {outputs[port][index] for port, index in places}
        for port, index in places:
            outputs[port][index] = inverses[outputs[port][index]]
        _rename_ports(module, places)
        _rename_nets(module, {bit: inverses[bit] for bit in moved})
        return places

    def _lower(self, name: str) -> None:
        """Hand each part the stored nets, and give it a variant that inverts them itself."""
        inverses, moved = self._inverses(name), {}
        for cell in self._instances(name):
            if cell["type"] in self._fixed:
                continue
            ports = self.modules[cell["type"]]["ports"]
            inputs = {
                p: own for p, own in cell["connections"].items() if ports[p]["direction"] == "input"
            }
            places = _places_of(inputs, inverses)
            for port, index in places:
                bit = inputs[port][index]
                inputs[port][index] = moved[bit] = inverses[bit]
            if places:
                cell["type"] = self._variant(cell["type"], places)
                _rename_pins(cell, places)
            elif cell["type"] not in self._shared:
                self._lower(cell["type"])
        _rename_nets(self.modules[name], moved)

    def _variant(self, original: str, places: _Places) -> str:
        if (original, places) not in self._variants:
            name = self._variants[original, places] = f"{original}{INVERSE}{len(self._variants)}"
            module = self.modules[name] = copy.deepcopy(self.modules[original])
            self._stored[name] = set(self._stored[original])
            for port, index in sorted(places):
                bits = module["ports"][port]["bits"]
                bits[index] = self._behind_inverter(name, bits[index])
            _rename_ports(module, places)
            self._lower(name)
        return self._variants[original, places]


def _places_of(ports: Json, nets: Collection[int]) -> _Places:
    return frozenset(
        (port, index)
        for port, bits in ports.items()
        for index, bit in enumerate(bits)
        if bit in nets
    )


def _renamed(ports: Json, places: _Places) -> dict[str, Any]:
    changed = {port for port, _ in places}
    return {f"{port}$stored" if port in changed else port: own for port, own in ports.items()}


def _rename_ports(module: Any, places: _Places) -> None:
    module["ports"] = _renamed(module["ports"], places)


def _rename_pins(cell: Any, places: _Places) -> None:
    cell["connections"] = _renamed(cell["connections"], places)
    if places:
        cell.pop("port_directions", None)


def _rename_nets(module: Any, moved: dict[int, int]) -> None:
    """Flip-flops are matched by their names, so a moved bit leaves its name with the stored net."""
    for name, net in list(module["netnames"].items()):
        if name in module["ports"] or name.startswith("$") or moved.keys().isdisjoint(net["bits"]):
            continue
        del module["netnames"][name]
        for index, bit in enumerate(net["bits"], net.get("offset", 0)):
            own = f"{name}[{index}]" if len(net["bits"]) > 1 else name
            if bit in moved:
                module["netnames"][own + INVERSE] = {"bits": [moved[bit]]}
            else:
                module["netnames"][own] = {"bits": [bit]}
