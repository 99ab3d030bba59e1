"""A plain memory as a module of its own, in the form from which synthesis infers a RAM."""

from itertools import groupby

from ....hdl.memory import Memory, MemoryPin, ReadPort, WritePort
from .registers import Edge
from .text import ModuleText, Ref, Wire, WireBit, attribute_text, folded, joined, literal, on_lines


class MemoryText(ModuleText):
    """A module that has a memory's pins."""

    def __init__(self, memory: Memory) -> None:
        super().__init__()
        self.memory = memory
        self._pins: dict[str, Wire] = {}
        for direction, pins in (("input", memory.inputs), ("output", memory.outputs)):
            for pin in pins:
                wire = self._pins[pin.name] = Wire(self.scope.name(pin.name), len(pin.places))
                self.ports.append(f"{direction} wire {wire.type}{wire.name}")

    def refs(self, pin: MemoryPin) -> list[Ref]:
        return [b if isinstance(b, str) else WireBit(self._pins[pin.name], b) for b in pin.layout]

    def value(self, pin: MemoryPin) -> str:
        return joined(self.refs(pin))


class ArrayText(MemoryText):
    """`array` is the name of its words. `write` names each read port's register, if it has one."""

    def __init__(self, name: str, memory: Memory, attributes: dict[str, str]) -> None:
        super().__init__(memory)
        self._attributes = attributes
        self.array = self.scope.name(name)
        self.read_registers: list[str | None] = [None] * len(memory.reads)

    def write(self) -> str:
        memory = self.memory
        words = f"[{memory.first}:{memory.first + memory.depth - 1}]"
        word = Wire(self.array, memory.width)
        self.add(f"{attribute_text(self._attributes)}reg {word.type}{self.array} {words};")
        self._initialise()
        # Ports on one clock share a process, in which the later one wins.
        for edge in dict.fromkeys(map(self._edge, memory.writes)):
            ports = [port for port in memory.writes if self._edge(port) == edge]
            steps = [step for port in ports for step in self._writes(port, self._word(port))]
            self._process(edge.event, steps)
        for number, port in enumerate(memory.reads):
            self._read(number, port)
        return self.body()

    def _address(self, port: ReadPort | WritePort) -> str:
        refs = self.refs(port.address) or ["0"]
        while len(refs) > 1 and refs[-1] == "0":
            refs.pop()
        return joined(refs)

    def _word(self, port: ReadPort | WritePort) -> str:
        return f"{self.array}[{self._address(port)}]"

    def _edge(self, port: ReadPort | WritePort) -> Edge:
        assert port.clock is not None
        return Edge(self.value(port.clock), port.falling)

    def _initialise(self) -> None:
        """Words with no value are 0 in simulation, as they are in an FPGA. Synthesis is not told,
        so that it stays free to use a RAM that cannot be initialised."""
        memory, index = self.memory, self.scope.name("index")
        given = {n: word for n, word in enumerate(memory.contents, memory.first) if word.strip("x")}
        fill = folded(
            f"for ({index} = {memory.first}; {index} < {memory.first + memory.depth}; "
            f"{index} = {index} + 1) {self.array}[{index}] = {literal('0' * memory.width)};",
            4,
        )
        lines = [f"  integer {index};", "  initial begin"]
        if len(given) < memory.depth:
            lines += ["`ifndef SYNTHESIS", fill, "`endif"]
        elif sum("1" not in word for word in given.values()) > memory.depth // 2:
            lines.append(fill)
            given = {number: word for number, word in given.items() if "1" in word}
        if given:
            steps = (f"{self.array}[{number}] = {literal(word)};" for number, word in given.items())
            lines.append(on_lines(steps, 4, " "))
        self.statements += [*lines, "  end"]

    def _writes(self, port: WritePort, word: str, also: str = "") -> list[str]:
        """A statement for each lane of a write port. It acts only if `also` holds too."""
        enables, data = self.refs(port.enable), self.refs(port.data)
        steps = []
        for enable, lane in groupby(range(len(data)), key=enables.__getitem__):
            places = list(lane)
            if enable == "0":
                continue
            part = "" if len(places) == len(data) else f"[{places[-1]}:{places[0]}]"
            step = f"{word}{part} <= {joined(data[places[0] : places[-1] + 1])};"
            tests = [test for test in (joined([enable]), also) if test not in ("1'b1", "")]
            steps.append(f"if ({' && '.join(tests)}) {step}" if tests else step)
        return steps

    def _read(self, number: int, port: ReadPort) -> None:
        if port.clock is None:
            self.add(f"assign {port.data.name} = {self._word(port)};")
            return
        name = self.read_registers[number] = self.scope.name(f"read{number}_reg")
        self.add(f"reg {Wire(name, self.memory.width).type}{name};")
        start = f"  initial {name} = {literal(port.init)};"
        if port.init.strip("x"):
            self.statements.append(start)
        else:
            self.statements += ["`ifndef SYNTHESIS", start, "`endif"]

        steps = [f"{name} <= {self._word(port)};"]
        for write in (self.memory.writes[index] for index in port.transparent):
            steps += self._writes(write, name, f"{self._address(write)} == {self._address(port)}")
        reset = []
        if port.reset.layout != ("0",):
            reset = [f"if ({self.value(port.reset)}) {name} <= {literal(port.reset_value)};"]
        if port.reset_needs_enable:
            steps, reset = steps + reset, []
        if port.enable.layout != ("1",):
            steps = _block(f"if ({self.value(port.enable)})", steps)
        steps, events = steps + reset, self._edge(port).event
        if port.clear.places:
            clear = self.value(port.clear)
            events += f" or posedge {clear}"
            steps = [f"if ({clear}) {name} <= {literal(port.clear_value)};", *_block("else", steps)]
        self._process(events, steps)
        self.add(f"assign {port.data.name} = {name};")

    def _process(self, events: str, steps: list[str]) -> None:
        self.statements += ["  " + line for line in _block(f"always @({events})", steps)]


def _block(head: str, steps: list[str]) -> list[str]:
    if len(steps) == 1:
        return [f"{head} {steps[0]}"]
    return [f"{head} begin", *(f"  {step}" for step in steps), "end"]
