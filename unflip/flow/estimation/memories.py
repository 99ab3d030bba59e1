"""A design's memories as the bounds take them: their faults, scrubbers and read registers."""

import math
from collections.abc import Sequence

from ...analysis.markov.arrays import more_than
from ...analysis.memory_upsets import MemoryUpsets, ReadRegister, Sweep
from ...config import units
from ...config.settings import Environment
from ...hdl.faults import Faults, peak
from ...hdl.host.errors import BadInput
from ...hdl.memory_faults import MemoryFaults
from ...hdl.memory_protection import MemoryProtection
from ...hdl.netlist import Kind, Netlist
from ...results.formatting import listing
from ...rtl_gen.memory_layout import Layout
from ..hardening.exposure import no_credit
from ..models import bursts_of
from .closed_design import ClosedDesign

# A scrubber writes in the cycle after it reads, and a write may wait for one more.
_SCRUB_LAG = 2


def memory_faults_of(netlist: Netlist, faults: Faults, environment: Environment) -> MemoryFaults:
    """Where the user says nothing of memories, they have the rates of flip-flops."""
    rates, clock = environment.rates, environment.hertz
    given = {
        "--memory-rate": rates.memory_rate is not None,
        "--memory-burst": bool(rates.memory_burst),
        "--memory-interleave": rates.memory_interleave != 1,
    }
    if not netlist.surroundings.memories:
        for flag in (flag for flag, is_given in given.items() if is_given):
            raise BadInput(
                f"{netlist.name} has no memory that stays one, so drop {flag}; a small memory "
                "is made of flip-flops unless you give --memory-scheme, and a small ROM always "
                "becomes logic"
            )
        return MemoryFaults()
    rate, bursts = faults.usual_upset_rate, faults.bursts
    if rates.memory_rate is not None:
        rate = units.per_cycle(rates.memory_rate, clock, "--memory-rate")
        bursts = bursts if rate else {}
    if rates.memory_burst:
        bursts = bursts_of(rates.memory_burst, clock)
    return MemoryFaults(rate, {w: own for w, own in bursts.items() if own}, rates.memory_interleave)


def memory_upsets(
    closed: ClosedDesign, stored: MemoryFaults, faults: Faults
) -> tuple[MemoryUpsets, ...]:
    """`stored` are the faults of the stored bits, and `faults` those of the logic."""
    found = []
    for protection in closed.implementation.hardened.memories.values() if stored else ():
        sweep = _sweep(closed, protection)
        own = MemoryFaults(max(faults.usual_upset_rate, stored.rate), faults.bursts)
        # Otherwise a register that holds is one word among many, and no proof is worth its time.
        matters = protection.scheme != "none" and (sweep is not None or own.rate > stored.rate)
        registers = [
            _register(closed, protection, number, own, prove_hold=matters)
            for number, port in enumerate(protection.memory.reads)
            if port.clock is not None
        ]
        # A word passes through a register on its way in, and when the scrubber reads it.
        period = math.ceil(closed.write_period(protection.name))
        if protection.delays_writes:
            # Each write ends the stay of the one before it, so all share the time of the words.
            waiting = ReadRegister(own, period, dwell=period * protection.memory.depth)
            registers += [waiting] * len(protection.memory.writes)
        if protection.scrub:
            registers.append(ReadRegister(own, period, duty=1 / protection.scrub.interval))
        control = _control_rate(closed, protection, faults)
        found.append(MemoryUpsets(protection, stored, sweep, tuple(registers), control))
    return tuple(found)


def scrubber_warnings(memories: Sequence[MemoryUpsets]) -> list[str]:
    warnings = []
    for memory in memories:
        name, scrub = memory.protection.name, memory.protection.scrub
        if scrub and scrub.guaranteed_period is None:
            warnings.append(no_credit(name, scrub))
        elif scrub and memory.sweep is None:
            warnings.append(f"the scrubber of {name} gets no credit, since its clock may stop")
        if memory.sweep and any(register.hold is None for register in memory.registers):
            warnings.append(
                f"a read port of {name} may hold a word for any time, and no scrubber reaches it "
                "there, so the bounds count the upsets that pile up in its register"
            )
    return warnings


