"""Stepping a netlist, with a run of its own in each bit of an integer."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ...hdl.netlist import Gate, Netlist

LANES = 64
"""Runs that are simulated at once: the bits of numpy's widest integer."""

ALL = (1 << LANES) - 1


class CycleInputs(NamedTuple):
    """Whether the reset is active, and a value for each of the netlist's inputs."""

    reset: int
    inputs: tuple[int, ...]


class Machine:
    """A netlist as straight-line Python, which is many times faster than `Netlist.evaluate`.

    `ones` has a 1 in each lane.
    """

    def __init__(self, netlist: Netlist, ones: int = ALL) -> None:
        self.netlist = netlist
        lines = ["def settle(v):", "    add = v.append"]
        lines += [f"    add({_python(gate, ones)})" for gate in netlist.gates]
        scope: dict[str, Any] = {}
        exec("\n".join(lines), scope)
        self._settle: Callable[[list[int]], None] = scope["settle"]

    def settled(self, sources: list[int]) -> list[int]:
        """The same list, which has the inputs and flip-flops, with the gates' values added."""
        self._settle(sources)
        return sources

    def step(self, inputs: list[int], reset: int, state: list[int]) -> tuple[list[int], list[int]]:
        """Every net's value in this cycle, and the next state."""
        if self.netlist.interface.reset_async:
            state = self._after_reset(state, reset)
        values = inputs + state
        self._settle(values)
        return values, self._after_reset([values[d] for d in self.netlist.next_nets], reset)

    def samples(self, state: Sequence[int], cycles: Sequence[CycleInputs]) -> Iterator[list[int]]:
        """Every net's value before and after each clock edge of one run, in the lowest bit."""
        state = list(state)
        for cycle in cycles:
            inputs = list(cycle.inputs)
            before, state = self.step(inputs, cycle.reset, state)
            yield before
            yield self.step(inputs, cycle.reset, state)[0]

    def _after_reset(self, state: list[int], reset: int) -> list[int]:
        if not reset:
            return state
        forced = []
        for value, flop in zip(state, self.netlist.flops, strict=True):
            forced.append(value & ~reset | reset * flop.init if flop.resets else value)
        return forced


@lru_cache(maxsize=2)
def machine_of(netlist: Netlist, ones: int = ALL) -> Machine:
    """Compiling one takes as long as a few hundred cycles."""
    return Machine(netlist, ones)


def _python(gate: Gate, ones: int) -> str:
    """A gate as an expression over the list `v`. It holds numbers only, and no name of a net."""
    terms = [f"v[{net}]" for net in gate.fanin]
    if gate.has_cover:
        products = []
        for cube in gate.cover:
            factors = [
                terms[index] if value else f"({terms[index]}^{ones})"
                for index, value in cube.literals(len(terms))
            ]
            products.append(_joined("&", factors or [str(ones)]))
        terms = products
    text = _joined(gate.kind.symbol, terms or ["0"])
    return f"{text}^{ones}" if gate.kind.inverted else text


def _joined(symbol: str, terms: list[str]) -> str:
    """A balanced tree, since Python's compiler recurses along a chain of operators."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return f"({_joined(symbol, terms[:half])}{symbol}{_joined(symbol, terms[half:])})"
