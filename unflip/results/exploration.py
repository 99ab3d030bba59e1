"""The result of `explore`, and the words of its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from .base import Result, Table, optional
from .bits import CAUSES
from .checks import Check, Requirement
from .formatting import listing, mean_text, number
from .quantities import Count, Megahertz, Time, Unit
from .run import Run, Variant

# A candidate is called worse than the plain design only if it is clearly so.
_CLEARLY_WORSE = 0.9


@dataclass(frozen=True, kw_only=True)
class Candidate(Variant):
    """One way to harden the design, as built for the board's FPGA."""

    options: dict[str, Any]
    """The options that give this candidate, by their names in a project file."""
    luts: Count
    """The LUTs after synthesis."""
    block_rams: Count
    """The block RAMs."""
    size: Annotated[int, Unit("LUTs")]
    """The size by which candidates are compared: the LUTs, plus for each block RAM the LUTs that
    the FPGA has per block RAM."""
    logic_cells: Count | None
    """The logic cells after packing; None if it does not fit."""
    fits: bool
    """Whether it could be placed and routed on the FPGA."""
    fmax_mhz: Megahertz | None
    """The highest clock frequency after routing; None if it does not fit, or no path is timed."""
    proved: bool
    """Whether the proof holds for the emitted design. `build` proves the hardware."""
    meets: bool | None
    """True only if `requirement` is `met`; None if nothing was required."""
    requirement: Requirement | None
    """The verdict on all requirements together. A candidate that misses the clock does not meet
    them. None if nothing was required."""
    pareto: bool = False
    """Whether it is on the Pareto front: it is proved, and no proved candidate beats it in `size`
    or `least_mttf` without being worse in the other."""
    least_mttf: Time
    """The MTTF by which candidates are ranked: the lower of `mttf_bounds`, or `mttf` if that is
    exact. If only some runs ever fail, it is the mean time to failure of those runs, divided by the
    probability of such a run. `inf` if it cannot fail."""
    meets_clock: bool
    """Whether it fits and reaches the clock frequency; True if none was given."""
    _most_mttf: float = field(repr=False)
    _logic_mttf: float = field(repr=False)
    _logic_meets: bool = field(repr=False)
    _only_flags: bool = field(repr=False)
    _has_last_voters: bool = field(repr=False)

    def without_memories(self) -> "Candidate":
        """As it would be judged if its memories had no faults and took no room."""
        return replace(
            self,
            size=self.luts,
            least_mttf=self._logic_mttf,
            meets=self._logic_meets,
            meets_clock=self.meets_clock or not self.fits,
        )

    def is_worse_than(self, plain: "Candidate") -> bool:
        """A scheme that only flags errors is not meant to last longer."""
        return not self._only_flags and self._most_mttf < _CLEARLY_WORSE * plain.least_mttf

    def limit(self, run: Run) -> str:
        """What keeps this candidate from the requirement, given the whole flow on it."""
        if not run.proved:
            return "its proof, which fails"
        if run.prediction.meets is not False and not self.fits:
            return "its size: it does not fit the device, so it is not shown to reach the clock"
        if run.prediction.meets is not False:
            return "its speed: it does not reach the clock"
        if device := run.prediction.device:
            worst = max(device.causes, key=lambda cause: device.causes[cause]["share"] or 0)
            if worst not in ("flip_flops", "memories"):
                share = device.causes[worst]["share"]
                return f"its configuration ({CAUSES[worst].lower()}: {share:.0%} of its failures)"
        # A memory is to blame if it alone leaves less than twice the whole design's floor.
        memories, floor = run.prediction.memories or {}, run.prediction.mttf
        if weak := [name for name, own in memories.items() if own["mttf_at_worst"] < 2 * floor]:
            return f"the worst case of upsets in the memory {listing(weak, 4)}"
        shares, unprotected = run.prediction.shares or {}, set(run.proof.unprotected)
        exposed = [name for name, share in shares.items() if name in unprotected and share > 0]
        total = sum(shares[name] for name in exposed)
        if total < 0.5:
            return (
                f"{run.proof.budget + 1} or more faults at once, or one that hits several bits; "
                "a larger -t may help"
            )
        blame = f"({listing(exposed, 4)}), which cause {total:.0%} of its failures"
        if self._has_last_voters:
            return f"the last voters {blame}; --unvoted takes them off the chip"
        return f"unprotected sites {blame}"


