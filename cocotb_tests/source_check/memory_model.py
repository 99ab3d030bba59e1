"""A memory's behaviour in Python, with a count of what a run did with it."""

from collections.abc import Collection, Mapping, Sequence

from ...hdl.memory import Memory, MemoryPin, ReadPort, WritePort

Trigger = tuple[int, int]
"""A net, and the level at which it acts."""


class MemoryModel:
    """A bit with no value has that of `fill`.

    Attributes:
        held: Each read port's register.
        read_back: The addresses at which a read gave something that a write had changed.
    """

    def __init__(self, memory: Memory, pins: Mapping[str, Sequence[int]], fill: int) -> None:
        self.memory, self._pins = memory, pins
        contents = enumerate(memory.contents, memory.first)
        self.words = {address: _number(word, fill) for address, word in contents}
        self.held = [_number(port.init, fill) for port in memory.reads]
        self.read_back: set[int] = set()
        self._changed: set[int] = set()

    @property
    def triggers(self) -> list[Trigger]:
        found = [self._edge(port) for port in self.memory.ports]
        found += [self._clear(port) for port in self.memory.reads]
        return [trigger for trigger in found if trigger]

    def outputs(self, values: Sequence[int]) -> list[tuple[int, int]]:
        """The value of each net that it drives."""
        driven = []
        for port, held in zip(self.memory.reads, self.held, strict=True):
            word = held if port.clock else self._read(port, values)
            nets = self._pins.get(port.data.name, ())
            driven += [(net, word >> bit & 1) for bit, net in enumerate(nets)]
        return driven

    def act(self, fired: Collection[Trigger], values: Sequence[int]) -> None:
        writes = {
            number: [self._value(pin, values) for pin in (port.address, port.enable, port.data)]
            for number, port in enumerate(self.memory.writes)
            if self._edge(port) in fired
        }
        for number, port in enumerate(self.memory.reads):
            if self._edge(port) in fired or self._clear(port) in fired:
                self.held[number] = self._loaded(port, self.held[number], writes, values)
        for address, mask, data in writes.values():
            if address in self.words and (self.words[address] ^ data) & mask:
                self.words[address] = self.words[address] & ~mask | data & mask
                self._changed.add(address)

    def _loaded(
        self, port: ReadPort, held: int, writes: Mapping[int, Sequence[int]], values: Sequence[int]
    ) -> int:
        if self._value(port.clear, values):
            return _number(port.clear_value)
        enabled = self._value(port.enable, values)
        if self._value(port.reset, values) and (enabled or not port.reset_needs_enable):
            return _number(port.reset_value)
        if not enabled:
            return held
        word = self._read(port, values)
        for number, (address, mask, data) in writes.items():
            if number in port.transparent and address == self._value(port.address, values):
                word = word & ~mask | data & mask
        return word

    def _read(self, port: ReadPort, values: Sequence[int]) -> int:
        address = self._value(port.address, values)
        if address in self._changed or (not self.memory.writes and address in self.words):
            self.read_back.add(address)
        return self.words.get(address, 0)

    def _value(self, pin: MemoryPin, values: Sequence[int]) -> int:
        nets, number = self._pins.get(pin.name, ()), 0
        for place, bit in enumerate(pin.layout):
            number |= (int(bit) if isinstance(bit, str) else values[nets[bit]]) << place
        return number

    def _edge(self, port: ReadPort | WritePort) -> Trigger | None:
        if port.clock is None or not port.clock.places:
            return None
        return self._pins[port.clock.name][0], int(not port.falling)

    def _clear(self, port: ReadPort) -> Trigger | None:
        return (self._pins[port.clear.name][0], 1) if port.clear.places else None


def _number(digits: str, fill: int = 0) -> int:
    least, most = (int(digits.replace("x", bit) or "0", 2) for bit in "01")
    return least | most & fill
