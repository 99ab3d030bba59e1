"""A hardened table as Amaranth source to read: named states and transitions, and `unflip.lib`.

This only writes text. It does not import Amaranth, which is slow to load.
"""

import keyword
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ...hdl.cubes import Cube
from ...hdl.netlist import Bus, Kind, Role, bit_names
from ...hdl.table import FlowTable, Transition
from ...hdl.words import spell
from ..claim import ClaimedNetlist
from ..logic.espresso import minimise
from .identifiers import ascii_words, unescaped
from .verilog import Verilog, by_register

_WIDTH = 100
_INDENT = "    "
# What a member cannot be called, because its class has that attribute already.
_ON_COMPONENTS = ("signature", "metadata", "elaborate", "machine", "registers")
_ON_ENUMS = ("name", "value", "mro", "as_shape", "const", "from_bits", "format")
_IN_THE_FILE = ("Cat", "Const", "In", "Module", "Out", "State", "PORTS", "PROTECTION")
# Amaranth's time for a chain of `Elif` grows as the square of its length.
_LONGEST_CHAIN = 32
# Espresso's time grows likewise, and a longer condition is past reading anyway.
_MOST_CUBES_TO_MERGE = 500

_IMPORTS = """\
from amaranth.hdl import {names}
from amaranth.lib import enum, wiring
from amaranth.lib.wiring import In, Out

from unflip import lib"""

_COMPONENT = '''\
class {name}(wiring.Component):
    """The machine, in the `sync` domain. It powers up in {reset}, and a reset leads there."""

    def __init__(self):
        self.machine = lib.StateMachine(PORTS, State, transitions, PROTECTION)
        super().__init__(self.machine.signature)

    def elaborate(self, platform):
        m = Module()
        m.submodules.machine = self.machine
        wiring.connect(m, wiring.flipped(self), self.machine)
        return m'''

MACHINE = "machine"
"""The name of the submodule that has the registers."""


class AmaranthSource(NamedTuple):
    """The text, its component's class, and the member for each of the Verilog's data ports."""

    text: str
    component: str
    members: Mapping[str, str]


class SourcePlan(NamedTuple):
    """What the netlist and its claim do not say.

    Attributes:
        title: The file's first line.
        protection: Keyword arguments for `lib.Protection`, but for those that name ports.
        safe_state: The number of the state that any other word leads to.
    """

    title: str
    protection: Mapping[str, object]
    safe_state: int = 0


def write_amaranth(built: ClaimedNetlist, verilog: Verilog, plan: SourcePlan) -> AmaranthSource:
    return _Writer(built, verilog, plan).write()


def _identifiers(names: Iterable[str], reserved: Iterable[str], prefix: str) -> list[str]:
    """Names that differ, and that Amaranth takes. Those that it takes as they are go first."""
    wanted, taken = list(names), set(reserved)
    legal = {name for name in wanted if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)} - taken
    taken |= legal
    chosen = []
    for name in wanted:
        text = name
        if name not in legal:
            text = ascii_words(name).lstrip("_")
            text = text if text[:1].isalpha() else prefix + text
            while text in taken:
                text += "_"
        legal.discard(name)
        taken.add(text)
        chosen.append(text)
    return chosen


def _printable(text: str) -> str:
    """Text that cannot end a comment or a docstring."""
    return ascii(text)[1:-1].replace("\\", "/").replace('"', "'")


def _literal(value: object) -> str:
    return repr(value).replace("'", '"')


def _indented(lines: Iterable[str], levels: int = 1) -> list[str]:
    return [_INDENT * levels + line if line else "" for line in lines]


def _listed(head: str, items: Sequence[str], tail: str, room: int) -> list[str]:
    """Items between brackets: on one line if they fit, and else on one each."""
    line = f"{head}{', '.join(items)}{tail}"
    if len(line) <= room:
        return [line]
    return [head, *_indented(f"{item}," for item in items), tail]


