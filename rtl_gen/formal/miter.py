"""One clock cycle of a netlist beside its source, with faults, as clauses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from ...hdl.builder import Builder
from ...hdl.host.errors import BadInput
from ...hdl.netlist import Kind, Netlist, Role
from ...hdl.table import FlowTable
from ...hdl.words import bits
from ..claim import ClaimedNetlist
from ..logic.gates import fold, sum_of_products
from .cnf import Cnf
from .logic import FALSE, TRUE

Grain = Literal["none", "cones", "gates"]
"""Where faults may strike: nowhere, anywhere in a cone at once, or in single gates."""


def one_hot(table: FlowTable) -> Netlist:
    """A table's rows as gates, with a flip-flop for each state, and no code or minimiser."""
    builder, inputs = Builder.like(table)
    states = builder.register("in_state", [1] + [0] * (len(table.states) - 1), resets=table.resets)
    sums: list[list[int]] = [[] for _ in range(len(states) + table.outputs.width)]
    for state, flop in enumerate(states):
        moves = table.transitions(state)
        guards = sum_of_products(builder, inputs, [(move.inputs,) for move in moves])
        for move, guard in zip(moves, guards, strict=True):
            term = builder.gate(Kind.AND, [flop, guard])
            sums[move.target].append(term)
            for column, bit in enumerate(bits(move.outputs, table.outputs.width), len(states)):
                if bit:
                    sums[column].append(term)
    nets = [fold(builder, Kind.OR, terms) for terms in sums]
    builder.load(states, nets[: len(states)])
    builder.outputs_like(table, nets[len(states) :])
    return builder.finish()


class Register(NamedTuple):
    """Some flip-flops, by index, of which `slack` may be wrong."""

    flops: list[int]
    slack: int


class Frame(NamedTuple):
    """The literals of one cycle. `strikes` has the fault on each gate's or flip-flop's net.

    `alarm` excuses a wrong output, so it is false unless the claim is only to detect.
    """

    inputs: list[int]
    state: list[int]
    word: list[int]
    strikes: dict[int, int]
    expected: list[int]
    outputs: list[int]
    alarm: int
    next_state: list[int]
    next_word: list[int]
    alarm_bits: list[int]


