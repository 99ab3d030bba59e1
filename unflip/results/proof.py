"""The results of `prove`, and of simulating the source."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from .base import DesignResult, Row, Table, optional
from .checks import Check
from .formatting import listing
from .quantities import Count, CycleNumber, Cycles, Fraction

_MEMORY_SCHEMES = {
    "none": "has no protection",
    "tmr": "is copied, and its reads are voted",
    "secded": "holds code words, and its reads are corrected",
}


class Scrubber(TypedDict):
    """The timing of a memory's scrubber, in cycles of its own clock."""

    period: Cycles
    """The time of one sweep over all words, if it never waits for a port."""
    guaranteed_period: Cycles | None
    """The longest possible time between two visits to a word. None if the design can keep the ports
    busy for ever, so that there is no guarantee."""


def _repairs(scheme: str, scrubber: Scrubber | None) -> str:
    if scrubber is None:
        return "" if scheme == "none" else "; only a write repairs a word"
    if scrubber["guaranteed_period"] is None:
        return f"; a sweep takes {scrubber['period']:,} cycles, but the design may starve it"
    return f"; each word is scrubbed within {scrubber['guaranteed_period']:,} cycles"


def kinds_text(counts: Mapping[str, int]) -> str:
    """Such as `2 flip-flops, 1 gate and 3 inputs`."""
    *first, last = (f"{n:,} {kind}{'' if n == 1 else 's'}" for kind, n in counts.items())
    return f"{', '.join(first)} and {last}" if first else last


def surroundings_rows(
    memories: dict[str, str] | None,
    scrubbers: dict[str, Scrubber] | None,
    exposed: dict[str, str] | None,
    crossings: list[str] | None,
) -> list[Row]:
    rows = [
        ("Memory", f"{name} {_MEMORY_SCHEMES[how]}{_repairs(how, (scrubbers or {}).get(name))}")
        for name, how in (memories or {}).items()
    ]
    if exposed:
        rows.append(("Not copied", listing([f"{name} ({kind})" for name, kind in exposed.items()])))
    return rows + [("Crossing", text) for text in crossings or ()]


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Where the source and the hardened Verilog first differ."""

    cycle: CycleNumber
    """The cycle of the simulation."""
    port: str
    """The output port."""
    source: str
    """The source's value, in binary."""
    hardened: str
    """The hardened Verilog's value, in binary."""


@dataclass(frozen=True, kw_only=True)
class SourceCheck:
    """A simulation of your own files beside the hardened Verilog.

    It checks that unflip read them rightly, which the proof cannot. It is a test, not a proof.
    """

    matches: bool | None
    """Whether every compared output bit was the same; None if it was not checked."""
    detail: str
    """The outcome in a sentence, or why it was not checked."""
    cycles: Cycles = 0
    """The length of the simulation; 0 if there was none."""
    simulator: str | None = None
    """The simulator that ran the source; None if it was not checked."""
    compared_bits: Count = 0
    """The samples of output bits that were compared. Outputs are sampled before and after each
    clock edge."""
    unknown_bits: Count = 0
    """The samples that were skipped, because they are x in the source or depend on its power-up
    state."""
    coverage: Fraction | None = None
    """Toggle coverage: the fraction of the source's nets that were seen at both 0 and 1. None if it
    was not measured."""
    difference: Difference | None = None
    """The first mismatch; None if there was none."""
    _applies: bool = field(default=True, repr=False)

    @property
    def applies(self) -> bool:
        """False for a flow table, which has no source to simulate."""
        return self._applies

    def checks(self) -> list[Check]:
        """What was not checked has neither passed nor failed."""
        if self.matches is None:
            return []
        return [Check("matches its source in simulation", self.matches, self.detail)]


@dataclass(frozen=True, kw_only=True)
class Proved(DesignResult):
    """A formal proof, for all inputs and unbounded time.

    A property is None if the scheme does not claim it, or if an earlier property failed.
    """

    proved: bool
    """Whether every claimed property holds. Under `none` and `element`, no fault tolerance is
    claimed."""
    equivalent: bool
    """Whether the design, with no faults, behaves as its source."""
    tolerant: bool | None
    """Whether the outputs stay right with up to `budget` faults in every cycle, anywhere but in
    `unprotected`. If `detects` is True: whether no wrong output goes unflagged."""
    recovers: bool | None
    """Whether a flow table's machine reaches a legal state from any register contents."""
    alarm_works: bool | None
    """Whether the alarm is silent while no register bit is wrong, and reports the errors that it
    should."""
    detects: bool
    """Whether the scheme only flags faults with its alarm, and does not mask them."""
    budget: Count
    """The number of faults per cycle that the proof allows; 0 if no tolerance is claimed."""
    unprotected: list[str]
    """The sites at which the proof does not cover even one fault, such as the output voters, the
    clock, the reset and the inputs."""
    unprotected_kinds: dict[str, Count]
    """How many of those sites are of each kind: `flip-flop`, `gate` (or LUT), `input` (with the
    clock and the reset), and `other part`, which is anything else in `exposed`. A kind with no site
    is left out."""
    culprits: list[str]
    """If `tolerant` is False: sites whose faults break it. There may be more."""
    counterexample: Path | None
    """A VCD file that shows a property failing; None if there is none."""
    replayed: bool | None
    """Whether simulation confirms that counter-example; None if it was not simulated."""
    detail: str
    """The outcome in a sentence."""
    memories: dict[str, str] | None = optional()
    """The scheme of each memory that is kept as RAM, by its name."""
    copies: dict[str, str] | None = optional()
    """With `--copy-pins`: the design's own port bit, by the name of each copy's pin."""
    scrubbers: dict[str, Scrubber] | None = optional()
    """The timing of each scrubber, by its memory's name."""
    exposed: dict[str, str] | None = optional()
    """What each part is that has no redundant copy, by its name. All of them are in `unprotected`
    too."""
    crossings: list[str] | None = optional()
    """Each clock domain crossing or other asynchronous sampling, and what the proof assumes
    there."""
    source_check: SourceCheck | None = optional()
    """For RTL or a netlist: the outcome of simulating your source beside the hardened Verilog."""

    def checks(self) -> list[Check]:
        return [Check("proof", self.proved, self.detail)]

    def property_rows(self) -> list[Row]:
        faults = "1 fault" if self.budget == 1 else f"{self.budget} faults"
        promise = "the alarm comes first" if self.detects else "its outputs stay right"
        alarm = "The alarm is silent with no wrong bit, and reports those that there are"
        properties = {
            "With no fault, it equals its source": self.equivalent,
            f"With {faults} in every cycle, {promise}": self.tolerant,
            alarm: self.alarm_works,
            "From any register contents, it reaches a legal state": self.recovers,
        }
        rows = [
            ("Proved" if held else "Fails", text)
            for text, held in properties.items()
            if held is not None
        ]
        rows += surroundings_rows(self.memories, self.scrubbers, self.exposed, self.crossings)
        if self.source_check:
            rows.append(("Source check", self.source_check.detail))
        if self.culprits:
            rows.append(("To blame", listing(self.culprits)))
        if not self.proved:
            rows.append(("Counter-example", self.detail))
        return rows

    def rows(self) -> list[Row]:
        return [*self.property_rows(), self.exposed_row(12)]

    def exposed_row(self, most: int) -> Row:
        """A name does not tell its kind: a voter's output is often named after its register."""
        names = listing(self.unprotected, most)
        if self.unprotected:
            names = f"{kinds_text(self.unprotected_kinds)}: {names}"
        return "Still exposed", names

    def tables(self) -> list[Table]:
        return [Table(self.title, (), self.rows())]
