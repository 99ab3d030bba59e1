"""The result of `bits`, and the budget of failures that follows from it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, TypedDict

from .base import DesignResult, Row, Table, filled, labelled, optional
from .checks import Check
from .formatting import duration, number
from .quantities import (
    BitCount,
    Count,
    CycleNumber,
    Cycles,
    Fit,
    Fraction,
    Keys,
    Label,
    Megahertz,
    PerCycle,
    Time,
)

# The command line shows only the first rows of long tables. JSON has more.
_MOST_ROWS = 8

CAUSES = {
    "flip_flops": "Flip-flops",
    "memories": "Memories",
    "lut_bits": "LUT bits",
    "cell_settings": "Other settings of cells",
    "routing": "Routing",
    "unknown": "Unknown bits",
    "pile_up": "Accumulated upsets",
    "neighbours": "Adjacent upsets",
}
_CAUSE_MEANINGS = {
    "flip_flops": "Upsets in flip-flops, with any gate errors. If that prediction was sampled, the "
    "bound is the end of its confidence interval.",
    "memories": "Upsets in stored bits, at their worst case. Absent if there is no memory.",
    "lut_bits": "Harmful bits of LUTs, each of which counts as a failure when it flips.",
    "cell_settings": "The same for the other settings of cells.",
    "routing": "The same for routing bits.",
    "unknown": "The same for unknown bits, including `extra_bits`.",
    "pile_up": "A configuration bit that is harmless alone, and meets a second fault before it is "
    "scrubbed.",
    "neighbours": "Adjacent bits or flip-flops that one particle flips together.",
}


class Counts(TypedDict):
    """Numbers of configuration bits, or of pairs of them."""

    harmful: Count
    """Those for which a simulated run has a wrong output."""
    unknown: Count
    """Those with neither such a run nor a proof that they are harmless."""


class EffectCounts(Counts):
    """The configuration bits whose flip has one kind of effect."""

    harmless: Count
    """Those that are proved to be masked. For an ECP5, those that stay within one copy."""


class Die(TypedDict):
    """What the picture of the die shows.

    It is the key `die` of a report's JSON file, and `--json` leaves it out.
    """

    tiles: list[list[tuple[str, Count]]]
    """Each tile's kind and its number of columns of bits, indexed by x and then y."""
    cells: list[tuple[Label, Label, Label, Label]]
    """The x, y, slot and copy of each logic cell in use. The copy is -1 if the cell is unprotected,
    and -2 if its faults are masked but it belongs to no one copy."""
    harmful: list[tuple[Label, Label, Label, Label]]
    """The x, y, row and column of each harmful bit."""
    unknown: list[tuple[Label, Label, Count]]
    """The x and y of each tile that has unknown bits, and their number."""