def stacking_warnings(closed: ClosedDesign, memories: Sequence[MemoryUpsets]) -> list[str]:
    """One such flip-flop would outweigh all that the bounds count."""
    doubtful = [
        own.protection.name for own in memories if own.protection.name in closed.may_be_bare
    ]
    if not doubtful or closed.implementation.as_built:
        return []
    return [
        f"synthesis may put flip-flops round {listing(doubtful)} that its code does not cover, and "
        "one upset in those can fail; to count them, give --board or --netlist"
    ]


def _sweep(closed: ClosedDesign, protection: MemoryProtection) -> Sweep | None:
    """None if there is no scrubber, or the design can starve it, or its clock may stop."""
    scrub = protection.scrub
    if scrub is None or scrub.guaranteed_period is None:
        return None
    if scrub.clock not in closed.periods or scrub.clock in closed.steered:
        return None
    period = closed.periods[scrub.clock]
    return Sweep(
        shortest=math.floor(scrub.period * period),
        longest=math.ceil(scrub.guaranteed_period * period),
        lag=math.ceil(_SCRUB_LAG * period),
    )


def _register(
    closed: ClosedDesign,
    protection: MemoryProtection,
    number: int,
    faults: MemoryFaults,
    *,
    prove_hold: bool,
) -> ReadRegister:
    memory = protection.memory
    port, hold = memory.reads[number], None
    may_stop = closed.steered or closed.implementation.netlist.surroundings.derived_clocks
    if not may_stop and "1" in port.enable.layout:
        hold = float(math.ceil(max(closed.periods.values(), default=1)))
    elif not may_stop and prove_hold:
        hold = closed.mean_hold(protection.name, number)
        # The bound for a hold is for rare upsets. The one for holding for ever suits any.
        if hold and hold * faults.rate * protection.stored_width > 1:
            hold = None

    if hold is not None and protection.delays_writes:
        # It may take the word from the register in which a write waits.
        hold += math.ceil(closed.write_period(protection.name))

    # The register may be on the address if the port gives what is being written, or if nothing is.
    # Then each of its flip-flops can spoil every bit of the data.
    if protection.scheme != "secded" and (port.transparent or not memory.writes):
        faults = faults.scaled(max(len(port.address.places), 1))
    return ReadRegister(faults, hold)


def _control_rate(closed: ClosedDesign, protection: MemoryProtection, faults: Faults) -> float:
    """Of failures in the flip-flops that steer a codec or a scrubber. Any burst there counts."""
    t = closed.implementation.hardened.options.t
    rate = faults.usual_upset_rate
    bursts = faults.bursts
    copies, any_burst = 2 * t + 1, math.fsum(bursts.values())
    # They are voted and loaded at every edge of their clock, which is taken to be the slowest.
    span = math.ceil(max(closed.periods.values(), default=1))
    outvoted = more_than(t, [min(span * rate, 1.0)] * copies) / span + copies * any_burst
    total = Layout(protection, copies).voted_bits * outvoted
    if protection.scheme == "secded" and not protection.bypassed:
        # A port that gives new data may have its register on the address. The wrong word that
        # an upset there selects is a code word, so one array has no defence.
        ports = (port for port in protection.memory.reads if port.transparent)
        total += sum(len(port.address.places) for port in ports) * (rate + any_burst)
    total += closed.implementation.uncovered.get(protection.name, 0) * (rate + any_burst)
    return min(total, 1.0)


def gate_hazard(closed: ClosedDesign, faults: Faults) -> float:
    """Of errors in the voters, codecs and scrubbers of memories. They are single, so all count."""
    by_kind = {kind: peak(faults.site_rates.get(kind.name, faults.gate_error)) for kind in Kind}
    if not any(by_kind.values()):
        return 0.0
    return math.fsum(count * by_kind[kind] for kind, count in closed.gates_in_memories.items())
