"""A design with its memories in place: gates and flip-flops on one clock, round plain arrays.

An array has no registers and no clocks of its own. A read gives the addressed word at once, and
writes land as the cycle ends, in order. All else that a memory's ports do is logic of the netlist.
Every list of nets has its lowest bit first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .netlist import Netlist

Nets = tuple[int, ...]


class ArrayRead(NamedTuple):
    """`data` are inputs of the netlist. An address outside the array gives 0."""

    address: Nets
    data: Nets


class ArrayWrite(NamedTuple):
    """`mask` has an enable for each bit."""

    address: Nets
    data: Nets
    mask: Nets


class Array(NamedTuple):
    """`contents` has each word at the start, from the address `first` on."""

    name: str
    width: int
    first: int
    contents: tuple[int, ...]
    reads: tuple[ArrayRead, ...]
    writes: tuple[ArrayWrite, ...]

    @property
    def depth(self) -> int:
        return len(self.contents)


class Access(NamedTuple):
    """A port of a memory as the logic uses it. Its `enables` are 1 in the cycles at whose end it
    acts, and a write has one for each bit."""

    address: Nets
    enables: Nets


class MemoryPorts(NamedTuple):
    reads: tuple[Access, ...]
    writes: tuple[Access, ...]


@dataclass(frozen=True)
class ArrayCircuit:
    """The netlist has no reset, and starts as a run does.

    Attributes:
        drawn: The netlist's first so many inputs are drawn at random. Arrays give the others.
        memories: The ports of each array, by its name.
        given: The data that the source's memories give the logic.
        ticks: For each clock input, the net that is 1 in the cycles at whose end it rises.
    """

    netlist: Netlist
    drawn: int
    arrays: tuple[Array, ...]
    memories: dict[str, MemoryPorts]
    given: Nets
    ticks: dict[str, int]

    @cached_property
    def read_depth(self) -> int:
        """The most reads in a chain, in which each gives the next its address within a cycle."""
        reads = [read for array in self.arrays for read in array.reads]
        cones = [self.netlist.influence(read.address, through_flops=False) for read in reads]
        waiting = set(range(len(reads)))
        depth = 0
        while waiting:
            unknown = {net for number in waiting for net in reads[number].data}
            ready = {number for number in waiting if unknown.isdisjoint(cones[number])}
            assert ready, "a read's address depends on its own data"
            waiting -= ready
            depth += 1
        return depth
