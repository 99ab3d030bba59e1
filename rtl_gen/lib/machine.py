"""A state machine whose register, and if need be whose logic, is protected."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from amaranth.hdl import Cat, Const, Module, Shape, Signal, Value
from amaranth.lib import wiring

from ...hdl.host.errors import BadInput, suggest
from ..emit.attributes import ON_REGISTER
from .code import Code, Decoded
from .elementwise import Elementwise
from .kept import Kept, through_barrier
from .voter import Voter

Transitions = Callable[[Module, Any, Any, Any], None]
"""Adds combinational logic to a module, given it, the state, the next state and the ports."""


@dataclass(frozen=True, kw_only=True)
class Protection:
    """How a `StateMachine` is protected. The codes of its states must be far enough apart.

    Attributes:
        corrects: The wrong bits that are corrected in each register, in every cycle.
        detects: Add the output `alarm`, which is 1 while a register holds no state's bits.
        isolate: Give each bit of a register its own corrector and logic, and vote on
            2 * `corrects` + 1 copies of each output. Faults in gates are then masked too.
        gate_copies: Build the logic with so many copies of each gate, and a voter after them.
        strict: Show the logic a word beyond correction as no state's, not as the nearest guess.
        alarm: Add `alarm[1:0]`: bit 0 for a corrected error, bit 1 for one beyond correction.
        unvoted: Bring out each output's copies, as `name_copy0` and so on, and add no voters.
        product_of_sums: The outputs, or bits such as `y[0]`, that get that form of `Voter`.
        registers: The name and width of each register, from the state's top bit down. Each holds a
            code word of its own. By default there is one, `state`.
        unprotected: The registers that hold plain bits.
        tail: Unprotected registers that need no feedback (Chung 7). Each is computed from only
            those before it and the rest, so an upset in one washes out.
    """

    corrects: int = 0
    detects: bool = False
    isolate: bool = False
    gate_copies: int = 1
    strict: bool = False
    alarm: bool = False
    unvoted: bool = False
    product_of_sums: Sequence[str] = ()
    registers: Mapping[str, int] = field(default_factory=dict)
    unprotected: Sequence[str] = ()
    tail: Sequence[str] = ()

    @property
    def copies(self) -> int:
        return 2 * self.corrects + 1


class _Field(NamedTuple):
    """One register: its bits in the state, each state's word there, and any code that corrects."""

    name: str
    bits: range
    words: Sequence[int]
    code: Code | None
    protected: bool

    def of(self, state: Value) -> Value:
        return state[self.bits.start : self.bits.stop]


