"""Finding a fault-free design's long-run distribution, so that sampling can speak for all time.

No run of finite length shows by itself that it is typical: a timer may be about to expire. So the
flip-flops are split in two. The *core* reads nothing outside itself, and is solved: as one whole
period if it reads no input, else as a Markov chain. The rest must be shown to forget how it began.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from ...analysis.markov.arrays import Mask, Sparse, ints, sparse
from ...analysis.markov.solver import leading_to
from ...analysis.occupancy import occupancy
from ...cocotb_tests.native import ternary
from ...cocotb_tests.native.starts import LongRun, Starts
from ...hdl import passes
from ...hdl.host.errors import TooLarge
from ...hdl.host.progress import task
from ...hdl.input_models import Bernoulli, Inputs
from ...hdl.netlist import Netlist
from ...hdl.words import bits

# A design this small is its own core.
_FEW_FLOPS = 10
# A core beyond these is not tried as a chain, which would only be slow to refuse it.
_MAX_CORE_FLOPS = 120
_MAX_CORE_GATES = 5000
_MAX_ROUNDS = 5


def find_long_run(netlist: Netlist, inputs: Inputs, seed: int) -> LongRun | None:
    """None if it cannot be found. `netlist` has its reset inactive."""
    netlist, inputs = _without_fixed_inputs(netlist, inputs)
    graph = _signal_flow(netlist)
    core = set(netlist.flop_nets) if len(netlist.flops) <= _FEW_FLOPS else set()
    with task("Looking for the design's long run"):
        for attempt in range(_MAX_ROUNDS):
            solved = _solve_core(netlist, inputs, core)
            if solved is None:
                return None
            if len(core) == len(netlist.flops):
                return solved
            if (depth := _depth_outside(netlist, graph, core)) is not None:
                return _with_rest(solved, depth, 0.0)
            found = ternary.forgetting(netlist, inputs, solved.starts, seed)
            if not found.remembering:
                return _with_rest(solved, found.cycles, found.error)
            remembering = [netlist.flop_nets[index] for index in found.remembering]
            core = _larger_core(netlist, graph, core, remembering, layers=1 << attempt)
    return None


def _larger_core(
    netlist: Netlist, graph: Sparse, core: set[int], remembering: list[int], layers: int
) -> set[int]:
    """A flip-flop may remember only because one that it reads does, so take the upstream ones.

    Each bit of a counter is a layer of its own. A timer that reads no input is taken whole.
    """
    driven = _downstream(graph, list(netlist.inputs))
    causes = [net for net in remembering if not driven[net]]
    for _ in range(0 if causes else layers):
        causes += _most_upstream(graph, sorted(set(remembering) - set(causes)))
    return core | netlist.influence(causes).intersection(netlist.flop_nets)


def _with_rest(core: LongRun, cycles: int, error: float) -> LongRun:
    rest = f"forgets its start in {cycles:,} cycles"
    basis = f"{core.basis}; the rest {rest}" if core.starts.flops.size else f"the design {rest}"
    starts = replace(core.starts, warm_up=cycles)
    return LongRun(starts, basis, core.lead + starts.cycles, error, core.single_mode)


def _without_fixed_inputs(netlist: Netlist, inputs: Inputs) -> tuple[Netlist, Inputs]:
    """An input that is always 0 or always 1 is a constant. The flip-flops keep their order."""
    netlist = replace(netlist, output_ports=(), extra_ports=())
    if not isinstance(inputs, Bernoulli):
        return passes.fold(netlist, {}), inputs
    ones = dict(enumerate(inputs.probabilities(netlist)))
    fixed = {net: int(one) for net, one in ones.items() if one in (0, 1)}
    free = {netlist.names[net]: one for net, one in ones.items() if net not in fixed}
    return passes.fold(replace(netlist, input_ports=()), fixed), Bernoulli(by_name=free)


def _solve_core(netlist: Netlist, inputs: Inputs, core: set[int]) -> LongRun | None:
    independent = isinstance(inputs, Bernoulli)
    if independent and not core:
        return LongRun(Starts.at_reset(), "the design holds no state", 0)
    nets = netlist.influence(core)
    part = passes.keep(netlist, nets)
    indices = ints([net - netlist.flop_nets.start for net in sorted(core)])
    subject = "the design" if len(core) == len(netlist.flops) else f"{len(core)} flip-flops"

    if independent and nets.isdisjoint(netlist.inputs):
        if (orbit := ternary.orbit(part)) is None:
            return None
        spans, period = ints(orbit.spans), sum(orbit.spans)
        starts = Starts(indices, orbit.rows, np.zeros_like(spans), spans / period, spans)
        basis = f"a whole period of {subject}, {period:,} cycles"
        return LongRun(starts, basis, orbit.entry + period)

    if len(core) > _MAX_CORE_FLOPS or len(part.gates) > _MAX_CORE_GATES:
        return None
    try:
        found = occupancy(part, inputs)
    except TooLarge:
        return None
    rows = np.array([bits(word, len(core)) for _, word in found.states], dtype=np.uint8)
    sources = ints([source for source, _ in found.states])
    starts = Starts(indices, rows, sources, found.shares, np.ones_like(sources))
    basis = f"the Markov chain of {subject}, {len(sources):,} states"
    return LongRun(starts, basis, found.lead, single_mode=found.modes == 1)


def _signal_flow(netlist: Netlist) -> Sparse:
    """An edge from each net to each gate and flip-flop that reads it."""
    edges = list(zip(netlist.next_nets, netlist.flop_nets, strict=True))
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        edges += [(read, net) for read in gate.fanin]
    sources, readers = np.array(edges, dtype=np.int64).reshape(-1, 2).T
    size = len(netlist.names)
    return sparse(np.ones(len(edges)), sources, readers, (size, size))


def _depth_outside(netlist: Netlist, graph: Sparse, core: set[int]) -> int | None:
    """The longest row of flip-flops outside the core; None if they have feedback."""
    readers = np.split(graph.indices, graph.indptr[1:-1])
    waiting = np.bincount(graph.indices, minlength=len(readers)).tolist()
    for net in core:
        waiting[net] = 0
    depth = [0] * len(readers)
    ready = [net for net, count in enumerate(waiting) if not count]
    for net in ready:
        for reader in readers[net].tolist():
            if reader in core:
                continue
            depth[reader] = max(depth[reader], depth[net] + (reader in netlist.flop_nets))
            waiting[reader] -= 1
            if not waiting[reader]:
                ready.append(reader)
    return max(depth) if len(ready) == len(readers) else None


def _most_upstream(graph: Sparse, flops: list[int]) -> list[int]:
    """Those of these flip-flops that depend on none of the others, but through a shared loop."""
    _, loop = csgraph.connected_components(graph, connection="strong")
    edges = graph.tocoo()
    leaving = np.isin(loop[edges.row], loop[flops]) & (loop[edges.row] != loop[edges.col])
    below = _downstream(graph, np.unique(edges.col[leaving]).tolist())
    return [net for net in flops if not below[net]]


def _downstream(graph: Sparse, nets: list[int]) -> Mask:
    """These nets, and all that they can affect."""
    start = np.zeros(graph.shape[0], dtype=bool)
    start[nets] = True
    return leading_to(graph.T.tocsr(), start)
