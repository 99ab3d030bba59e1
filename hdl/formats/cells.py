"""From the named cells of a netlist file, in any order, to a checked `Netlist`."""

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

from ..builder import Builder
from ..errors import BadInput
from ..netlist import Kind, Netlist


class _Cell(NamedTuple):
    kind: Kind
    fanin: tuple[str, ...]


@dataclass
class Cells:
    """Collects what a reader finds, with the line that each thing is on."""

    path: Path
    _lines: dict[str, int] = field(default_factory=dict)
    _inputs: list[str] = field(default_factory=list)
    _outputs: dict[str, int] = field(default_factory=dict)
    _flops: dict[str, str] = field(default_factory=dict)
    _gates: dict[str, _Cell] = field(default_factory=dict)

    def input(self, line: int, name: str) -> None:
        self._drive(line, name)
        self._inputs.append(name)

    def output(self, line: int, name: str) -> None:
        self._outputs.setdefault(name, line)

    def flop(self, line: int, name: str, d: str) -> None:
        self._drive(line, name)
        self._flops[name] = d

    def gate(self, line: int, name: str, kind: Kind, fanin: list[str]) -> None:
        self._drive(line, name)
        self._gates[name] = _Cell(kind, tuple(fanin))

    def netlist(self, warnings: list[str]) -> Netlist:
        if not self._outputs:
            raise BadInput.at(self.path, None, "the netlist has no outputs; declare at least one")
        builder = Builder(self.path.stem)
        nets = {name: builder.input(name)[0] for name in self._inputs}
        nets |= {name: builder.register(name, [0], scalar=True)[0] for name in self._flops}
        floating: dict[str, tuple[str, int]] = {}
        for name in self._order():
            kind, fanin = self._gates[name]
            if missing := [source for source in fanin if source not in nets]:
                floating[name] = floating.get(missing[0], (missing[0], self._lines[name]))
            else:
                nets[name] = builder.gate(kind, [nets[source] for source in fanin], name)

        needed = self._outputs | {d: self._lines[q] for q, d in self._flops.items()}
        for name, read_at in needed.items():
            if name not in nets:
                net, line = floating.get(name, (name, read_at))
                message = f"nothing drives {net}, which reaches an output or a register; drive it"
                raise BadInput.at(self.path, line, message)
        warnings += [
            f"{self.path}:{line}: nothing drives {net}; the gates that depend on it reach no "
            "output or register, and are left out"
            for net, line in dict.fromkeys(floating.values())
        ]
        builder.load([nets[q] for q in self._flops], [nets[d] for d in self._flops.values()])
        for name in self._outputs:
            builder.output(name, [nets[name]], scalar=True)
        return builder.finish()

    def _drive(self, line: int, name: str) -> None:
        if name in self._lines:
            message = f"{name} is driven here and at line {self._lines[name]}; rename one"
            raise BadInput.at(self.path, line, message)
        self._lines[name] = line

    def _order(self) -> list[str]:
        reads = {name: cell.fanin for name, cell in self._gates.items()}
        try:
            return [name for name in TopologicalSorter(reads).static_order() if name in reads]
        except CycleError as error:
            loop = error.args[1]
            shown = " -> ".join(loop[:8]) + (" -> ..." if len(loop) > 8 else "")
            message = f"combinational loop through {shown}; break it with a flip-flop"
            raise BadInput.at(self.path, self._lines[loop[0]], message) from None
