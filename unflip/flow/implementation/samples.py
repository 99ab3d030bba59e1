"""Recording a module's outputs, and judging the source's against the hardened Verilog's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...cocotb_tests.source_check import playback
from ...cocotb_tests.source_check.box_pins import sampled_ports
from ...cocotb_tests.source_check.playback import Subject
from ...hdl.formats.verilog.mismatches import has_floating_gate, with_x_as_zero, with_z_as_x
from ...hdl.host.errors import ToolError
from ...hdl.netlist import Netlist
from ...hdl.passes import constants
from ...results.formatting import as_ranges, listing
from ...results.proof import Difference, SourceCheck

Samples = NDArray[np.bytes_]
"""A row of 0, 1, x and z for each moment."""

Mask = NDArray[np.bool_]

HARDENED = "the hardened Verilog"

# With a smaller share of the output bits known, a run shows too little to be called a match.
_LEAST_KNOWN = 0.02
# A full check goes on for longer if the outputs change fewer times than this.
_FEW_CHANGES = 8


class NotChecked(Exception):
    """The message says why."""


def as_rows(samples: Sequence[str]) -> Samples:
    return np.frombuffer("".join(samples).encode(), "S1").reshape(len(samples), -1)


def play(
    subject: Subject, words: Sequence[str], simulators: Sequence[str], title: str
) -> tuple[Samples, str]:
    """The samples from the first simulator that takes the subject, and its name."""
    reasons, per_word = [], 1 if subject.stepped else 2
    for simulator in simulators:
        try:
            samples = playback.play(subject, words, simulator)
        except ToolError as error:
            reasons.append(str(error))
        except TimeoutError:
            reasons.append(f"{simulator} took too long")
        else:
            if len(samples) == per_word * len(words):
                return as_rows(samples), simulator
            share = len(samples) / (per_word * len(words))
            reasons.append(f"it ended the run in {simulator}, {share:.0%} of the way through")
    raise NotChecked(f"{title} could not be simulated ({'; '.join(reasons)})")


def changes(samples: Samples, known: Mask) -> NDArray[np.int64]:
    """How often each column goes from one known value to another."""
    counts = []
    for column, own in zip(samples.view(np.uint8).T, known.T, strict=True):
        counts.append(np.count_nonzero(np.diff(column[own])))
    return np.array(counts, np.int64)


def is_quiet(samples: Samples) -> bool:
    return bool(changes(samples, samples != b"x").sum() < _FEW_CHANGES)


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """One run of both.

    Attributes:
        title: What gave the `wanted` samples.
        cycles: For each row, its cycle.
        excused: For the first rows, the bits that depend on how the design powers up.
        undriven: The bits that are z only because they show a net with no driver.
        toggled: How many of the source's `nets` were both 0 and 1.
        notes: What else a match should be read with.
    """

    source: Netlist
    title: str
    wanted: Samples
    got: Samples
    cycles: Sequence[int]
    excused: Sequence[Sequence[int]] = ()
    undriven: Mask | None = None
    toggled: int = 0
    nets: int = 0
    notes: str = ""

    @property
    def known(self) -> Mask:
        """The bits that are compared."""
        known: Mask = self.wanted != b"x"
        if self.undriven is not None:
            known &= ~self.undriven
        if self.excused:
            known[: len(self.excused)] &= np.array(self.excused) == 0
        return known

    @property
    def can_float(self) -> Mask:
        """For each column, whether our reading has a pad or a tri-state buffer there."""
        surroundings = self.source.surroundings
        buffered = {box.name for box in surroundings.boxes if box.kind == "tri-state buffer"}
        floats = [
            bus.name in surroundings.pads or name in buffered
            for bus in sampled_ports(self.source)
            for name in bus.bit_names()
        ]
        return np.array(floats)

    @property
    def drives_a_z(self) -> bool:
        """Whether the first difference is a level where the source has z."""
        if not len(wrong := self.wrong):
            return False
        first = tuple(wrong[0])
        return bool(self.wanted[first] == b"z" and self.got[first] != b"x")

    @property
    def wrong(self) -> NDArray[np.intp]:
        """The row and the column of each difference."""
        return np.argwhere(self.known & (self.wanted != self.got))

    def result(self) -> SourceCheck:
        known, wrong, cycles = self.known, self.wrong, self.cycles[-1]
        compared, unknown = int(known.sum()), int((~known).sum())
        counts = SourceCheck(
            matches=None,
            detail=f"not checked: every output bit of {self.title} is x, in all {cycles:,} cycles",
            cycles=cycles,
            compared_bits=compared,
            unknown_bits=unknown,
            coverage=self.toggled / max(self.nets, 1),
        )
        if not compared:
            return counts
        owners = np.array([bus.name for bus in sampled_ports(self.source) for _ in bus.nets])
        if len(wrong):
            return self._differs(counts, owners, *map(int, wrong[0]))
        if compared < _LEAST_KNOWN * known.size:
            detail = f"not checked: all but {compared:,} output bits of {self.title} are x"
            return replace(counts, detail=f"{detail}, in {cycles:,} cycles")
        moved = changes(self.wanted, known) > 0
        if not moved.any() and not self._is_constant():
            detail = f"not checked: no output of {self.title} changes in {cycles:,} cycles"
            return replace(counts, detail=f"{detail}, so that they agree shows little")

        detail = (
            f"matches {self.title} for {cycles:,} cycles, which toggle {self.toggled:,} of its "
            f"{self.nets:,} nets"
        )
        if idle := self._idle_bits(moved | ~known.any(axis=0)):
            detail += (
                f"; but {len(idle):,} of its {len(moved):,} output bits never changed, so this "
                f"shows little about {listing(as_ranges(idle))}"
            )
        if unknown:
            detail += f"; {unknown:,} of {known.size:,} samples were unknown, and not compared"
        if never := sorted(set(owners) - set(owners[known.any(axis=0)])):
            detail += f", among them all of {listing(never)}"
        return replace(counts, matches=True, detail=detail + self.notes)

    def _idle_bits(self, accounted: Mask) -> list[str]:
        """The other columns' names, without those that the source ties to a constant."""
        if accounted.all():
            return []
        tied = constants(self.source, {})
        bits = [
            pair
            for bus in sampled_ports(self.source)
            for pair in zip(bus.bit_names(), bus.nets, strict=True)
        ]
        return [
            name
            for (name, net), skipped in zip(bits, accounted, strict=True)
            if not skipped and net not in tied
        ]

    def _is_constant(self) -> bool:
        tied = constants(self.source, {})
        return all(net in tied for bus in sampled_ports(self.source) for net in bus.nets)

    def _differs(
        self, counts: SourceCheck, owners: NDArray[np.str_], row: int, column: int
    ) -> SourceCheck:
        own = owners == owners[column]
        first = Difference(
            cycle=self.cycles[row],
            port=str(owners[column]),
            source=self.wanted[row, own].tobytes().decode(),
            hardened=self.got[row, own].tobytes().decode(),
        )
        moment = ""
        if self.source.surroundings.plain:
            moment = f" {'after' if row % 2 else 'before'} the clock edge,"
        detail = (
            f"differs from {self.title}: in cycle {first.cycle},{moment} {first.port} is "
            f"{first.source} there and {first.hardened} in the hardened Verilog; do not use it, "
            "and see the warnings for what synthesis reads differently"
        )
        return replace(counts, matches=False, detail=detail, difference=first)


