"""How long a design can keep a scrubber waiting for the ports that it borrows.

A visit to a word needs a *gap*: a cycle in which the read port is idle, and after it one in which
the write port is. SAT looks for a run with no gap, from any state and with any inputs. If none
lasts n cycles, a visit waits for n - 1 at most.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

from ...hdl.memory import MemoryPin
from ...hdl.memory_protection import MemoryProtection, Scrub
from ...hdl.netlist import Netlist
from .cnf import Cnf
from .logic import FALSE, TRUE

LONGEST_RUN = 64
"""A design that may leave no gap in so many cycles gets no guarantee."""

# The search is limited by work and not by time, so that every machine finds the same.
_CONFLICTS = 20_000
_MOST_GATES = 1_000_000


def with_guarantee(source: Netlist, protection: MemoryProtection) -> MemoryProtection:
    """A clock that logic makes may stop, so a scrubber on one has no guarantee."""
    scrub = protection.scrub
    if scrub is None or scrub.clock is None:
        return protection
    wait = _longest_wait(source, protection, scrub)
    if wait is None:
        return protection
    period = protection.memory.depth * (scrub.interval + wait)
    return replace(protection, scrub=replace(scrub, guaranteed_period=period))


def _longest_wait(source: Netlist, protection: MemoryProtection, scrub: Scrub) -> int | None:
    memory = protection.memory
    box = next(box for box in source.surroundings.memories if box.name == protection.name)
    ports = {bus.name: bus.nets for bus in source.output_ports}

    def nets_of(pin: MemoryPin) -> list[int]:
        return [net for port in box.ports if port.pin == pin.name for net in ports[port.name]]

    reads = [] if scrub.read_port is None else nets_of(memory.reads[scrub.read_port].enable)
    writes = [] if scrub.write_port is None else nets_of(memory.writes[scrub.write_port].enable)
    if not reads and not writes:
        return 0
    cnf, cone = Cnf(), source.influence([*reads, *writes])
    cycles = pairwise(_any_run(cnf, source, scrub, cone))
    for wait, (now, then) in enumerate(islice(cycles, min(LONGEST_RUN, _MOST_GATES // len(cone)))):
        # A delayed write takes the array's port in the cycle after the design asks for it.
        writing = now if protection.delays_writes else then
        cnf.require(*(now[net] for net in reads), *(writing[net] for net in writes))
        goes_on = cnf.solve([], _CONFLICTS)
        if not goes_on:
            return None if goes_on is None else wait
    return None


def _any_run(cnf: Cnf, source: Netlist, scrub: Scrub, cone: set[int]) -> Iterator[dict[int, int]]:
    """The nets of a cone in each cycle of the scrubber's clock.

    A flip-flop on another clock may hold anything. An asynchronous reset may act in any cycle.
    """
    domains = {q: source.surroundings.domains[source.names[q]] for q in source.flop_nets}
    edge = (scrub.clock, scrub.edge.falling)
    own = [q for q in source.flop_nets if q in cone and domains[q][:2] == edge]
    gates = sorted(net for net in cone if net in source.gate_nets)
    sources = sorted(cone.difference(gates))

    def settled(known: dict[int, int]) -> dict[int, int]:
        values = {net: known.get(net) or cnf.fresh() for net in sources}
        cnf.evaluate_gates(source, values, gates)
        return values

    # What a flip-flop loads takes account of its asynchronous reset.
    cleared: dict[tuple[str, bool], dict[int, int]] = {}
    for q in own:
        if clear := domains[q].clear:
            cleared.setdefault((clear, domains[q].clear_low), {})[q] = source.flop(q).d
    for (clear, low), loads in cleared.items():
        values = settled({source.find(clear): FALSE if low else TRUE})
        for q, d in loads.items():
            loads[q] = values[d] if values[d] in (TRUE, FALSE) else 0

    state: dict[int, int] = {}
    while True:
        values = settled(state)
        yield values
        state = {q: values[source.flop(q).d] for q in own}
        for loads in cleared.values():
            acts = cnf.fresh()
            for q, value in loads.items():
                state[q] = cnf.choose(acts, value or cnf.fresh(), state[q])
