"""Proving an alarm one register at a time, where it only gathers what each register reports.

That is so if its top bit is an OR of nets that each depend on one register. The other bit, if
there is one, must be another such OR, ANDed with any more such nets.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..claim import ClaimedNetlist, Holds, LegalWords
from .alarm import near_legal
from .cnf import Cnf
from .graph import Graph, Window
from .logic import TRUE
from .miter import Register
from .restoring import local_holds


class AlarmPart(NamedTuple):
    """One register's share of the alarm, numbered afresh so that alike ones are equal.

    The window's leaves are the flip-flops, and its roots are `lost`, `wrong` and `allowed`. The top
    bit is 1 if any register is `lost`. The other is 1 if any is `wrong` and all are `allowed`.
    """

    window: Window
    two_bits: bool
    holds: tuple[Holds, ...]
    slack: int
    radius: int
    legal: tuple[LegalWords, ...]

    def detects(self) -> bool:
        """Whether the one bit is 1 for just the words with an error, within the slack."""
        cnf = Cnf()
        has_error, (lost, _, _) = self._with_errors(cnf, self.slack)
        return not self.two_bits and not cnf.solve([cnf.parity([lost, has_error])])

    def reports_rightly(self) -> bool:
        """This register's share of all that `alarm_failure` checks."""
        cnf = Cnf()
        has_error, (lost, wrong, allowed) = self._with_errors(cnf, self.radius)
        if self.two_bits:
            failures = [lost, -allowed, cnf.parity([wrong, has_error])]
        else:
            failures = [cnf.all([lost, -has_error])]

        word = [cnf.fresh() for _ in self.holds]
        lost, _, allowed = self.window.build(cnf, word)
        reported = cnf.all([lost, -allowed]) if self.two_bits else lost
        for legal in self.legal:
            near = near_legal(cnf, legal, [word[place] for place in legal.flops])
            failures.append(cnf.all([-near, -reported]))
        return not any(cnf.solve([failure]) for failure in failures)

    def _with_errors(self, cnf: Cnf, most: int) -> tuple[int, list[int]]:
        """For a word with up to so many wrong bits: whether it has any, and the roots."""
        state = {source: cnf.fresh() for held in self.holds for source in held.sources}
        word, errors = _upset_word(cnf, self.holds, state, most)
        return cnf.any(errors), self.window.build(cnf, word)


def _upset_word(
    cnf: Cnf, holds: Sequence[Holds], state: Mapping[int, int], most: int
) -> tuple[list[int], list[int]]:
    """A register's contents with up to so many wrong bits, and which those are."""
    errors = [cnf.fresh() for _ in holds]
    cnf.require(-cnf.more_than(most, errors))
    word = []
    for held, error in zip(holds, errors, strict=True):
        bit = cnf.parity([error, *(state[source] for source in held.sources)])
        word.append(-bit if held.inverted else bit)
    return word, errors


class _AlarmLogic:
    """The alarm's gates over free flip-flops, and the one register that each may depend on."""

    def __init__(self, built: ClaimedNetlist, registers: Sequence[Register]) -> None:
        netlist = built.netlist
        graph = self.graph = Graph()
        literals = {net: graph.fresh() for net in range(netlist.gate_nets.start)}
        graph.evaluate_cones(netlist, literals, netlist.alarm_nets)
        self.bits = [literals[net] for net in netlist.alarm_nets]
        self.words = [[literals[netlist.flop_nets[i]] for i in flops] for flops, _ in registers]

        self._owners = {bit: number for number, word in enumerate(self.words) for bit in word}
        for variable, (_, operands) in graph.nodes.items():
            owner, *others = {self._owners.get(abs(operand)) for operand in operands}
            if owner is not None and not others:
                self._owners[variable] = owner

    def factors(self, literal: int) -> tuple[list[int], list[int]]:
        """Literals whose AND is this one: one for each register, and any that span several."""
        local: list[list[int]] = [[] for _ in self.words]
        spanning = []
        seen, stack = {TRUE}, [literal]
        while stack:
            factor = stack.pop()
            if factor in seen:
                continue
            seen.add(factor)
            # A negative literal is no key of `nodes`, so only a true AND is taken apart.
            node = self.graph.nodes.get(factor)
            if abs(factor) in self._owners:
                local[self._owners[abs(factor)]].append(factor)
            elif node is not None and node[0] == "&":
                stack += node[1]
            else:
                spanning.append(factor)
        return [self.graph.all(factors) for factors in local], spanning


def detects_as_a_whole(built: ClaimedNetlist, registers: Sequence[Register]) -> bool:
    """`AlarmPart.detects` for all registers at once, for an alarm whose LUTs mix them."""
    holds = built.claim.holds
    logic, cnf = _AlarmLogic(built, registers), Cnf()
    state = {source: cnf.fresh() for held in holds for source in held.sources}
    leaves, errors = [], []
    for flops, slack in registers:
        word, wrong = _upset_word(cnf, [holds[index] for index in flops], state, slack)
        leaves += word
        errors += wrong
    window = logic.graph.window(logic.bits, first_leaves=[q for word in logic.words for q in word])
    # Any further leaves are inputs.
    leaves += [cnf.fresh() for _ in range(window.leaves - len(leaves))]
    alarm = cnf.any(window.build(cnf, leaves))
    return not cnf.solve([cnf.parity([alarm, cnf.any(errors)])])


def alarm_parts(built: ClaimedNetlist, registers: Sequence[Register]) -> set[AlarmPart] | None:
    """The distinct parts of an alarm, or None if it does not fall into parts."""
    netlist, claim = built
    if len(netlist.alarm_nets) not in (1, 2):
        return None
    two_bits = len(netlist.alarm_nets) == 2
    logic = _AlarmLogic(built, registers)
    not_lost, spanning = logic.factors(-logic.bits[0])
    if spanning:
        return None
    not_wrong = allowed = [TRUE] * len(registers)
    if two_bits:
        allowed, spanning = logic.factors(logic.bits[1])
        if len(spanning) != 1:
            return None
        not_wrong, spanning = logic.factors(-spanning[0])
        if spanning:
            return None

    register_of = {index: number for number, (flops, _) in enumerate(registers) for index in flops}
    legal: list[list[LegalWords]] = [[] for _ in registers]
    for words in claim.legal:
        numbers = {register_of[index] for index in words.flops}
        if len(numbers) != 1:
            return None
        number = numbers.pop()
        places = tuple(registers[number].flops.index(index) for index in words.flops)
        legal[number].append(words._replace(flops=places))

    parts = set()
    for number, (flops, slack) in enumerate(registers):
        roots = [-not_lost[number], -not_wrong[number], allowed[number]]
        window = logic.graph.window(roots, first_leaves=logic.words[number])
        _, holds = local_holds([claim.holds[index] for index in flops])
        radius = netlist.registers[number].radius
        parts.add(AlarmPart(window, two_bits, holds, slack, radius, tuple(legal[number])))
    return parts
