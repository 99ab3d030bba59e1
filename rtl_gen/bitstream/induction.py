"""The proof that some changes are harmless, from what exactly they do.

This is for those that `Containment` cannot clear, such as a LUT entry that is never read. It looks
for a set of flip-flops and RAMs such that, whatever those hold, all others and the outputs get what
they should. Nothing is assumed of an undriven wire, or of who wins a fight.
"""

from collections.abc import Mapping, Sequence
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from .circuit import MAJORITY, UNDRIVEN, Kind, Pin
from .containment import Containment
from .flips import ITSELF, Change, Flips, How
from .golden import behaviour, demands

# A proof is given up after this much of the logic's work.
_MOST_WORK = 5000

_Sources = Mapping[Change, Sequence[int]]
"""The literals of each change's sources. The victims of one that has none may read anything."""


class Cleared(NamedTuple):
    """`lasting` is as for a `Footprint`."""

    lasting: bool


def prove_harmless(
    containment: Containment, flips: Flips, changes: Sequence[Change]
) -> Cleared | None:
    """None if it is not proved. The changes must be independent, or else `UNMODELLED`."""
    if any(change.how == How.UNBOUNDED for change in changes):
        return None
    cycle = _Cycle(containment, flips, changes)
    while (spoilt := cycle.spoilt()) is not None:
        if not spoilt:
            return Cleared(not cycle.wrong.isdisjoint(containment.storing))
        cycle.wrong |= spoilt
    return None


class _Cycle:
    """A cycle of the changed circuit. The flip-flops and RAMs that are `wrong` hold anything."""

    def __init__(self, containment: Containment, flips: Flips, changes: Sequence[Change]) -> None:
        self._containment, self._changes = containment, changes
        self._circuit, self._logic = containment.circuit, containment.logic
        self._limit = self._logic.work + _MOST_WORK
        self._victims: dict[Pin, Change] = {}
        self._flipped: dict[int, int] = {}
        for change in changes:
            for node, slot in flips.victims[change.victims]:
                if change.how == How.SETTING:
                    self._flipped[node] = self._flipped.get(node, 0) ^ change.setting
                else:
                    self._victims[node, slot] = change
        self.wrong: set[int] = set()

    def spoilt(self) -> set[int] | None:
        """The others that may then go wrong. None if an output may, or the proof is given up."""
        nodes, golden, logic = self._circuit.nodes, self._containment.golden, self._logic
        exact = [
            change
            for change in self._changes
            if change.how in (How.FOLLOW, How.FIGHT)
            and change.steady
            and UNDRIVEN not in change.sources
        ]
        # A source may be downstream of the victims, so it is found with those reading anything.
        luts = [n for change in exact for n in change.sources if nodes[n].kind == Kind.LUT]
        values = self._evaluate({}, max(luts, default=0))[0] if exact else {}
        sources = {own: [values.get(n, golden[n]) for n in own.sources] for own in exact}
        values, sinks = self._evaluate(sources, len(nodes))

        spoilt = set()
        for sink in sorted(sinks - self.wrong, reverse=True):
            if logic.work > self._limit:
                return None
            found = self._pins(sink, values, sources)
            if nodes[sink].kind == Kind.FLOP:
                found = list(behaviour(logic, golden[sink], found, self._setting(sink)))
            right = demands(self._circuit, logic, golden, sink)
            if (sink, ITSELF) in self._victims or not all(map(logic.same, found, right)):
                if sink in self._containment.exposed:
                    return None
                spoilt.add(sink)
        if logic.work > self._limit:
            return None
        if any(len(spoilt.intersection(own)) > len(own) // 2 for own in self._containment.votes):
            return None
        return {sink for sink in spoilt if nodes[sink].kind != Kind.OUTPUT}

    def _evaluate(self, sources: _Sources, last: int) -> tuple[dict[int, int], set[int]]:
        """The nodes, up to the `last` LUT, that may not be right, and the sinks that read any."""
        circuit, logic, golden = self._circuit, self._logic, self._containment.golden
        values = {}
        for holder in self.wrong:
            is_ram = circuit.nodes[holder].kind == Kind.RAM
            for node in [node for node, _ in circuit.readers[holder]] if is_ram else [holder]:
                values[node] = logic.free(("dirty", node))
        seen = {node for node, _ in self._victims} | self._flipped.keys()
        seen.update(reader for node in values for reader, _ in circuit.readers[node])
        queue = list(seen)
        heapify(queue)
        while queue and queue[0] <= last and circuit.nodes[queue[0]].kind <= Kind.LUT:
            if logic.work > self._limit:
                break
            number = heappop(queue)
            if (number, ITSELF) in self._victims:
                literal = logic.free(("dirty", number))
            else:
                literal = logic.lut(self._setting(number), self._pins(number, values, sources))
            if not logic.same(literal, golden[number]):
                values[number] = literal
                for reader, _ in circuit.readers[number]:
                    if reader not in seen:
                        seen.add(reader)
                        heappush(queue, reader)
        return values, set(queue)

    def _setting(self, number: int) -> int:
        return self._circuit.nodes[number].setting ^ self._flipped.get(number, 0)

    def _pins(self, number: int, values: Mapping[int, int], sources: _Sources) -> list[int]:
        logic, golden, pins = self._logic, self._containment.golden, []
        for slot, read in enumerate(self._circuit.nodes[number].reads):
            change = self._victims.get((number, slot))
            if change is None and read != UNDRIVEN:
                pins.append(values.get(read, golden[read]))
            elif change is None or change not in sources or read == UNDRIVEN:
                pins.append(logic.free(("pin", number, slot)))
            elif change.how == How.FOLLOW:
                pins.append(sources[change][0])
            else:
                winner = logic.free(("winner", number, slot))
                pins.append(logic.lut(MAJORITY, [*sources[change], winner]))
        return pins
