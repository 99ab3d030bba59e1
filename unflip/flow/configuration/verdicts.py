"""The verdict on every bit of a bitstream: by a proof, by a witness, or unknown."""

from collections.abc import Iterable, Sequence
from random import Random
from typing import Literal, NamedTuple

from ...cocotb_tests.native.mutants import Simulator, Witness
from ...hdl.host.errors import CheckFailed
from ...hdl.host.progress import task
from ...rtl_gen.bitstream.circuit import UNDRIVEN
from ...rtl_gen.bitstream.containment import Containment, Footprint
from ...rtl_gen.bitstream.flips import Change, Flips, How
from ...rtl_gen.bitstream.induction import Cleared, prove_harmless
from .loaded import Loaded

Verdict = Literal["harmful", "unknown", "harmless"]
Evidence = Footprint | Cleared | Witness | None
"""A proof by containment, one by induction, a failing run, or nothing."""
Mutant = tuple[Change, ...]


class Effort(NamedTuple):
    """It is counted, not timed, so that verdicts are the same on every machine.

    Attributes:
        cycles: The length of the runs before induction is tried, and of those after it.
        nodes: How many nodes all mutants together may work out, in either.
        sweeps: The same for the runs of one lane each that come first.
        induction: The logic's work for all proofs together.
    """

    cycles: tuple[int, int]
    nodes: float
    sweeps: float
    induction: float


FOR_BITS = Effort((128, 4096), 1e8, 3e9, 3e6)
# The lengths of those runs, before induction and after it.
_SWEEPS = (64, 256), (512, 512, 1024, 1024, 4096)
# So many changes that are proved harmless are simulated too, as a check on both.
_CHECKED = 1000
_CHECK_NODES = 3e7


def verdict_of(evidence: Evidence) -> Verdict:
    if evidence is None:
        return "unknown"
    return "harmful" if isinstance(evidence, Witness) else "harmless"


class Judgement:
    """The verdicts on one bitstream.

    Attributes:
        footprints: For each of the flips' sets of victims.
        evidence: For each change that some bit makes.
    """

    def __init__(self, loaded: Loaded, seed: int) -> None:
        self.loaded, self.chip = loaded, loaded.circuit.configuration.chip
        with task("Proving bits harmless"):
            self.flips = Flips(loaded.circuit)
            self.containment = Containment(loaded.circuit, loaded.bench, loaded.hints)
            self.footprints = [self.containment.spread(own) for own in self.flips.victims]
        self.simulator = Simulator(self.flips, loaded.bench, seed)
        self.evidence: dict[Change, Evidence] = {
            change: None if change.how == How.UNBOUNDED else self.footprints[change.victims]
            for change, _, _ in self.flips.touching.values()
        }
        with task("Judging the other bits"):
            left = [(change,) for change, found in self.evidence.items() if found is None]
            self.evidence |= {own[0]: found for own, found in self.settle(left, FOR_BITS).items()}
            self._check(seed)

    def settle(self, mutants: Iterable[Mutant], effort: Effort) -> dict[Mutant, Evidence]:
        """Most that can fail do so at once, so short runs come before the proofs."""
        evidence: dict[Mutant, Evidence] = dict.fromkeys(mutants)

        def left() -> list[Mutant]:
            return [mutant for mutant, found in evidence.items() if found is None]

        def victims(mutant: Mutant) -> int:
            return sum(len(self.flips.victims[change.victims]) for change in mutant)

        evidence |= self._sweep(left(), _SWEEPS[0], effort.sweeps, 0)
        evidence |= self._search(left(), effort.cycles[0], effort.nodes)
        logic = self.containment.logic
        limit = logic.work + effort.induction
        for mutant in sorted(left(), key=victims):
            if logic.work > limit:
                break
            evidence[mutant] = prove_harmless(self.containment, self.flips, mutant)
        evidence |= self._sweep(left(), _SWEEPS[1], effort.sweeps, len(_SWEEPS[0]))
        return evidence | self._search(left(), effort.cycles[1], effort.nodes)

    def _sweep(
        self, mutants: Sequence[Mutant], lengths: Sequence[int], nodes: float, first: int
    ) -> dict[Mutant, Witness]:
        simulator, found = self.simulator, dict[Mutant, Witness]()
        left = list(filter(simulator.can_sweep, mutants))
        for turn, cycles in enumerate(lengths, first):
            nodes -= simulator.sweep_work(len(left), cycles)
            if nodes < 0:
                break
            witnesses = zip(left, simulator.sweep(left, cycles, turn), strict=True)
            found |= {mutant: witness for mutant, witness in witnesses if witness}
            left = [mutant for mutant in left if mutant not in found]
        return found

    def _search(
        self, mutants: Sequence[Mutant], cycles: int, nodes: float
    ) -> dict[Mutant, Witness]:
        runnable = list(filter(self.simulator.can_run, mutants))
        found = zip(runnable, self.simulator.search(runnable, cycles, nodes), strict=True)
        return {mutant: witness for mutant, witness in found if witness}

    def _check(self, seed: int) -> None:
        proved = [(own,) for own, found in self.evidence.items() if verdict_of(found) == "harmless"]
        sample = Random(seed).sample(proved, min(len(proved), _CHECKED))
        if self._search(sample, FOR_BITS.cycles[0], _CHECK_NODES):
            raise CheckFailed("a bit that was proved harmless fails in a run; please report this")

    def model_of(self, mutant: Mutant, witness: Witness) -> str:
        """The electrical model under which a witness fails."""
        if self.simulator.closes_loop(mutant):
            return "loop"
        depends = any(change.how == How.FIGHT or UNDRIVEN in change.sources for change in mutant)
        return witness.model if depends else "any"

    def verdict(self, bit: int) -> Verdict:
        flip = self.flips.touching.get(bit)
        return verdict_of(self.evidence[flip.change]) if flip else "harmless"

    @property
    def extra_bits(self) -> int:
        """Of the bits outside the tiles, those that choose the source of a global, and are not
        proved harmless."""
        circuit = self.loaded.circuit
        used = (circuit.pins[net.wire] for net in self.chip.globals if net.wire in circuit.pins)
        return sum(self.containment.spread(pins) is None for pins in used)
