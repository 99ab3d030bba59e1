"""What the author's attributes say of a design's registers and memories.

`(* unflip = "leave" *)` and `(* unflip = "harden" *)` may stand on a register, a memory, an
instance or a module. The one nearest to a register decides.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ..host.errors import BadInput
from ..surroundings import Surroundings
from ..word_design import FLIP_FLOPS, Instance, Json

_MARK = "unflip"
_UNSET = ("false", "0", "no")


def with_marks(surroundings: Surroundings, top: Instance, path: Path) -> Surroundings:
    left, asynchronous = set(), set()
    for instance in top.walk():
        outer = _enclosing(instance)
        for _, cell in instance.cells_of(*FLIP_FLOPS):
            for bit in cell["connections"]["Q"]:
                if bit not in instance.flops:
                    continue
                names = [name for name, _ in instance.wires_of[bit]]
                own = [*(instance.module["netnames"][name] for name in names), cell]
                if _is_left([*own, *outer], path):
                    left.add(instance.flops[bit])
                if any(map(_is_asynchronous, own)):
                    asynchronous.add(instance.flops[bit])
        for _, cell in instance.cells_of("$mem_v2"):
            if _is_left([cell, *outer], path):
                left.add(instance.memory_name(cell))
    return replace(surroundings, left=frozenset(left), asynchronous=frozenset(asynchronous))


def _enclosing(instance: Instance | None) -> list[Json]:
    """The instances and modules that something is in, from the nearest out."""
    items = []
    while instance is not None:
        items += [instance.cell, instance.module]
        instance = instance.parent
    return items


def _is_left(items: Iterable[Json], path: Path) -> bool:
    for item in items:
        value = item.get("attributes", {}).get(_MARK)
        if value is None:
            continue
        if value.strip().lower() not in ("harden", "leave"):
            message = f'an attribute {_MARK} is {value!r}; write "harden" or "leave"'
            raise BadInput.at(path, None, message)
        return bool(value.strip().lower() == "leave")
    return False


def _is_asynchronous(item: Json) -> bool:
    return any(
        name.lower() == "async_reg" and (value.strip().lower().lstrip("0") or "0") not in _UNSET
        for name, value in item["attributes"].items()
    )