class _Writer:
    def __init__(self, built: ClaimedNetlist, verilog: Verilog, plan: SourcePlan) -> None:
        assert isinstance(built.claim.source, FlowTable)
        self.table: FlowTable = built.claim.source
        self.netlist, self.claim, self.verilog, self.plan = *built, verilog, plan
        self.imported = {"Module"} if self.netlist.flops else {"Module", "Const"}
        self.states = _identifiers(self.table.states, (*keyword.kwlist, *_ON_ENUMS), "s")

        inputs, outputs = self.netlist.input_ports, self.netlist.output_ports
        # An output whose copies are brought out is not itself a port of the Verilog.
        names = [unescaped(verilog.inputs[bus.name]) for bus in inputs]
        names += [unescaped(verilog.outputs.get(bus.name, bus.name)) for bus in outputs]
        members = _identifiers(names, (*_ON_COMPONENTS, "clk", "rst"), "port")
        self.members = dict(zip(names, members, strict=True))
        self.inputs = dict(zip(members, inputs, strict=False))
        self.outputs = dict(zip(members[len(inputs) :], outputs, strict=True))

    def write(self) -> AmaranthSource:
        words = re.split("_+", ascii_words(self.verilog.top))
        camel = "".join(word[:1].upper() + word[1:] for word in words)
        (name,) = _identifiers([camel], (*keyword.kwlist, *_IN_THE_FILE), "Machine")
        transitions = "\n".join(self._transitions())
        enum = "\n".join(self._enum())
        imported = ", ".join(sorted(self.imported))
        sections = [
            f"{self._docstring()}\n\n{_IMPORTS.format(names=imported)}",
            enum,
            "\n".join([*self._ports(), "", *self._protection()]),
            transitions,
            _COMPONENT.format(name=name, reset=self.states[0]),
        ]
        return AmaranthSource("\n\n\n".join(sections) + "\n", name, self._all_members())

    def _all_members(self) -> dict[str, str]:
        members = dict(self.members)
        copies = [bus for bus in self.netlist.extra_ports if not bus.alarm]
        outputs = list(self.outputs)
        for index, bus in enumerate(copies):
            copy, output = divmod(index, len(outputs))
            members[unescaped(self.verilog.outputs[bus.name])] = f"{outputs[output]}_copy{copy}"
        for bus in self.netlist.extra_ports:
            if bus.alarm:
                (alarm,) = _identifiers(["alarm"], members.values(), "")
                members[unescaped(self.verilog.outputs[bus.name])] = alarm
        return members

    def _docstring(self) -> str:
        paragraphs = [
            _printable(self.plan.title),
            "Build it with `platform.build()`, or export it with `lib.to_verilog()`. Amaranth's "
            "own `verilog.convert()` gives the same logic, but nothing to stop synthesis from "
            "merging its redundancy away. To prove this file, give it to `unflip prove` as "
            "`--netlist`, beside the table and its options.",
        ]
        folded = (textwrap.fill(text, _WIDTH - 3, break_on_hyphens=False) for text in paragraphs)
        return '"""' + "\n\n".join(folded) + '\n"""'

    def _enum(self) -> list[str]:
        lines = [
            f"class State(enum.Enum, shape={len(self.netlist.flops)}):",
            f'{_INDENT}"""What the flip-flops hold in each state."""',
            "",
        ]
        for member, (name, code) in zip(self.states, self.claim.state_codes().items(), strict=True):
            note = "" if member == name else f"  # {_printable(name)}"
            value = (
                f"0b{by_register(self.netlist, code)}" if self.netlist.registers else "Const(0, 0)"
            )
            lines.append(f"{_INDENT}{member} = {value}{note}")
        return lines

    def _ports(self) -> list[str]:
        members = [f'"{name}": In({len(bus.nets)}),' for name, bus in self.inputs.items()]
        members += [f'"{name}": Out({len(bus.nets)}),' for name, bus in self.outputs.items()]
        return ["PORTS = wiring.Signature(", *_indented(["{", *_indented(members), "}"]), ")"]

    def _protection(self) -> list[str]:
        arguments = dict(self.plan.protection)
        as_products = []
        for name, bus in self.outputs.items():
            bits = zip(bit_names(name, len(bus.nets)), bus.nets, strict=True)
            chosen = [bit for bit, net in bits if self._is_voted_as_product(net)]
            as_products += [name] if len(chosen) == len(bus.nets) else chosen
        if as_products:
            arguments["product_of_sums"] = as_products
        items = [f"{key}={_literal(value)}" for key, value in arguments.items()]
        return _listed("PROTECTION = lib.Protection(", items, ")", _WIDTH)

    def _is_voted_as_product(self, net: int) -> bool:
        gate = self.netlist.gate(net)
        return gate.role is Role.LAST_VOTER and gate.kind is Kind.AND and not gate.ideal

    def _transitions(self) -> list[str]:
        cases = []
        for number, name in enumerate(self.states):
            cases.append(f"with m.Case(State.{name}):")
            cases += _indented(self._state(self.table.transitions(number)))
        safe = self.plan.safe_state
        recovery = [move._replace(target=safe) for move in self.table.transitions(safe)]
        cases += [
            "with m.Default():  # A word that is no state's.",
            *_indented(self._state(recovery)),
        ]
        return [
            "def transitions(m, state, next_state, ports):",
            f'{_INDENT}"""The flow table. An output is 0 unless it is set here."""',
            f"{_INDENT}with m.Switch(state):",
            *_indented(cases, 2),
        ]

    def _state(self, moves: Sequence[Transition]) -> list[str]:
        """One branch for each thing that a state can do. Their conditions do not overlap."""
        cubes: dict[tuple[int, int], list[Cube]] = {}
        for inputs, target, outputs in moves:
            cubes.setdefault((target, outputs), []).append(inputs)
        room = _WIDTH - 3 * len(_INDENT)
        if len(cubes) == 1:
            return self._statements(*next(iter(cubes)), room)

        lines = []
        constant_outputs = len({outputs for _, outputs in cubes}) == 1
        if constant_outputs:
            lines += self._statements(None, moves[0].outputs, room)
        branches = [(self._merged(cover), *action) for action, cover in cubes.items()]
        chained = len(branches) <= _LONGEST_CHAIN
        if chained:
            # The longest condition is the best one to leave unsaid.
            branches.sort(key=lambda branch: len(branch[0]))
        for index, (cover, target, outputs) in enumerate(branches):
            if chained and index == len(branches) - 1:
                lines.append("with m.Else():")
            else:
                lines += self._test("Elif" if chained and index else "If", cover, room)
            own = 0 if constant_outputs else outputs
            lines += _indented(self._statements(target, own, room - len(_INDENT)))
        return lines

    def _merged(self, cubes: Sequence[Cube]) -> Sequence[Cube]:
        if 1 < len(cubes) <= _MOST_CUBES_TO_MERGE:
            return minimise(self.table.inputs.width, [cubes])[0]
        return cubes

    def _test(self, verb: str, cover: Sequence[Cube], room: int) -> list[str]:
        width = self.table.inputs.width
        if len(self.inputs) == 1 and width > 1:
            (name,) = self.inputs
            patterns = [f'"{cube.text(width)}"' for cube in cover]
            return _listed(f"with m.{verb}({_port(name)}.matches(", patterns, ")):", room)
        products = [self._product(cube) for cube in cover]
        bracketed = [f"({p})" if " " in p and len(cover) > 1 else p for p in products]
        line = f"with m.{verb}({' | '.join(bracketed)}):"
        if len(line) <= room or len(cover) == 1:
            return [line]
        self.imported.add("Cat")
        return _listed(f"with m.{verb}(Cat(", products, ").any()):", room)

    def _product(self, cube: Cube) -> str:
        factors = []
        for name, pattern in _by_port(self.inputs, cube.text(self.table.inputs.width)):
            if pattern in ("0", "1"):
                factors.append(_port(name) if pattern == "1" else f"~{_port(name)}")
            elif pattern.strip("-"):
                factors.append(f'{_port(name)}.matches("{pattern}")')
        return " & ".join(factors)

    def _statements(self, target: int | None, outputs: int, room: int) -> list[str]:
        statements = [] if target is None else [f"next_state.eq(State.{self.states[target]})"]
        for name, value in _by_port(self.outputs, spell(outputs, self.table.outputs.width)):
            if "1" in value:
                statements.append(f"{_port(name)}.eq({value if value == '1' else '0b' + value})")
        if len(statements) < 2:
            return [f"m.d.comb += {statement}" for statement in statements]
        return _listed("m.d.comb += [", statements, "]", room)


def _port(member: str) -> str:
    return f'getattr(ports, "{member}")' if keyword.iskeyword(member) else f"ports.{member}"


def _by_port(ports: Mapping[str, Bus], columns: str) -> list[tuple[str, str]]:
    """A row's text, cut into that of each port."""
    parts, start = [], 0
    for name, bus in ports.items():
        parts.append((name, columns[start : start + len(bus.nets)]))
        start += len(bus.nets)
    return parts
