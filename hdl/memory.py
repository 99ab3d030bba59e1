"""A memory that stays a memory: its size, its contents, and how each port behaves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Bit = int | str
"""A bit in Yosys' JSON: the number of a net, or one of the constants 0, 1, x and z."""


class MemoryPin(NamedTuple):
    """One signal of a port. Its constant bits are no part of the pin, nor are repeated enables.

    Attributes:
        places: For each bit of the pin from bit 0 up, its place in Yosys' signal `signal`.
        layout: For each bit of the signal from bit 0 up, the bit of the pin or the constant.
    """

    name: str
    signal: str
    places: tuple[int, ...]
    layout: tuple[Bit, ...]


class ReadPort(NamedTuple):
    """With no `clock`, the data follow the address at once. Values have their top bit first.

    Attributes:
        transparent: The write ports whose data it gives when they write the word that it reads.
        reset_needs_enable: The synchronous `reset` acts only while `enable` does.
    """

    clock: MemoryPin | None
    falling: bool
    enable: MemoryPin
    address: MemoryPin
    data: MemoryPin
    reset: MemoryPin
    reset_value: str
    reset_needs_enable: bool
    clear: MemoryPin
    clear_value: str
    init: str
    transparent: tuple[int, ...]


class WritePort(NamedTuple):
    """`enable` has a bit for each bit of the word. Of two ports on one clock, the later wins."""

    clock: MemoryPin
    falling: bool
    enable: MemoryPin
    address: MemoryPin
    data: MemoryPin


@dataclass(frozen=True)
class Memory:
    """`contents` has each word at power-up, in 0, 1 and x, from the address `first` on."""

    width: int
    depth: int
    first: int
    contents: tuple[str, ...]
    reads: tuple[ReadPort, ...]
    writes: tuple[WritePort, ...]

    @property
    def bits(self) -> int:
        return self.width * self.depth

    @property
    def ports(self) -> list[ReadPort | WritePort]:
        return [*self.writes, *self.reads]

    @property
    def inputs(self) -> list[MemoryPin]:
        """The pins that the memory reads, without those that are all constant."""
        pins: list[MemoryPin | None] = []
        for write in self.writes:
            pins += [write.clock, write.enable, write.address, write.data]
        for read in self.reads:
            pins += [read.clock, read.enable, read.reset, read.clear, read.address]
        # Ports may share a pin, each with constants of its own round it.
        return list({pin.name: pin for pin in pins if pin and pin.places}.values())

    @property
    def outputs(self) -> list[MemoryPin]:
        return [read.data for read in self.reads]

    def connections(self, cell: Mapping[str, Any]) -> dict[str, list[Bit]]:
        """The bits on each pin, given the memory's `$mem_v2` cell."""
        signals = cell["connections"]
        return {
            pin.name: [signals[pin.signal][place] for place in pin.places]
            for pin in (*self.inputs, *self.outputs)
        }


def memory_of(cell: Mapping[str, Any]) -> Memory:
    """From a `$mem_v2` cell with no wide ports, whose write ports all have clocks."""
    parameters, signals = cell["parameters"], cell["connections"]
    width, depth, address_bits, read_count, write_count = (
        int(parameters[name], 2) for name in ("WIDTH", "SIZE", "ABITS", "RD_PORTS", "WR_PORTS")
    )

    def flag(name: str, index: int) -> bool:
        return bool(parameters[name][-1 - index] == "1")

    def word(name: str, index: int) -> str:
        text: str = parameters[name]
        end = len(text) - index * width
        return text[max(end - width, 0) : max(end, 0)].rjust(width, "x")

    def pin(name: str, signal: str, index: int, size: int) -> MemoryPin:
        return _pin(name, signal, signals[signal], range(index * size, (index + 1) * size))

    clocks: dict[Bit, MemoryPin] = {}

    def clock_pin(name: str, signal: str, index: int) -> MemoryPin:
        """Ports on one clock share its pin. Only then do priority and transparency hold."""
        return clocks.setdefault(signals[signal][index], pin(name, signal, index, 1))

    writes = [
        WritePort(
            clock=clock_pin(f"write{index}_clock", "WR_CLK", index),
            falling=not flag("WR_CLK_POLARITY", index),
            enable=pin(f"write{index}_enable", "WR_EN", index, width),
            address=pin(f"write{index}_address", "WR_ADDR", index, address_bits),
            data=pin(f"write{index}_data", "WR_DATA", index, width),
        )
        for index in range(write_count)
    ]
    reads = []
    for index in range(read_count):
        clock = clock_pin(f"read{index}_clock", "RD_CLK", index)
        seen = (
            write
            for write in range(write_count)
            if flag("RD_TRANSPARENCY_MASK", index * write_count + write)
        )
        read = ReadPort(
            clock=clock if flag("RD_CLK_ENABLE", index) else None,
            falling=not flag("RD_CLK_POLARITY", index),
            enable=pin(f"read{index}_enable", "RD_EN", index, 1),
            address=pin(f"read{index}_address", "RD_ADDR", index, address_bits),
            data=pin(f"read{index}_data", "RD_DATA", index, width),
            reset=pin(f"read{index}_reset", "RD_SRST", index, 1),
            reset_value=word("RD_SRST_VALUE", index),
            reset_needs_enable=flag("RD_CE_OVER_SRST", index),
            clear=pin(f"read{index}_clear", "RD_ARST", index, 1),
            clear_value=word("RD_ARST_VALUE", index),
            init=word("RD_INIT_VALUE", index),
            transparent=tuple(seen),
        )
        reads.append(read)
    contents = tuple(word("INIT", index) for index in range(depth))
    first = int(parameters["OFFSET"], 2)
    return Memory(width, depth, first, contents, tuple(reads), tuple(writes))


def _pin(name: str, signal: str, bits: Sequence[Bit], span: range) -> MemoryPin:
    places: list[int] = []
    layout: list[Bit] = []
    lanes: dict[Bit, int] = {}
    for place in span:
        bit = bits[place]
        if isinstance(bit, str):
            layout.append("1" if bit == "1" else "0")
            continue
        # Synthesis finds the byte lanes only if each has one enable.
        if signal != "WR_EN" or bit not in lanes:
            lanes[bit] = len(places)
            places.append(place)
        layout.append(lanes[bit])
    return MemoryPin(name, signal, tuple(places), tuple(layout))