@dataclass
class Miter:
    """Adds cycles of a claim's two sides to one set of clauses."""

    built: ClaimedNetlist
    cnf: Cnf

    @cached_property
    def source(self) -> Netlist:
        source = self.built.claim.source
        return one_hot(source) if isinstance(source, FlowTable) else source

    @cached_property
    def sites(self) -> list[int]:
        """The gates that the claim lets faults strike."""
        netlist, claim = self.built
        return [
            net
            for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True)
            if claim.covers_gates and gate.is_site and gate.role is Role.LOGIC
        ]

    @cached_property
    def registers(self) -> list[Register]:
        """Each register's flip-flops, by index, and how many of them may be wrong."""
        netlist, claim = self.built
        registers = []
        for bus in netlist.registers:
            flops = [net - netlist.flop_nets.start for net in bus.nets]
            slack = claim.budget if claim.excluded.isdisjoint(flops) else 0
            registers.append(Register(flops, slack))
        return registers

    @cached_property
    def starting_registers(self) -> list[Register]:
        """The same at the start of a cycle, where an unvoted stage's errors count as the next's."""
        unvoted = self.built.claim.unvoted
        return [
            Register(flops, slack if unvoted.isdisjoint(flops) else 0)
            for flops, slack in self.registers
        ]

    @cached_property
    def _outputs(self) -> dict[str, int]:
        return dict(zip(self.built.netlist.output_names, self.built.netlist.outputs, strict=True))

    def any_state(self) -> list[int]:
        """The source in any of its states, but for some that it is shown never to reach."""
        state = [self.cnf.fresh() for _ in self.source.flops]
        if isinstance(self.built.claim.source, FlowTable):
            self.cnf.require(*state)
            self.cnf.require(-self.cnf.more_than(1, state))
        for parity in self._unchanged(state):
            self.cnf.require(self._as_at_reset(state, parity))
        return state

    def fixed_parities(self) -> list[tuple[int, ...]]:
        """Those of the claim's `maybe_fixed` that are shown never to change, in a netlist."""
        return self._unchanged([self.cnf.fresh() for _ in self.source.flops])

    def _as_at_reset(self, state: Sequence[int], parity: Sequence[int]) -> int:
        flops = self.source.flops
        return -self.cnf.parity(-state[i] if flops[i].init else state[i] for i in parity)

    def _unchanged(self, state: list[int]) -> list[tuple[int, ...]]:
        """The most of the claim's parities that, if all are as at reset, stay so for a cycle.

        That may be a cycle of reset, which can load some flip-flops and leave others alone.
        """
        cnf, source = self.cnf, self.source
        parities = list(self.built.claim.maybe_fixed)
        if not parities:
            return []
        resetting = cnf.fresh()
        _, after = cnf.cycle(source, dict(zip(source.flop_nets, state, strict=True)), resetting)
        # An asynchronous reset makes a state of its own, before the clock's edge.
        between = cnf.reset(source, state, resetting) if source.interface.reset_async else state

        holds = {parity: self._as_at_reset(state, parity) for parity in parities}
        stays = {
            parity: cnf.all([self._as_at_reset(between, parity), self._as_at_reset(after, parity)])
            for parity in parities
        }
        while cnf.solve([*(holds[p] for p in parities), cnf.any(-stays[p] for p in parities)]):
            parities = [parity for parity in parities if cnf.value(stays[parity])]
        return parities

    def word_of(self, state: Sequence[int]) -> list[int]:
        """What the flip-flops hold in a state of the source.

        Those that are free may be anything.
        """
        cnf = self.cnf
        return [
            right if cared == TRUE else cnf.parity([right, cnf.all([-cared, cnf.fresh()])])
            for right, cared in self._meant(state)
        ]

    def errors(self, state: Sequence[int], word: Sequence[int]) -> list[int]:
        """For each flip-flop, whether it is wrong for the source's state."""
        pairs = zip(self._meant(state), word, strict=True)
        return [
            self.cnf.all([cared, self.cnf.parity([right, bit])]) for (right, cared), bit in pairs
        ]

    def beyond(self, errors: Sequence[int], faulty: bool) -> list[int]:
        """For each register, whether it has more wrong bits than the claim allows."""
        return [
            self.cnf.more_than(slack if faulty else 0, [errors[index] for index in flops])
            for flops, slack in self.registers
        ]

    def wrong_outputs(self, frame: Frame) -> list[int]:
        return [self.cnf.parity(pair) for pair in zip(frame.expected, frame.outputs, strict=True)]

    def frame(
        self, state: list[int], word: list[int], grain: Grain, fixed: int | None = None
    ) -> Frame:
        """One cycle, on any inputs, or on the source's input word `fixed`.

        If the netlist has its reset as an input, that is as free as the rest.
        """
        cnf, (netlist, claim), source = self.cnf, self.built, self.source
        inputs = [cnf.fresh() for _ in netlist.inputs]
        driven = [self.port_net(source.names[net], "input") for net in source.inputs]
        if fixed is not None:
            for net, bit in zip(driven, bits(fixed, len(driven)), strict=True):
                inputs[net] = TRUE if bit else FALSE
        resetting = FALSE
        if netlist.reset_port:
            (reset,) = netlist.reset_port.nets
            idle = TRUE if netlist.interface.reset_low else FALSE
            if fixed is not None and reset not in driven:
                inputs[reset] = idle
            resetting = cnf.parity([inputs[reset], idle])
        known = dict(enumerate([inputs[net] for net in driven] + state))
        golden, next_state = cnf.cycle(source, known, resetting)
        strikes, spent = self._strikes(grain)
        cnf.require(-cnf.more_than(claim.budget, spent))
        values = cnf.evaluate(netlist, dict(enumerate(inputs + word)), strikes)
        loaded = [
            cnf.parity([values[d], strikes.get(q, FALSE)])
            for q, d in zip(netlist.flop_nets, netlist.next_nets, strict=True)
        ]
        return Frame(
            inputs,
            state,
            word,
            strikes,
            [golden[net] for net in source.outputs],
            [values[self.port_net(name, "output")] for name in source.output_names],
            cnf.any(values[net] for net in netlist.alarm_nets if claim.detects),
            next_state,
            loaded,
            [values[net] for net in netlist.alarm_nets],
        )

    def _meant(self, state: Sequence[int]) -> list[tuple[int, int]]:
        """For each flip-flop, its right value in this state, and whether it must hold that."""
        cnf = self.cnf
        # Just one of a table's state bits is 1, so their parity is their sum.
        combine = cnf.any if isinstance(self.built.claim.source, FlowTable) else cnf.parity
        meant = []
        for sources, when, inverted in self.built.claim.holds:
            right = combine(state[index] for index in sources)
            cared = TRUE if when is None else cnf.any(state[index] for index in when)
            meant.append((-right if inverted else right, cared))
        return meant

    def port_net(self, name: str, noun: Literal["input", "output"]) -> int:
        """The netlist's net for a bit of one of the source's ports."""
        netlist = self.built.netlist
        if noun == "output" and name in self._outputs:
            return self._outputs[name]
        if noun == "input" and netlist.has_net(name) and netlist.find(name) in netlist.inputs:
            return netlist.find(name)
        raise BadInput(f"the netlist has no {noun} {name}; give the netlist of this design")

    def _strikes(self, grain: Grain) -> tuple[dict[int, int], list[int]]:
        """A flip for each net that may be struck, and a literal for each fault that is spent."""
        cnf, (netlist, claim) = self.cnf, self.built
        if grain == "none":
            return {}, []
        first = netlist.flop_nets.start
        strikes = {
            net: cnf.fresh() for net in netlist.flop_nets if net - first not in claim.excluded
        }
        spent = list(strikes.values())
        # Whatever happens inside a cone, the rest sees only the nets that leave it.
        part: dict[int, str | int] = {}
        for net in self.sites:
            cone = netlist.gate(net).cone
            part[net] = cone if cone and grain == "cones" else net
        leaving = {*netlist.next_nets, *(n for bus in netlist.all_output_ports for n in bus.nets)}
        for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
            leaving.update(read for read in gate.fanin if part.get(read) != part.get(net))
        flips: dict[str | int, list[int]] = {}
        for net in self.sites:
            if net in leaving:
                strikes[net] = cnf.fresh()
                flips.setdefault(part[net], []).append(strikes[net])
        return strikes, spent + [cnf.any(group) for group in flips.values()]