@dataclass(frozen=True, kw_only=True)
class Verdicts:
    """The verdicts on the configuration bits of one bitstream."""

    device: str
    """The FPGA."""
    harmful: BitCount
    """The bits for which a simulated run with that bit flipped has a wrong output. Always 0 for an
    ECP5, whose bits are not simulated."""
    unknown: BitCount
    """The bits with neither such a run nor a proof that they are harmless. Failure rates count them
    as harmful."""
    harmless: BitCount
    """All other bits of the device's tiles. Each changes nothing in use, or its change is proved to
    be masked. For an ECP5, each touches no shared net and joins no two copies."""
    touching: BitCount
    """The bits, of any verdict, that change a cell or a pin in use, or may do so."""
    extra_bits: BitCount
    """Bits outside the tiles that select a global net's source, and are not proved harmless. They
    are in none of the counts above, but failure rates count them as unknown bits."""
    effects: dict[str, EffectCounts]
    """The `touching` bits, by the kind of change that a flip makes, such as `open`, `bridge` or
    `LUT`."""
    nets: dict[str, Counts]
    """The harmful and unknown bits of each net or cell, by its name, the worst first. At most 100
    are listed."""
    neighbour_pairs: Counts
    """Pairs of adjacent bits that are harmless alone, but are not proved harmless when both
    flip."""
    neighbour_flip_flops: list[tuple[str, str]]
    """The pairs of adjacent flip-flops whose joint upset is not proved to be masked."""
    upper_bound: bool | None = optional()
    """Present, and True, for an ECP5, whose bits are counted from the wiring and not judged one by
    one. `unknown` then counts the bits that touch a shared net or join two copies, and
    `neighbour_pairs` all other pairs in the same tiles. Bits that act on the whole chip from unused
    tiles are left out of that bound."""
    _die: Die | None = field(default=None, repr=False)

    @property
    def picture(self) -> dict[str, Die]:
        """What a report has beside the JSON, since it is too long to print."""
        return {"die": self._die} if self._die else {}

    @property
    def _read_back(self) -> str:
        """What the proofs were made on."""
        return "netlist" if self.upper_bound else "bitstream"

    def verdict_rows(self) -> list[Row]:
        pairs, flops = self.neighbour_pairs, len(self.neighbour_flip_flops)
        if self.upper_bound:
            return [
                ("Harmful bits", "none are identified, since this family's bits are not simulated"),
                ("Unknown bits", f"{self.unknown:,} touch a shared net or join two copies"),
                ("Other bits", f"{self.harmless:,} of the {self.device}'s"),
            ]
        outside = f", and {self.extra_bits} outside the tiles" if self.extra_bits else ""
        return [
            ("Harmful bits", f"{self.harmful:,}, each with a simulated run that fails"),
            ("Unknown bits", f"{self.unknown:,}{outside}; these count as harmful"),
            ("Harmless bits", f"{self.harmless:,} of the {self.device}'s"),
            (
                "Neighbours",
                f"of the adjacent bits that are harmless alone, {pairs['harmful']:,} pairs are "
                f"harmful together and {pairs['unknown']:,} are unknown; unmasked pairs of "
                f"adjacent flip-flops: {flops:,}",
            ),
        ]

    def blame_table(self) -> Table:
        worst = list(self.nets.items())[:_MOST_ROWS]
        rows = [(name, f"{own['harmful']:,}", f"{own['unknown']:,}") for name, own in worst]
        return Table("The most sensitive nets", ("Net", "Harmful", "Unknown"), rows)


class Replay(TypedDict):
    """What one flipped configuration bit does, or a pair of them."""

    bits: list[str]
    """Each flipped bit, as X,Y,ROW,COLUMN."""
    verdict: str
    """`harmful`, `harmless` or `unknown`."""
    evidence: str
    """Why. If harmful: `witness`. If harmless: `unused`, `contained` or `induction`. If unknown:
    `not modelled`, or `no proof and no witness`."""
    bitstream: Path
    """The bitstream with those bits flipped."""
    text: Path
    """The same in IceStorm's text form."""
    waveform: Path | None
    """A CSV file of the run that fails; None unless the verdict is harmful."""
    cycle: CycleNumber | None
    """The cycle in which that run has a wrong output; None unless the verdict is harmful."""
    model: str | None
    """What that run assumes an undriven or doubly driven wire to read: `low`, `high` or `noise`. It
    is `any` if no such wire takes part, and `loop` if the flip closes a combinational loop. None
    unless the verdict is harmful."""


