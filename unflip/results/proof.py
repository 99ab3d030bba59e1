"""The results of `prove`, and of simulating the source."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from .base import DesignResult, Row, Table, optional
from .checks import Check
from .formatting import listing

_MEMORY_SCHEMES = {
    "none": "has no protection",
    "tmr": "is copied, and its reads are voted",
    "secded": "holds code words, and its reads are corrected",
}


class Scrubber(TypedDict):
    """Both times are in cycles of its own clock."""

    period: int
    """That of a sweep over all words, if it never waits for a port."""
    guaranteed_period: int | None
    """The longest time between two visits to a word. None if the design may starve it."""


def _repairs(scheme: str, scrubber: Scrubber | None) -> str:
    if scrubber is None:
        return "" if scheme == "none" else "; only a write repairs a word"
    if scrubber["guaranteed_period"] is None:
        return f"; a sweep takes {scrubber['period']:,} cycles, but the design may starve it"
    return f"; each word is scrubbed within {scrubber['guaranteed_period']:,} cycles"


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

    cycle: int
    """Counted from 1."""
    port: str
    """The output."""
    source: str
    """The source's value, in binary."""
    hardened: str
    """The hardened Verilog's value, in binary."""


@dataclass(frozen=True, kw_only=True)
class SourceCheck:
    """What came of simulating the user's own files beside the hardened Verilog."""

    matches: bool | None
    """None if it was not checked."""
    detail: str
    """The outcome in a sentence, or why it was not checked."""
    cycles: int = 0
    """The length of the run."""
    simulator: str | None = None
    """The one that ran the source."""
    compared_bits: int = 0
    """Output bits that were compared, before and after each clock edge."""
    unknown_bits: int = 0
    """Those that were not, being x in the source or set by its power-up state."""
    coverage: float | None = None
    """The share of the source's nets that were both 0 and 1."""
    difference: Difference | None = None
    """The first one, if they do not match."""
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
    """A proof for all inputs and unbounded time.

    A property is None where it is not claimed, or was not reached.
    """

    proved: bool
    """Whether every claimed property holds."""
    equivalent: bool
    """With no fault, the design equals its source."""
    tolerant: bool | None
    """With `budget` faults in every cycle, the outputs stay right or are flagged."""
    recovers: bool | None
    """From any register contents, a table's machine reaches a legal state."""
    alarm_works: bool | None
    """The alarm is silent with no wrong bit, and reports those that there are."""
    detects: bool
    """Whether faults are only flagged by the alarm, and not masked."""
    budget: int
    """The faults in each cycle that were allowed for."""
    unprotected: list[str]
    """The sites at which one fault is not covered."""
    culprits: list[str]
    """If it is not tolerant, sites whose faults get through."""
    counterexample: Path | None
    """A waveform that shows the failure."""
    replayed: bool | None
    """Whether simulation confirms that waveform; None if it was not run."""
    detail: str
    """The outcome in a sentence."""
    memories: dict[str, str] | None = optional()
    """The scheme of each memory that stays a memory."""
    copies: dict[str, str] | None = optional()
    """Under `copy_pins`, the design's own port bit for each pin of a copy."""
    scrubbers: dict[str, Scrubber] | None = optional()
    """The `period` and the `guaranteed_period` of each memory's scrubber, in cycles."""
    exposed: dict[str, str] | None = optional()
    """What there is only one of, by name: pads, black boxes, bare memories, derived clocks."""
    crossings: list[str] | None = optional()
    """Each place where something asynchronous is sampled, and what the proof assumes there."""
    source_check: SourceCheck | None = optional()
    """The source, simulated beside the Verilog."""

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
        return [*self.property_rows(), ("Still exposed", listing(self.unprotected, 12))]

    def tables(self) -> list[Table]:
        return [Table(self.title, (), self.rows())]
