"""What a scheme promises about the netlist that it builds. The proof checks exactly this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..hdl.netlist import Netlist
from ..hdl.table import FlowTable
from ..hdl.words import bits, pack, spell


class Holds(NamedTuple):
    """What a flip-flop holds when nothing is wrong: the parity of some of the source's state bits.

    A netlist's state bits are its flip-flops; a table has one for each state, 1 in that state.
    If `when` is given, the flip-flop is free unless one of those bits is 1.
    """

    sources: tuple[int, ...]
    when: tuple[int, ...] | None = None
    inverted: bool = False


class LegalWords(NamedTuple):
    """The words that some flip-flops, given by index, may hold: these, or if the code is `linear`
    all their sums. The alarm reports any word that is over `radius` bits from all of them."""

    flops: tuple[int, ...]
    words: tuple[int, ...]
    radius: int
    linear: bool = False

    def within(self, number: Mapping[int, int]) -> "LegalWords":
        """The words of only those flip-flops that have a new number."""
        places = [place for place, index in enumerate(self.flops) if index in number]
        spelt = (bits(word, len(self.flops)) for word in self.words)
        return self._replace(
            flops=tuple(number[self.flops[place]] for place in places),
            words=tuple(pack(word[place] for place in places) for word in spelt),
        )


@dataclass(frozen=True)
class Claim:
    """A netlist acts like `source`, even with `budget` faults in every cycle.

    Attributes:
        holds: One entry for each flip-flop of the netlist.
        covers_gates: Faults may strike gates, the last voters aside, as well as flip-flops.
        detects: Faults are not masked, but raise the alarm before any wrong output.
        excluded: The flip-flops, by index, that faults must spare.
        unvoted: The flip-flops, by index, that are a synchroniser's stages before its last. For
            these and the last, the budget is for as many cycles as there are stages.
        settles: The cycles in which a table's registers get from any contents to a legal state,
            or 0 for no such claim.
        maybe_fixed: Sets of the source's state bits whose parity may never change. The proof
            finds out which those are, and leaves out the states in which they have changed.
        legal: For the alarm, each register that can hold a word beyond correction. One of 2t+1
            plain copies cannot.
    """

    source: FlowTable | Netlist
    holds: tuple[Holds, ...]
    budget: int = 0
    covers_gates: bool = False
    detects: bool = False
    excluded: frozenset[int] = field(default_factory=frozenset)
    unvoted: frozenset[int] = field(default_factory=frozenset)
    settles: int = 1
    maybe_fixed: tuple[tuple[int, ...], ...] = ()
    legal: tuple[LegalWords, ...] = ()

    @classmethod
    def of_netlist(cls, netlist: Netlist) -> "Claim":
        """The claim that a netlist is itself."""
        return cls(netlist, tuple(Holds((index,)) for index in range(len(netlist.flops))))

    def state_codes(self) -> dict[str, str]:
        """Each state's register contents, if the source is a table."""
        if isinstance(self.source, Netlist):
            return {}
        words = [0] * len(self.source.states)
        for shift, holds in enumerate(reversed(self.holds)):
            ones = set(holds.sources)
            if holds.inverted:
                ones = set(range(len(words))) - ones
            for state in ones:
                words[state] |= 1 << shift
        return {
            n: spell(w, len(self.holds)) for n, w in zip(self.source.states, words, strict=True)
        }


def word_holds(words: Sequence[int], length: int) -> tuple[Holds, ...]:
    """What each bit of a register holds, given its word in each state of a table."""
    columns = zip(*(bits(word, length) for word in words), strict=True)
    return tuple(Holds(tuple(s for s, bit in enumerate(column) if bit)) for column in columns)


def parity_holds(parts: Sequence[Holds]) -> Holds:
    """What the XOR of some flip-flops holds."""
    sources: set[int] = set()
    for part in parts:
        sources ^= set(part.sources)
    return Holds(tuple(sorted(sources)))


class ClaimedNetlist(NamedTuple):
    """A netlist, and the claim about it."""

    netlist: Netlist
    claim: Claim