class StateMachine(wiring.Component):
    """A Mealy machine with the given ports. Latency: outputs follow the inputs in the same cycle.

    Args:
        ports: A signature of plain `In` and `Out` members.
        states: An Amaranth enum. Its values are what the flip-flops hold, and its first member is
            the state at power-up and after a reset.
        transitions: A function `(m, state, next_state, ports)` that drives `next_state` and the
            outputs in `m.d.comb`. It is called for each copy of the logic. It should lead any value
            that is no state to a safe one, with `m.Default()`.
        protection: What to add.
        domain: The clock domain.

    Attributes:
        registers: The flip-flops, by name, for a bench to upset.
    """

    def __init__(
        self,
        ports: wiring.Signature,
        states: type[Enum],
        transitions: Transitions,
        protection: Protection,
        *,
        domain: str = "sync",
    ) -> None:
        self._ports, self._states, self._transitions = ports, states, transitions
        self._protection, self._domain = protection, domain
        self._fields = _fields(states, protection)
        self._inputs = [name for name, port in ports.members.items() if port.flow == wiring.In]
        self._outputs = [name for name in ports.members if name not in self._inputs]
        voted = [name.partition("[")[0] for name in protection.product_of_sums]
        _check_names(voted, self._outputs, "output")
        self.registers = {
            part.name: Signal(len(part.bits), name=part.name, init=part.words[0], attrs=ON_REGISTER)
            for part in self._fields
        }
        super().__init__(self._members())

    def _members(self) -> dict[str, Any]:
        protection, members = self._protection, dict(self._ports.members)
        if protection.unvoted and not protection.isolate:
            raise BadInput("outputs have copies only if the logic has; add isolate=True")
        if protection.unvoted:
            outputs = {name: members.pop(name) for name in self._outputs}
            for copy in range(protection.copies):
                for name, port in outputs.items():
                    members[_unused(f"{name}_copy{copy}", members)] = port
        if protection.alarm or protection.detects:
            members[_unused("alarm", members)] = wiring.Out(1 if protection.detects else 2)
        return members

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        if self._protection.isolate:
            self._add_isolated_logic(m)
        else:
            self._add_shared_logic(m)
        if self._protection.alarm or self._protection.detects:
            self._add_alarm(m)
        return m

    def _add_shared_logic(self, m: Module) -> None:
        every_bit = range(Shape.cast(self._states).width)
        cone = self._add_cone(m, "", every_bit, with_outputs=True)
        for part in self._fields:
            load = part.of(cone.loads)
            if part.protected:
                load = through_barrier(m, part.name, load)
            m.d[self._domain] += self.registers[part.name].eq(load)
        for name in self._outputs:
            m.d.comb += getattr(self, name).eq(getattr(cone.ports, name))

    def _add_isolated_logic(self, m: Module) -> None:
        """A cone may serve many code words, so long as it reaches only one bit of each."""
        copies = self._protection.copies
        coded = [part for part in self._fields if part.protected]
        plain = [part for part in self._fields if not part.protected]
        # Each cone's copy of all that is voted: the outputs, and the plain registers' next bits.
        ballots: dict[tuple[str, str], list[Value]] = {}
        for number in range(max([copies, *(len(part.bits) for part in coded)])):
            own = [part for part in coded if number < len(part.bits)]
            bits = [part.bits[-1 - number] for part in own]
            voting = number < copies
            if voting:
                bits += [bit for part in plain for bit in part.bits]
            cone = self._add_cone(m, str(number), bits, with_outputs=voting)
            for part in own:
                load = cone.load_of([part.bits[-1 - number]])
                m.d[self._domain] += self.registers[part.name][-1 - number].eq(load)
            if voting:
                for name in self._outputs:
                    ballots.setdefault(("output", name), []).append(getattr(cone.ports, name))
                for part in plain:
                    ballots.setdefault(("next", part.name), []).append(cone.load_of(part.bits))

        for part in plain:
            voted = _vote(m, f"next_{part.name}", ballots["next", part.name], False)
            m.d[self._domain] += self.registers[part.name].eq(voted)
        if self._protection.unvoted:
            values = [ballots["output", name][n] for n in range(copies) for name in self._outputs]
            ports = [name for name in self.signature.members if name not in self._inputs]
            m.d.comb += [getattr(self, name).eq(v) for name, v in zip(ports, values, strict=False)]
            return
        products = self._protection.product_of_sums
        for name in self._outputs:
            for index, bit in enumerate(Value.cast(getattr(self, name))):
                votes = [Value.cast(copy)[index] for copy in ballots["output", name]]
                as_product = name in products or f"{name}[{index}]" in products
                m.d.comb += bit.eq(_vote(m, f"output_{name}_{index}", votes, as_product))

    def _add_cone(
        self, m: Module, suffix: str, bits: Sequence[int], *, with_outputs: bool
    ) -> "_Cone":
        """Correctors, and after them logic for these bits of the next state."""
        protection = self._protection
        names = [*self._inputs, *self._outputs] if with_outputs else self._inputs
        cone = _Cone(self, bits, names)
        if protection.gate_copies > 1:
            m.submodules[f"logic{suffix}"] = Elementwise(cone, protection.gate_copies)
        else:
            m.submodules[f"logic{suffix}"] = Kept(cone) if protection.isolate else cone
        for name in self._inputs:
            m.d.comb += getattr(cone.ports, name).eq(getattr(self, name))

        for part, data in zip(self._fields, cone.data, strict=True):
            word = self.registers[part.name]
            if part.code is None:
                m.d.comb += data.eq(word)
                continue
            corrector = part.code.corrector(flags=protection.strict)
            m.submodules[f"correct{suffix}_{part.name}"] = corrector
            lost = corrector.uncorrectable if protection.strict else Cat()
            m.d.comb += [corrector.word.eq(word), data.eq(Cat(corrector.data, lost))]
        return cone

    def _add_alarm(self, m: Module) -> None:
        wrong, lost = [], []
        for part in self._fields:
            if not part.protected:
                continue
            word = self.registers[part.name]
            exact = word.matches(*sorted(set(part.words)))
            wrong.append(~exact)
            if part.code is None:
                lost.append(~exact)
            else:
                decoded: Decoded = part.code.decode_value(m, word)
                used = sorted({part.code.decode(word).data for word in part.words})
                lost.append(decoded.uncorrectable | ~decoded.data.matches(*used))
        any_lost = Cat(lost).any()
        alarm = getattr(self, list(self.signature.members)[-1])
        if self._protection.detects:
            m.d.comb += alarm.eq(any_lost)
        else:
            m.d.comb += alarm.eq(Cat(Cat(wrong).any() & ~any_lost, any_lost))


