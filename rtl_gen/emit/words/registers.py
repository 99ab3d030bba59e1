"""An instance's flip-flops as registers, and the processes that load them."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from ....hdl.memory import Bit
from ....hdl.word_design import FLIP_FLOPS, Instance, Json
from .logic import LogicText
from .text import Unwritable, attributes_of, folded, joined, literal


class Treatment(Enum):
    """What a scheme does with a flip-flop of the source."""

    SINGLE = auto()
    VOTED = auto()
    UNVOTED = auto()
    CODED = auto()


class Trigger(NamedTuple):
    """A clock or an asynchronous reset, in the module that uses it."""

    bit: Bit
    low: bool


class Register(NamedTuple):
    """Flip-flops of one wire that are clocked and treated alike, from the least significant.

    Attributes:
        flops: Their names in the source's netlist.
        clear_value: What `clear` forces, with the top bit first.
    """

    name: str
    treatment: Treatment
    q: list[Bit]
    d: list[Bit]
    flops: list[str]
    clock: Trigger
    clear: Trigger | None
    clear_value: str
    attributes: dict[str, str]

    def part(self, places: Sequence[int]) -> "Register":
        values = self.clear_value[::-1]
        return self._replace(
            q=[self.q[place] for place in places],
            d=[self.d[place] for place in places],
            flops=[self.flops[place] for place in places],
            clear_value="".join(values[place] for place in reversed(places) if values),
        )


class Edge(NamedTuple):
    """A clock or an asynchronous reset, as text."""

    signal: str
    low: bool

    @property
    def event(self) -> str:
        return f"{'negedge' if self.low else 'posedge'} {self.signal}"

    @property
    def test(self) -> str:
        return f"!{self.signal}" if self.low else self.signal


class Load(NamedTuple):
    """What a register loads: `value` while `condition` holds, if there is one, and else `data`."""

    data: list[Bit]
    condition: str | None = None
    value: str = ""


def registers_of(instance: Instance, treatments: Mapping[str, Treatment]) -> list[Register]:
    """Only of the flip-flops that have a treatment."""
    groups: dict[tuple[str, Treatment, Trigger, Trigger | None], list[tuple[int, Json, int]]] = {}
    for _, cell in instance.cells_of(*FLIP_FLOPS):
        clock, clear = _trigger(cell, "CLK"), None
        if cell["type"] == "$adff":
            clear = _trigger(cell, "ARST")
        for index, bit in enumerate(cell["connections"]["Q"]):
            if treatment := treatments.get(instance.flops.get(bit, "")):
                name, place = instance.wires_of[bit][0]
                groups.setdefault((name, treatment, clock, clear), []).append((place, cell, index))

    registers = []
    for (name, treatment, clock, clear), members in groups.items():
        members.sort(key=lambda member: member[0])
        q, d = ([cell["connections"][pin][i] for _, cell, i in members] for pin in "QD")
        values = [cell["parameters"]["ARST_VALUE"][-1 - i] for _, cell, i in members if clear]
        attributes = attributes_of(instance.module["netnames"][name], members[0][1])
        flops = [instance.flops[bit] for bit in q]
        value = "".join(reversed(values)).replace("x", "0")
        registers.append(Register(name, treatment, q, d, flops, clock, clear, value, attributes))
    return sorted(registers, key=lambda register: register.name)


def _trigger(cell: Json, pin: str) -> Trigger:
    return Trigger(cell["connections"][pin][0], "1" not in cell["parameters"][f"{pin}_POLARITY"])


def own_edge(text: LogicText, trigger: Trigger) -> Edge:
    return Edge(joined(text.refs([trigger.bit])), trigger.low)


def load_of(text: LogicText, register: Register) -> Load:
    """A last choice between data and a constant is a synchronous reset, and is written as one."""
    mux = text.driver(register.d[0])
    if mux is None or mux["type"] != "$mux" or any(text.driver(d) is not mux for d in register.d):
        return Load(register.d)
    pins = mux["connections"]
    places = [pins["Y"].index(d) for d in register.d]
    low, high = ([pins[pin][place] for place in places] for pin in "AB")
    for constant, data, sign in ((high, low, ""), (low, high, "!")):
        if all(isinstance(bit, str) for bit in constant):
            test = text.value(pins["S"])
            condition = f"!({test})" if sign and " " in test else sign + test
            return Load(data, condition, "".join(reversed(constant)).replace("x", "0"))
    return Load(register.d)


def process(
    target: str,
    data: str,
    clock: Edge,
    clear: Edge | None,
    clear_value: str,
    load: Load | None = None,
) -> str:
    """An `always` block. Of `load`, only the condition and its value are used."""
    events = clock.event
    steps = []
    if clear:
        if clear.signal.startswith("1'"):
            raise Unwritable("an asynchronous reset is held active")
        events += f" or {clear.event}"
        steps.append(f"if ({clear.test}) {target} <= {literal(clear_value)};")
    if load and load.condition:
        steps.append(f"if ({load.condition}) {target} <= {literal(load.value)};")
    steps.append(f"{target} <= {data};")
    if len(steps) == 1:
        return folded(f"always @({events}) {steps[0]}")
    steps[1:] = [f"else {step}" for step in steps[1:]]
    return "\n".join([f"  always @({events})", *(folded(step, 4) for step in steps)])


def bits_text(values: Sequence[int]) -> str:
    """Bits from the least significant, as digits from the top one."""
    return "".join(map(str, reversed(values)))


def xor_digits(digits: str, mask: str) -> str:
    return bits_text([int(a) ^ int(b) for a, b in zip(digits[::-1], mask[::-1], strict=False)])


def flipped(value: str, mask: str) -> str:
    """An expression, with the bits inverted that are 1 in a mask of its width."""
    if "1" not in mask:
        return value
    return f"{value if value.isidentifier() else f'({value})'} ^ {literal(mask)}"