@dataclass(frozen=True, kw_only=True)
class Exploration(Result):
    """The schemes side by side."""

    design: str
    """The design's name: that of its top module or its table."""
    candidates: list[Candidate]
    """All that were built, the smallest first. The unhardened design is always among them."""
    recommended: Candidate | None
    """The candidate to use; None if none will do."""
    rule: str
    """How it was chosen, in words."""
    verdict: str
    """What was found, in a few sentences, with a line break between paragraphs."""
    limit: str | None
    """What limits the most reliable candidate; None if one is recommended."""
    ranking: list[str] | None = optional()
    """Under a workload: the unhardened design's registers, by the failures that each of their bits
    causes, the worst first."""
    skipped: dict[str, str]
    """Why each other candidate could not be built, by its name."""
    board: str
    """The board for whose FPGA they were built."""
    report: Path
    """The HTML report."""
    run: Run = field(repr=False)
    """The result of `run` on the recommended candidate, or if there is none, on the most
    reliable."""

    def checks(self) -> list[Check]:
        chosen = Check("recommendation", self.recommended is not None, self.verdict)
        return [chosen, *self.run.checks()]

    def tables(self) -> list[Table]:
        prediction, rows = self.run.prediction, []
        has_rams = any(candidate.block_rams for candidate in self.candidates)
        for candidate in self.candidates:
            rams = [candidate.block_rams] if has_rams else []
            cells = candidate.logic_cells, candidate.flip_flops
            sizes = candidate.luts, *rams, *cells, candidate.fmax_mhz
            mean = mean_text(candidate.mttf, candidate.mttf_bounds, prediction.clock_hz)
            note = "Pareto" if candidate.pareto else ""
            if candidate == self.recommended:
                note = "recommended"
            proved = "yes" if candidate.proved else "NO"
            rows.append((candidate.name, *map(number, sizes), mean, proved, note))
        notes = [("Result", self.verdict), ("Rule", self.rule)]
        notes += [("Skipped", f"{name}: {reason}") for name, reason in self.skipped.items()]
        notes.append(("Report", str(self.report)))
        memory = ["RAMs"] if has_rams else []
        header = ("Candidate", "LUTs", *memory, "Cells", "FFs", "MHz", "MTTF", "Proved", "")
        return [
            Table(f"{self.design} under {prediction.faults}", header, rows),
            Table("", (), notes),
        ]


def exploration_verdict(
    candidates: Sequence[Candidate], plain: Candidate, shown: Candidate, run: Run, limit: str | None
) -> str:
    """`shown` is recommended unless there is a `limit`."""
    if not run.proved:
        return f"No candidate is recommended: the proof of {shown.name} fails. {run.proof.detail}."
    if limit is None:
        size = f"{shown.luts} LUTs and {shown.flip_flops} flip-flops"
        if shown.block_rams:
            size = f"{shown.luts} LUTs, {shown.flip_flops} flip-flops and {shown.block_rams} RAMs"
        text = f'Use "{shown.name}", which takes {size}. {run.verdict}'
        if run.prediction.workload and "register" in shown.options:
            text += "\nThe registers that it leaves unhardened may matter under another workload."
    else:
        undecided = any(candidate.requirement == "undecided" for candidate in candidates)
        outcome = "is shown to meet" if undecided else "meets"
        text = (
            f"No candidate {outcome} the requirement. The most reliable is {shown.name}, with a "
            f"mean time to failure of {run.prediction.headline}. It is limited by {limit}.\n"
            f"{run.scope.sentences()}"
        )
        if run.agrees is False:
            text += f"\n{run.verdict}"
    if worse := [candidate.name for candidate in candidates if candidate.is_worse_than(plain)]:
        text += f"\nHardening makes things worse with: {'; '.join(worse)}."
    return text
