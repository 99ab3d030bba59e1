"""How a memory that stays one is protected, as data: what is stored, and how it is scrubbed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from .memory import Memory, MemoryPin, ReadPort, WritePort

MemoryScheme = Literal["none", "tmr", "secded"]

DEEPEST_RAM = 2048
"""The words of the deepest block RAM on an iCE40. Other FPGAs' are deeper."""

# Any block RAM has this many words.
_SHALLOWEST_RAM = 256
# No iCE40 has the RAMs for more banks of even 8 stored bits.
_MOST_BANKS = 8


def padded_depth(depth: int) -> int:
    """The words of an array of code words that has a clocked read. Short of a power of two,
    synthesis would stack smaller RAMs, and pick among them with a flip-flop that no code covers."""
    return depth if depth <= _SHALLOWEST_RAM else 1 << (depth - 1).bit_length()


def banks_for(depth: int) -> int:
    """The neighbouring words of such an array that a clocked port reads at once, so that its RAMs
    stand side by side and not one above another. A voted register picks among those words."""
    banks = padded_depth(depth) // DEEPEST_RAM
    return banks if 1 < banks <= _MOST_BANKS else 1


class Edge(NamedTuple):
    """A clock pin of a memory, and the edge at which it acts."""

    pin: MemoryPin
    falling: bool


def edge_of(port: ReadPort | WritePort) -> Edge | None:
    return port.clock and Edge(port.clock, port.falling)


class Lane(NamedTuple):
    """Data bits that are always written together, and so are repaired together.

    Attributes:
        bits: Their places in the source's word.
        stored: The lane's places in the word of each array. Under `secded` that is one word of
            `hsiao_code(len(bits))`, with the data in its top bits and the check bits below them.
    """

    bits: range
    stored: range

    @property
    def checks(self) -> int:
        return len(self.stored) - len(self.bits)


@dataclass(frozen=True, kw_only=True)
class Scrub:
    """A scrubber reads each word in turn from the lowest address, and in the next cycle writes
    back the lanes that it corrected. Times are in cycles of its own clock.

    Attributes:
        edge: The one that it runs on, which is that of every write port.
        clock: That clock's input in the source's netlist. None if logic makes it.
        interval: From one word to the next, if it never waits. Word n is then read in cycle
            `n * interval + 1` of each sweep.
        period: Of a sweep, if it never waits.
        read_port, write_port: The port whose idle cycles it takes. None for one of its own.
        guaranteed_period: The longest time between two visits to a word that is proved, whatever
            the inputs. None if there is no such proof: the design may starve it.
    """

    edge: Edge
    clock: str | None
    interval: int
    period: int
    read_port: int | None
    write_port: int | None
    guaranteed_period: int | None = None


@dataclass(frozen=True, kw_only=True)
class MemoryProtection:
    """`name` and `memory` are the source's.

    Attributes:
        t: The wrong bits that are corrected: under `tmr` among the copies of each bit, and under
            `secded` in each lane, where one more is flagged.
        arrays: How many hold the words.
        alarm: The errors that it finds reach the design's alarm.
    """

    name: str
    memory: Memory
    scheme: MemoryScheme
    t: int
    arrays: int
    lanes: tuple[Lane, ...]
    scrub: Scrub | None = None
    alarm: bool = False

    @property
    def stored_width(self) -> int:
        """The bits in a word of each array."""
        return self.lanes[-1].stored.stop

    @property
    def stored_bits(self) -> int:
        return self.arrays * self.stored_width * self.memory.depth

    @property
    def has_controller(self) -> bool:
        """Whether there is more round the arrays than a vote on their reads."""
        return self.scheme == "secded" or self.scrub is not None or self.alarm

    @cached_property
    def write_edges(self) -> set[Edge | None]:
        """With the scrubber's, which writes even to a ROM."""
        edges = {edge_of(port) for port in self.memory.writes}
        return edges | {self.scrub.edge} if self.scrub else edges

    @cached_property
    def _reads_old_data(self) -> bool:
        """Whether a read can meet a write on its own clock, and must give what was there before."""
        return any(
            edge_of(write) == edge_of(read) and number not in read.transparent
            for read in self.memory.reads
            for number, write in enumerate(self.memory.writes)
        )

    @cached_property
    def bypassed(self) -> bool:
        """Whether the array is never relied on to read a word that its own clock is writing.

        Where a RAM cannot do that, synthesis makes up for it with flip-flops that nothing
        protects. Copies outvote those, but one array needs a protected bypass. Old data take a
        delayed write, which a port on another clock could not be told of.
        """
        has_one_edge = len({edge_of(port) for port in self.memory.ports} - {None}) == 1
        return self.scheme == "secded" and (has_one_edge or not self._reads_old_data)

    @property
    def delays_writes(self) -> bool:
        """Whether a write waits in a register for a cycle, as a code word, on its way in."""
        return self.bypassed and self._reads_old_data

    @property
    def has_coded_register(self) -> bool:
        """Whether a port or the scrubber reads code words on a clock."""
        is_clocked = self.scrub is not None or any(port.clock for port in self.memory.reads)
        return self.scheme == "secded" and is_clocked

    @property
    def banks(self) -> int:
        """As in `banks_for`."""
        can_bank = self.has_coded_register and self.memory.first == 0
        return banks_for(self.memory.depth) if can_bank else 1

    @property
    def may_be_stacked(self) -> bool:
        """Whether one array may be built of several RAMs, one above another. Synthesis then picks
        among them with a flip-flop that no code covers."""
        return self.has_coded_register and self.memory.depth > self.banks * DEEPEST_RAM

    def holds_word(self, number: int) -> bool:
        """Whether a read port has a register for a stored word beside the array's own, to show
        in its place: one that was being written, or the last one while the scrubber reads."""
        if self.scrub and self.scrub.read_port == number:
            return True
        return self.bypassed and edge_of(self.memory.reads[number]) in self.write_edges
