"""How long a fault stays hidden (Frenkel, Pechinkin, Chaplygin and Levin 3.2)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..hdl.faults import StuckAt, TableFlip, real_flops
from ..hdl.host.errors import BadInput
from ..hdl.host.progress import task
from ..hdl.passes import tie_off_reset
from .markov.arrays import Mask, Sparse, times
from .markov.chain import Chain
from .markov.lifetime import ChainModel, Lifetime
from .mttf import Analysis, ReliabilityProblem, refusing
from .product.faulty import ModeChange, SwitchingMachine, faulty_root, stuck_machine
from .product.golden import GoldenMachine
from .product.pair_chain import PairBuilder, PairChain, Start, beyond_repair, register_masks

Origin = Literal["reset", "steady"] | tuple[int, int]
"""Where a fault finds the design: at reset, in the long run, or in a (good, faulty) pair of words.
"""

# Each cycle of a transient is one more copy of the pairs of states.
_MAX_TRANSIENT_CYCLES = 10_000


def _starts(
    problem: ReliabilityProblem, origin: Origin, flips: int = 0
) -> tuple[GoldenMachine, list[Start]]:
    """The golden machine over all flip-flops, and where runs start, with these bits flipped."""
    netlist = problem.whole
    if isinstance(origin, tuple):
        golden = GoldenMachine(netlist, problem.inputs, origin[:1])
        return golden, [Start(golden.states.numbers[0, origin[0]], origin[1] ^ flips)]
    golden = GoldenMachine(netlist, problem.inputs)
    shares = golden.steady if origin == "steady" else np.eye(1, len(golden))[0]
    states = np.flatnonzero(shares).tolist()
    return golden, [Start(s, golden.word(s) ^ flips, float(shares[s])) for s in states]


def _stuck(problem: ReliabilityProblem) -> tuple[StuckAt, ...]:
    return problem.faults.within(problem.design, problem.whole).stuck


def fault_latency(problem: ReliabilityProblem, origin: Origin = "reset") -> Analysis:
    """The time until the problem's stuck-at faults first show."""
    with refusing(problem.design):
        golden, starts = _starts(problem, origin)
        analysis = _solve(golden, _stuck(problem), starts, problem)
        _ = analysis.lifetime.mean
        return analysis


def _solve(
    golden: GoldenMachine,
    faults: Iterable[StuckAt | TableFlip],
    starts: list[Start],
    problem: ReliabilityProblem,
) -> Analysis:
    machine = stuck_machine(golden, faults)
    pairs = PairBuilder(golden, machine, problem.fail_on).build([starts])
    return Analysis(golden, machine, pairs, ChainModel(pairs.chain), "the good and faulty machines")


def pair_words(analysis: Analysis) -> list[tuple[int, int]]:
    """The good and the faulty register word in each state of a latency chain."""
    sides = zip(analysis.pairs.good.tolist(), analysis.pairs.faulty.tolist(), strict=True)
    return [(analysis.golden.word(g), analysis.machine.loaded_word(f)) for g, f in sides]


class ErrorLatency(NamedTuple):
    """A fault shows either straight at an output, or after it has corrupted the state.

    `lifetime` is the time from that corruption, given that it comes first.
    """

    p_direct: float
    p_corrupts: float
    lifetime: Lifetime | None


def error_latency(analysis: Analysis) -> ErrorLatency:
    masks = register_masks(analysis.golden.netlist)
    corrupt = np.array([beyond_repair(g ^ f, masks) for g, f in pair_words(analysis)])
    chain, start = analysis.pairs.chain, analysis.pairs.start()
    before = _stopping_at(chain, corrupt, with_failure=True)
    visits = before.visits(start * ~corrupt)
    entry = (start + visits @ chain.moves) * corrupt
    total = float(entry.sum())
    after = Lifetime(analysis.model, entry / total) if total else None
    return ErrorLatency(min(float(visits @ chain.fail), 1), min(total, 1), after)


def _stopping_at(chain: Chain, stop: Mask, with_failure: bool) -> Chain:
    """The chain that ends on entering a `stop` state, and also on failure if so asked.

    Otherwise a failure leads to a `stop` state's place, where nothing more happens.
    """
    going = diags_array((~stop).astype(np.float64))
    moves = (going @ chain.moves @ going).tocsr()
    entering, fail = times(chain.moves, stop.astype(np.float64)) * ~stop, chain.fail * ~stop
    if with_failure:
        return Chain(_pruned(moves + diags_array(stop.astype(np.float64))), entering + fail)
    sink = np.eye(1, len(chain), int(stop.argmax()))
    lost = csr_array(fail[:, None]) @ csr_array(sink)
    return Chain(_pruned(moves + lost + diags_array(stop.astype(np.float64))), entering)


