"""Trials from reset on the engine: the cocotb benches' campaigns, and a fault sweep."""

import ctypes
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ...hdl import passes
from ...hdl.faults import StuckAt
from ...hdl.host.progress import task
from ...hdl.netlist import Netlist
from ...hdl.words import bits
from ..campaign import Campaign, Sample, TracedCycle
from ..saboteur import FaultPlan, Line
from .compiler import LANES, load, logic_source
from .program import OVERHEAD_GATES, Program, prepare
from .workers import Chunk, Workers

# The gate evaluations to aim at in a chunk: a second or two of work.
_CHUNK_WORK = 4e11
# A chunk's last trials leave lanes idle, so each lane should get several.
_MIN_CHUNK_TRIALS = 8 * LANES
_MAX_CHUNK_TRIALS = 512 * LANES
# Smaller chunks let a campaign stop soon after it has reached its precision.
_MAX_CHUNK_TRIALS_WITH_PRECISION = 32 * LANES


def _trial_chunk(program: Program, total: int, size: int, number: int) -> Chunk:
    results = np.zeros(min(size, total - number * size), dtype=np.int64)
    cycles, injected = program.run(
        program.trials_entry, number, trials=len(results), results=results
    )
    if sweep := program.fields.get("sweep"):
        return {"results": results.reshape(-1, sweep).tolist(), "cycles": cycles}
    values, counts = np.unique(results, return_counts=True)
    return {
        "results": values.tolist(),
        "counts": counts.tolist(),
        "cycles": cycles,
        "injected": injected,
    }


def _chunk_size(gates: int, cycles_per_trial: float, precision: float | None) -> int:
    """The trials in a chunk, a power of two."""
    fitting = _CHUNK_WORK / (gates + OVERHEAD_GATES) / max(cycles_per_trial, 1)
    size: int = 2 ** int(np.log2(max(fitting, 1)))
    most = _MAX_CHUNK_TRIALS_WITH_PRECISION if precision else _MAX_CHUNK_TRIALS
    return min(max(size, _MIN_CHUNK_TRIALS), most)


def _relative_error(sample: Sample) -> float:
    """How far the mean's confidence interval reaches, if cut-off trials count as failing then."""
    # Each worker imports this module, and would wait longer for SciPy than for all the rest.
    from ..statistics import mean_time

    times = np.where(sample.results == 0, sample.horizon, sample.results)
    mean = mean_time(replace(sample, results=times))
    return max(mean.high / mean.value - 1, 1 - mean.low / mean.value)


def measure(
    campaign: Campaign, workers: Workers, typical: float, precision: float | None = None
) -> Sample:
    """`typical`, a guess at a trial's cycles, sizes the chunks.

    With a `precision`, stop after the first chunk at which the mean's interval is that tight.
    """
    netlist, injection = prepare(campaign)
    program = Program.of(campaign, netlist, injection)
    return run_program(program, campaign.trials, workers, len(netlist.gates), typical, precision)


def run_program(
    program: Program,
    trials: int,
    workers: Workers,
    gates: int,
    typical: float,
    precision: float | None,
) -> Sample:
    """As `measure`, for a program whose cycle costs as much as so many `gates`."""
    horizon = program.fields["horizon"]
    size = _chunk_size(gates, min(typical, horizon), precision)
    began = time.perf_counter()
    work = partial(_trial_chunk, program, trials, size)
    # Whole chunks are the same in a longer campaign, which so reuses them; a last short one is not.
    whole = range(trials // size)
    short = range(len(whole), math.ceil(trials / size))
    whole_key, short_key = f"{program.key}-{size}", f"{program.key}-{size}-{trials}"

    tally: Counter[int] = Counter()
    cycles = injected = 0

    def so_far() -> Sample:
        results, counts = np.array(sorted(tally.items()), dtype=np.int64).T
        return Sample(results, counts, horizon, cycles, injected, time.perf_counter() - began)

    with task("Injecting faults") as advance:
        for chunk in chain(
            workers.chunks(work, whole_key, whole), workers.chunks(work, short_key, short)
        ):
            tally.update(dict(zip(chunk["results"], chunk["counts"], strict=True)))
            cycles, injected = cycles + chunk["cycles"], injected + chunk["injected"]
            done, wanted = tally.total(), trials
            if precision:
                error = _relative_error(so_far())
                if error <= precision:
                    break
                # The error falls as the root of the number of trials.
                wanted = min(wanted, int(done * (error / precision) ** 2))
            advance(done, wanted)
    return so_far()


class Sweep(NamedTuple):
    """`times[round, fault]` is the cycle in which a stuck-at fault showed, or 0 if it did not."""

    faults: list[StuckAt]
    times: npt.NDArray[np.int64]
    cycles: int


def sweep(campaign: Campaign, workers: Workers) -> Sweep:
    """`campaign.trials` trials of each stuck-at fault, each on inputs of its own."""
    netlist = passes.live(campaign.netlist) if campaign.fail_on == "state" else campaign.netlist
    nets = [
        n
        for n in range(len(netlist.names))
        if n not in netlist.gate_nets or netlist.gate(n).is_site
    ]
    lines = tuple(Line("hold", net, value=value) for net in nets for value in (0, 1))
    program = Program.of(campaign, netlist, FaultPlan(lines, (), {})).with_fields(sweep=len(lines))
    size = len(lines) * math.ceil(_MIN_CHUNK_TRIALS / len(lines))
    total = campaign.trials * len(lines)
    rows: list[list[int]] = []
    cycles = 0
    with task("Trying every stuck-at fault") as advance:
        work = partial(_trial_chunk, program, total, size)
        for chunk in workers.chunks(work, f"{program.key}-{total}", range(math.ceil(total / size))):
            rows += chunk["results"]
            cycles += chunk["cycles"]
            advance(len(rows), campaign.trials)
    faults = [StuckAt(netlist.names[line.net], line.value) for line in lines]
    return Sweep(faults, np.array(rows, dtype=np.int64), cycles)


def trace(
    netlist: Netlist,
    lines: Sequence[Line],
    held: Mapping[int, int],
    words: Sequence[int],
    raised: Sequence[Sequence[int]],
) -> list[TracedCycle]:
    """One run from reset, as `Harness.trace` makes it."""
    outputs = len(netlist.outputs)
    width = 2 * outputs + len(netlist.flops)
    inputs = bytes(bit for word in words for bit in bits(word, len(netlist.inputs)))
    strikes = bytes(in_cycle.count(line) % 2 for in_cycle in raised for line in range(len(lines)))
    out = ctypes.create_string_buffer(len(words) * width)
    load(logic_source(netlist, lines, held)).run_trace(
        ctypes.c_int64(len(words)), inputs, strikes, out
    )
    text = "".join(map(str, out.raw))
    rows = (text[start : start + width] for start in range(0, len(text), width))
    return [
        TracedCycle(row[:outputs], row[outputs : 2 * outputs], row[2 * outputs :] or "0")
        for row in rows
    ]
