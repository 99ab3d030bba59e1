"""The result of `bits`, and the budget of failures that follows from it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from .base import DesignResult, Row, Table, filled, labelled, optional
from .checks import Check
from .formatting import duration, number

# The command line shows only the first rows of long tables. JSON has more.
_MOST_ROWS = 8

CAUSES = {
    "flip_flops": "Flip-flops",
    "memories": "Memories",
    "lut_bits": "LUT bits",
    "cell_settings": "Other settings of cells",
    "routing": "Routing",
    "unknown": "Unknown bits",
    "pile_up": "Pairs that pile up",
    "neighbours": "Neighbours hit together",
}


class Counts(TypedDict):
    """Numbers of bits, or of pairs of them."""

    harmful: int
    unknown: int


class EffectCounts(Counts):
    """The bits that have one effect."""

    harmless: int


class Die(TypedDict):
    """What a picture of the die shows.

    `tiles` has each one's kind and its number of columns of bits, by x and y. `cells` has the x, y
    and slot of each one in use, and its copy: -1 if it is exposed, and -2 if it is masked but in no
    copy. `harmful` has each bit's x, y, row and column, and `unknown` each tile's x, y and count.
    """

    tiles: list[list[tuple[str, int]]]
    cells: list[tuple[int, int, int, int]]
    harmful: list[tuple[int, int, int, int]]
    unknown: list[tuple[int, int, int]]


@dataclass(frozen=True, kw_only=True)
class Verdicts:
    """The verdicts on the configuration bits of one bitstream."""

    device: str
    """The FPGA."""
    harmful: int
    """The bits for which a run with a wrong output was found."""
    unknown: int
    """The bits with neither such a run nor a proof. Every figure counts them as harmful."""
    harmless: int
    """The bits that change nothing in use, or whose change is proved to be masked."""
    touching: int
    """The bits, of any verdict, that change a cell or a pin in use, or may."""
    extra_bits: int
    """Unknown bits outside the tiles, which are in no other count."""
    effects: dict[str, EffectCounts]
    """The bits that touch the design, by what a flip does."""
    nets: dict[str, Counts]
    """The nets and cells to blame, the worst first."""
    neighbour_pairs: Counts
    """Pairs of neighbouring bits that are harmless alone, and not proved so together."""
    neighbour_flip_flops: list[tuple[str, str]]
    """The same for neighbouring flip-flops."""
    upper_bound: bool | None = optional()
    """For an ECP5, whose bits are not judged: `unknown` counts those that touch a shared net or
    join two copies, and `neighbour_pairs` all other pairs in the same tiles."""
    _die: Die | None = field(default=None, repr=False)

    @property
    def picture(self) -> dict[str, Die]:
        """What a report has beside the JSON, since it is too long to print."""
        return {"die": self._die} if self._die else {}

    def verdict_rows(self) -> list[Row]:
        pairs, flops = self.neighbour_pairs, len(self.neighbour_flip_flops)
        if self.upper_bound:
            return [
                ("Harmful bits", "none is shown to be, since this family is not simulated"),
                ("Unknown bits", f"{self.unknown:,} touch a shared net or join two copies"),
                ("Other bits", f"{self.harmless:,} of the {self.device}'s"),
            ]
        outside = f", and {self.extra_bits} outside the tiles" if self.extra_bits else ""
        return [
            ("Harmful bits", f"{self.harmful:,}, each with a run that fails"),
            ("Unknown bits", f"{self.unknown:,}{outside}; these count as harmful"),
            ("Harmless bits", f"{self.harmless:,} of the {self.device}'s"),
            (
                "Neighbours",
                f"{pairs['harmful']:,} harmful and {pairs['unknown']:,} unknown pairs of harmless "
                f"bits; {flops:,} {'pair' if flops == 1 else 'pairs'} of flip-flops",
            ),
        ]

    def blame_table(self) -> Table:
        worst = list(self.nets.items())[:_MOST_ROWS]
        rows = [(name, f"{own['harmful']:,}", f"{own['unknown']:,}") for name, own in worst]
        return Table("The nets to blame", ("Net", "Harmful", "Unknown"), rows)


class Replay(TypedDict):
    """What some flipped bits do. `bitstream` and `text` are the configuration with those flips.

    For harmful ones, `waveform` has the run, which fails in its last `cycle` under `model`.
    """

    bits: list[str]
    verdict: str
    evidence: str
    bitstream: Path
    text: Path
    waveform: Path | None
    cycle: int | None
    model: str | None


@dataclass(frozen=True, kw_only=True)
class Bits(Verdicts, DesignResult):
    """Every configuration bit of a design's bitstream, judged."""

    board: str
    """The board."""
    proved: bool
    """Whether the bitstream has the scheme's protection. It is always proved to be the design."""
    not_read_back: list[str] | None = optional()
    """What that proof did not see."""
    luts: int
    """The number of LUTs after synthesis."""
    fmax_mhz: float | None
    """The highest clock after routing; None if there is no figure."""
    bitstream: Path
    """The bitstream that was judged."""
    pins: Path
    """Its pin file."""
    copies: dict[str, str] | None = optional()
    """Under `--copy-pins`, the design's own port bit for each pin of a copy."""
    table: Path
    """A CSV file of the bits that touch the design."""
    pairs: Path | None
    """A CSV file of the `neighbour_pairs`; None for an ECP5."""
    report: Path
    """A page with a picture of the die."""
    replay: Replay | None = optional()
    """What `--replay` found."""

    def checks(self) -> list[Check]:
        state = "has" if self.proved else "has lost some of"
        return [Check("proof", self.proved, f"the bitstream {state} the scheme's protection")]

    def tables(self) -> list[Table]:
        effects = [
            (effect, f"{own['harmful']:,}", f"{own['unknown']:,}", f"{own['harmless']:,}")
            for effect, own in self.effects.items()
        ]
        proof = f"the {'netlist' if self.upper_bound else 'bitstream'} is the design"
        proof += "" if self.proved else ", but NOT as protected"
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
                Table("", ("A flip is", "Harmful", "Unknown", "Harmless"), effects),
                self.blame_table(),
                Table("", (), files),
                Table("Replay", (), replayed),
            ]
        )


class Cause(TypedDict):
    """`rate` is the most failures in a cycle, or None if the rate that it needs was not given.

    `count` is the number of bits, or of pairs.
    """

    count: int
    rate: float | None
    fit: float | None
    share: float | None


@dataclass(frozen=True, kw_only=True)
class DeviceBudget:
    """The failures of a design on an FPGA, by cause."""

    config_rate: float
    """A configuration bit's probability of an upset in a cycle."""
    scrub: int
    """The scrubber's time, in cycles."""
    scrub_mode: str
    """`random` or `periodic`."""
    causes: dict[str, Cause]
    """Each of `CAUSES` that the design has."""
    mttf_if_unknown_harmless: float
    """The least mean if no unknown bit does any harm."""
    bits: Verdicts
    """The verdicts that it rests on."""

    def rows(self, clock: float | None) -> list[Row]:
        hopeful = duration(self.mttf_if_unknown_harmless, clock)
        return [*self.bits.verdict_rows()[:2], ("If none of those fails", f"at least {hopeful}")]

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
