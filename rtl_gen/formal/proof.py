"""Proving a claim about a netlist, by induction, for all inputs and unbounded time.

The invariant is that each register is within the fault budget of what it holds in the source's
present state. It is true at reset; SAT shows that a cycle keeps it, and that the outputs are right.

`by_parts` is tried first, as its cost is about linear. It can only say yes. Whatever it leaves open
goes to a miter of the whole design, which decides it and gives the counter-example.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from ...hdl.host.progress import task
from ...hdl.netlist import Role
from ...hdl.table import FlowTable
from ..claim import ClaimedNetlist
from .alarm import alarm_failure
from .budget import proof_budget
from .by_parts import Shown, prove_by_parts
from .cnf import Cnf
from .counterexample import Counterexample, Cycle, fewest, search, staged
from .logic import FALSE, TRUE, first_state
from .miter import Frame, Grain, Miter
from .synchronisers import with_sound_stages

# Culprits only help to explain a failure, so the search for them is cut short: at a list that is
# still readable, and at any that is hard to find.
_MAX_CULPRITS = 40
_CULPRIT_CONFLICTS = 20_000


@dataclass(frozen=True)
class Proof:
    """Each property is True, False, or None if it does not apply or was not reached.

    Attributes:
        equivalent: With no fault, the netlist equals its source.
        tolerant: With `budget` faults in every cycle the outputs stay right, or the alarm rises.
        recovers: From any register contents, a table's machine reaches a legal state.
        unprotected: The sites that the claim does not cover, and that can affect an output.
        culprits: If `tolerant` is False, sites whose faults break it. There may be more.
        alarm: The alarm is silent with no wrong bit, and reports each kind of error as it should.
    """

    equivalent: bool
    tolerant: bool | None
    recovers: bool | None
    budget: int
    unprotected: tuple[str, ...]
    culprits: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    alarm: bool | None = None

    @property
    def proved(self) -> bool:
        return self.equivalent and False not in (self.tolerant, self.recovers, self.alarm)


def prove(built: ClaimedNetlist) -> Proof:
    """Raises `Undecided` if it runs out of time."""
    built = with_sound_stages(built)
    with task("Proving"), proof_budget():
        return _prove(built, prove_by_parts(built))


def prove_by_miter(built: ClaimedNetlist) -> Proof:
    """The same proof with no short cut, against which to check the short cuts."""
    return _prove(with_sound_stages(built), Shown())


def _prove(built: ClaimedNetlist, shown: Shown) -> Proof:
    """Decide, on a miter of the whole design, all that is not yet shown."""
    netlist, claim = built
    proof = Proof(False, None, None, claim.budget, _unprotected(built))
    step = None if shown.equivalent else _Step(built, "none")
    if not _starts_right(built):
        wrong_start = Counterexample((Cycle(0),), "a wrong reset state", True)
        return replace(proof, counterexample=search(built, None, "none") or wrong_start)
    if not _resets_alike(built):
        return replace(proof, counterexample=Counterexample((Cycle(0),), "a lost reset", True))
    if step and step.can_fail():
        return replace(proof, counterexample=step.counterexample())
    proof = replace(proof, equivalent=True)

    if claim.budget:
        if not shown.tolerant and (step := _failing_step(built)):
            example = step.counterexample()
            culprits = tuple(netlist.names[net] for net in step.culprits())
            exposed = tuple(dict.fromkeys(culprits + proof.unprotected))
            return Proof(True, False, None, claim.budget, exposed, culprits, example)
        proof = replace(proof, tolerant=True)

    if netlist.alarm_nets:
        if not shown.alarm and (failure := alarm_failure(built)):
            return replace(proof, alarm=False, counterexample=failure)
        proof = replace(proof, alarm=True)

    if isinstance(claim.source, FlowTable) and claim.settles:
        stuck = _stuck_run(built)
        proof = replace(proof, recovers=stuck is None, counterexample=stuck)
    return proof


class _Step:
    """One cycle from anywhere within the invariant."""

    def __init__(self, built: ClaimedNetlist, grain: Grain) -> None:
        self._built, self._grain = built, grain
        miter = self._miter = Miter(built, cnf := Cnf())
        faulty = grain != "none"
        state = miter.any_state()
        self._errors = [FALSE] * len(built.netlist.flops)
        for flops, slack in miter.starting_registers:
            if faulty and slack:
                for index in flops:
                    self._errors[index] = cnf.fresh()
                cnf.require(-cnf.more_than(slack, [self._errors[index] for index in flops]))
        word = [cnf.parity(pair) for pair in zip(miter.word_of(state), self._errors, strict=True)]
        frame = self._frame = miter.frame(state, word, grain)
        self._failures = miter.wrong_outputs(frame)
        self._failures += miter.beyond(miter.errors(frame.next_state, frame.next_word), faulty)
        if built.claim.detects:
            self._failures = [cnf.all([failure, -frame.alarm]) for failure in self._failures]
            self._failures.append(cnf.parity([frame.alarm, cnf.any(self._errors)]))

    def can_fail(self) -> bool:
        cnf = self._miter.cnf
        for failure in dict.fromkeys(self._failures):
            if cnf.solve([failure]):
                return True
            cnf.require(-failure)
        return False

    def counterexample(self) -> Counterexample:
        miter, frame = self._miter, self._frame
        goal = miter.cnf.any(self._failures)
        miter.cnf.solve([goal])
        fewest(miter.cnf, [goal], [*self._errors, *frame.strikes.values()])
        wrong = any(map(miter.cnf.value, miter.wrong_outputs(frame)))
        forced = staged(miter, [frame], "a wrong output" if wrong else "a wrong register or alarm")
        state = [miter.cnf.value(literal) for literal in frame.state]
        at = state.index(True) if isinstance(self._built.claim.source, FlowTable) else None
        return search(self._built, at, self._grain) or forced

    def culprits(self) -> list[int]:
        """Find a failure with as few faults as will do, spare those sites, and look again."""
        cnf, netlist = self._miter.cnf, self._built.netlist
        faults = [*zip(netlist.flop_nets, self._errors, strict=True), *self._frame.strikes.items()]
        goal = [cnf.any(self._failures)]
        blamed: dict[int, None] = {}
        while len(blamed) < _MAX_CULPRITS and cnf.solve(goal, _CULPRIT_CONFLICTS):
            fewest(cnf, goal, [literal for _, literal in faults if literal != FALSE])
            struck = [(net, literal) for net, literal in faults if cnf.value(literal)]
            # A gate is to blame before the upset that it was struck along with.
            struck = [pair for pair in struck if pair[0] in netlist.gate_nets] or struck
            blamed |= dict.fromkeys(net for net, _ in struck)
            goal += [-literal for _, literal in struck] or [FALSE]
        return sorted(blamed)


def _failing_step(built: ClaimedNetlist) -> _Step | None:
    """A cycle in which faults within the budget break the claim, if there is one."""
    # Whole cones fail first. That is quick, and covers every fault inside them.
    if built.claim.covers_gates and not _Step(built, "cones").can_fail():
        return None
    step = _Step(built, "gates")
    return step if step.can_fail() else None


def _starts_right(built: ClaimedNetlist) -> bool:
    miter = Miter(built, Cnf())
    errors = miter.errors(first_state(miter.source), first_state(built.netlist))
    return miter.cnf.any(errors) == FALSE


def _resets_alike(built: ClaimedNetlist) -> bool:
    """A reset keeps the invariant if each flip-flop resets just when what it holds does."""
    netlist, source = built.netlist, built.claim.source
    if isinstance(source, FlowTable):
        return all(flop.resets == source.resets for flop in netlist.flops)
    return all(
        flop.resets == source.flops[index].resets
        for flop, holds in zip(netlist.flops, built.claim.holds, strict=True)
        for index in holds.sources
    )


def _stuck_run(built: ClaimedNetlist) -> Counterexample | None:
    """A run, from some register contents, that is in no legal state after the claimed time."""
    miter = Miter(built, cnf := Cnf())
    count = len(miter.source.flops)
    word = [cnf.fresh() for _ in built.netlist.flops]
    frames: list[Frame] = []
    for _ in range(built.claim.settles):
        frames.append(miter.frame([FALSE] * count, word, "none"))
        word = frames[-1].next_word
    for state in range(count):
        alone = [TRUE if other == state else FALSE for other in range(count)]
        cnf.require(*miter.errors(alone, word) or [FALSE])
    if not built.netlist.flops or not cnf.solve([]):
        return None
    return staged(miter, frames, "an illegal register word").unjudged()


def _unprotected(built: ClaimedNetlist) -> tuple[str, ...]:
    netlist, claim = built
    interface = netlist.interface

    exposed = set()
    for index, q in enumerate(netlist.flop_nets):
        if not claim.budget or index in claim.excluded:
            exposed.add(q)
    # A gate that the proof spares for its role is listed even if it reaches only a register.
    spared = set()
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if gate.role is not Role.LOGIC:
            if gate.is_site:
                spared.add(net)
        elif not claim.covers_gates and gate.is_site:
            exposed.add(net)
    if exposed:
        exposed &= netlist.influence(netlist.outputs)
    cuts = netlist.surroundings.cut_ports
    from_cuts = {net for bus in netlist.input_ports if bus.name in cuts for net in bus.nets}
    own = [interface.clock, interface.reset] if netlist.surroundings.plain else []
    names: Iterable[str | None] = [
        *(netlist.names[net] for net in sorted(exposed | spared)),
        *own,
        *(netlist.names[net] for net in netlist.inputs if net not in from_cuts),
    ]
    return tuple(dict.fromkeys(name for name in names if name))