def without_undriven(
    comparison: Comparison, theirs: Subject, words: Sequence[str], simulator: str
) -> Comparison:
    """Without each z that the source does not ask for, since unflip reads an undriven net as 0.

    They are those that remain when the source is run with x for each z that it assigns.
    """
    doubtful = (comparison.wanted == b"z") & (comparison.got != b"z") & ~comparison.can_float
    if not doubtful.any() or any(map(has_floating_gate, theirs.files.values())):
        return comparison
    files = {name: with_z_as_x(text) for name, text in theirs.files.items()}
    if files != theirs.files:
        samples, _ = play(replace(theirs, files=files), words, [simulator], comparison.title)
        doubtful &= samples == b"z"
    return replace(comparison, undriven=doubtful)


def judge(
    comparison: Comparison, theirs: Subject, words: Sequence[str], simulator: str
) -> SourceCheck:
    """The result. If it is a difference, the source is tried again with each x taken as 0.

    An `if` that reads an x takes its `else` branch, which no hardware is bound to do.
    """
    result = comparison.result()
    defined = {name: with_x_as_zero(text) for name, text in theirs.files.items()}
    if result.difference and defined != theirs.files:
        theirs = replace(theirs, files=defined)
        wanted, _ = play(theirs, words, [simulator], comparison.title)
        second = replace(comparison, wanted=wanted, undriven=None)
        again = without_undriven(second, theirs, words, simulator).result()
        if again.matches:
            note = (
                "; that is with each x that it assigns taken as 0, for in cycle "
                f"{result.difference.cycle} its {result.difference.port} depends on one"
            )
            result = replace(again, detail=again.detail + note)
    return replace(result, simulator=simulator)