def _pruned(moves: Sparse) -> Sparse:
    matrix = moves.tocsr()
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True)
class Transient:
    """What becomes of a fault that goes: it `heals`, `shows`, or stays `hidden` in the state.

    Both times count from the fault's first cycle, and are infinite for the other outcomes.
    """

    heals: float
    shows: float
    hidden: float
    time_to_heal: Lifetime | None
    time_to_show: Lifetime


def transient(
    problem: ReliabilityProblem, cycles: int, upsets: Sequence[str] = (), origin: Origin = "reset"
) -> Transient:
    """The problem's stuck-at faults last so many cycles, and these flip-flops start flipped.

    A run has healed when the faults have gone and the registers are right, bit for bit.
    """
    netlist = problem.whole
    if not 0 <= cycles <= _MAX_TRANSIENT_CYCLES:
        raise BadInput(
            f"a transient cannot last {cycles} cycles; give 1 to {_MAX_TRANSIENT_CYCLES}"
        )
    flips = 0
    for name in upsets:
        if problem.design.find(name) not in real_flops(problem.design):
            raise BadInput(f"{name} is not a flip-flop; name one, or give a stuck-at fault")
        flips |= 1 << (netlist.flop_nets.stop - 1 - netlist.find(name))
    with refusing(problem.design):
        golden, starts = _starts(problem, origin, flips)
        roots = (golden.bdd.root, faulty_root(golden, _stuck(problem)))
        machine = SwitchingMachine[int](
            golden,
            cycles,
            lambda left: roots[left > 0],
            lambda left: ModeChange({max(left - 1, 0): 1.0}),
        )
        pairs = PairBuilder(golden, machine, problem.fail_on).build([starts])
        sides = zip(pairs.good.tolist(), pairs.faulty.tolist(), strict=True)
        healed = np.array([machine.states.items[f] == (0, golden.word(g)) for g, f in sides])
        return _outcomes(pairs, healed)


def _outcomes(pairs: PairChain, healed: Mask) -> Transient:
    start = pairs.start()
    showing = Lifetime(ChainModel(pairs.chain), start)
    shows = float(start @ pairs.chain.ever)
    hidden = float((start * ~healed) @ _stopping_at(pairs.chain, healed, with_failure=True).never)
    if not healed.any():
        return Transient(0.0, shows, hidden, None, showing)
    healing = _stopping_at(pairs.chain, healed, with_failure=False)
    heals = float(start @ healing.ever + start @ healed)
    return Transient(heals, shows, hidden, Lifetime(ChainModel(healing), start), showing)


class RankedFault(NamedTuple):
    """One fault's latency, and the cycles of random input that show it as surely as wanted."""

    fault: StuckAt
    mean: float
    p_never: float
    test_length: float


def rank_faults(
    problem: ReliabilityProblem,
    origin: Origin = "reset",
    confidence: float = 0.99,
    copies: Mapping[str, Sequence[str]] = {},
) -> list[RankedFault]:
    """Every single stuck-at fault, the slowest to show first. A net's `copies` stick with it."""
    design = tie_off_reset(problem.design)
    ties = {net for net in design.gate_nets if not design.gate(net).is_site}
    ties |= {net for net in design.flop_nets if design.flop(net).ideal}
    names = [name for net, name in enumerate(design.names) if net not in ties]
    further = {copy for name, own in copies.items() for copy in own if copy != name}
    names = [name for name in names if name not in further]
    faults = [StuckAt(name, value) for name in names for value in (0, 1)]
    ranked = []
    with refusing(design), task("Ranking faults") as advance:
        golden, starts = _starts(problem, origin)
        known: dict[int, RankedFault] = {}
        for fault in faults:
            golden.renew()
            # Faults that leave the same logic have the same latency.
            held = fault.on_copies(copies)
            if (root := faulty_root(golden, held)) not in known:
                life = _solve(golden, held, starts, problem).lifetime
                length = life.quantile(confidence).high
                known[root] = RankedFault(fault, life.mean.value, life.p_never.value, length)
            ranked.append(known[root]._replace(fault=fault))
            advance(len(ranked), len(faults))
    return sorted(ranked, key=lambda row: (-row.p_never, -row.mean))


def harmful(problem: ReliabilityProblem, flips: Sequence[TableFlip]) -> list[TableFlip]:
    """Those flips that, alone and never repaired, can lead from reset to a failure."""
    harmful_flips = []
    with refusing(problem.design), task("Classifying LUT bits") as advance:
        golden, starts = _starts(problem, "reset")
        for index, flip in enumerate(flips):
            golden.renew()
            pairs = _solve(golden, [flip], starts, problem).pairs
            if pairs.chain.fail.any():
                harmful_flips.append(flip)
            advance(index, len(flips))
    return harmful_flips
