"""From a failed induction step to a run, from reset if one can be found, that shows the failure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...hdl.formats.vcd import write_vcd
from ...hdl.netlist import Netlist
from ...hdl.table import FlowTable
from ...hdl.words import bits, pack
from ..claim import ClaimedNetlist
from ..emit.identifiers import plain
from .cnf import Cnf
from .logic import FALSE, first_state
from .miter import Frame, Grain, Miter

# The proof has already failed, and a run from reset only shows that more plainly. So the search
# for one is bounded: in cycles, in the gates of all those cycles, and in conflicts for each.
_DEPTH = 16
_MAX_UNROLLED = 400_000
_CONFLICTS = 50_000


class Cycle(NamedTuple):
    """A cycle's inputs, the nets that faults strike, and the outputs that the source gives.

    A struck gate drives the wrong value, and a struck flip-flop loads it. `expected` is None in
    a cycle that only sets the registers up.
    """

    inputs: int
    strikes: tuple[int, ...] = ()
    expected: int | None = None


@dataclass(frozen=True)
class Counterexample:
    """A run that ends as `shows` says.

    Unless it is `from_reset`, its first cycle upsets as many flip-flops as it takes to reach the
    state in which the proof fails, which the design may never be in.
    """

    cycles: tuple[Cycle, ...]
    shows: str
    from_reset: bool

    def unjudged(self) -> "Counterexample":
        """The run with no outputs expected, as when the registers stand for no state."""
        return replace(self, cycles=tuple(c._replace(expected=None) for c in self.cycles))

    def vcd(self, netlist: Netlist) -> str:
        """Signals `inputs`, `registers`, `outputs`, `expected`, `checked` and `strike_NET_NAME`."""
        struck = {
            n: f"strike_{n}_{plain(netlist.names[n])}" for c in self.cycles for n in c.strikes
        }
        counts = (netlist.inputs, netlist.flops, netlist.outputs, netlist.outputs)
        names = ("inputs", "registers", "outputs", "expected")
        widths = {name: max(len(count), 1) for name, count in zip(names, counts, strict=True)}
        rows, word = [], netlist.reset_word
        for inputs, strikes, expected in self.cycles:
            loaded, outputs = _step(netlist, word, inputs, strikes)
            row = {
                "inputs": inputs,
                "registers": word,
                "outputs": outputs,
                "expected": expected or 0,
                "checked": int(expected is not None),
            }
            rows.append(row | {struck[net]: 1 for net in strikes})
            word = loaded
        return write_vcd(
            plain(netlist.name), widths | dict.fromkeys(["checked", *struck.values()], 1), rows
        )


def _step(netlist: Netlist, word: int, inputs: int, strikes: Sequence[int]) -> tuple[int, int]:
    values = netlist.evaluate(
        bits(inputs, len(netlist.inputs)) + bits(word, len(netlist.flops)),
        1,
        lambda net, value: value ^ (net in strikes and net in netlist.gate_nets),
    )
    loaded = (
        values[d] ^ (q in strikes)
        for q, d in zip(netlist.flop_nets, netlist.next_nets, strict=True)
    )
    return pack(loaded), pack(values[net] for net in netlist.outputs)


def read_cycle(miter: Miter, frame: Frame) -> Cycle:
    """A frame in the solver's last solution. Outputs that the source lacks are not judged."""
    value, netlist = miter.cnf.value, miter.built.netlist
    strikes = tuple(net for net, literal in frame.strikes.items() if value(literal))
    inputs = pack(map(value, frame.inputs))
    _, output_word = _step(netlist, pack(map(value, frame.word)), inputs, strikes)
    outputs = bits(output_word, len(netlist.outputs))
    right = dict(zip(miter.source.output_names, map(value, frame.expected), strict=True))
    named = zip(netlist.output_names, outputs, strict=True)
    return Cycle(inputs, strikes, pack(right.get(name, bit) for name, bit in named))


def staged(miter: Miter, frames: Sequence[Frame], shows: str) -> Counterexample:
    """The solver's last solution, after a cycle that forces the registers to its start."""
    netlist = miter.built.netlist
    wrong = netlist.step(netlist.reset_word, 0)[0] ^ pack(map(miter.cnf.value, frames[0].word))
    flips = tuple(
        q for q, bit in zip(netlist.flop_nets, bits(wrong, len(netlist.flops)), strict=True) if bit
    )
    return Counterexample(
        (Cycle(0, flips), *(read_cycle(miter, f) for f in frames), Cycle(0)), shows, False
    )


def search(built: ClaimedNetlist, state: int | None, grain: Grain) -> Counterexample | None:
    """A run from reset to a wrong output. For a table, it goes by way of the given state."""
    miter = Miter(built, cnf := Cnf())
    netlist, claim = built
    source_state, word = first_state(miter.source), first_state(netlist)
    approach = []
    if isinstance(claim.source, FlowTable) and state:
        approach = _path(claim.source, state)[:-1]
    depth = min(_DEPTH, _MAX_UNROLLED // (1 + len(netlist.gates) + len(miter.source.gates)))
    frames, flagged = [], FALSE
    for index in range(len(approach) + depth):
        fixed = approach[index] if index < len(approach) else None
        frame = miter.frame(source_state, word, grain if fixed is None else "none", fixed)
        frames.append(frame)
        flagged = cnf.any([flagged, frame.alarm])
        if cnf.solve(goal := [cnf.any(miter.wrong_outputs(frame)), -flagged], _CONFLICTS):
            fewest(cnf, goal, [literal for f in frames for literal in f.strikes.values()])
            return Counterexample(
                tuple(read_cycle(miter, f) for f in frames), "a wrong output", True
            )
        source_state, word = frame.next_state, frame.next_word
    return None


def fewest(cnf: Cnf, goal: Sequence[int], faults: Sequence[int]) -> None:
    """Move from the last solution to one in which no fault can be left out."""
    for fault in [literal for literal in faults if cnf.value(literal)]:
        if cnf.value(fault):
            spared = [-literal for literal in faults if literal == fault or not cnf.value(literal)]
            cnf.solve([*goal, *spared], _CONFLICTS)


def _path(table: FlowTable, goal: int) -> list[int]:
    """The inputs of a shortest way from reset to a state; none if there is no way."""
    ways: dict[int, list[int]] = {0: []}
    queue = [0]
    for state in queue:
        for inputs, target, _ in table.transitions(state):
            if target not in ways:
                ways[target] = [*ways[state], inputs.value]
                queue.append(target)
    return ways.get(goal, [])