class _Cone(wiring.Component):
    """One copy of the transitions, from each register's corrected data to some of the next bits.

    With a strict protection, corrected data have one more bit on top, which is 1 if they are lost.
    """

    def __init__(self, machine: StateMachine, bits: Sequence[int], ports: Sequence[str]) -> None:
        self._machine, self._bits = machine, list(bits)
        members = {
            "ports": wiring.Out(wiring.Signature({n: machine._ports.members[n] for n in ports})),
            "loads": wiring.Out(len(bits)),
        }
        for number, part in enumerate(machine._fields):
            width = len(part.bits)
            if part.code is not None:
                width = part.code.data_width + machine._protection.strict
            members[f"data{number}"] = wiring.In(width)
        super().__init__(members)
        self.data = [getattr(self, f"data{number}") for number in range(len(machine._fields))]

    def load_of(self, bits: Sequence[int]) -> Value:
        return Cat(self.loads[self._bits.index(bit)] for bit in bits)

    def elaborate(self, platform: Any) -> Module:
        m, machine = Module(), self._machine
        words = {}
        for part, data in zip(machine._fields, self.data, strict=True):
            words[part.name] = data
            if part.code is not None:
                width = part.code.data_width
                # A code word with one bit flipped is no state's word.
                words[part.name] = part.code.encode_value(data[:width]) ^ data[width:]

        ports, next_state = self._add_transitions(m, words, ())
        for name in machine._outputs:
            if name in self.ports.signature.members:
                m.d.comb += getattr(self.ports, name).eq(getattr(ports, name))

        # A later stage of a cascade is read as 0, which is legal after any earlier ones.
        tail = machine._protection.tail
        by_stage = [self._add_transitions(m, words, tail[n:])[1] for n in range(len(tail))]
        loads = []
        for part in reversed(machine._fields):
            stage = tail.index(part.name) if part.name in tail else 0
            loads += list(part.of(by_stage[stage] if tail else next_state))
        m.d.comb += self.loads.eq(Cat(loads[bit] for bit in self._bits))
        return m

    def _add_transitions(
        self, m: Module, words: Mapping[str, Value], as_zero: Sequence[str]
    ) -> tuple[Any, Value]:
        machine = self._machine
        first = next(iter(machine._states))
        state, next_state = Signal(machine._states, init=first), Signal(machine._states, init=first)
        ports = machine._ports.create(path=("own",))
        for name in machine._inputs:
            m.d.comb += getattr(ports, name).eq(getattr(self.ports, name))
        parts = [
            Const(0, len(part.bits)) if part.name in as_zero else words[part.name]
            for part in reversed(machine._fields)
        ]
        m.d.comb += Value.cast(state).eq(Cat(parts))
        machine._transitions(m, state, next_state, ports)
        return ports, Value.cast(next_state)


def _vote(m: Module, name: str, copies: Sequence[Value], product_of_sums: bool) -> Value:
    voter = Voter(len(Value.cast(copies[0])), len(copies), product_of_sums=product_of_sums)
    m.submodules[f"vote_{name}"] = voter
    m.d.comb += [port.eq(copy) for port, copy in zip(voter.i, copies, strict=True)]
    return voter.o


def _fields(states: type[Enum], protection: Protection) -> list[_Field]:
    top = Shape.cast(states).width
    widths = protection.registers or ({"state": top} if top else {})
    if sum(widths.values()) != top:
        raise BadInput(
            f"the registers have {sum(widths.values())} bits, but {states.__name__} has {top}"
        )
    plain = [*protection.unprotected, *protection.tail]
    _check_names(plain, list(widths), "register")
    fields = []
    for name, width in widths.items():
        top -= width
        words = [(state.value >> top) % (1 << width) for state in states]
        protected = name not in plain and (protection.detects or protection.corrects > 0)
        code = None
        if protected and protection.corrects:
            code = Code.containing(words, width, protection.corrects)
        fields.append(_Field(name, range(top, top + width), words, code, protected))
    return fields


def _check_names(names: Sequence[str], known: Sequence[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise BadInput(f"there is no {kind} called {name}; {suggest(name, known)}")


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    while name in taken:
        name += "_"
    return name