@dataclass(frozen=True, kw_only=True)
class Bits(Verdicts, DesignResult):
    """The verdicts on every configuration bit of a design's bitstream."""

    # The build
    board: str
    """The board."""
    proved: bool
    """Whether the scheme's protection is proved to have survived the build. Equivalence to the
    source is always proved, or the command stops."""
    not_read_back: list[str] | None = optional()
    """Each part of the hardware that those proofs did not cover."""
    luts: Count
    """The LUTs after synthesis."""
    fmax_mhz: Megahertz | None
    """The highest clock frequency after routing; None if no path is timed."""
    bitstream: Path
    """The bitstream that was analysed."""
    pins: Path
    """Its pin constraints."""
    copies: dict[str, str] | None = optional()
    """With `--copy-pins`: the design's own port bit, by the name of each copy's pin."""
    table: Path
    """A CSV file with the position and the verdict of each `touching` bit."""
    pairs: Path | None
    """A CSV file of the `neighbour_pairs`; None for an ECP5."""
    report: Path
    """An HTML report, which for an iCE40 has a picture of the die."""
    replay: Replay | None = optional()
    """With `--replay`: what those bits do."""

    def checks(self) -> list[Check]:
        state = "has" if self.proved else "has lost some of"
        return [
            Check("proof", self.proved, f"the {self._read_back} {state} the scheme's protection")
        ]

    def tables(self) -> list[Table]:
        effects = [
            (effect, f"{own['harmful']:,}", f"{own['unknown']:,}", f"{own['harmless']:,}")
            for effect, own in self.effects.items()
        ]
        proof = f"the {self._read_back} is equivalent to the design"
        proof += "" if self.proved else ", but it has LOST some of the protection"
        rows = [("Proved", proof), *self.verdict_rows()]
        files = labelled(
            ("Bitstream", self.bitstream),
            ("Pins", self.pins),
            ("Bits", self.table),
            ("Pairs", self.pairs),
            ("Report", self.report),
        )
        replayed = []
        if replay := self.replay:
            replayed = labelled(
                ("Flipped", " and ".join(replay["bits"])),
                ("Verdict", f"{replay['verdict']}: {replay['evidence']}"),
                ("Bitstream", f"{replay['bitstream']}, and as text {replay['text']}"),
                ("Waveform", replay["waveform"]),
            )
        return filled(
            [
                Table(f"{self.title}, on {self.board}", (), rows),
                Table("", ("Effect of a flip", "Harmful", "Unknown", "Harmless"), effects),
                self.blame_table(),
                Table("", (), files),
                Table("Replay", (), replayed),
            ]
        )


class Cause(TypedDict):
    """One cause's part in the failure rate of a device."""

    count: Count
    """The flip-flops, bits or pairs that this cause covers."""
    rate: PerCycle | None
    """An upper bound on the failures that it causes. A rate that grows with time is averaged over
    the MTTF. None if the fault rate that it needs was not given, so that the prediction leaves it
    out."""
    fit: Fit | None
    """The same bound in FIT; None if there is no `rate` or no clock frequency."""
    share: Fraction | None
    """`rate` divided by the sum of all causes' rates; None if there is no `rate`."""


@dataclass(frozen=True, kw_only=True)
class DeviceBudget:
    """The failure rate of a design on an FPGA, by cause."""

    config_rate: PerCycle
    """Each configuration bit's probability of an upset."""
    scrub: Cycles
    """The time that scrubbing takes to repair a flipped configuration bit."""
    scrub_mode: str
    """`random` if `scrub` is a mean wait, or `periodic` if it is a fixed period."""
    causes: Annotated[dict[str, Cause], Keys(_CAUSE_MEANINGS)]
    """The failure rate by cause."""
    mttf_if_unknown_harmless: Time
    """A lower bound on the MTTF if no unknown bit does any harm, which has not been shown. `inf` if
    nothing else can fail."""
    bits: Verdicts
    """The verdicts on the configuration bits, from which these rates follow."""

    def rows(self, clock: float | None) -> list[Row]:
        hopeful = duration(self.mttf_if_unknown_harmless, clock)
        return [
            *self.bits.verdict_rows()[:2],
            ("If no unknown bit fails", f"the MTTF is at least {hopeful}"),
        ]

    def tables(self) -> list[Table]:
        in_fit = any(cause["fit"] is not None for cause in self.causes.values())
        rows = []
        for key, cause in self.causes.items():
            count = f"{cause['count']:,}"
            if cause["rate"] is None:
                rows.append((CAUSES[key], count, "no rate given", ""))
            else:
                rate = number(cause["fit"] if in_fit else cause["rate"], 3)
                rows.append((CAUSES[key], count, rate, f"{cause['share']:.1%}"))
        header = ("Cause", "Count", "FIT, at most" if in_fit else "Per cycle, at most", "Share")
        return [Table("The device's failures", header, rows), self.bits.blame_table()]
